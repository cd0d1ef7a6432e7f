"""One sensor's rows, in time order, cut into looks, with the looks that left no row put in.

A lane is given each `Stamp` by `take`, and told by `advance` that no earlier one will come. It
hands each finished look to `emit`.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from msbirth._base.checks import Floats
from msbirth.models._cadence import IMPLAUSIBLE, STAMP, Cadence

_MOST_EMPTY_LOOKS = 10_000  # in a row, so that a long gap costs little
_GUARD = 0.05  # of a period: how much sooner than a turn later a target may be seen again
_STEERING = 0.3  # the share of its error that the seam makes good in each turn


class Stamp(NamedTuple):
    """Rows of one sensor that are known to belong to one look."""

    time: float
    """The true time: the sensor's, without its clock's offset."""
    sensor: int
    looked: bool
    values: Floats
    """(m, d); empty where the rows only say whether it looked."""
    rows: Any
    """The caller's own, handed back with the look."""
    offset: float = 0.0
    """The rows' own time minus `time`, where `time` only names their scan."""


Emit = Callable[[float, list[Stamp]], None]


class Lane:
    """A sensor with a time of its own. A sweep's seam is steered into a gap between its plots, and
    a look ends before its first target can come round again, so that none is counted twice."""

    def __init__(self, cadence: Cadence, false_alarms: float, emit: Emit) -> None:
        self.cadence, self._emit = cadence, emit
        self._period, self._instant = cadence.period or 0.0, cadence.kind == STAMP
        plausible = IMPLAUSIBLE / false_alarms if false_alarms else math.inf
        self._patience = int(min(plausible, _MOST_EMPTY_LOOKS - 1)) + 1
        self._open: list[Stamp] = []
        self._closes = self._last = -math.inf
        self._start: float | None = None  # of the period that is open, or else of the next
        self._empty = 0
        self.silent_since: float | None = None
        """The time of its last row, once its silence has become implausible."""

    @property
    def horizon(self) -> float:
        """No look that is still to come has an earlier time, rows yet unseen aside."""
        if self._open:
            return self._open[0].time
        return (
            self._start + self._period / 2 if self._start is not None and self.fills else math.inf
        )

    @property
    def fills(self) -> bool:
        """Whether it is taken to be looking while it has no rows."""
        return self.cadence.fills and self._start is not None and self._empty < self._patience

    @property
    def has_begun(self) -> bool:
        return self._start is not None

    def retune(self, cadence: Cadence) -> bool:
        """Take a better estimate of the period. False if the cadence is another altogether."""
        period = cadence.period or 0.0
        if cadence.kind != self.cadence.kind or abs(period - self._period) > 0.2 * self._period:
            return False
        self.cadence, self._period = cadence, period
        return True

    def take(self, stamp: Stamp) -> None:
        self.advance(stamp.time)
        if not self._open:
            self._begin(stamp.time)
        self._open.append(stamp)
        self._last = stamp.time

    def advance(self, time: float) -> None:
        if self._open:
            if time <= self._closes:
                return
            self.close()
        while self.fills and self._start is not None and time >= self._start + self._period:
            self._emit(self._start + self._period / 2, [])
            self._start += self._period
            self._empty += 1
            if self._empty == self._patience < _MOST_EMPTY_LOOKS:
                self.silent_since = self._last

    def skip(self, time: float) -> None:
        """Pass over a dropout that ends at `time`: no look until then was a miss."""
        if self._open and time > self._closes:
            self.close()
        if not self._open and self._start is not None and self._period:
            self._start += self._period * max((time - self._start) // self._period, 0)

    def close(self) -> None:
        if not self._open:
            return
        seen = [stamp for stamp in self._open if stamp.looked]
        if seen:
            self._emit((seen[0].time + seen[-1].time) / 2, seen)
        self._open, self._empty = [], 0 if seen else self._patience
        self._start = None if self._start is None else self._start + self._period

    def _begin(self, time: float) -> None:
        period = self._period
        self.silent_since = None
        if self._instant:
            self._start, self._closes = time - period / 2, time
            return
        if self._start is None:
            self._start = time - period / 4
        else:
            skipped = period * max((time - self._start) // period, 0)
            due = self._start + skipped
            before = self._last + period * max((due - self._last) // period, 0)
            ideal = max((before + time) / 2, time - period / 2)
            self._start = min(due + _STEERING * (ideal - due), time)
        self._closes = max(min(self._start + period, time + (1 - _GUARD) * period), time)
