"""The process noise between a scan and a measurement's own time, as noise of the measurement.

A measurement at offset τ sees F(τ) x + w. To first order w adds H Q(τ) Hᵀ to its covariance, and
`with_offset_noise` adds that. Each measurement is taken to have a w of its own.
"""

import math
from collections.abc import Sequence

import numpy as np

from msbirth._base.checks import Floats
from msbirth._compile.jit import kernel, routine
from msbirth.models._pixels import LEFT
from msbirth.models._rows import BEARING, DISTANCE, ELEVATION, RATE, Rows, measure_row, turned_back
from msbirth.models._setup import Setup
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
    process = np.array([setup.motion.transition(offset)[1] for offset in distinct.tolist()], float)
    moments = np.array([setup.prior.mean, np.sqrt(np.diagonal(setup.prior.covariance))], float)
    stacks, end = list(noise), 0
    for look, (sensor, values) in enumerate(zip(sensors, measurements, strict=True)):
        if values is not None:
            start, end = end, end + len(values)
            if np.count_nonzero(own := process[which[start:end]]):
                slopes = _slopes(sensor, values, moments)
                added = slopes @ own @ slopes.swapaxes(1, 2)
                given = noise[look]
                stack = (sensor.noise if given is None else given) + 0.5 * (
                    added + added.swapaxes(1, 2)
                )
                stack.setflags(write=False)
                stacks[look] = stack
    return tuple(stacks)


def _slopes(sensor: Sensor, values: Floats, moments: Floats) -> Floats:
    """H, (m, d, state) or one for all. `moments` are the prior's mean and standard deviations."""
    # Off the mean, where a sensor is apt to stand and its slopes are not defined.
    state = moments[0] + 0.5 * moments[1]
    if (rows := rows_of(sensor)) is None:
        return sensor.linearize(state[None], moments[1])[1]
    slopes = np.empty((*values.shape, len(state)))
    _write_slopes(rows, values.copy(), moments, state, slopes)
    return slopes


@kernel
def _write_slopes(rows: Rows, values: Floats, moments: Floats, state: Floats, out: Floats) -> None:
    """A sensor that measures directions has them taken along its line of sight."""
    first, square = rows[0], 0.0
    for axis in range(first["space"]):
        square += (moments[0, 2 * axis] - first["site"][axis]) ** 2 + moments[1, 2 * axis] ** 2
    for index in range(len(values)):
        if first["quantity"] == BEARING or first["quantity"] > RATE:
            step = _along_sight(rows, values[index], math.sqrt(square))
            for axis in range(first["space"]):
                state[2 * axis] = first["site"][axis] + step[axis]
        for entry in range(len(rows)):
            measure_row(rows[entry], state, 2, 1, out[index, entry])


@routine
def _along_sight(rows: Rows, value: Floats, usual: float) -> tuple[float, float, float]:
    """From the site to a measurement, at the `usual` distance if it gives none."""
    first, bearing, elevation, distance = rows[0], 0.0, 0.0, usual
    if first["quantity"] > RATE:
        if first["quantity"] == LEFT:  # a box is as far as its width says
            distance = first["lens"][0] * first["body"][0] / value[2]
        return turned_back(first["turn"], 0.0, 0.0, distance)
    for entry in range(len(rows)):
        row = rows[entry]
        polar = (value[entry] - row["offset"]) / row["scale"]
        if row["quantity"] == BEARING:
            bearing = polar
        elif row["quantity"] == ELEVATION:
            elevation = polar
        elif row["quantity"] == DISTANCE:
            distance = polar
    distance = max(distance, first["near"])
    level, up = distance * math.cos(elevation), distance * math.sin(elevation)
    east, north = level * math.cos(bearing), level * math.sin(bearing)
    return turned_back(first["turn"], east, north, up) if first["is_turned"] else (east, north, up)
