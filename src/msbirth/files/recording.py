"""Detections files and their poses, as the scans that `AdaptiveBirth` and `Tracker` take.

    with read_scans(scene, ["radar.csv", "camera.csv.gz"], "poses.csv") as recording:
        for scan in recording:
            born = birth(scan.looks, scan=scan.number)

The files are read and checked whole first. Detections that are still coming go to a `Scanner`.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from operator import itemgetter
from typing import Self

import numpy as np

from msbirth._base import limits
from msbirth._base.checks import Floats, Ints, require_instance, require_number
from msbirth._base.limits import MAGNITUDE
from msbirth._pipeline.scene import Scene
from msbirth.files._grid import fit_grid
from msbirth.files._inputs import Inputs, listed
from msbirth.files._rows import POSE, Rows
from msbirth.files._scans import KIND, TIME, Assembly
from msbirth.files._scans import RecordedScan as RecordedScan
from msbirth.files._spool import Spool
from msbirth.files._survey import survey
from msbirth.files.problems import FilePath, Place
from msbirth.models._cadence import SCAN
from msbirth.models._grid import Grid, nearest_scans, steady_grid
from msbirth.models._grouping import Grouped, Grouping


def read_scans(
    scene: Scene,
    detections: FilePath | Sequence[FilePath],
    poses: FilePath | None = None,
    *,
    pose_gap: float | None = None,
    drop_repeats: bool = False,
) -> "Recording":
    """Read and check whole files, so that a fault in the last line is found before any work.

    Args:
        scene: Gives the sensors, and the period of the scans.
        detections: One file or several, each with its own header.
        poses: Where the sensors that move are.
        pose_gap: The most seconds between two poses that are interpolated. By default 10, or two
            scans if that is longer.
        drop_repeats: Leave out, with a warning, each row that is the same as another.
    """
    require_instance(scene, Scene, "scene")
    return Recording(scene, detections, poses, pose_gap=pose_gap, drop_repeats=drop_repeats)


class Recording:
    """The scans from the first time in the files to the last. `read_scans` makes one.

    The rows wait in a temporary file, which goes when the recording does, or at the end of `with`.
    """

    def __init__(
        self,
        scene: Scene,
        detections: FilePath | Sequence[FilePath],
        poses: FilePath | None,
        *,
        pose_gap: float | None = None,
        drop_repeats: bool = False,
    ) -> None:
        require_number(pose_gap or 0, 0, np.inf, "pose_gap")
        self._inputs = inputs = Inputs(scene, listed(detections), poses)
        self._spool, self._pose_gap, self._drop_repeats = Spool(), pose_gap, drop_repeats
        self._moves = np.zeros(len(scene.sensors), bool)
        self._earliest_offset = 0.0
        for file in range(len(inputs.paths)):
            self._store(inputs.read(file))
        self._grid = self._lay_grid()
        self._cadences = survey(inputs, self._grid, (parts for parts, _ in self._batches()))
        self._in_step = np.array([cadence.kind == SCAN for cadence in self._cadences])
        self._checked = self._grouping(Place(", ".join(inputs.names[: inputs.poses_file])).warn)
        self._length, self._repeats_said = 0, False
        for found in self._grouped(self._checked):
            self._length = found[-1].number + 1

    @property
    def inferred(self) -> dict[str, str]:
        """In words, how each sensor without a `period` is taken to look, if not once a scan."""
        return self._checked.inferred

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[RecordedScan]:
        """Every scan, those without rows too."""
        return with_blanks(self.occupied(), self.blank)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._spool.close()

    def blank(self, number: int) -> RecordedScan:
        """A scan that `occupied` passes over: only fixed sensors that look in every scan did."""
        require_number(number, 0, MAGNITUDE, "number", whole=True)
        return self._assembly().blank(self._checked.blank(number))

    def occupied(self) -> Iterator[RecordedScan]:
        """The scans with a row, or a look of a sensor on its own clock. A gap costs nothing."""
        assembly = self._assembly()
        for found in self._grouped(self._grouping(lambda _: None)):
            yield from assembly.scans(found, self._in_step)
        if not self._repeats_said:
            self._repeats_said = True
            self._inputs.warn_of_repeats(assembly)

    def _assembly(self) -> Assembly:
        return Assembly(self._inputs.sensors, self._inputs.period, self._drop_repeats)

    def _grouping(self, warn: Callable[[str], None]) -> Grouping:
        grouping = Grouping(self._grid, self._pose_gap, warn)
        for member in zip(self._inputs.sensors, self._cadences, self._moves.tolist(), strict=True):
            grouping.join(*member)
        return grouping

    def _grouped(self, grouping: Grouping) -> Iterator[list[Grouped]]:
        inputs = self._inputs
        with inputs.blaming_rows():
            for detections, poses in self._batches():
                if poses is not None:
                    if grouping is self._checked:
                        inputs.require_one_pose(poses)
                    inputs.add_poses(grouping, poses)
                if detections:
                    matrix, owners = self._in_runs(detections)
                    for stamp in inputs.stamps(matrix, owners, self._grid, self._in_step):
                        grouping.add(stamp)
                leading = detections if detections or poses is None else [poses]
                now = max(rows["time"].max() for rows in leading)
                if found := list(grouping.until(float(now) + self._earliest_offset)):
                    yield found
            if found := list(grouping.finish()):
                yield found

    def _in_runs(self, parts: list[Rows]) -> tuple[Floats, Ints]:
        matrix, owners = self._inputs.matrix(parts)
        scans = nearest_scans(self._grid, matrix[:, TIME])
        if len(matrix) > limits.MEASUREMENTS:
            numbers, counts = np.unique(scans, return_counts=True)
            fullest = numbers[counts.argmax()]
            self._inputs.require_room(
                [rows[nearest_scans(self._grid, rows["time"]) == fullest] for rows in parts]
            )
        order = np.lexsort((matrix[:, TIME], matrix[:, KIND], owners, scans))
        return matrix[order], owners[order]

    def _batches(self) -> Iterator[tuple[list[Rows], Rows | None]]:
        """The detections and the poses of some whole scans at a time."""
        scan_of = partial(nearest_scans, self._grid)
        for parts in self._spool.in_order(scan_of, self._inputs.require_room):
            detections = [rows for rows in parts if rows[0]["kind"] != POSE]
            poses = [rows for rows in parts if rows[0]["kind"] == POSE]
            yield detections, np.concatenate(poses) if poses else None

    def _store(self, blocks: Iterable[Rows]) -> None:
        simultaneous: list[Rows] = []  # a scan past the limit is refused without reading on
        for rows in blocks:
            self._spool.add(rows)
            if rows[0]["kind"] == POSE:
                self._moves[rows["sensor"]] = True
            elif "offset" in (rows.dtype.names or ()):
                self._earliest_offset = float(
                    np.fmin.reduce(rows["offset"], initial=self._earliest_offset)
                )
            if simultaneous and (rows["time"] != simultaneous[0][0]["time"]).any():
                simultaneous = []
            if (rows["time"] == rows[0]["time"]).all():
                simultaneous.append(rows)
                self._inputs.require_room(simultaneous)

    def _lay_grid(self) -> Grid:
        blocks, inputs = self._spool.blocks, self._inputs
        if not blocks:
            return steady_grid(inputs.period)
        inputs.require_span(
            min((block.ends[0] for block in blocks), key=itemgetter("time")),
            max((block.ends[1] for block in blocks), key=itemgetter("time")),
        )
        # Detections lay the grid. Poses, which may come at any rate, do so only if there are none.
        leading = [block for block in blocks if block.ends[0]["kind"] != POSE] or blocks

        def stated() -> Iterator[tuple[Floats, Ints]]:
            for rows in map(self._spool.load, leading):
                yield rows["time"] + inputs.clocks[rows["sensor"]], rows["sensor"]

        place = Place(inputs.place(leading[0].ends[0]).file, column="time")
        return fit_grid(stated, inputs.period, inputs.sensors, place)


def with_blanks(
    occupied: Iterable[RecordedScan], blank: Callable[[int], RecordedScan]
) -> Iterator[RecordedScan]:
    following = 0
    for scan in occupied:
        yield from map(blank, range(following, scan.number))
        yield scan
        following = scan.number + 1
