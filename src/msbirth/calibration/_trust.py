"""Which tracks to take for targets, with no truth to ask.

False alarms that recur make tracks too. Those stand still, and one sensor alone sees them. So a
track is trusted if it is likelier than false alarms, has a known place, and either travels or is
confirmed by a second sensor.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from msbirth import Scene
from msbirth._base.checks import Bools, Floats
from msbirth._base.state import position, position_entries
from msbirth.calibration._following import Paths

_SUPPORT = 2.0  # the log-odds with which a sensor bears a track out
_TRAVEL = 4.0  # a path's variance, in units of a detection's
_ALONE = 15  # the hits that a track needs if only one sensor bears it out
_DENIED = 10.0  # the hits that other sensors must have failed to make
_VAGUEST = 0.1  # of the prior's spread
_ON_TOP, _SAME_PLACE = 3.0, 9.0  # squared distances, in units of a detection's noise
_MOST_STANDING = 1_000


class Testimony(NamedTuple):
    """What one sensor says of each track."""

    hits: Floats
    expected: Floats
    """The hits that the scene expects."""
    support: Floats
    """The log-odds of its hits against false alarms, whatever its p_D."""
    sharpness: Floats
    """(tracks, axes, axes) the information on the position in one of its hits."""


def judge(
    scene: Scene,
    paths: Paths,
    covariances: Floats,
    scores: Floats,
    testimonies: Sequence[Testimony],
) -> tuple[Bools, Bools, Bools]:
    """Which tracks are trusted, which several sensors confirm, and which of those stand still."""
    if not len(paths):
        return (np.zeros(0, np.bool_),) * 3
    hits, expected, support, sharpness = (
        np.array(column) for column in zip(*testimonies, strict=True)
    )
    bears_out = support > _SUPPORT
    sharp = np.einsum("st,stij->tij", hits / np.maximum(hits.sum(axis=0), 1), sharpness)
    places, lengths = position(paths.states), np.diff(paths.starts)
    centres = np.add.reduceat(places, paths.starts[:-1]) / lengths[:, None]
    away = places - centres[paths.track]
    squares = np.einsum("ni,nij,nj->n", away, sharp[paths.track], away)
    travels = np.add.reduceat(squares, paths.starts[:-1]) > _TRAVEL * lengths

    level = list(position_entries(paths.states.shape[1])[:2])
    variances = covariances[:, level, level].sum(axis=1)
    widest = _VAGUEST**2 * np.diagonal(scene.prior.covariance)[level].sum()
    is_sharp = variances < np.maximum(widest, _one_detection(sharp)[paths.track])
    plausible = (scores > 0) & (2 * np.add.reduceat(is_sharp, paths.starts[:-1]) >= lengths)

    plausible &= ~_shadows(paths, sharp, scores * plausible)

    # Sensors that look at a standing target in turn confirm each other too.
    standing = np.flatnonzero(plausible & ~travels)
    standing = standing[np.argsort(-scores[standing])[:_MOST_STANDING]]
    apart = centres[standing, None] - centres[standing]
    near = np.einsum("abi,aij,abj->ab", apart, sharp[standing], apart) < _SAME_PLACE
    bears_out[:, standing] = bears_out[:, standing] @ (near & near.T)
    confirmed = plausible & (bears_out.sum(axis=0) > 1)
    trusted = confirmed | (plausible & travels & (hits.max(axis=0) >= _ALONE))

    # Where most of what stands is confirmed, so is the rest that no other sensor could have seen.
    totals = hits.sum(axis=0)[standing]
    if 2 * totals @ confirmed[standing] > totals.sum():
        trusted |= plausible & ((expected * (hits == 0)).sum(axis=0) < _DENIED)
    return trusted, confirmed, confirmed & ~travels


def _shadows(paths: Paths, sharp: Floats, scores: Floats) -> Bools:
    """The tracks that lie on likelier ones nearly all their life, as those of echoes do."""
    places = position(paths.states)
    points = np.column_stack([places, paths.scan * (1 + 2 * np.ptp(places, axis=0).sum())])
    others = np.ravel(KDTree(points).query(points, [min(2, len(points))])[1])
    steps = places[others] - places
    is_on = np.einsum("ni,nij,nj->n", steps, sharp[paths.track], steps) < _ON_TOP
    is_on &= (paths.scan[others] == paths.scan) & (
        scores[paths.track[others]] > scores[paths.track]
    )
    return np.asarray(paths.total(np.flatnonzero(is_on)) > 0.7 * np.diff(paths.starts))


def _one_detection(sharp: Floats) -> Floats:
    """The variance of the place that one detection gives, or 0 if it gives none."""
    values = np.linalg.eigvalsh(sharp[:, :2, :2])
    is_round = values[:, 0] > 0.01 * values[:, -1]
    return np.asarray(is_round * (1 / np.maximum(values, 1e-300)).sum(axis=1))
