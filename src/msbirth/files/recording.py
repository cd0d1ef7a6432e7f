"""A detections file and its poses, as the scans that `AdaptiveBirth` takes."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import partial
from itertools import groupby
from operator import itemgetter
from typing import Any, Self

import attrs
import numpy as np

from msbirth._base.checks import Floats, Ints
from msbirth._pipeline.scene import Scene
from msbirth.files._consistency import Batch, Consistency
from msbirth.files._detections import read_detections
from msbirth.files._grid import SCANS, Grid, SteadyGrid, fit_grid, lateness, nearest_scans
from msbirth.files._poses import read_poses, unpack_pose
from msbirth.files._rows import DETECTION, DID_NOT_LOOK, POSE, Rows, record_type
from msbirth.files._spool import Spool
from msbirth.files.problems import FilePath, Place, display_name
from msbirth.models.pose import Pose


@attrs.frozen(eq=False)
class RecordedScan:
    """The arguments of one call of `AdaptiveBirth`. Each tuple has one item a sensor."""

    number: int
    """0 for the first scan of the recording."""
    time: float
    """In seconds, without the file's jitter."""
    measurements: tuple[Floats | None, ...]
    """Sorted by value, so that the order of rows changes no random draw. None: did not look."""
    association: tuple[Floats | None, ...] | None = None
    poses: tuple[Pose | None, ...] | None = None
    offsets: tuple[Floats | None, ...] | None = None
    noise: tuple[Floats | None, ...] | None = None
    places: tuple[Ints | None, ...] | None = None
    """Where each measurement is in the file, among its sensor's of this scan, counted from 1."""

    @property
    def size(self) -> int:
        """The number of measurements, over all sensors."""
        return sum(len(values) for values in self.measurements if values is not None)


def read_scans(scene: Scene, detections: FilePath, poses: FilePath | None = None) -> "Recording":
    """Read and check whole files, so that a fault in the last line is found before any work."""
    return Recording(scene, detections, poses)


