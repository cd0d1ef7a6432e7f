"""Batched calls into the parts of a model that a user wrote in NumPy."""

import numpy as np

from msbirth._base import checks
from msbirth._base.checks import Floats, Ints
from msbirth._base.errors import InputError, blaming
from msbirth._base.limits import IMPOSSIBLE
from msbirth._tables.rig import subspace_of
from msbirth._tables.tables import FOREIGN, tables_of
from msbirth.models.scan import Scan

NO_FOREIGN = np.empty((0, 0, 0, 0))


def linearize_foreign(scan: Scan, points: Floats, tuples: Ints | None = None) -> Floats:
    """The (n, NumPy models, D + 1, k + 1) table that `predict` reads, one slot a point.

    Each holds the Jacobian beside the prediction, above the point where they were taken. Given
    `tuples`, only the sensors that detect are filled in, each at its measurement's own time.
    """
    tables, subspace = tables_of(scan), subspace_of(scan)
    sensors = np.flatnonzero(tables.sensors["kind"] == FOREIGN)
    table = np.zeros((len(points), len(sensors), tables.rows.shape[1] + 1, len(tables.guide)))
    scale = np.zeros_like(subspace.mean)
    scale[subspace.indices] = subspace.spread
    for place, index in enumerate(sensors):
        slots = np.arange(len(points)) if tuples is None else np.flatnonzero(tuples[:, index])
        if not (len(slots) and scan.looked[index]):
            continue
        sensor, at = scan.sensors[index], points[slots]
        if tuples is not None:
            at = _moved(scan, scan.starts[index] + tuples[slots, index] - 1, at[:, None])[:, 0]
        predicted, jacobians = sensor.linearize(subspace.states(at), scale)
        table[slots, place, : sensor.size, :-1] = jacobians[:, :, subspace.indices]
        table[slots, place, : sensor.size, -1] = predicted
        table[slots, place, -1, :-1] = at
    return table


def add_foreign_terms(
    scan: Scan, tuples: Ints, particles: Floats, misfit: Floats, log_factor: Floats
) -> None:
    """Add what kernels left out to the (n, P) χ² and log factors of (n, k, P) particles."""
    tables, subspace = tables_of(scan), subspace_of(scan)
    points = particles.swapaxes(1, 2)
    states = subspace.states(points).reshape(-1, len(subspace.mean))
    if subspace.is_foreign:
        log_factor += log_prior(scan, states).reshape(log_factor.shape)
    for index, sensor in enumerate(scan.sensors):
        detected = tuples[:, index] > 0
        if tables.sensors["detects_in_python"][index]:
            chance = sensor.detection_probability(states).reshape(log_factor.shape)
            chance = np.where(detected[:, None], chance, 1 - chance)
            log_factor += np.log(np.maximum(chance, IMPOSSIBLE))
        if tables.sensors["kind"][index] == FOREIGN and detected.any():
            numbers, size = scan.starts[index] + tuples[detected, index] - 1, sensor.size
            seen = subspace.states(_moved(scan, numbers, points[detected]))
            predicted = sensor.measure(seen.reshape(-1, seen.shape[2]))
            residuals = sensor.residuals(
                tables.values[numbers, None, :size], predicted.reshape(len(numbers), -1, size)
            )
            whiteners = tables.whiteners[tables.measurements["noise"][numbers], :size, :size]
            misfit[detected] += np.square(whiteners @ residuals.swapaxes(1, 2)).sum(axis=1)


def log_prior(scan: Scan, states: Floats) -> Floats:
    with blaming("prior"):
        values = checks.numbers(scan.prior.log_density(states), "log_density")
        checks.require_shape(values, (len(states),), "log_density")
        if not (values < np.inf).all():
            raise InputError("log_density is NaN or +inf")
    return values


def _moved(scan: Scan, numbers: Ints, points: Floats) -> Floats:
    """(n, P, k) points at the times of n measurements."""
    if scan.offsets is None:
        return points
    moves = tables_of(scan).measurements["move"][numbers]
    shifted = points @ tables_of(scan).moves[moves].swapaxes(1, 2)
    return np.where(moves[:, None, None] < 0, points, shifted)
