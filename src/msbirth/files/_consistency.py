"""The checks that need whole scans, of both the detections and the poses."""

from collections.abc import Sequence

import attrs
import numpy as np

from msbirth._base import limits
from msbirth._base.checks import Bools, Ints
from msbirth.files._rows import DID_NOT_LOOK, POSE, Rows
from msbirth.files.problems import Place


@attrs.frozen
class Batch:
    """The rows of some whole scans of one file, sorted by scan, sensor, kind and line."""

    rows: Rows
    keys: Ints
    """scan * sensors + sensor"""


@attrs.define
class Consistency:
    detections_file: str
    poses_file: str | None
    names: Sequence[str]
    """The sensors' names."""
    _warned: bool = False

    def place(self, row: np.void, column: str) -> Place:
        file = self.poses_file if row["kind"] == POSE else self.detections_file
        return Place(str(file), int(row["line"]), column)

    def require_room(self, one_scan: Sequence[Rows]) -> None:
        parts = [rows for rows in one_scan if rows[0]["kind"] != POSE]
        if sum(map(len, parts)) > limits.MEASUREMENTS:
            row = parts[0][0]
            raise self.place(row, "time").error(
                f"the scan at time {float(row['time'])} is past the limit of "
                f"{limits.MEASUREMENTS:,} measurements a scan"
            )

    def check(self, detections: Batch | None, poses: Batch | None, moving: Bools) -> None:
        if poses is not None:
            self._require_one_pose(poses)
        if detections is None:
            return
        if len(detections.rows) > limits.MEASUREMENTS:
            scans = detections.keys // len(self.names)
            numbers, counts = np.unique(scans, return_counts=True)
            self.require_room([detections.rows[scans == numbers[counts.argmax()]]])
        looked = detections.rows["kind"] != DID_NOT_LOOK
        contradicted = looked[1:] & ~looked[:-1] & (np.diff(detections.keys) == 0)
        if contradicted.any():
            denial, row = detections.rows[contradicted.argmax() :][:2]
            raise self.place(denial, "looked").error(
                f"the sensor did not look in this scan, but line {row['line']} says that it did"
            )
        lost = looked & moving[detections.rows["sensor"]]
        if poses is not None:
            lost &= ~np.isin(detections.keys, poses.keys)
        if lost.any():
            rows = detections.rows[lost]
            row = rows[rows["line"].argmin()]
            cause = (
                f"has no pose for time {float(row['time'])} in {self.poses_file}"
                if self.poses_file
                else "has no position in the scene, and no poses file was given (--poses)"
            )
            raise self.place(row, "sensor").error(f"sensor {self.names[row['sensor']]!r} {cause}")

    def _require_one_pose(self, poses: Batch) -> None:
        order = np.lexsort((poses.rows["time"], poses.keys))
        rows, again = poses.rows.take(order), np.diff(poses.keys[order]) == 0
        values = np.nan_to_num(rows["pose"])
        differs = again & (values[1:] != values[:-1]).any(axis=1)
        clashes = differs & (np.diff(rows["time"]) == 0)
        if clashes.any():
            earlier, later = rows[clashes.argmax() :][:2]
            raise self.place(later, "time").error(
                f"sensor {self.names[later['sensor']]!r} has another pose for this time, "
                f"on line {earlier['line']}"
            )
        if differs.any() and not self._warned:
            self._warned = True
            self.place(rows[differs.argmax() + 1], "time").warn(
                "a sensor has several poses in one scan; the nearest to each scan's time is used"
            )
