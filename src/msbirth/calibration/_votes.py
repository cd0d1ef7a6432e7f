"""Offsets too large for any gate, found by letting a sensor's detections vote.

Each pair of one of its detections and a track of the other sensors votes for the offset between
them. Chance scatters its votes, and a true offset collects them.
"""

import numpy as np
from scipy.spatial import KDTree

from msbirth._base.checks import Floats, Ints
from msbirth.calibration._evidence import Evidence, Witness
from msbirth.calibration._findings import rounded_to

_REACH = 4.0  # of the noise
_MOST_CHANCES = 400
_LEAST_VOTES = 5
_LEAST_SHARE = 0.25  # of the detections that were expected


def _expected(evidence: Evidence, witness: Witness) -> tuple[Ints, Floats]:
    """Some looks at the others' tracks, and what the sensor would have measured in each."""
    chances = witness.chances
    rows = np.flatnonzero(chances.is_others)[:_MOST_CHANCES]
    looks, states = chances.look[rows], evidence.paths.states[chances.node[rows]]
    predicted = np.empty((len(rows), witness.returns.sensor.size))
    for posed, span in witness.returns.by_pose(looks):
        predicted[span] = posed.measure(states[span])
    return looks, predicted


def _is_enough(votes: int, witness: Witness) -> bool:
    chances = witness.chances
    expected = chances.probability[chances.is_others][:_MOST_CHANCES].sum()
    return bool(votes >= max(_LEAST_VOTES, _LEAST_SHARE * expected))


def voted_bias(evidence: Evidence, witness: Witness) -> list[float] | None:
    returns, sensor = witness.returns, witness.returns.sensor
    looks, predicted = _expected(evidence, witness)
    first, end = (returns.look.searchsorted(looks + side) for side in (0, 1))
    pairs = [returns.values[a:b] - mean for a, b, mean in zip(first, end, predicted, strict=True)]
    steps = sensor.residuals(np.concatenate([predicted[:0], *pairs]), np.zeros(1))
    if not len(steps):
        return None
    std = np.sqrt(np.diagonal(sensor.noise))
    tree, seeds = KDTree(steps / std), steps[:: len(steps) // 2_000 + 1] / std
    votes = tree.query_ball_point(seeds, _REACH, return_length=True)
    if not _is_enough(votes.max(), witness):
        return None
    bias = np.median(steps[tree.query_ball_point(seeds[votes.argmax()], _REACH)], axis=0)
    bias = np.where(np.abs(bias) > std, bias, 0) + (0 if sensor.bias is None else sensor.bias)
    return rounded_to(bias, std)


def voted_clock(evidence: Evidence, witness: Witness) -> float | None:
    returns, sensor, period = witness.returns, witness.returns.sensor, evidence.scene.motion.period
    looks, predicted = _expected(evidence, witness)
    if returns.moves or not len(looks):
        return None
    std = np.sqrt(np.diagonal(sensor.noise))
    trees = (KDTree(sensor.residuals(x, np.zeros(1)) / std) for x in (predicted, returns.values))
    pairs = next(trees).sparse_distance_matrix(next(trees), _REACH, output_type="ndarray")
    times = evidence.paths.times[returns.look_scans]
    delays = (
        times[returns.look[pairs["j"]]] + returns.offsets[pairs["j"]] - times[looks[pairs["i"]]]
    )
    steps, which = np.unique(np.rint(delays / period), return_inverse=True)
    votes = np.bincount(which, np.exp(-0.5 * (pairs["v"] / 2) ** 2))
    if not len(votes) or not _is_enough(2 * votes.max(), witness):
        return None
    delay = np.median(delays[np.abs(delays / period - steps[votes.argmax()]) <= 1.5])
    return (
        rounded_to(np.array([sensor.clock_offset + delay]), np.array([period]))[0]
        if delay
        else None
    )
