"""A sensor's noise, from the residuals of its hits, allowing for what the paths absorb of them.

Errors that last from look to look pass for the target's own motion. Residuals then understate the
noise, so it may be raised but not lowered.
"""

from typing import Any, NamedTuple

import attrs
import numpy as np

from msbirth import Sensor
from msbirth._base.checks import Floats
from msbirth.calibration._evidence import Evidence, Witness
from msbirth.calibration._findings import (
    LASTING,
    OF_BOXES,
    SIGNIFICANT,
    Finding,
    dependence,
    is_box,
    rounded,
    with_keys,
)

_ROUGHEST = 0.22  # the relative error of a noise that is worth stating
_FAR_WIDER = 2.5
_NEGLIGIBLE = 0.05
_STEEPEST = 10.0  # the factor by which the noise may fall below the stated


class Spread(NamedTuple):
    """For each entry of `noise_std`."""

    std: Floats
    """Of single residuals. NaN where there are too few."""
    lasting: Floats
    """How many residuals in a row are worth one."""
    error: Floats
    """The standard error of the log of `std`."""


def noise_std_of(sensor: Sensor) -> Floats | None:
    """One for each entry, be it stated or the model's default. None for a model without."""
    model: Any = sensor.model
    if not attrs.has(type(model)) or not hasattr(model, "noise_std"):
        return None
    if model.covariance is not None:
        return np.asarray(np.sqrt(np.diagonal(np.atleast_2d(model.covariance))))
    if model.noise_std is not None:
        return np.array(np.broadcast_to(model.noise_std, sensor.size))
    # R is linear in the variances, in whatever terms the model states them.
    trials = [attrs.evolve(model, noise_std=1 + unit).noise for unit in np.eye(sensor.size)]
    base = attrs.evolve(model, noise_std=np.ones(sensor.size)).noise
    design = (np.array(trials) - base).reshape(sensor.size, -1).T / 3
    return np.array(rounded(np.sqrt(np.linalg.lstsq(design, sensor.noise.ravel(), None)[0]), 8))


def noise_keys(sensor: Sensor, std: Floats) -> dict[str, Any]:
    """The key that gives it this noise. A full covariance keeps its correlations."""
    old, covariance = noise_std_of(sensor), getattr(sensor.model, "covariance", None)
    if covariance is None or old is None:
        return {"noise_std": std.tolist()}
    return {"covariance": rounded(np.atleast_2d(covariance) * np.outer(std / old, std / old), 9)}


def widened(sensor: Sensor, factor: Floats | float) -> Sensor:
    std = noise_std_of(sensor)
    return sensor if std is None else with_keys(sensor, **noise_keys(sensor, std * factor))


def spread_of(evidence: Evidence, witness: Witness, residuals: Floats) -> Spread:
    """In the terms of `noise_std`; for a model without it, or detections with their own, of 1."""
    hits, returns = witness.hits, witness.returns
    sensor, std = returns.sensor, None if returns.has_own_noise else noise_std_of(returns.sensor)
    pulls = np.einsum("nij,nj->ni", hits.weights, residuals)
    leverage = hits.weights @ hits.jacobians
    absorbed = leverage @ evidence.smoothed.covariances[hits.node] @ leverage.swapaxes(1, 2)
    deviations, freedom = np.empty(pulls.shape), np.empty(sensor.size)
    for entry, unit in enumerate(np.eye(sensor.size)):
        # The entry's own part of R is the square of this direction.
        if std is None:
            direction = unit * np.sqrt(returns.noise[hits.rows, entry, entry, None])
        else:
            values = returns.values[hits.rows]
            part = _noise(widened(sensor, 1 + unit), values) - _noise(sensor, values)
            column = part[..., np.abs(part).sum(axis=0).diagonal().argmax()]
            length = np.sqrt(np.einsum("nii->n", part) / 3)
            direction = column * (length / (np.linalg.norm(column, axis=1) + 1e-300))[:, None]
        deviations[:, entry] = (direction * pulls).sum(axis=1)
        freedom[entry] = np.einsum("ni,nij,nj->", direction, hits.weights - absorbed, direction)
    lasting = dependence(deviations, evidence.paths.track[hits.node], hits.node)
    freedom = np.where(freedom >= 2, freedom, np.nan)
    scale = np.sqrt((deviations**2).sum(axis=0) / freedom)
    return Spread(scale * (1 if std is None else std), lasting, np.sqrt(lasting / (2 * freedom)))


def _noise(sensor: Sensor, values: Floats) -> Floats:
    noise_of = getattr(sensor.model, "noise_of", None)
    stack = sensor.noise if noise_of is None else noise_of(values)
    return np.broadcast_to(stack, (len(values), *sensor.noise.shape))


def fit_noise(stated: Sensor, witness: Witness, spread: Spread, lasting: float) -> Finding:
    """`lasting` is for how many looks the sensors' disagreements last."""
    old, name = noise_std_of(stated), stated.name
    if old is None or witness.returns.has_own_noise:
        note = "its model has no such key" if old is None else "its detections state their own"
        return Finding(name, "noise_std", "undetermined", old, old, note=note)
    ((key, before),) = noise_keys(stated, old).items()
    if not (is_known := spread.error < _ROUGHEST).any():
        return Finding(name, key, "undetermined", before, before, note="too few hits")
    if is_box(stated) and not (spread.std > _FAR_WIDER * old).any():
        return Finding(name, key, "undetermined", before, before, note=OF_BOXES)
    lasts = is_box(stated) or lasting > LASTING
    std = np.maximum(spread.std, old if lasts else old / _STEEPEST)
    differs = np.abs(np.log(std / old)) > np.maximum(SIGNIFICANT * spread.error, _NEGLIGIBLE)
    differs &= is_known
    error = rounded(std * spread.error, 2) if key == "noise_std" else None
    if lasts and not differs.any():
        note = f"errors last some {lasting:.0f} looks, so the paths hide them"
        return Finding(name, key, "undetermined", before, before, note=note)
    if not differs.any():
        return Finding(name, key, "agrees", before, before, error)
    new = noise_keys(stated, np.where(differs, rounded(std), old))[key]
    return Finding(name, key, "changed", before, new, error)
