"""The process noise between a scan and a measurement's own time, as noise of the measurement.

A measurement at offset τ sees F(τ) x + w. To first order w adds H Q(τ) Hᵀ to its covariance, and
`with_offset_noise` adds that. Each measurement is taken to have a w of its own.
"""

from collections.abc import Sequence

import numpy as np

from msbirth._base.checks import Floats, frozen
from msbirth._base.state import position_entries
from msbirth.models._rows import BEARING, DISTANCE, ELEVATION, Rows
from msbirth.models._setup import Setup
from msbirth.models.protocols import BirthPrior
from msbirth.models.sensor import Sensor, rows_of

Stacks = tuple[Floats | None, ...]


def with_offset_noise(
    setup: Setup,
    sensors: Sequence[Sensor],
    measurements: Stacks,
    offsets: Floats | None,
    noise: Stacks,
) -> Stacks:
    """Each look's own covariances, widened where its measurements have offsets."""
    if offsets is None or setup.motion is None:
        return noise
    distinct, which = np.unique(offsets, return_inverse=True)
    process = np.array([setup.motion.transition(offset)[1] for offset in distinct.tolist()])
    stacks, end = list(noise), 0
    for look, (sensor, values) in enumerate(zip(sensors, measurements, strict=True)):
        if values is not None:
            start, end = end, end + len(values)
            if (own := process[which[start:end]]).any():
                stack = sensor.noise if (given := noise[look]) is None else given
                stacks[look] = frozen(stack + _through(sensor, values, own, setup.prior))
    return tuple(stacks)


def _through(sensor: Sensor, values: Floats, process: Floats, prior: BirthPrior) -> Floats:
    """(m, d, d), for m measurements and the (m, state, state) Q over each one's offset."""
    spread = np.sqrt(np.diagonal(prior.covariance))
    # Off the mean, where a sensor is apt to stand and its slopes are not defined.
    states = np.tile(prior.mean + 0.5 * spread, (len(values), 1))
    if (rows := rows_of(sensor)) is not None and rows[0]["quantity"] == BEARING:
        axes = list(position_entries(2 * rows[0]["space"]))
        site = rows[0]["site"][: len(axes)]
        usual = np.sqrt(np.sum((np.asarray(prior.mean)[axes] - site) ** 2 + spread[axes] ** 2))
        steps = _along_sight(rows, values, usual)
        steps = steps @ rows[0]["turn"] if rows[0]["is_turned"] else steps
        states[:, axes] = site + steps[:, : len(axes)]
    jacobians = sensor.linearize(states, spread)[1]
    added = jacobians @ process @ jacobians.swapaxes(1, 2)
    return np.asarray(0.5 * (added + added.swapaxes(1, 2)))


def _along_sight(rows: Rows, values: Floats, usual: float) -> Floats:
    """(m, 3) from the site to each measurement, at the `usual` distance if it gives none."""
    polar = (values - rows["offset"]) / rows["scale"]
    given = dict(zip(rows["quantity"].tolist(), polar.T, strict=True))
    bearing, elevation = given[BEARING], given.get(ELEVATION, np.zeros(len(values)))
    distance = np.maximum(given.get(DISTANCE, usual), rows[0]["near"])
    level = distance * np.cos(elevation)
    return np.array(
        [level * np.cos(bearing), level * np.sin(bearing), distance * np.sin(elevation)]
    ).T
