"""Runs the birth step on a problem, and lists the targets that are sure enough for a track."""

from typing import NamedTuple

import numpy as np
from stonesoup.types.detection import Detection

import msbirth
from msbirth_stonesoup._frames import Frame
from msbirth_stonesoup._layout import Floats
from msbirth_stonesoup._problem import Problem

_SAME_PLACE = 4.0  # standard deviations
# A track at a false crossing of bearings feeds on real targets, and may never be deleted. So a
# target waits for a scan in which its place is this many times as probable as any other.
_ODDS_OF_PLACE = 9.0


class Newcomer(NamedTuple):
    problem: Problem
    targets: "msbirth.Births"
    row: int
    """Its component in `targets`."""
    estimate: tuple[Floats, Floats]
    existence: float
    entries: dict[Frame, int]
    """Each detection's frame and its row there, the oldest first."""

    @property
    def detections(self) -> tuple[Detection, ...]:
        return tuple(frame.detections[row] for frame, row in self.entries.items())

    @property
    def moments(self) -> tuple[Floats, Floats]:
        """The estimate in Stone Soup's layout."""
        back = self.problem.layout.selection.T
        return back @ self.estimate[0], back @ self.estimate[1] @ back.T

    def use(self) -> None:
        for frame, row in self.entries.items():
            frame.association[row] = 1


def find_newcomers(problem: Problem, born: "msbirth.Births", threshold: float) -> list[Newcomer]:
    if born.existence.sum() < threshold or not len(born):
        return []
    targets, newcomers = born.disjoint(threshold), []
    for row, entries in enumerate(targets.tuples):
        looks = np.flatnonzero(entries).tolist()
        shared = (born.tuples == entries)[:, looks]
        rivals = np.flatnonzero(shared.any(axis=1))
        estimate = targets.means[row], targets.covariances[row]
        gaps = problem.layout.separation(*estimate, born.means[rivals], born.covariances[rivals])
        # Tuples that share a detection exclude each other, so their existences add up.
        here, elsewhere = (
            (born.existence[rows] @ shared[rows]).max()
            for rows in (rivals[gaps < _SAME_PLACE], rivals[gaps >= _SAME_PLACE])
        )
        existence = float(min(here, targets.existence[row]))
        if existence >= threshold and here >= _ODDS_OF_PLACE * elsewhere:
            looks.sort(key=lambda s: problem.frames[s].offsets(problem.time)[entries[s] - 1])
            used = {problem.frames[look]: int(entries[look]) - 1 for look in looks}
            newcomers.append(Newcomer(problem, targets, row, estimate, existence, used))
    return newcomers
