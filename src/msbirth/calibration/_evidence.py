"""What a recording says under one scene: the one source of both health and fitting.

`gather` tracks the targets, smooths their paths, and decides which tracks to trust. For each sensor
it then has the residuals of its hits, its chances to detect, and the detections that are left over.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from msbirth import Scene, Sensor
from msbirth._base.checks import Bools, Floats, Ints
from msbirth._base.state import position
from msbirth.calibration._following import (
    Paths,
    Returns,
    Step,
    follow,
    paths_of,
    returns_of,
    transitions,
)
from msbirth.calibration._sample import Stretches
from msbirth.calibration._smoother import Smoothed, smooth
from msbirth.calibration._trust import Testimony, judge

_CUT_SHORT = -2.5  # standard deviations, below which a box's bottom is taken to be hidden
_LEAST_MISS = 1e-6
_SLACK = 400.0  # times the process noise


class Hits(NamedTuple):
    """The detections that tracks took, linearized about the paths."""

    rows: Ints
    """Among the sensor's returns."""
    node: Ints
    residuals: Floats
    """(n, d)"""
    jacobians: Floats
    """(n, d, state) with respect to the state at the scan's time."""
    weights: Floats
    """(n, d, d) R⁻¹."""
    design: Floats
    """(n, d, d + 1) what a unit of each entry's bias adds, and of the clock's offset."""


class Chances(NamedTuple):
    """Each pair of a look and a track that was there to be detected."""

    node: Ints
    probability: Floats
    """p_D, by the scene."""
    distance: Floats
    """From the sensor's site; NaN if it has none."""
    hit: Bools
    look: Ints
    is_others: Bools
    """Whether other sensors bear the track out, so that it does not rest on this one."""


class Witness(NamedTuple):
    """One sensor's part of the evidence. Hits and chances are those of trusted tracks."""

    returns: Returns
    hits: Hits
    chances: Chances
    shared: int
    """How many of its hits belong to tracks that another sensor confirms."""
    standing: Floats
    """The states of the targets that stand still, and that several sensors confirm."""

    @property
    def leftover(self) -> Ints:
        return np.delete(np.arange(len(self.returns.values)), self.hits.rows)

    @property
    def agreement(self) -> float:
        """Its share of the detections expected of the others' tracks; NaN if next to none are."""
        counted = self.chances.is_others
        expected = self.chances.probability[counted].sum()
        return float(self.chances.hit[counted].sum() / expected) if expected >= 3 else math.nan


@attrs.frozen(eq=False)
class Evidence:
    scene: Scene
    steps: list[Step]
    witnesses: list[Witness]
    paths: Paths
    trusted: Bools
    """(tracks,) which are taken for targets."""
    smoothed: Smoothed
    """Of deviations from the paths: for the residuals, then for each column of each `design`."""
    loose: Smoothed
    """Likewise, with next to no faith in the motion model, so that only sensors check sensors."""
    information: Floats
    pulls: Floats
    """With `information`, what `smoothed` was made from."""
    log_likelihood: float
    """Of the detections with these tracks, against all being false alarms."""

    @property
    def columns(self) -> list[slice]:
        """Each sensor's right-hand sides."""
        return _columns([witness.hits for witness in self.witnesses])


def gather(scene: Scene, stretches: Stretches) -> Evidence:
    return weigh(scene, follow(scene, stretches))


