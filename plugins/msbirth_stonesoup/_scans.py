"""Gathers a tracker's steps into scans, so that one sensor a step still makes tuples."""

import warnings
from collections import deque
from collections.abc import Hashable, Sequence
from datetime import datetime, timedelta

import attrs
from stonesoup.types.detection import Detection

from msbirth_stonesoup._sensors import Look

_FIRST_WINDOW = 1.0  # seconds, until a sensor has reported twice
_SHARE_OF_REVISIT = 0.95  # leaves room for jitter, so that the next scan starts on its own
_MEMORY = 16  # scans
_SCANS_UNTIL_ALONE = 3
_SCANS_UNTIL_WARNING = 32


@attrs.define
class Scan:
    start: datetime
    looks: list[Look] = attrs.Factory(list)
    steps: int = 0
    whole: bool = False
    """Whether its latest step held several sensors."""
    pending: bool = False
    """Whether it has detections that have not been searched yet."""

    @property
    def sensors(self) -> set[Hashable]:
        return {look.sensor for look in self.looks}

    def add(self, looks: Sequence[Look]) -> None:
        self.looks += looks
        self.steps += 1
        self.whole = _several(looks)
        self.pending |= any(look.detections for look in looks)

    def remove(self, used: Sequence[Detection]) -> None:
        gone = set(used)
        for look in self.looks:
            look.detections[:] = [found for found in look.detections if found not in gone]


class Schedule:
    """Learns from past scans when one ends: how many steps it has, and how long it lasts."""

    def __init__(self) -> None:
        self._steps: deque[int] = deque(maxlen=_MEMORY)
        self._visits: deque[dict[Hashable, datetime]] = deque(maxlen=_MEMORY)
        self._revisit: float | None = None
        self._lone_sensors: set[Hashable] = set()  # a few suffice: only one or more matters
        self._lone_scans = 0

    def continues(
        self, scan: Scan, looks: Sequence[Look], time: datetime, window: timedelta | None
    ) -> bool:
        """Whether a step belongs to the open scan."""
        if _several(looks) or any(look.sensor in scan.sensors for look in looks):
            return False
        if window is None:
            window = timedelta(seconds=_SHARE_OF_REVISIT * (self._revisit or _FIRST_WINDOW))
        return abs(time - scan.start) <= window

    def hear(self, looks: Sequence[Look]) -> None:
        """Note how soon each sensor of a new scan's first step has come back."""
        for look in looks:
            for visits in self._visits:
                if (gap := (look.time - visits.get(look.sensor, look.time)).total_seconds()) > 0:
                    self._revisit = min(gap, self._revisit or gap)

    def close(self, scan: Scan, needed: int) -> None:
        """Learn from a scan, and warn once if none ever holds the `needed` sensors."""
        self._visits.append({look.sensor: look.time for look in scan.looks})
        if len(scan.sensors) > 1:
            self._steps.append(scan.steps)
        elif scan.looks and not self._steps:
            self._lone_sensors = {*list(self._lone_sensors)[:2], *scan.sensors}
            self._lone_scans += 1
            if needed > 1 and self._lone_scans == _SCANS_UNTIL_WARNING:
                warnings.warn(
                    "no scan has held two sensors, so no track can start: widen scan_window, tell "
                    "the sensors apart with sensor_key, or set min_sensors=1",
                    stacklevel=4,
                )

    @property
    def steps(self) -> int | None:
        """How many steps a scan is expected to have, once one with several sensors has passed."""
        return max(self._steps, default=None)

    def is_alone(self, scan: Scan) -> bool:
        """Whether one sensor has been reporting for a while, and no other ever has."""
        enough = self._lone_scans >= _SCANS_UNTIL_ALONE and not self._steps
        return enough and len(self._lone_sensors | scan.sensors) == 1


def _several(looks: Sequence[Look]) -> bool:
    return len({look.sensor for look in looks}) > 1
