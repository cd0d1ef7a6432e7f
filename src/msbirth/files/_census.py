"""What each sensor reports, read from tables without a scene: `take_census(paths, columns)`."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from msbirth._base.checks import Floats
from msbirth.files._detections import MOT_CHALLENGE
from msbirth.files._geodetic import COLUMNS as GEODETIC
from msbirth.files._names import from_text
from msbirth.files._numbers import Numbers
from msbirth.files._table import Table, open_table
from msbirth.files._times import Times
from msbirth.files.problems import FilePath
from msbirth.models._cadence import Sample, usual_period
from msbirth.models.earth import Frame

_DEGREES = ("bearing", "elevation", "latitude", "longitude")
_MOSTLY = 0.9  # of a sensor's measurements fill each of its columns


class Census:
    """One sensor's rows. Angles with a unit are in degrees, and other values in SI units."""

    def __init__(self, table: dict[str, Floats], has_angle_unit: bool) -> None:
        table = {name: values[np.argsort(table["time"])] for name, values in table.items()}
        self._times, self._has_angle_unit = table.pop("time"), has_angle_unit
        measuring = ~np.isnan([np.full(len(self._times), np.nan), *table.values()]).all(axis=0)
        counts = {name: np.count_nonzero(~np.isnan(values)) for name, values in table.items()}
        used = [name for name, count in counts.items() if count > _MOSTLY * measuring.sum()]
        self._whole = ~np.isnan([self._times, *map(table.__getitem__, used)]).any(axis=0)
        self.values = {name: table[name][self._whole] for name in used}

    @property
    def first_site(self) -> list[float]:
        return [round(float(self.values[name][0]), 2) for name in GEODETIC[:2]]

    def place_in(self, frame: Frame) -> None:
        """Add x, y (, z) for latitude, longitude (, altitude)."""
        ground = np.zeros(len(self.values["latitude"]))
        sites = np.column_stack([self.values.get(name, ground) for name in GEODETIC])
        axes = "xyz"[: 2 + ("altitude" in self.values)]
        self.values = dict(zip(axes, frame.local(sites).T, strict=False)) | self.values

    @property
    def is_in_degrees(self) -> bool:
        return self._has_angle_unit or np.abs(self.values["bearing"]).max() > 1.1 * math.tau

    @cached_property
    def period(self) -> float | None:
        turns = None
        if "bearing" in self.values:
            turns = np.full(len(self._times), np.nan)
            turns[self._whole] = self.values["bearing"] / (360 if self.is_in_degrees else math.tau)
        return usual_period(Sample(self._times, self._times[:, None]), turns)

    @property
    def rows_a_look(self) -> float:
        looks = 1 + np.ptp(self._times) / self.period if self.period else 1
        return float(np.count_nonzero(self._whole) / looks)


def take_census(paths: Sequence[FilePath], columns: Collection[str]) -> dict[str, Census]:
    """By sensor. A file without a column for it is one sensor, with the file's name."""
    names, parts, with_unit = ["time", *sorted(columns), *GEODETIC], defaultdict(list), set()
    for path in paths:
        optional = ["sensor", *names[1:]]
        with open_table(path, ["time", "sensor"], optional, (), MOT_CHALLENGE) as table:
            for owner, rows in _rows(table, names, _name_of(path, paths)):
                parts[owner].append(rows)
                if getattr(table.find("bearing"), "unit", ""):
                    with_unit.add(owner)
    return {
        owner: Census(dict(zip(names, np.concatenate(own).T, strict=True)), owner in with_unit)
        for owner, own in parts.items()
    }


def _name_of(path: FilePath, paths: Sequence[FilePath]) -> str:
    """The file's name, or its nearest folder's that sets it apart, as in cam1/det/det.txt."""
    for depth, part in enumerate(reversed(Path(path).parts), 1):
        if sum(Path(other).parts[-depth:][0] == part for other in paths) == 1:
            return part.split(".")[0] or part
    return str(path)


def _rows(table: Table, names: list[str], default: str) -> list[tuple[str, Floats]]:
    columns, sensor = [table.find(name) for name in names], table.find("sensor")
    numbers, found = Numbers(table, columns), []
    times = Times(table, numbers)
    for block in table.blocks():
        rows = np.full((len(block), len(names)), np.nan)
        rows[:, 0] = times.read(block)
        for entry, (name, column) in enumerate(zip(names, columns, strict=True)):
            if column and entry:
                unit = 360 / math.tau if column.unit and name in _DEGREES else 1.0
                rows[:, entry] = numbers.read(block, column) * numbers.scale(column, None) * unit
        owners = list(map(from_text, block.cells(sensor))) if sensor else [default] * len(block)
        if sensor:
            block.refuse(np.array(owners) == "", sensor, "the sensor's name is missing")
        found += [(owner, rows[np.array(owners) == owner]) for owner in dict.fromkeys(owners)]
    return found
