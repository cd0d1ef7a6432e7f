"""A detections file and its poses, as the scans that `AdaptiveBirth` takes."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import partial
from itertools import groupby
from operator import itemgetter
from typing import Any, Self

import attrs
import numpy as np

from msbirth import _limits
from msbirth._checks import Floats, Ints
from msbirth._scene import Scene
from msbirth.files.detections import read_detections
from msbirth.files.grid import SCANS, Grid, SteadyGrid, fit_grid, lateness, nearest_scans
from msbirth.files.poses import read_poses, unpack_pose
from msbirth.files.problems import FilePath, Place
from msbirth.files.rows import DETECTION, DID_NOT_LOOK, POSE, Rows
from msbirth.files.spool import Spool
from msbirth.models.pose import Pose


@attrs.frozen(eq=False)
class RecordedScan:
    """The arguments of one call of `AdaptiveBirth`. Each tuple has one item a sensor."""

    number: int
    """0 for the first scan of the recording."""
    time: float
    """In seconds, without the file's jitter."""
    measurements: tuple[Floats | None, ...]
    """In file order. None for a sensor that did not look."""
    association: tuple[Floats | None, ...] | None = None
    poses: tuple[Pose | None, ...] | None = None
    offsets: tuple[Floats | None, ...] | None = None
    noise: tuple[Floats | None, ...] | None = None

    @property
    def size(self) -> int:
        """The number of measurements, over all sensors."""
        return sum(len(values) for values in self.measurements if values is not None)


@attrs.frozen
class _Sorted:
    """The rows of some whole scans of one file, by scan, sensor, kind and line."""

    rows: Rows
    keys: Ints
    """scan * sensors + sensor"""


def read_scans(scene: Scene, detections: FilePath, poses: FilePath | None = None) -> "Recording":
    """Read and check whole files, so that a fault in the last line is found before any work."""
    return Recording(scene, detections, poses)


