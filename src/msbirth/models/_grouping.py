"""Rows into looks, and looks into scans. `Scanner` and the file readers both work through this.

Give a `Grouping` each `Stamp` and pose in any order, and call `until(time)` once no earlier row is
to come. It yields the scans that have become complete, but for those in which nothing happened,
which `blank` makes. It never reads a stamp's `rows`, so a caller gets back whatever it put there.
"""

import math
from bisect import bisect_right
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from msbirth._base.checks import Floats
from msbirth._base.errors import InputError
from msbirth.models._cadence import IMPLAUSIBLE, SCAN, Cadence, false_alarms
from msbirth.models._grid import Grid, nearest_scan
from msbirth.models._lanes import Lane, Stamp
from msbirth.models._listening import Listening
from msbirth.models._pose_log import PoseLog
from msbirth.models.sensor import Sensor

POSE_GAP = 10.0  # seconds, or two scans if that is longer
_DROPOUTS_TOLD = 5


class Found(NamedTuple):
    """One look. Without stamps it saw nothing."""

    time: float
    stamps: list[Stamp]
    pose: Floats | None = None


class Grouped(NamedTuple):
    number: int
    """Counted from the first scan that was yielded."""
    time: float
    looks: list[list[Found]]
    """Those of each sensor, in time order."""
    occupied: bool
    """Whether it has a row or a pose."""


class RowError(InputError):
    """The fault of one stamp, whose place the caller may know."""

    def __init__(self, stamp: Stamp, column: str, cause: str) -> None:
        super().__init__(cause)
        self.stamp, self.column = stamp, column


class _Member:
    """All that is kept for one sensor."""

    def __init__(self, sensor: Sensor, gap: float) -> None:
        self.sensor, self.listening = sensor, Listening(sensor)
        self.lane: Lane | None = None  # None: it looks once a scan
        self.poses = PoseLog(float(sensor.periods.max()) or math.tau, gap)
        self.moves = getattr(sensor.model, "position", ()) is None
        self.poses_mark_looks = True  # until it reports in a scan that has no pose
        self.warned = False


