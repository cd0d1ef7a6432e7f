"""The detections and poses files of one recording: their rows, and where each row came from.

Whole files and live streams are both read through `Inputs`, and both hand their rows to a
`Grouping` by `stamps` and `add_poses`.
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from msbirth._base import limits
from msbirth._base.checks import Bools, Floats, Ints
from msbirth._base.errors import InputError
from msbirth._pipeline.scene import Scene
from msbirth.files._detections import BOX, read_detections
from msbirth.files._grid import SCANS
from msbirth.files._poses import read_poses
from msbirth.files._rows import DETECTION, DID_NOT_LOOK, POSE, Rows
from msbirth.files._scans import FILE, KIND, LINE, OFFSET, TIME, VALUES, Assembly, matrix_of
from msbirth.files.problems import FilePath, Place, display_name
from msbirth.models._grid import Grid, nearest_scans
from msbirth.models._grouping import Grouping, RowError
from msbirth.models._lanes import Stamp


def listed(detections: FilePath | Sequence[FilePath]) -> list[FilePath]:
    paths = [detections] if isinstance(detections, str | os.PathLike) else list(detections)
    if not paths:
        raise InputError("a recording needs a detections file")
    return paths


class Inputs:
    def __init__(self, scene: Scene, detections: list[FilePath], poses: FilePath | None) -> None:
        self.scene, self.sensors, self.period = scene, scene.sensors, float(scene.motion.period)
        self.paths = [*detections, *([] if poses is None else [poses])]
        self.names = [display_name(path) for path in self.paths]
        self.poses_file = None if poses is None else len(detections)
        self.clocks = np.array([sensor.clock_offset for sensor in scene.sensors])
        self._widest = max(sensor.size for sensor in scene.sensors)
        self.noisy = False
        """Whether some file has columns for the noise."""
        for index, path in enumerate(self.paths):
            if os.path.realpath(path) in map(os.path.realpath, self.paths[:index]):
                raise Place(self.names[index]).error("it is given twice")

    def read(self, file: int) -> Iterator[Rows]:
        """The rows of one file, at their true times."""
        path, is_poses, empty = self.paths[file], file == self.poses_file, True
        cameras = [index for index, sensor in enumerate(self.sensors) if sensor.columns == BOX]
        in_order = len(cameras) == len(self.paths[: self.poses_file]) and not is_poses
        camera = cameras[file] if in_order else None
        scene = self.scene
        for rows in read_poses(path, scene) if is_poses else read_detections(path, scene, camera):
            rows["file"], empty = file, False
            if not is_poses:
                rows["time"] -= self.clocks[rows["sensor"]]
                self.noisy |= "noise" in (rows.dtype.names or ())
            yield rows
        if empty and not is_poses:
            Place(self.names[file]).warn("it has a header and no rows")

    def place(self, row: np.void | Floats, column: str | None = None) -> Place:
        """Of a record, or a row of a matrix."""
        file, line = (row["file"], row["line"]) if isinstance(row, np.void) else row[[FILE, LINE]]
        return Place(self.names[int(file)], int(line), column)

    def matrix(self, parts: Sequence[Rows]) -> tuple[Floats, Ints]:
        """Detections as one matrix, and the sensor of each."""
        matrix = np.concatenate([matrix_of(rows, self._widest, self.noisy) for rows in parts])
        return matrix, np.concatenate([rows["sensor"] for rows in parts]).astype(np.int64)

    def stamps(self, matrix: Floats, owners: Ints, grid: Grid, lumped: Bools) -> Iterator[Stamp]:
        """The runs of rows that share a sensor and a time, or only a scan if it is `lumped`."""
        times, kinds, offsets = matrix[:, TIME], matrix[:, KIND], np.nan_to_num(matrix[:, OFFSET])
        apart = (np.diff(times) != 0) | (np.diff(offsets) != 0)
        apart = np.where(lumped[owners[1:]], np.diff(nearest_scans(grid, times)) != 0, apart)
        apart |= (np.diff(owners) != 0) | (np.diff(kinds) != 0)
        starts = np.flatnonzero(np.append(True, apart))
        ends = np.append(starts[1:], len(matrix))
        middles = times[starts] + (times[ends - 1] - times[starts]) / 2
        columns = starts, ends, middles, owners[starts], kinds[starts], offsets[starts]
        values = [matrix[:, VALUES : VALUES + sensor.size] for sensor in self.sensors]
        for start, end, time, sensor, kind, offset in zip(
            *map(np.ndarray.tolist, columns), strict=True
        ):
            own = values[sensor][start : end if kind == DETECTION else start]
            yield Stamp(time, sensor, kind != DID_NOT_LOOK, own, matrix[start:end], offset)

    def add_poses(self, grouping: Grouping, rows: Rows) -> None:
        columns = rows["sensor"].tolist(), rows["time"].tolist(), rows["pose"]
        for sensor, time, pose in zip(*columns, strict=True):
            grouping.add_pose(sensor, time, pose)

    @contextmanager
    def blaming_rows(self) -> Iterator[None]:
        """Name the line in the grouping's errors."""
        try:
            yield
        except RowError as error:
            cause = str(error)
            if error.column == "sensor" and self.poses_file is None:
                name = self.sensors[error.stamp.sensor].name
                cause = (
                    f"sensor {name!r} has no position in the scene, and no poses file was given "
                    "(--poses)"
                )
            elif error.column == "sensor":
                first, mark, rest = cause.partition("; the nearest")
                cause = f"{first} in {self.names[-1]}{mark}{rest}"
            raise self.place(error.stamp.rows[0], error.column).error(cause) from None

    def require_room(self, one_scan: Sequence[Rows]) -> None:
        parts = [rows for rows in one_scan if len(rows) and rows[0]["kind"] != POSE]
        if sum(map(len, parts)) > limits.MEASUREMENTS:
            row = parts[0][0]
            raise self.place(row, "time").error(
                f"the scan at time {float(row['time'])} is past the limit of "
                f"{limits.MEASUREMENTS:,} measurements a scan"
            )

    def require_span(self, first: np.void, last: np.void) -> None:
        """Of the rows with the earliest time and the latest."""
        earliest, latest, period = float(first["time"]), float(last["time"]), self.period
        if (latest - earliest) / period >= SCANS:
            start = self.place(first)
            raise self.place(last, "time").error(
                f"the time {latest} is {(latest - earliest) / period:.3g} scans of {period:g} s "
                f"after the earliest, {earliest} ({start.file}, line {start.line}), which is past "
                f"the limit of {SCANS:,} scans; check both times, their unit and the scene's period"
            )
        if np.spacing(max(-earliest, latest)) > period / 100:
            raise self.place(last, "time").error(
                f"the time {latest:g} is too large to tell scans of {period:g} s apart; give the "
                "unit in the title if it is not seconds, as in 'time (ns)'"
            )

    def require_one_pose(self, rows: Rows) -> None:
        rows = rows.take(np.lexsort((rows["line"], rows["time"], rows["sensor"])))
        again = (np.diff(rows["sensor"]) == 0) & (np.diff(rows["time"]) == 0)
        for at in np.flatnonzero(again):
            earlier, later = rows[at : at + 2]
            if not np.array_equal(earlier["pose"], later["pose"], equal_nan=True):
                raise self.place(later, "time").error(
                    f"sensor {self.sensors[later['sensor']].name!r} has another pose for this "
                    f"time, on line {earlier['line']}"
                )

    def warn_of_repeats(self, assembly: Assembly) -> None:
        if assembly.first_repeat is not None:
            self.place(assembly.first_repeat).warn(
                f"the row repeats another, as where files overlap; {assembly.repeats:,} such "
                "identical rows were left out"
            )
