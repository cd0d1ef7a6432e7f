"""The course of one step: `Search.step` gives the tracks that start in it.

It reads what the tracker did, lets known targets take their detections, and searches each scan
when it is complete. What a scan leaves tentative is searched again together with the next scans,
which is how a target in one sensor's view is confirmed.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState, State
from stonesoup.types.track import Track

import msbirth
from msbirth_stonesoup._advice import Advice
from msbirth_stonesoup._claims import share_out
from msbirth_stonesoup._frames import Frame
from msbirth_stonesoup._known import Known
from msbirth_stonesoup._layout import Layout
from msbirth_stonesoup._newcomers import Newcomer, find_newcomers
from msbirth_stonesoup._problem import Problem, Translator
from msbirth_stonesoup._scans import Schedule

_DECISIVE = 0.99  # the existence that starts a track while more sensors may yet report
# A birth this many standard deviations from a track that has just lost its target is that target.
# Had it been nearer, the tracker would have taken it, but for a reason of its own.
_STRAYED, _STRAYING_SCANS = (2.0, 8.0), 3
_COPIED, _COPIED_SCANS = 4.0, 6

Solved = tuple[Problem, "msbirth.Births"]


class Search:
    def __init__(self, settings: Any, first_state: Callable[[Newcomer], State]) -> None:
        self._settings, self._first_state = settings, first_state
        self._translator, self._schedule, self._advice = Translator(settings), Schedule(), Advice()
        self._known: list[Known] = []
        self._copied: list[Known] = []
        """Tracks that vanished just after an update. A wrapper may have passed on a copy."""
        self._ungated: set[Hashable] = set()
        """Metadata keys on which the tracker has shown that it does not gate."""
        self._has_fused = False

    def step(self, free: Iterable[Detection], time: datetime, given: set[Track]) -> set[Track]:
        """The tracks that start, given the detections that the tracker has left and its tracks."""
        schedule, settings, started = self._schedule, self._settings, set[Track]()
        self._catch_up(given, time)
        taken = {each: 1.0 for target in self._known for each in target.taken}
        frames = self._translator.frames(dict.fromkeys(free, 0.0) | taken, time)
        if schedule.ends_before(frames, time, settings.scan_window):
            started = self._close(time)
        source_of = {each: frame.source for frame in frames for each in frame.detections}
        for target in self._known:
            target.served.update(map(source_of.__getitem__, target.taken))
        self._claim(frames, time)
        schedule.add(frames, time, self._translator.roster)
        if schedule.is_complete or (not schedule.steps and settings.min_sensors == 1):
            started |= self._conclude()
        elif not schedule.steps and any(frame.has_free for frame in frames):
            started |= self._search(max(settings.existence_threshold, _DECISIVE))
        return started

    def intensity(self, association: Mapping[Detection, float], time: datetime) -> list[Solved]:
        """All components of the scans that end at this step, for a filter that weighs them."""
        schedule, frames, found = self._schedule, self._translator.frames(association, time), []
        if schedule.ends_before(frames, time, self._settings.scan_window):
            found = self._drain(time)
            schedule.close(time)
        schedule.add(frames, time, self._translator.roster)
        return found + (self._drain(time) if schedule.is_complete or not schedule.steps else [])

    def _drain(self, time: datetime) -> list[Solved]:
        self._schedule.add_silent(self._translator.roster)
        found = [self._solve((), time)] if self._schedule.is_pending else []
        self._schedule.is_pending = False
        for frame in self._schedule.frames:
            frame.association[:] = 1
        return found

    def _catch_up(self, given: set[Track], time: datetime) -> None:
        """Read what the tracker has done, and forget the tracks that it has dropped."""
        others = given and given - {target.track for target in self._known}
        for track in sorted(others, key=lambda track: [float(x) for x in track.state.mean.flat]):
            self._known.append(Known(track))
            self._known[-1].note(track)
        kept = []
        for target in self._known:
            was_updated, is_extended = bool(target.taken), target.catch_up()
            if target.before is None and target.latest.timestamp != time:
                target.taken = []
            if is_extended or not target.is_held or target.track in given:
                target.is_held |= is_extended
                kept.append(target)
            elif was_updated and self._has_fused:
                target.end_scan()
                self._copied.append(target)
            for detection in target.taken:
                if detection.metadata:
                    self._ungated |= target.note(detection)
        self._known = kept

    def _claim(self, frames: list[Frame], time: datetime) -> None:
        self._has_fused |= len(frames) > 1
        known = [t for t in self._known if (len(frames) > 1 if t.taken else not t.was_refused)]
        if not known or not any(frame.has_free for frame in frames):
            return

        def allows(target: Known, detection: Detection) -> bool:
            if (hypothesiser := self._settings.hypothesiser) is None:
                return self._may_be(target, [detection])
            asked = Track([target.before or target.latest])  # as the tracker saw it
            asked.metadata.update(target.track.metadata)
            return any(hypothesiser.hypothesise(asked, {detection}, time))

        share_out(known, self._translator.problem(frames), allows, self._settings.update_tracks)

    def _may_be(self, target: Known, detections: Iterable[Detection]) -> bool:
        harmless = self._ungated | {self._settings.sensor_key}
        return all(target.conflicts(each) <= harmless for each in detections if each.metadata)

    def _close(self, now: datetime) -> set[Track]:
        """End the scan. If it had fewer steps than expected, its tracks start only now."""
        schedule, untaken = self._schedule, [each for each in self._known if not each.is_held]
        started = self._conclude() if now >= schedule.times[0] else set()
        self._known = [target for target in self._known if target not in untaken]
        for target in self._known + self._copied:
            target.end_scan()
        self._copied = [target for target in self._copied if target.idle < _COPIED_SCANS]
        has_detections = any(frame.detections for frame in schedule.frames)
        schedule.close(now)
        if has_detections:
            frames = (frame for scan in schedule.past for frame in scan)
            self._advice.review(frames, self._known + self._copied, self._translator)
        return started

    def _conclude(self) -> set[Track]:
        schedule, threshold = self._schedule, self._settings.existence_threshold
        schedule.add_silent(self._translator.roster)
        if not schedule.is_pending:
            return set()
        schedule.is_pending, started = False, self._search(threshold)
        self._advice.count_strangers(schedule.frames)
        if self._settings.scan_window is None and (held := schedule.tentative()):
            if self._translator.layout().certain:
                return started | self._search(threshold, held)
            self._advice.warn(f"later scans cannot confirm a target, as {Layout.DOUBT}")
        return started

    def _solve(self, held: Sequence[Frame], time: datetime | None = None) -> Solved:
        """The open scan, and the tentative detections of the held looks."""
        problem = self._translator.problem([*held, *self._schedule.frames], time)
        association = [
            np.where(frame.tentative, frame.association, 1) if frame in held else frame.association
            for frame in problem.frames
        ]
        return problem, problem.birth(problem.scan, association)

    def _search(self, threshold: float, held: Sequence[Frame] = ()) -> set[Track]:
        if not any(frame.has_free for frame in self._schedule.frames):
            return set()
        problem, born = self._solve(held)
        for frame, entries in zip(problem.frames, born.tuples.T, strict=True) if len(born) else ():
            frame.tentative[entries[entries > 0] - 1] = True
        newcomers = list(filter(self._is_enough, find_newcomers(problem, born, threshold)))
        return set(map(self._start, self._untracked(newcomers, problem))) if newcomers else set()

    def _is_enough(self, newcomer: Newcomer) -> bool:
        """Whether enough sensors or looks have detected it, one of them in this scan."""
        sources, problem = {frame.source for frame in newcomer.entries}, newcomer.problem
        if newcomer.entries.keys().isdisjoint(self._schedule.frames):
            return False
        if self._settings.min_sensors is not None:
            return bool(len(sources) >= self._settings.min_sensors)
        if len(sources) > 1:
            return True
        roster, mean, (source,) = self._translator.roster, newcomer.estimate[0], sources
        others = {other for other in roster.sources if other.reaches(mean[::2], source)} - sources
        for frame, sensor in zip(problem.frames, problem.scan.sensors, strict=True):
            if not frame.source.turn and not sensor.detection_probability(mean[None]):
                others.discard(frame.source)
        is_alone = len(roster.sources) == 1 and bool(source.gaps)
        return not others and (roster.is_declared or is_alone or len(newcomer.entries) > 1)

    def _untracked(self, newcomers: list[Newcomer], problem: Problem) -> list[Newcomer]:
        """Without those that are known targets after all."""
        known = self._copied + [each for each in self._known if each.idle < _STRAYING_SCANS]
        moments, kept = problem.layout.moments([each.latest for each in known], problem.time), []
        for newcomer in newcomers:
            gaps = problem.layout.separation(*newcomer.estimate, *moments)
            sources = {f.source for f in newcomer.entries if f in self._schedule.frames}
            for index in np.argsort(gaps)[: np.count_nonzero(gaps < _STRAYED[1])]:
                target, gap = known[index], gaps[index]
                if 2 * len(sources & target.served) >= len(sources) > 0:
                    continue
                if not self._may_be(target, newcomer.detections):
                    continue
                if target not in self._copied and gap > _STRAYED[0]:
                    break
                # While a copy lives on, the tracker takes one of its detections at every step.
                if target in self._copied and gap < _COPIED and len(sources) < target.most_served:
                    target.latest = GaussianState(*newcomer.moments, problem.time)
                    target.served = sources
                    newcomer.use()
                    break
            else:
                kept.append(newcomer)
        return kept

    def _start(self, newcomer: Newcomer) -> Track:
        founders, metadata = newcomer.detections, dict[Any, Any]()
        for detection in founders:
            items = (detection.metadata or {}).items()
            metadata.update((k, v) for k, v in items if v is not None or k not in metadata)
        metadata.update(existence=newcomer.existence, detections=founders)
        # Stone Soup's wrappers replace the state, and then rebuild all but `init_metadata`.
        track = Track([self._first_state(newcomer)], init_metadata=metadata)
        track.metadata.update(metadata)
        target = Known(track, track.state, track.state, founders)
        for frame, detection in zip(newcomer.entries, founders, strict=True):
            target.served.add(frame.source)
            target.note(detection)
        self._known.append(target)
        self._advice.has_started = True
        newcomer.use()
        return track
