"""Two ways in which a target gets the wrong track, which an LMB update cannot see for itself."""

import math
from collections.abc import Callable
from itertools import combinations

import numpy as np

from msbirth import Evaluator, Scan
from msbirth._base.checks import Bools, Floats
from msbirth.tracking._association import Heard

# Two tracks that share one target's detections settle at an existence in this range.
_DOUBTFUL = 0.25, 0.8


def yield_to_births(
    before: Floats, log_odds: Floats, heard: Heard, scan: Scan, evaluator: Evaluator
) -> None:
    """End, in place, each faint track that has just taken measurements better explained as new.

    The update weighs a track against false alarms only. So one that a false alarm started would
    seize any target that appears near it, and give it a velocity that loses it a scan later.
    """
    risen = np.flatnonzero((before < 0) & (log_odds > 0))
    if not len(risen) or not scan.rate:
        return
    tuples = np.zeros((len(log_odds), len(scan.sensors)), np.int64)
    for sensor, (evidence, shares, *_) in heard.items():
        likely = shares > 0.5
        tuples[evidence.tracks[likely], sensor] = evidence.rows[likely] + 1
    risen = risen[tuples[risen].any(axis=1)]
    if len(risen):
        as_new = math.log(scan.rate) + evaluator.log_psi(scan, tuples[risen])
        log_odds[risen[as_new > log_odds[risen]]] = -np.inf


def merge_twins(
    existence: Floats, heard: Heard, moments: Callable[[Bools], tuple[Floats, Floats]]
) -> None:
    """Give the older of two tracks on one target the existence of both, in place.

    The update holds tracks to be independent, so it forgets that one of the two must be false. If
    they are alike, neither ever wins.
    """
    doubtful = (existence > _DOUBTFUL[0]) & (existence < _DOUBTFUL[1])
    if np.count_nonzero(doubtful) < 2:
        return
    twins: set[tuple[int, int]] = set()
    for evidence, shares, *_ in heard.values():
        pairs = np.flatnonzero(doubtful[evidence.tracks] & (shares > _DOUBTFUL[0]))
        for row in np.unique(evidence.rows[pairs]):
            twins.update(combinations(evidence.tracks[pairs[evidence.rows[pairs] == row]], 2))
    (means, covariances), places = moments(doubtful), np.cumsum(doubtful) - 1
    for older, younger in sorted(twins):
        first, second = places[older], places[younger]
        variances = np.minimum(np.diagonal(covariances[first]), np.diagonal(covariances[second]))
        if existence[older] and ((means[first] - means[second]) ** 2 <= variances).all():
            existence[older], existence[younger] = min(existence[[older, younger]].sum(), 1), 0