class Recording:
    """The scans from the first time in the files to the last. `read_scans` makes one.

    The rows wait in a temporary file, which goes when the recording does, or at the end of `with`.
    """

    def __init__(self, scene: Scene, detections: FilePath, poses: FilePath | None) -> None:
        self._sensors, self._files = scene.sensors, (str(detections), str(poses))
        self._has_poses, self._spool = poses is not None, Spool()
        self._moving = np.array(
            [getattr(sensor.model, "position", ()) is None for sensor in scene.sensors]
        )
        for rows in read_detections(detections, scene.sensors):
            self._spool.add(rows)
        if poses is not None:
            axes = "xyz" if len(scene.prior.mean) >= 6 else "xy"
            for rows in read_poses(poses, scene.sensors, axes):
                self._moving[rows["sensor"]] = True
                self._spool.add(rows)
        self._nothing = tuple(
            None if moves else np.empty((0, sensor.size))
            for sensor, moves in zip(scene.sensors, self._moving, strict=True)
        )
        self._grid, self._length = self._lay_grid(float(scene.motion.period))
        self._check_scans()

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[RecordedScan]:
        """Every scan, those without rows too."""
        following = 0
        for scan in self.occupied():
            yield from map(self.blank, range(following, scan.number))
            yield scan
            following = scan.number + 1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._spool.close()

    def blank(self, number: int) -> RecordedScan:
        """A scan without rows: fixed sensors saw nothing, and moving ones did not look."""
        return RecordedScan(number, self._grid.time(number), self._nothing)

    def occupied(self) -> Iterator[RecordedScan]:
        """The scans that have a row in either file. A gap between them costs nothing."""
        for detections, poses in self._batches():
            groups = [*self._pose_groups(poses), *self._detection_groups(detections)]
            groups.sort(key=itemgetter(0))
            for number, members in groupby(groups, itemgetter(0)):
                parts: dict[str, list[Any]] = {"measurements": list(self._nothing)}
                for _, sensor, fields in members:
                    for name, value in fields.items():
                        if name not in parts:
                            parts[name] = [None] * len(self._sensors)
                        parts[name][sensor] = value
                arguments = {name: tuple(values) for name, values in parts.items()}
                if "poses" in parts:
                    arguments["poses"] = tuple(
                        None if pose is None else unpack_pose(pose) for pose in parts["poses"]
                    )
                yield RecordedScan(number, self._grid.time(number), **arguments)

    def _pose_groups(self, poses: _Sorted | None) -> Iterator[tuple[int, int, dict[str, Any]]]:
        if poses is None:
            return
        values, distance = poses.rows["pose"], np.abs(lateness(self._grid, poses.rows["time"]))
        for number, sensor, start, end in self._runs(poses):
            nearest = start if end == start + 1 else start + distance[start:end].argmin()
            nothing = np.empty((0, self._sensors[sensor].size))
            yield number, sensor, {"poses": values[nearest], "measurements": nothing}

    def _detection_groups(self, found: _Sorted | None) -> Iterator[tuple[int, int, dict[str, Any]]]:
        if found is None:
            return
        names = found.rows.dtype.names or ()
        columns = {name: np.ascontiguousarray(found.rows[name]) for name in names}
        kinds = columns["kind"].tolist()
        for number, sensor, start, end in self._runs(found):
            if kinds[start] == DID_NOT_LOOK:
                yield number, sensor, {"measurements": None}
                continue
            while start < end and kinds[start] != DETECTION:
                start += 1
            size = self._sensors[sensor].size
            fields = {"measurements": columns["values"][start:end, :size]}
            if "association" in columns:
                fields["association"] = columns["association"][start:end]
            if "offset" in columns:
                fields["offsets"] = columns["offset"][start:end]
            if "noise" in columns:
                own = columns["noise"][start:end, :size, :size]
                if not (absent := np.isnan(own)).all():
                    fields["noise"] = np.where(absent, self._sensors[sensor].noise, own)
            yield number, sensor, fields

    def _runs(self, batch: _Sorted) -> Iterator[tuple[int, int, int, int]]:
        """The scan, the sensor, and the first and past-the-last row of each run of equal keys."""
        starts = np.flatnonzero(np.diff(batch.keys, prepend=-1))
        numbers, sensors = np.divmod(batch.keys[starts], len(self._sensors))
        bounds = [*starts.tolist(), len(batch.keys)]
        return zip(numbers.tolist(), sensors.tolist(), bounds, bounds[1:], strict=False)

    def _batches(self) -> Iterator[tuple[_Sorted | None, _Sorted | None]]:
        """The detections and the poses of some whole scans at a time."""
        for parts in self._spool.in_order(partial(nearest_scans, self._grid), self._require_room):
            yield self._sorted(_of_file(parts, False)), self._sorted(_of_file(parts, True))

    def _sorted(self, parts: Sequence[Rows]) -> _Sorted | None:
        if not parts:
            return None
        rows = np.concatenate(parts)
        keys = nearest_scans(self._grid, rows["time"]) * len(self._sensors) + rows["sensor"]
        order = np.lexsort((rows["line"], rows["kind"], keys))
        return _Sorted(rows.take(order), keys[order])

    def _place(self, row: np.void, column: str | None = None) -> Place:
        return Place(self._files[int(row["kind"] == POSE)], int(row["line"]), column)

    def _lay_grid(self, period: float) -> tuple[Grid, int]:
        blocks = self._spool.blocks
        if not blocks:
            Place(self._files[0]).warn("it has a header and no rows")
            return SteadyGrid(Decimal(0), Decimal(repr(period))), 0
        first = min((block.ends[0] for block in blocks), key=itemgetter("time"))
        last = max((block.ends[1] for block in blocks), key=itemgetter("time"))
        earliest, latest = float(first["time"]), float(last["time"])
        if (latest - earliest) / period >= SCANS:
            raise self._place(last, "time").error(
                f"the time {latest} is {(latest - earliest) / period:.3g} scans of {period:g} s "
                f"after the earliest, {earliest} ({self._place(first)}), which is past the limit "
                f"of {SCANS:,} scans; check both times, their unit and the scene's period"
            )
        if np.spacing(max(-earliest, latest)) > period / 100:
            raise self._place(last, "time").error(
                f"the time {latest:g} is too large to tell scans of {period:g} s apart; give the "
                "unit in the title if it is not seconds, as in 'time (ns)'"
            )
        # Detections lay the grid. Poses, which may come at any rate, do so only if there are none.
        leading = [block for block in blocks if block.ends.dtype == blocks[0].ends.dtype]
        place = attrs.evolve(self._place(blocks[0].ends[0], "time"), line=None)
        grid = fit_grid(lambda: map(self._spool.load, leading), period, place)
        begin, end = nearest_scans(grid, np.array([earliest, latest])).tolist()
        return grid.renumbered(begin), end - begin + 1

    def _require_room(self, one_scan: Sequence[Rows]) -> None:
        parts = _of_file(one_scan, False)
        if sum(map(len, parts)) > _limits.MEASUREMENTS:
            row = parts[0][0]
            raise self._place(row, "time").error(
                f"the scan at time {float(row['time'])} is past the limit of "
                f"{_limits.MEASUREMENTS:,} measurements a scan"
            )

    def _check_scans(self) -> None:
        """The checks that need a whole scan, of both files."""
        warned = False
        for detections, poses in self._batches():
            if poses is not None:
                warned = self._check_poses(poses, warned)
            if detections is not None:
                self._check_detections(detections, poses)

    def _check_poses(self, poses: _Sorted, warned: bool) -> bool:
        order = np.lexsort((poses.rows["time"], poses.keys))
        rows, again = poses.rows[order], np.diff(poses.keys[order]) == 0
        values = np.nan_to_num(rows["pose"])
        differs = again & (values[1:] != values[:-1]).any(axis=1)
        clashes = differs & (np.diff(rows["time"]) == 0)
        if clashes.any():
            earlier, later = rows[clashes.argmax() :][:2]
            raise self._place(later, "time").error(
                f"sensor {self._sensors[later['sensor']].name!r} has another pose for this time, "
                f"on line {earlier['line']}"
            )
        if differs.any() and not warned:
            self._place(rows[differs.argmax() + 1], "time").warn(
                "a sensor has several poses in one scan; the nearest to each scan's time is used"
            )
        return warned or bool(differs.any())

    def _check_detections(self, detections: _Sorted, poses: _Sorted | None) -> None:
        rows, keys = detections.rows, detections.keys
        scans = keys // len(self._sensors)
        if len(rows) > _limits.MEASUREMENTS:
            numbers, counts = np.unique(scans, return_counts=True)
            self._require_room([rows[scans == numbers[counts.argmax()]]])
        looked = rows["kind"] != DID_NOT_LOOK
        contradicted = looked[1:] & ~looked[:-1] & (np.diff(keys) == 0)
        if contradicted.any():
            denial, row = rows[contradicted.argmax() :][:2]
            raise self._place(denial, "looked").error(
                f"the sensor did not look in this scan, but line {row['line']} says that it did"
            )
        lost = looked & self._moving[rows["sensor"]]
        if poses is not None:
            lost &= ~np.isin(keys, poses.keys)
        if lost.any():
            row = rows[lost][rows["line"][lost].argmin()]
            name, time = self._sensors[row["sensor"]].name, float(row["time"])
            raise self._place(row, "sensor").error(
                f"sensor {name!r} has no pose for time {time} in {self._files[1]}"
                if self._has_poses
                else f"sensor {name!r} has no position in the scene, and no poses file was given "
                "(--poses)"
            )


def _of_file(parts: Sequence[Rows], poses: bool) -> list[Rows]:
    return [rows for rows in parts if len(rows) and (rows[0]["kind"] == POSE) == poses]
