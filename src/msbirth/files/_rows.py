"""The checked rows of detections and poses files, as arrays of one record type."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from msbirth._base.checks import Bools, Floats, Ints
from msbirth.files._geodetic import Sites
from msbirth.files._names import SensorNames
from msbirth.files._numbers import Numbers
from msbirth.files._table import Block, Column, Table
from msbirth.files._times import Times
from msbirth.files.problems import quoted
from msbirth.models.sensor import Sensor

Rows: TypeAlias = NDArray[np.void]

# What a row says. A sensor's rows in one scan are sorted in this order.
POSE, DID_NOT_LOOK, SAW_NOTHING, DETECTION = range(4)

_KINDS = {
    **dict.fromkeys(("x", "y", "z", "range", "range_difference", "bistatic_range"), "length"),
    **dict.fromkeys(("vx", "vy", "vz", "range_rate", "range_rate_difference"), "speed"),
    **dict.fromkeys(("bearing", "azimuth", "elevation", "heading", "pitch", "roll"), "angle"),
}
_ROOM_FOR_NOISE = 1.1


def record_type(**fields: tuple[int, ...]) -> np.dtype[np.void]:
    """What every row has, and float `fields` of these shapes."""
    shared: list[Any] = [("time", "f8"), ("line", "i8"), ("sensor", "i2"), ("kind", "i2")]
    shared.append(("file", "i4"))
    return np.dtype(shared + [(name, "f8", shape) for name, shape in fields.items()])


def angle_columns(sensors: Sequence[Sensor]) -> set[str]:
    """The names of the entries that wrap around."""
    pairs = (zip(sensor.columns, sensor.periods, strict=True) for sensor in sensors)
    return {name for entries in pairs for name, period in entries if period}


class SensorRows:
    """What reading detections and reading poses share: a time, a sensor and its units."""

    def __init__(
        self, table: Table, sensors: Sequence[Sensor], numeric: Sequence[str], owner: int | None
    ) -> None:
        """`owner` is the sensor of all rows, if the table has no column for it."""
        self.table, self.sensors, self._owner = table, sensors, owner
        self.columns = {name: table.find(name) for name in numeric}
        self.numbers = Numbers(table, [table.column("time"), *self.columns.values()])
        self._times, self._sensor = Times(table, self.numbers), table.find("sensor")
        if owner is None:
            table.column("sensor", ", and the file is not named after a sensor")
        self.sites = Sites(table, self.numbers, boxes="height" in numeric)
        self._names = SensorNames([sensor.name for sensor in sensors])
        self._turns = np.array([sensor.periods.max() for sensor in sensors])
        self._kinds = _KINDS | dict.fromkeys(angle_columns(sensors), "angle")

    def begin(self, block: Block, record: np.dtype[np.void], kind: int) -> Rows:
        rows = np.zeros(len(block), record)
        rows["time"], rows["line"], rows["kind"] = self._times.read(block), block.lines, kind
        rows["sensor"] = self._names.read(block, self._sensor) if self._sensor else self._owner
        return rows

    def quantity(self, block: Block, column: Column, name: str, owners: Ints) -> Floats:
        """A column of the quantity `name`, in the units of each row's sensor."""
        kind, turns = self._kinds.get(name), self._turns[owners]
        values, scale = self.numbers.read(block, column), self.numbers.scale(column, kind)
        if kind == "angle" and column.unit:
            return np.asarray(values * np.where(turns > 0, turns / (math.tau / scale), scale))
        return values * scale

    def require(self, block: Block, name: str, needed: Bools, owners: Ints) -> Floats:
        """The numbers of a column that the `needed` rows must fill; NaN in other empty cells."""
        column = self.columns[name]
        if column is None:
            if needed.any():
                sensor = self.sensors[owners[needed.argmax()]]
                self.table.column(name, f", which sensor {sensor.name!r} needs")
            return np.full(len(block), np.nan)
        values = self.quantity(block, column, name, owners)
        block.refuse(needed & np.isnan(values), column, "a number is needed; the cell holds {cell}")
        return values

    def geodetic(self, block: Block, needed: Bools) -> Bools:
        """Which of the rows that need an x give a latitude and a longitude in its place."""
        x = self.columns.get("x")
        if not (needed.any() and self.sites.are_given):
            return np.zeros(len(block), bool)
        return needed & np.isnan(self.numbers.read(block, x)) if x else needed

    def warn_of_degrees(self, block: Block, name: str, angles: Floats, owners: Ints) -> None:
        suspect = (self._turns[owners] == math.tau) & (np.abs(angles) > _ROOM_FOR_NOISE * math.tau)
        column = self.columns[name]
        if column and suspect.any():
            row = int(suspect.argmax())
            self.table.warn_once(
                f"{name} in degrees",
                block.place(row, column),
                f"{quoted(block.cells(column)[row])} looks like degrees, but is read as radians "
                f'for sensor {self.sensors[owners[row]].name!r}; set angles = "degrees" in the '
                f"scene, or title the column '{name} (deg)'",
            )