def weigh(scene: Scene, runs: Sequence[Sequence[Step]]) -> Evidence:
    paths, nodes = paths_of(runs)
    steps = [one for run in runs for one in run]
    returns = returns_of(scene.sensors, steps, nodes)
    hits = [_hits(scene, paths, own, np.flatnonzero(own.node >= 0)) for own in returns]
    rough = smooth(paths.chain(scene), *_summed(paths, hits, with_design=False))
    paths = attrs.evolve(paths, states=paths.states + rough.means[..., 0])
    chances = [_chances(scene, paths, own) for own in returns]

    lengths = np.diff(paths.starts)
    scores = paths.total(np.arange(len(paths.track)), rough.log_gains)
    scores += math.log(max(scene.rate, 1e-300)) + (lengths - 1) * _log(scene.motion.survival)
    testimonies = []
    for own, taken, chance in zip(returns, hits, chances, strict=True):
        outcomes = np.where(chance.hit, chance.probability, 1 - chance.probability)
        at_rest = _log_density(taken.residuals, taken.weights) - own.log_clutter[taken.rows]
        scores += paths.total(chance.node, _log(outcomes)) + paths.total(taken.node, at_rest)
        testimonies.append(_testimony(paths, own, taken, chance, rough))
    trusted, confirmed, stands = judge(scene, paths, rough.covariances, scores, testimonies)

    standing = paths.states[(paths.starts[:-1] + lengths // 2)[stands]]
    is_trusted, witnesses = trusted[paths.track], []
    ends = np.concatenate([paths.starts[:-1][lengths > 2], paths.starts[1:][lengths > 2] - 1])
    is_fair = is_trusted.copy()
    is_fair[ends] = False  # a path ends on a detection, so those scans would flatter p_D
    everyone = sum(testimony.hits for testimony in testimonies)
    for own, taken, chance, said in zip(returns, hits, chances, testimonies, strict=True):
        is_others = everyone - said.hits >= np.maximum(0.3 * said.hits, 2)
        chance = chance._replace(is_others=is_others[paths.track[chance.node]])
        kept = _hits(scene, paths, own, taken.rows[is_trusted[taken.node]])
        fair = Chances(*(column[is_fair[chance.node]] for column in chance))  # type: ignore[arg-type]
        shared = int(confirmed[paths.track[kept.node]].sum())
        witnesses.append(Witness(own, kept, fair, shared, standing))
    information, pulls = _summed(paths, [one.hits for one in witnesses], with_design=True)
    tight, loose = (smooth(paths.chain(scene, slack), information, pulls) for slack in (1, _SLACK))
    likelihood = scores.clip(0).sum()
    return Evidence(
        scene, steps, witnesses, paths, trusted, tight, loose, information, pulls, likelihood
    )


def _inverse(matrices: Floats) -> Floats:
    return np.asarray(np.linalg.inv(matrices), np.float64)


def _log(probability: Floats | float) -> Floats:
    return np.asarray(np.log(np.maximum(probability, _LEAST_MISS)))


def _log_density(residuals: Floats, weights: Floats) -> Floats:
    squares = np.einsum("ni,nij,nj->n", residuals, weights, residuals)
    return np.asarray(0.5 * (np.linalg.slogdet(weights / math.tau)[1] - squares))


def _hits(scene: Scene, paths: Paths, returns: Returns, rows: Ints) -> Hits:
    sensor, node, motion = returns.sensor, returns.node[rows], scene.motion
    shifts = transitions(motion, returns.offsets[rows])[0]
    states = np.einsum("nij,nj->ni", shifts, paths.states[node])
    predicted = np.empty((len(rows), sensor.size))
    jacobians = np.empty((*predicted.shape, states.shape[1]))
    scale = np.sqrt(np.diagonal(scene.prior.covariance))
    for posed, span in returns.by_pose(returns.look[rows]):
        predicted[span], jacobians[span] = posed.linearize(states[span], scale)
    residuals, noise = sensor.residuals(returns.values[rows], predicted), returns.noise[rows]
    if getattr(sensor.model, "hidden", 0):
        is_cut = residuals[:, -1] < _CUT_SHORT * np.sqrt(noise[:, -1, -1])
        noise[is_cut, -1, -1] += predicted[is_cut, -1] ** 2
    pace = (states @ motion.transition(motion.period)[0].T - states) / motion.period
    design = np.tile(np.eye(sensor.size, sensor.size + 1), (len(rows), 1, 1))
    design[..., -1] = -np.einsum("nij,nj->ni", jacobians, pace)
    return Hits(rows, node, residuals, jacobians @ shifts, _inverse(noise), design)


def _columns(hits: Sequence[Hits]) -> list[slice]:
    edges = np.cumsum([1, *(own.design.shape[2] for own in hits)]).tolist()
    return list(map(slice, edges, edges[1:]))


def _summed(paths: Paths, hits: Sequence[Hits], with_design: bool) -> tuple[Floats, Floats]:
    (count, dimension), columns = paths.states.shape, _columns(hits)
    information = np.zeros((count, dimension, dimension))
    pulls = np.zeros((count, dimension, columns[-1].stop if with_design else 1))
    for own, span in zip(hits, columns, strict=True):
        weighted = own.jacobians.swapaxes(1, 2) @ own.weights
        np.add.at(information, own.node, weighted @ own.jacobians)
        np.add.at(pulls[..., :1], own.node, weighted @ own.residuals[..., None])
        if with_design:
            np.add.at(pulls[..., span], own.node, weighted @ own.design)
    return information, pulls


def _chances(scene: Scene, paths: Paths, returns: Returns) -> Chances:
    order = paths.scan.argsort(kind="stable")
    first, end = (paths.scan[order].searchsorted(returns.look_scans + side) for side in (0, 1))
    looks = np.arange(len(first)).repeat(end - first)
    node = order[np.arange(len(looks)) + (end - np.cumsum(end - first))[looks]]
    shifts = transitions(scene.motion, returns.look_offsets)[0][looks]
    states = np.einsum("nij,nj->ni", shifts, paths.states[node])
    probability, distance = np.empty((2, len(node)))
    for posed, span in returns.by_pose(looks):
        probability[span] = posed.detection_probability(states[span])
        distance[span] = _distances(posed, position(states[span]))
    stride = len(paths.track) + 1
    hit = np.isin(looks * stride + node + 1, returns.look * stride + returns.node + 1)
    seen = hit | (probability > 0)
    return Chances(
        node[seen], probability[seen], distance[seen], hit[seen], looks[seen], seen[seen]
    )


def _distances(sensor: Sensor, places: Floats) -> Floats | float:
    if (site := getattr(sensor.model, "position", None)) is None:
        return math.nan
    observed = getattr(sensor.model, "observed", None) or range(2 * places.shape[1])
    axes = min(len(site), places.shape[1], max(observed) // 2 + 1)
    return np.asarray(np.linalg.norm(places[:, :axes] - site[:axes], axis=1))


def _testimony(
    paths: Paths, returns: Returns, hits: Hits, chances: Chances, smoothed: Smoothed
) -> Testimony:
    """Each hit is weighed against the path that all the other detections give."""
    errors = hits.residuals - (hits.jacobians @ smoothed.means[hits.node])[..., 0]
    explained = hits.jacobians @ smoothed.covariances[hits.node] @ hits.jacobians.swapaxes(1, 2)
    noise = _inverse(hits.weights)
    free = noise * (1 + 1e-6) - explained
    widened = np.linalg.slogdet(free)[1] - np.linalg.slogdet(noise)[1]
    ratios = _log_density(errors, _inverse(free)) + widened - returns.log_clutter[hits.rows]
    count = paths.total(hits.node)
    missed = paths.total(chances.node[~chances.hit])
    share = count / np.maximum(count + missed, 1)
    support = paths.total(hits.node, ratios) + count * _log(share) + missed * _log(1 - share)
    on_position = position(hits.jacobians)
    sharpness = np.zeros((len(paths), *on_position.shape[2:] * 2))
    each = on_position.swapaxes(1, 2) @ hits.weights @ on_position
    np.add.at(sharpness, paths.track[hits.node], each)
    expected = paths.total(chances.node, chances.probability)
    return Testimony(count, expected, support, sharpness / np.maximum(count, 1)[:, None, None])
