"""Runs the birth on a scan, and decides which of its targets deserve a track."""

from collections.abc import Hashable, Mapping
from typing import Any

import attrs
import numpy as np
from stonesoup.types.detection import Detection

import msbirth
from msbirth_stonesoup._explanation import Explanation
from msbirth_stonesoup._problem import Problem

_SAME_PLACE = 4.0  # standard deviations
# A track at a false crossing of bearings feeds on real targets, and may never be deleted. So a
# target waits for a scan in which its place is this many times as probable as any other.
_ODDS_OF_PLACE = 9.0


@attrs.frozen
class Newcomer:
    row: int
    """Its component among the disjoint births."""
    existence: float
    detections: tuple[Detection, ...]
    """The oldest first."""
    sensors: frozenset[Hashable]


def find_newcomers(
    problem: Problem,
    explanation: Explanation,
    options: Mapping[str, Any],
    threshold: float,
    min_sensors: int,
) -> tuple["msbirth.Births", list[Newcomer]]:
    """The births with one component a target, and those of them that should start a track."""
    birth = msbirth.AdaptiveBirth(problem.sensors, problem.prior, problem.layout, **options)
    offsets = problem.offsets if any(row.any() for row in problem.offsets) else None
    born = birth(problem.measurements, explanation.association, offsets=offsets)
    targets = born.disjoint(threshold)

    newcomers = []
    for row, entries in enumerate(targets.tuples):
        detected = np.flatnonzero(entries).tolist()
        sensors = frozenset(problem.looks[index].sensor for index in detected)
        estimate = targets.means[row], targets.covariances[row]
        if len(sensors) < min_sensors or explanation.covers(*estimate, sensors):
            continue
        shared = (born.tuples == entries)[:, detected]
        rivals = np.flatnonzero(shared.any(axis=1))
        near = (
            problem.layout.separation(*estimate, born.means[rivals], born.covariances[rivals])
            < _SAME_PLACE
        )
        # Tuples that share a detection exclude each other, so their existences add up.
        here, elsewhere = (
            (born.existence[rows] @ shared[rows]).max() for rows in (rivals[near], rivals[~near])
        )
        existence = float(min(here, targets.existence[row]))
        if existence >= threshold and here >= _ODDS_OF_PLACE * elsewhere:
            detected.sort(key=lambda index: problem.offsets[index][entries[index] - 1])
            used = tuple(problem.looks[index].detections[entries[index] - 1] for index in detected)
            newcomers.append(Newcomer(row, existence, used, sensors))
    return targets, newcomers
