"""The gate's searches. Each returns (n, 2) measurement numbers, and none builds a dense table."""

import math
from itertools import chain, combinations
from typing import Any

import numpy as np

from msbirth import Evaluator, Scan, locate
from msbirth_enhancements._settings import Bools, Floats, Ints

_BATCH = 2**15


def chi_squared(probability: float, freedom: int) -> float:
    from scipy.special import chdtri  # SciPy is slow to import, and most runs use no gate

    return float(chdtri(freedom, 1 - probability))


def by_euclidean(scan: Scan, numbers: Ints, threshold: float) -> Ints:
    positions = locate(scan).positions[numbers]
    first, second = _near(positions, positions, threshold)
    near = np.linalg.norm(positions[first] - positions[second], axis=1) < threshold
    return np.column_stack([numbers[first[near]], numbers[second[near]]])


def by_calibrated(scan: Scan, numbers: Ints, probability: float) -> Ints:
    found = locate(scan)
    positions, covariances = found.positions[numbers], found.covariances[numbers]
    limit = chi_squared(probability, positions.shape[1])
    # The vaguer measurement of a pair reaches the other within this radius.
    radii = np.sqrt(2 * limit * np.trace(covariances, axis1=1, axis2=2))
    first, second = _near(positions, positions, radii)
    apart = (positions[first] - positions[second])[:, :, None]
    scaled = np.linalg.solve(covariances[first] + covariances[second], apart)
    near = (apart * scaled).sum(axis=(1, 2)) < limit
    return np.column_stack([numbers[first[near]], numbers[second[near]]])


def by_mahalanobis(scan: Scan, numbers: Ints, probability: float) -> Ints:
    states, pairs = states_at(scan, numbers), [np.empty((0, 2), np.int64)]
    for index in np.unique(scan.sensor_of[numbers]):
        sensor, values, noise = scan.sensors[index], scan.measurements[index], scan.noise[index]
        assert values is not None
        own = numbers[scan.sensor_of[numbers] == index]
        noise = np.broadcast_to(
            sensor.noise if noise is None else noise, (len(values), *sensor.noise.shape)
        )
        values, noise = values[own - scan.starts[index]], noise[own - scan.starts[index]]
        predicted, limit = sensor.measure(states), chi_squared(probability, sensor.size)
        spread = np.sqrt(np.diagonal(noise.max(axis=0)))
        periods = sensor.periods / spread
        first, second = _near(
            _unrolled(values / spread, periods),
            _unrolled(predicted / spread, periods),
            math.sqrt(limit * sensor.size),
        )
        residuals = sensor.residuals(values[first], predicted[second])[:, :, None]
        near = (residuals * np.linalg.solve(noise[first], residuals)).sum(axis=(1, 2)) < limit
        pairs.append(np.column_stack([own[first[near]], numbers[second[near]]]))
    return np.concatenate(pairs)


def by_psi(scan: Scan, kept: Bools, evaluator: Evaluator, threshold: float) -> Ints:
    least = math.log(threshold) if threshold else -math.inf
    numbers = np.split(np.flatnonzero(kept), np.flatnonzero(kept).searchsorted(scan.starts[1:-1]))
    pairs = [np.empty((0, 2), np.int64)]
    for first, second in combinations([index for index, own in enumerate(numbers) if len(own)], 2):
        both, count = scan.only([first, second]), len(numbers[first]) * len(numbers[second])
        for start in range(0, count, _BATCH):
            rows, columns = np.divmod(
                np.arange(start, min(start + _BATCH, count)), len(numbers[second])
            )
            batch = np.column_stack([numbers[first][rows], numbers[second][columns]])
            tuples = np.zeros((len(batch), len(scan.sensors)), np.int64)
            tuples[:, [first, second]] = batch - scan.starts[[first, second]] + 1
            pairs.append(batch[evaluator.log_psi(both, tuples) >= least])
    return np.concatenate(pairs)


def is_instant_position(scan: Scan) -> Bools:
    """Which measurements depend on nothing but the position at the time of the scan."""
    reads = [getattr(sensor.model, "observed", None) for sensor in scan.sensors]
    axes = set(locate(scan).axes)
    plain = np.array([read is not None and set(read) <= axes for read in reads])
    is_instant = True if scan.offsets is None else scan.offsets == 0
    return np.asarray(plain[scan.sensor_of] & is_instant)


def states_at(scan: Scan, numbers: Ints) -> Floats:
    """The prior's mean, moved to where each of these measurements puts its target."""
    found = locate(scan)
    states = np.tile(np.asarray(scan.prior.mean, np.float64), (len(numbers), 1))
    states[:, found.axes] = found.positions[numbers]
    return states


def _near(queries: Floats, points: Floats, radius: Floats | float) -> tuple[Ints, Ints]:
    """The rows of each query and each point within its radius."""
    from scipy.spatial import KDTree

    radii = np.broadcast_to(radius * (1 + 1e-9), len(queries))
    found: Any = KDTree(points).query_ball_point(queries, radii, return_sorted=False)
    counts = np.fromiter(map(len, found), np.int64, len(queries))
    return np.arange(len(queries)).repeat(counts), np.fromiter(chain(*found), np.int64)


def _unrolled(values: Floats, periods: Floats) -> Floats:
    """Each angle as a point on a circle, where a chord is never longer than its arc."""
    wraps = periods > 0
    radii = periods[wraps] / math.tau
    angles = values[:, wraps] / radii
    return np.hstack([values[:, ~wraps], radii * np.cos(angles), radii * np.sin(angles)])