class Grouping:
    def __init__(self, grid: Grid, pose_gap: float | None, warn: Callable[[str], None]) -> None:
        self.grid, self._warn = grid, warn
        self.pose_gap = max(POSE_GAP, 2 * grid.period) if pose_gap is None else pose_gap
        self.dropouts: list[tuple[int, int]] | deque[tuple[int, int]] = []
        """The scans before and after each dropout."""
        self._members: list[_Member] = []
        self._waiting: list[Stamp] = []
        self._pending: defaultdict[int, defaultdict[int, list[Found]]] = defaultdict(
            partial(defaultdict, list)
        )
        self._posed: set[int] = set()
        self._frontier = self._heard = -math.inf  # the first scan still open; the latest stamp
        self._first: int | None = None
        self._done = -math.inf

    @property
    def cadences(self) -> list[Cadence]:
        return [each.lane.cadence if each.lane else Cadence(SCAN) for each in self._members]

    @property
    def inferred(self) -> dict[str, str]:
        own = (each for each in self._members if each.sensor.period is None)
        return {each.sensor.name: str(each.lane.cadence) for each in own if each.lane}

    def join(self, sensor: Sensor, cadence: Cadence | None = None, moves: bool = False) -> None:
        """Add a sensor. Without a `cadence` it is learned from the rows as they come."""
        self._members.append(member := _Member(sensor, self.pose_gap))
        member.moves |= moves
        if cadence is not None:
            member.listening.settled = True
            self._adopt(len(self._members) - 1, cadence)

    def add(self, stamp: Stamp) -> bool:
        """False if it comes too late for its scan, and is left out."""
        if nearest_scan(self.grid, stamp.time) < self._frontier:
            return False
        self._waiting.append(stamp)
        self._members[stamp.sensor].listening.hear(stamp)
        return True

    def add_pose(self, sensor: int, time: float, row: Floats) -> None:
        self._members[sensor].moves = True
        self._members[sensor].poses.add(time, row)
        if (scan := nearest_scan(self.grid, time)) > self._done:
            self._posed.add(scan)

    def until(self, now: float) -> Iterator[Grouped]:
        frontier = nearest_scan(self.grid, now)
        if frontier <= self._frontier:
            return
        if not self._settle(final=False):
            return
        self._frontier = frontier
        edge = self._edge(frontier)
        self._absorb(frontier)
        self._judge_silence(edge, ended=False)
        horizon = now
        for member in self._members:
            if member.lane:
                self._advance(member, edge)
                horizon = min(horizon, member.lane.horizon)
            if member.moves:
                horizon = min(horizon, member.poses.awaits(now))
        yield from self._release(nearest_scan(self.grid, horizon))

    def finish(self) -> Iterator[Grouped]:
        self._settle(final=True)
        self._frontier = math.inf
        self._absorb(math.inf)
        last = [member.poses.times[-1] for member in self._members if member.poses.times]
        end = max([self._heard, *last])
        if end > self._heard:
            self._judge_silence(end, ended=True)
        for member in self._members:
            if member.lane:
                self._advance(member, end)
                member.lane.close()
        yield from self._release(math.inf)

    def blank(self, number: int) -> Grouped:
        """A scan that `until` passed over: only fixed sensors that look in every scan did."""
        scan = number + (self._first or 0)
        time, out = self.grid.time(scan), self._in_dropout(scan)
        idle = (out or each.lane is not None or each.moves for each in self._members)
        return Grouped(number, time, [[] if each else [Found(time, [])] for each in idle], False)

    def _edge(self, scan: int) -> float:
        """A time just before all that go to the scan."""
        return self.grid.time(scan) - 0.5002 * self.grid.period

    def _settle(self, final: bool) -> bool:
        """Bring the cadences up to date. False while more rows are needed to tell one."""
        clear = True
        for index, member in enumerate(self._members):
            if not member.listening.settled:
                cadence = member.listening.verdict(self.grid, final)
                if cadence is None and member.listening.settled:
                    stamp = member.listening.latest
                    raise RowError(stamp, "time", unclear(member.sensor))
                if cadence is not None:
                    self._adopt(index, cadence)
                clear &= cadence is not None
        return clear

    def _adopt(self, index: int, cadence: Cadence) -> None:
        member = self._members[index]
        if member.lane and member.lane.retune(cadence):
            return
        if member.lane:
            member.lane.close()
        rate, emit = false_alarms(member.sensor), partial(self._emit, index)
        member.lane = None if cadence.kind == SCAN else Lane(cadence, rate, emit)

    def _emit(self, sensor: int, time: float, stamps: list[Stamp]) -> None:
        scan = max(nearest_scan(self.grid, time), self._done + 1)
        self._pending[int(scan)][sensor].append(Found(time, stamps))

    def _absorb(self, frontier: float) -> None:
        waiting, members = self._waiting, self._members
        for at, stamp in enumerate(waiting):
            if stamp.offset and members[stamp.sensor].lane:
                waiting[at] = stamp._replace(time=stamp.time + stamp.offset, offset=0.0)
        waiting.sort(key=itemgetter(0))
        count = 0
        for stamp in waiting:
            if (scan := nearest_scan(self.grid, stamp.time)) >= frontier:
                break
            count += 1
            if stamp.time > self._heard:
                self._judge_silence(stamp.time, ended=True)
                self._heard = stamp.time
            member = members[stamp.sensor]
            if member.lane:
                self._advance(member, stamp.time)
                member.lane.take(stamp)
            elif looks := self._pending[scan][stamp.sensor]:
                looks[0].stamps.append(stamp)
            else:
                looks.append(Found(stamp.time, [stamp]))
        del waiting[:count]

    def _advance(self, member: _Member, time: float) -> None:
        assert member.lane
        member.lane.advance(time)
        if member.lane.silent_since is not None and not member.warned:
            member.warned = True
            self._warn(
                f"sensor {member.sensor.name!r} has no row after time "
                f"{member.lane.silent_since:.15g} for longer than its clutter rate makes "
                "plausible; in such a silence it is taken not to be looking"
            )

    def _judge_silence(self, time: float, ended: bool) -> None:
        """Mark a dropout, if every sensor has been silent for implausibly long until `time`."""
        start, gap = self._heard, time - self._heard
        if self._waiting and not ended:  # the row that ends it is here already
            time = self._waiting[0].time
            gap, ended = time - start, True
        if not 0 < gap < math.inf:
            return
        before, after = nearest_scan(self.grid, start), nearest_scan(self.grid, time)
        if after == before:
            return
        after += not ended
        expected = 0.0
        for member in self._members:
            if member.lane:
                looks = gap / (member.lane.cadence.period or math.inf) - 1
            elif member.moves and member.poses_mark_looks and after > before + 1:
                looks = member.poses.between(self._edge(before + 1), self._edge(after))
                looks = min(looks, after - before - 1)
            else:
                looks = after - before - 1
            if looks > 0 and (member.lane is None or member.lane.has_begun):
                expected += looks * false_alarms(member.sensor)
        if expected <= IMPLAUSIBLE:
            return
        for member in self._members:
            if member.lane:
                self._advance(member, start)
                member.lane.skip(time)
        if self.dropouts and self.dropouts[-1][0] == before:
            self.dropouts[-1] = before, after
            return
        self.dropouts.append((before, after))
        if len(self.dropouts) <= _DROPOUTS_TOLD:
            self._warn(
                f"no sensor has a row between the times {start:.15g} and {time:.15g}, where the "
                f"clutter rates expect {expected:,.0f}; this dropout is not counted as misses"
                + ", nor are any later ones"
                * (len(self.dropouts) == _DROPOUTS_TOLD)
            )

    def _in_dropout(self, scan: int) -> bool:
        at = bisect_right(self.dropouts, scan - 1, key=itemgetter(0))
        return at > 0 and scan < self.dropouts[at - 1][1]

    def _release(self, end: float) -> Iterator[Grouped]:
        for scan in sorted(each for each in {*self._pending, *self._posed} if each < end):
            if self._first is None:
                self._first = scan
            self._done = scan
            yield self._assemble(scan, scan - self._first)
        if end < math.inf:
            self._done = end - 1 if self._first is not None else self._done
            for member in self._members:
                member.poses.forget(self._edge(int(end)))

    def _assemble(self, scan: int, number: int) -> Grouped:
        found, time = self._pending.pop(scan, None) or defaultdict(list), self.grid.time(scan)
        occupied = scan in self._posed or any(
            look.stamps for looks in found.values() for look in looks
        )
        self._posed.discard(scan)
        out = bool(self.dropouts) and self._in_dropout(scan)
        every = []
        for index, member in enumerate(self._members):
            looks = found.get(index, [])
            if member.lane is None and not looks:
                looks = [] if out else [Found(time, [])]
            elif member.lane is None and not _agree(looks[0].stamps):
                looks = looks[1:]
            every.append(self._placed(member, looks, time) if member.moves else looks)
        return Grouped(number, time, every, occupied)

    def _placed(self, member: _Member, looks: list[Found], time: float) -> list[Found]:
        """The looks at their poses. One that saw nothing, and has no pose, did not happen."""
        half, placed = self.grid.period / 2, []
        marked = member.poses.between(time - 1.0002 * half, time + 0.9998 * half) > 0
        for look in looks:
            if look.stamps and not marked:
                member.poses_mark_looks = False
            if not (look.stamps or marked or member.lane) and member.poses_mark_looks:
                continue
            reach = half + abs(member.sensor.clock_offset) + marked * abs(look.time - time)
            pose = member.poses.at(look.time, 1.001 * reach)
            if pose is None and look.stamps:
                raise RowError(look.stamps[0], "sensor", self._no_pose(member, look.time))
            if pose is not None:
                placed.append(Found(look.time, look.stamps, pose))
        return placed

    def _no_pose(self, member: _Member, time: float) -> str:
        name, times = member.sensor.name, np.array(member.poses.times)
        if not len(times):
            return f"sensor {name!r} has no pose for time {time:.15}"
        return (
            f"sensor {name!r} has no pose for time {time:.15}; the nearest is for "
            f"{times[np.abs(times - time).argmin()]:.15}, and poses are only interpolated between "
            f"two that are at most {self.pose_gap:g} s apart (the pose gap)"
        )


def unclear(sensor: Sensor) -> str:
    return (
        f"the times of sensor {sensor.name!r} do not show where one look ends and the next begins; "
        "give the sensor a `period`, the seconds from one look to the next, such as a radar's turn"
    )


def _agree(stamps: list[Stamp]) -> bool:
    """Whether a sensor that looks once a scan did look. Its rows must not say both."""
    denials = [stamp for stamp in stamps if not stamp.looked]
    if denials and len(denials) < len(stamps):
        cause = "the sensor did not look in this scan, but another row says that it did"
        raise RowError(denials[0], "looked", cause)
    return not denials
