"""Warns, once, of targets that cannot start, and names the settings that would help."""

import warnings
from collections import defaultdict
from collections.abc import Iterable

from msbirth_stonesoup._frames import Frame
from msbirth_stonesoup._known import Known
from msbirth_stonesoup._newcomers import find_newcomers
from msbirth_stonesoup._problem import Translator

_STRANGERS = 12  # sensors heard for the first time, each with one detection that starts nothing
_BARREN_SCANS = 16
_SCANS_A_REVIEW = 5
_LOOKS, _CERTAIN, _FAR = 3, 0.999, 8.0  # of a target that one sensor sees, away from any track


class Advice:
    def __init__(self) -> None:
        self.has_started, self._has_warned, self._scans = False, False, 0

    def count_strangers(self, frames: Iterable[Frame]) -> None:
        strangers = (f for f in frames if f.source.name is None and not f.source.gaps)
        if sum(len(frame.detections) == 1 and frame.has_free for frame in strangers) >= _STRANGERS:
            self.warn(
                "many detections have a model of their own, and each counts as a sensor that "
                "missed all other targets: name their sensors in metadata, and give sensor_key"
            )

    def review(self, frames: Iterable[Frame], known: list[Known], translator: Translator) -> None:
        """After each scan with detections, given the frames of the last few."""
        self._scans += 1
        if self._scans == _BARREN_SCANS and not self.has_started:
            self.warn(
                f"no track has started in {_BARREN_SCANS} scans. If there are targets, check that "
                "prior_state covers their region, that clutter_spatial_density is in the units of "
                "the measurements, and that min_sensors and scan_window are not too strict"
            )
        turn, wait = divmod(self._scans, _SCANS_A_REVIEW)
        if wait or self._has_warned or len(translator.roster.sources) < 2:
            return
        by_source = defaultdict(list)
        for frame in frames:
            by_source[frame.source].append(frame)
        latest = (own[-_LOOKS:] for own in by_source.values())
        runs = [own for own in latest if sum(frame.has_free for frame in own) == _LOOKS]
        if not runs or not translator.layout().certain:
            return
        problem = translator.problem(runs[turn % len(runs)])  # the sensors take turns
        born = problem.birth(problem.scan, [frame.association for frame in problem.frames])
        for newcomer in find_newcomers(problem, born, _CERTAIN):
            moments = problem.layout.moments([target.latest for target in known], problem.time)
            gaps = problem.layout.separation(*newcomer.estimate, *moments)
            if len(newcomer.entries) == _LOOKS and (gaps > _FAR).all():
                self.warn(
                    "one sensor keeps detecting a target that starts no track. If the others "
                    "cannot see it, list `sensors` with their max_range or fov_angle, or set "
                    "min_sensors=1. A scan_window may also be too short"
                )

    def warn(self, message: str) -> None:
        if not self._has_warned:
            self._has_warned = True
            warnings.warn(message, stacklevel=2)
