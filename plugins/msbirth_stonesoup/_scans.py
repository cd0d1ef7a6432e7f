"""Gathers a tracker's steps into scans, so that one sensor a step still makes tuples.

A scan is a step with several sensors, or else one step for each sensor. An initiator must answer
at once and may not know its sensors, so it cannot wait on a grid of times as `Scanner` does.
"""

from collections import deque
from datetime import datetime, timedelta

import attrs

from msbirth_stonesoup._frames import Frame
from msbirth_stonesoup._models import View
from msbirth_stonesoup._sensors import Roster

_FIRST_WINDOW = timedelta(seconds=0.95)  # in which a sensor never heard before joins a scan
_MEMORY = 4  # scans
_TENTATIVE_PERIODS = 2.5  # of its own sensor, within which a detection must be confirmed
_MOST_HELD = 48  # looks


@attrs.define
class Schedule:
    times: list[datetime] = attrs.Factory(list)
    """Of the open scan's steps."""
    frames: list[Frame] = attrs.Factory(list)
    steps: int = 0
    """How many it is expected to have, or 0 while that is unknown."""
    is_complete: bool = False
    is_pending: bool = False
    """Whether it has detections that have not been searched yet."""
    past: deque[list[Frame]] = attrs.Factory(lambda: deque(maxlen=_MEMORY))
    """The last scans that showed a sign of a sensor."""
    _held: list[Frame] = attrs.Factory(list)

    def ends_before(self, frames: list[Frame], time: datetime, window: timedelta | None) -> bool:
        """Whether a step belongs to the next scan."""
        times, sources = self.times, {frame.source for frame in frames}
        if not times or len(sources) > 1 or any(each.source in sources for each in self.frames):
            return bool(times)
        if time != times[-1] and (self.is_complete or times.count(times[0]) == len(times) > 1):
            return True
        if window is None and any(not s.gaps and s.declared is None for s in sources):
            window = _FIRST_WINDOW
        return window is not None and abs(time - times[0]) > window

    def close(self, now: datetime) -> None:
        if self.frames:
            self.past.append(self.frames)
        # A beam's look elsewhere says nothing of a target, and a turn has too many to hold.
        held = self._held + [f for f in self.frames if f.tentative.any() or not f.source.turn]
        recent = {frame for scan in list(self.past)[-2:] for frame in scan}
        self._held = [f for f in held if f.time < now and (f.source.period or f in recent)]
        self._held, self.times, self.frames = self._held[-_MOST_HELD:], [], []

    def add(self, frames: list[Frame], time: datetime, roster: Roster) -> None:
        if not self.times:
            recent = {f.source for s in self.past for f in s if f.source.gaps or s is self.past[-1]}
            self.steps = len(roster.sources if roster.is_declared else recent)
        self.times.append(time)
        self.frames += frames
        self.is_pending |= any(frame.has_free for frame in frames)
        self.is_complete = len({f.source for f in frames}) > 1 or 0 < self.steps <= len(self.times)

    def add_silent(self, roster: Roster) -> None:
        """An empty look for each declared sensor that was due, and gave no sign."""
        time, heard = self.times[-1], {frame.source for frame in self.frames}
        for source in roster.sources if roster.is_declared else ():
            if source not in heard and source.is_due(time):
                model = source.model_at(time)
                if model or (source.is_of_scene and source.scene_site is not None):
                    self.frames.append(Frame(source, time, {None: model and View.of(model)}))
                    source.looked = time

    def tentative(self) -> list[Frame]:
        """The looks of earlier scans, from the first with a detection that may yet be confirmed."""
        held = []
        for frame in self._held:
            age, period = (self.times[-1] - frame.time).total_seconds(), frame.source.period
            held += [frame] if not period or age < _TENTATIVE_PERIODS * period else []
        opened = [frame.time for frame in held if not frame.association[frame.tentative].all()]
        return [frame for frame in held if opened and frame.time >= min(opened)]