class Recording:
    """The scans from the first time in the files to the last. `read_scans` makes one.

    The rows wait in a temporary file, which goes when the recording does, or at the end of `with`.
    """

    def __init__(self, scene: Scene, detections: FilePath, poses: FilePath | None) -> None:
        self._sensors, self._spool = scene.sensors, Spool()
        self._checks = Consistency(
            display_name(detections),
            None if poses is None else display_name(poses),
            [sensor.name for sensor in scene.sensors],
        )
        moving = np.array([getattr(each.model, "position", ()) is None for each in scene.sensors])
        self._store_detections(detections)
        if poses is not None:
            axes = "xyz" if len(scene.prior.mean) >= 6 else "xy"
            for rows in read_poses(poses, scene.sensors, axes):
                moving[rows["sensor"]] = True
                self._spool.add(rows)
        self._nothing = tuple(
            None if moves else np.empty((0, sensor.size))
            for sensor, moves in zip(scene.sensors, moving, strict=True)
        )
        self._grid, self._length = self._lay_grid(float(scene.motion.period))
        for batches in self._batches():
            self._checks.check(*batches, moving)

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

    def _pose_groups(self, poses: Batch | None) -> Iterator[tuple[int, int, dict[str, Any]]]:
        if poses is None:
            return
        values, distance = poses.rows["pose"], np.abs(lateness(self._grid, poses.rows["time"]))
        for number, sensor, start, end in self._runs(poses):
            nearest = start if end == start + 1 else start + distance[start:end].argmin()
            nothing = np.empty((0, self._sensors[sensor].size))
            yield number, sensor, {"poses": values[nearest], "measurements": nothing}

    def _detection_groups(self, found: Batch | None) -> Iterator[tuple[int, int, dict[str, Any]]]:
        if found is None:
            return
        order, places = _by_value(found)
        columns = {
            name: found.rows[name].take(order, axis=0) for name in found.rows.dtype.names or ()
        }
        kinds = columns["kind"].tolist()
        for number, sensor, start, end in self._runs(found):
            if kinds[start] == DID_NOT_LOOK:
                yield number, sensor, {"measurements": None}
                continue
            while start < end and kinds[start] != DETECTION:
                start += 1
            size = self._sensors[sensor].size
            fields = {
                "measurements": columns["values"][start:end, :size],
                "places": places[start:end],
            }
            if "association" in columns:
                fields["association"] = columns["association"][start:end]
            if "offset" in columns:
                fields["offsets"] = columns["offset"][start:end]
            if "noise" in columns:
                own = columns["noise"][start:end, :size, :size]
                if not (absent := np.isnan(own)).all():
                    fields["noise"] = np.where(absent, self._sensors[sensor].noise, own)
            yield number, sensor, fields

    def _runs(self, batch: Batch) -> Iterator[tuple[int, int, int, int]]:
        """The scan, the sensor, and the first and past-the-last row of each run of equal keys."""
        starts = np.flatnonzero(np.diff(batch.keys, prepend=-1))
        numbers, sensors = np.divmod(batch.keys[starts], len(self._sensors))
        bounds = [*starts.tolist(), len(batch.keys)]
        return zip(numbers.tolist(), sensors.tolist(), bounds, bounds[1:], strict=False)

    def _batches(self) -> Iterator[tuple[Batch | None, Batch | None]]:
        """The detections and the poses of some whole scans at a time."""
        scan_of = partial(nearest_scans, self._grid)
        for parts in self._spool.in_order(scan_of, self._checks.require_room):
            detections = [rows for rows in parts if rows[0]["kind"] != POSE]
            poses = [rows for rows in parts if rows[0]["kind"] == POSE]
            yield self._sorted(detections), self._sorted(poses)

    def _sorted(self, parts: Sequence[Rows]) -> Batch | None:
        if not parts:
            return None
        rows = np.concatenate(parts)
        keys = nearest_scans(self._grid, rows["time"]) * len(self._sensors) + rows["sensor"]
        order = np.lexsort((rows["line"], rows["kind"], keys))
        return Batch(rows.take(order), keys[order])

    def _store_detections(self, path: FilePath) -> None:
        simultaneous: list[Rows] = []  # a scan past the limit is refused without reading on
        for rows in read_detections(path, self._sensors):
            self._spool.add(rows)
            if simultaneous and (rows["time"] != simultaneous[0][0]["time"]).any():
                simultaneous = []
            if (rows["time"] == rows[0]["time"]).all():
                simultaneous.append(rows)
                self._checks.require_room(simultaneous)

    def _lay_grid(self, period: float) -> tuple[Grid, int]:
        blocks = self._spool.blocks
        if not blocks:
            Place(self._checks.detections_file).warn("it has a header and no rows")
            return SteadyGrid(Decimal(0), Decimal(repr(period))), 0
        first = min((block.ends[0] for block in blocks), key=itemgetter("time"))
        last = max((block.ends[1] for block in blocks), key=itemgetter("time"))
        earliest, latest = float(first["time"]), float(last["time"])
        if (latest - earliest) / period >= SCANS:
            start = self._checks.place(first, "time")
            raise self._checks.place(last, "time").error(
                f"the time {latest} is {(latest - earliest) / period:.3g} scans of {period:g} s "
                f"after the earliest, {earliest} ({start.file}, line {start.line}), which is past "
                f"the limit of {SCANS:,} scans; check both times, their unit and the scene's period"
            )
        if np.spacing(max(-earliest, latest)) > period / 100:
            raise self._checks.place(last, "time").error(
                f"the time {latest:g} is too large to tell scans of {period:g} s apart; give the "
                "unit in the title if it is not seconds, as in 'time (ns)'"
            )
        # Detections lay the grid. Poses, which may come at any rate, do so only if there are none.
        leading = [block for block in blocks if block.ends.dtype == blocks[0].ends.dtype]
        place = attrs.evolve(self._checks.place(blocks[0].ends[0], "time"), line=None)
        grid = fit_grid(lambda: map(self._spool.load, leading), period, place)
        begin, end = nearest_scans(grid, np.array([earliest, latest])).tolist()
        return grid.renumbered(begin), end - begin + 1


def _by_value(batch: Batch) -> tuple[Ints, Ints]:
    """The order that sorts each sensor's rows of each scan, and each one's place before it."""
    rows, count = batch.rows, len(batch.rows)
    begins = (np.diff(batch.keys, prepend=-1) != 0) | (np.diff(rows["kind"], prepend=-1) != 0)
    starts = np.maximum.accumulate(np.arange(count) * begins)
    shared = record_type().names or ()
    contents = [
        rows[name].reshape(count, -1) for name in rows.dtype.names or () if name not in shared
    ]
    order = np.lexsort((*np.hstack(contents).T[::-1], starts))
    return order, order - starts + 1
