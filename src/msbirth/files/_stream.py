"""A recording that is still being made: `Stream` gives each scan as soon as it is complete.

A scan is complete once every input has gone past it by the lateness. Which rows count, and in which
scan, depends on their order alone, and not on when they arrive.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from itertools import pairwise

import numpy as np

from msbirth._base.checks import require_number
from msbirth._pipeline.scene import Scene
from msbirth.files._inputs import Inputs
from msbirth.files._rows import DETECTION, POSE, Rows
from msbirth.files._scans import Assembly, RecordedScan
from msbirth.files._sources import Feed
from msbirth.files._spool import Spool
from msbirth.files.problems import FilePath, Place
from msbirth.models._cadence import SCAN
from msbirth.models._grid import nearest_scans, offsets_from, steady_grid
from msbirth.models._grouping import Grouped, Grouping

_SCANS_FOR_GRID = 1.5
_SCANS_TO_TELL = 30  # what is inferred any sooner may still change


class Stream:
    """Like a `Recording`, but without a length, and it can be read only once.

    `tell(sensor, words)` hears how a sensor without a `period` is taken to look.
    """

    def __init__(
        self,
        scene: Scene,
        detections: Sequence[FilePath],
        poses: FilePath | None,
        pose_gap: float | None,
        lateness: float,
        tell: Callable[[str, str], None],
    ) -> None:
        require_number(lateness, 0, math.inf, "lateness")
        require_number(pose_gap or 0, 0, math.inf, "pose_gap")
        self._inputs = inputs = Inputs(scene, list(detections), poses)
        self._lateness, self._tell, self._told = lateness, tell, set[str]()
        self._assembly = Assembly(inputs.sensors, inputs.period, drop_repeats=True)
        self._place = Place(", ".join(inputs.names[: inputs.poses_file]))
        self._grouping = Grouping(steady_grid(inputs.period), pose_gap, self._place.warn)
        for sensor in inputs.sensors:
            self._grouping.join(sensor)
        self._latest = dict.fromkeys(range(len(inputs.paths)), -math.inf)  # of the open inputs
        self._first: np.void | None = None
        self._newest: list[Rows] = []
        self._late, self._most_late, self._earliest_offset = 0, 0.0, 0.0

    def blank(self, number: int) -> RecordedScan:
        return self._assembly.blank(self._grouping.blank(number))

    def occupied(self) -> Iterator[RecordedScan]:
        with ExitStack() as stack, self._inputs.blaming_rows():
            stack.callback(self._sum_up)
            blocks = self._laying_grid(self._merged(stack))
            for rows, now in blocks:
                self._add(rows)
                if now > -math.inf:
                    yield from self._scans(self._grouping.until(now + self._earliest_offset))
            yield from self._scans(self._grouping.finish())

    def _merged(self, stack: ExitStack) -> Iterator[tuple[Rows, float]]:
        """Rows of one time from the input that is furthest behind, and how far all have come."""
        runs = {file: self._runs(self._blocks(file, stack)) for file in self._latest}
        while self._latest:
            file = min(self._latest, key=self._latest.__getitem__)
            if (rows := next(runs[file], None)) is None:
                del self._latest[file]
                continue
            self._latest[file] = max(self._latest[file], float(rows["time"].max()))
            yield rows, min(self._latest.values()) - self._lateness

    def _blocks(self, file: int, stack: ExitStack) -> Iterator[Rows]:
        if isinstance(self._inputs.paths[file], Feed):
            yield from self._inputs.read(file)
            return
        stack.callback((spool := Spool()).close)
        for rows in self._inputs.read(file):
            spool.add(rows)
        scan_of = partial(nearest_scans, steady_grid(self._inputs.period))
        for parts in spool.in_order(scan_of, self._inputs.require_room):
            rows = np.concatenate(parts)
            yield rows[np.argsort(rows["time"], kind="stable")]

    @staticmethod
    def _runs(blocks: Iterator[Rows]) -> Iterator[Rows]:
        for rows in blocks:
            cuts = np.flatnonzero(np.diff(rows["time"], prepend=np.nan, append=np.nan))
            yield from (rows[start:end] for start, end in pairwise(cuts.tolist()))

    def _laying_grid(self, runs: Iterator[tuple[Rows, float]]) -> Iterator[tuple[Rows, float]]:
        """Scans lie on multiples of the period, unless the first detections all lie on others."""
        held, times, period = [], list[float](), self._inputs.period
        for run in runs:
            held.append(run)
            if (row := run[0][0])["kind"] != POSE:
                times.append(float(row["time"] + self._inputs.clocks[row["sensor"]]))
                self._require_room(run[0])
                if times[-1] > times[0] + _SCANS_FOR_GRID * period:
                    break
        if times:
            nearest = times[0] + period * np.rint((np.array(times) - times[0]) / period)
            if not offsets_from(nearest, times, period).any():
                self._grouping.grid = steady_grid(period, times[0])
        self._newest = []
        yield from held
        yield from runs

    def _add(self, rows: Rows) -> None:
        inputs, grouping = self._inputs, self._grouping
        self._first = rows[0] if self._first is None else self._first
        inputs.require_span(*sorted([self._first, rows[0]], key=lambda row: float(row["time"])))
        if rows[0]["kind"] == POSE:
            inputs.require_one_pose(rows)
            inputs.add_poses(grouping, rows)
            return
        self._require_room(rows)
        if "offset" in (rows.dtype.names or ()):
            self._earliest_offset = np.fmin.reduce(rows["offset"], initial=self._earliest_offset)
        rows = rows[np.lexsort((rows["kind"], rows["sensor"]))]
        apart = np.zeros(len(inputs.sensors), bool)
        stamps = inputs.stamps(*inputs.matrix([rows]), grouping.grid, apart)
        if not all(map(grouping.add, stamps)):  # they share a time, so all are late or none
            self._count_late(rows)

    def _require_room(self, rows: Rows) -> None:
        if self._newest and rows[0]["time"] != self._newest[0][0]["time"]:
            self._newest = []
        self._newest.append(rows)
        self._inputs.require_room(self._newest)

    def _count_late(self, rows: Rows) -> None:
        delay = self._latest.get(int(rows[0]["file"]), -math.inf) - float(rows[0]["time"])
        count = int(np.count_nonzero(rows["kind"] == DETECTION))
        if count and not self._late:
            self._inputs.place(rows[0], "time").warn(
                f"the row comes {delay:.6g} s late, after its scan was written, and is left out; "
                f"--lateness is {self._lateness:g}"
            )
        self._late, self._most_late = self._late + count, max(self._most_late, delay)

    def _scans(self, complete: Iterator[Grouped]) -> Iterator[RecordedScan]:
        if found := list(complete):
            if found[-1].number >= _SCANS_TO_TELL:
                self._tell_inferred()
            in_step = np.array([cadence.kind == SCAN for cadence in self._grouping.cadences])
            yield from self._assembly.scans(found, in_step)

    def _tell_inferred(self) -> None:
        for name, words in self._grouping.inferred.items():
            if name not in self._told:
                self._told.add(name)
                self._tell(name, words)

    def _sum_up(self) -> None:
        self._tell_inferred()
        self._inputs.warn_of_repeats(self._assembly)
        if self._late:
            self._place.warn(
                f"{self._late:,} detections came too late and were left out; "
                f"--lateness {math.ceil(self._most_late * 1e3) / 1e3:g} would have kept them"
            )
