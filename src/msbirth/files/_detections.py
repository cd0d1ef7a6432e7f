"""The detections file: each sensor's own columns, and the optional ones."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from msbirth._base.checks import Bools, Floats, Ints
from msbirth._base.errors import InputError
from msbirth._base.limits import MAGNITUDE
from msbirth._pipeline.scene import Scene
from msbirth.files._geodetic import COLUMNS as GEODETIC
from msbirth.files._names import named_after
from msbirth.files._rows import (
    DETECTION,
    DID_NOT_LOOK,
    SAW_NOTHING,
    Rows,
    SensorRows,
    angle_columns,
    record_type,
)
from msbirth.files._table import Block, Column, Table, open_table
from msbirth.files.problems import FilePath, Place, quoted
from msbirth.models.sensor import Sensor

_LOOKED = {"": True, "1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}
_ENOUGH_TO_JUDGE = 30
EVIDENCE = ("score", "likelihood_ratio")
BOX = ("left", "top", "width", "height")
MOT_CHALLENGE = ("time", "id", *BOX, "score")  # the time counts frames from 1


def measured_columns(sensors: Sequence[Sensor]) -> list[str]:
    return list(dict.fromkeys(name for sensor in sensors for name in sensor.columns))


def read_detections(path: FilePath, scene: Scene, camera: int | None) -> Iterator[Rows]:
    """Rows with `values`, and the optional fields that the file has columns for.

    A MOTChallenge file is that `camera`'s, unless it is named after another.
    """
    sensors = scene.sensors
    measured = measured_columns(sensors)
    noise = [f"{name}_std" for name in measured]
    noise += dict.fromkeys(name for sensor in sensors for name in _correlations(sensor).values())
    numeric = [*measured, *noise, "association", "time_offset", *EVIDENCE]
    names = [sensor.name for sensor in sensors]
    optional = ["sensor", *numeric, "looked", *(GEODETIC if "x" in measured else ())]
    untitled = MOT_CHALLENGE if any(each.columns == BOX for each in sensors) else ()
    with open_table(path, ["time", "sensor"], optional, [*names, *measured], untitled) as table:
        owner = 0 if len(sensors) == 1 else named_after(path, names)
        if counts_frames := table.header.is_assumed:
            owner = camera if owner is None else owner
            if owner is None:
                raise Place(table.file).error(
                    "a MOTChallenge file needs its camera's name in its path, unless there is one "
                    "file for each camera, in the scene's order"
                )
        reader = _Detections(table, scene, numeric, noise, 0 if table.find("sensor") else owner)
        for rows in map(reader.read, table.blocks()):
            if counts_frames:
                step = sensors[rows[0]["sensor"]].period or scene.motion.period
                rows["time"] = np.round((rows["time"] - 1) * step, 12)
                rows["score"][rows["score"] == -1] = np.nan
            yield rows
        reader.warn_of_radians()


def _correlations(sensor: Sensor) -> dict[tuple[int, int], str]:
    pairs = combinations(enumerate(sensor.columns), 2)
    return {(i, j): f"{first}_{second}_correlation" for (i, first), (j, second) in pairs}


class _Detections(SensorRows):
    def __init__(
        self, table: Table, scene: Scene, numeric: list[str], noise: list[str], owner: int | None
    ) -> None:
        super().__init__(table, sensors := scene.sensors, numeric, owner)
        self._frame = scene.frame
        widest = max(sensor.size for sensor in sensors)
        fields: dict[str, tuple[int, ...]] = {"values": (widest,)}
        if self.columns["association"]:
            fields["association"] = ()
        if self.columns["time_offset"]:
            fields["offset"] = ()
        fields |= {name: () for name in EVIDENCE if self.columns[name]}
        if any(self.columns[name] for name in noise):
            fields["noise"] = (widest, widest)
        self._fields, self._record = fields, record_type(**fields)
        self._looked, self._angles = table.find("looked"), angle_columns(sensors)
        # For each column, the entry of each sensor's measurement that it gives, or -1.
        self._entries = {
            name: np.array([(*s.columns, name).index(name) for s in sensors])
            for name in measured_columns(sensors)
        }
        for entries in self._entries.values():
            entries[entries == [sensor.size for sensor in sensors]] = -1
        self._angles_seen, self._widest_angle = np.zeros((2, len(sensors)))

    def read(self, block: Block) -> Rows:
        rows = self.begin(block, self._record, DETECTION)
        owners = rows["sensor"].astype(np.int64)
        if self._looked:
            rows["kind"] = self._kinds_of(block)
        measuring = rows["kind"] == DETECTION
        used = {name: measuring & (at[owners] >= 0) for name, at in self._entries.items()}
        if "x" in used:
            self._read_sites(block, rows, used)
        for name, needed in used.items():
            values = self.require(block, name, needed, owners)
            self._warn_of_unused(block, name, values, used)
            if name in self._angles:
                values = self._wrapped(block, name, np.where(needed, values, 0.0), owners)
            if name in BOX[2:]:
                self._require_extent(block, name, needed & (values <= 0), owners)
            rows["values"][needed, self._entries[name][owners[needed]]] = values[needed]
        if column := self.columns["association"]:
            values = self.numbers.read(block, column, 0.0) * self.numbers.scale(column, "ratio")
            wrong = measuring & ~((values >= 0) & (values <= 1))
            block.refuse(wrong, column, "{cell} is not a probability in [0, 1]")
            rows["association"] = values
        if column := self.columns["time_offset"]:
            values = self.numbers.read(block, column, 0.0) * self.numbers.scale(column, "time")
            block.refuse(measuring & np.isnan(values), column, "{cell} is not a number")
            rows["offset"] = values
        if column := self.columns["score"]:
            rows["score"] = self._scores(block, column)
        if column := self.columns["likelihood_ratio"]:
            rows["likelihood_ratio"] = values = self.numbers.read(block, column)
            block.refuse(values < 0, column, "{cell} is negative; give the ratio, not its log")
        if "noise" in self._fields:
            self._read_noise(block, rows, owners)
        return rows

    def _read_sites(self, block: Block, rows: Rows, used: dict[str, Bools]) -> None:
        """Positions from latitude and longitude. Those rows then need no x, y or z."""
        if (sited := self.geodetic(block, used["x"])).any():
            with_height = used.get("z", np.zeros(len(block), bool))
            positions = self.sites.placed(block, sited, with_height, self._frame)[1]
            for axis, values in zip("xyz", positions.T, strict=True):
                if axis in used:
                    own = sited & used[axis]
                    entries = self._entries[axis][rows["sensor"][own]]
                    rows["values"][own, entries] = values[own[sited]]
                    used[axis] = used[axis] & ~sited

    def _require_extent(self, block: Block, name: str, flat: Bools, owners: Ints) -> None:
        is_box = np.array([sensor.columns == BOX for sensor in self.sensors])
        if column := self.columns[name]:
            block.refuse(flat & is_box[owners], column, f"{{cell}} is no box's {name}")

    def _scores(self, block: Block, column: Column) -> Floats:
        """Until the scene gives scores a meaning, the column may hold anything."""
        try:
            return self.numbers.read(block, column)
        except InputError:
            if any(sensor.score_ratios is not None for sensor in self.sensors):
                raise
            return np.full(len(block), np.nan)

    def _kinds_of(self, block: Block) -> Ints:
        """With a `looked` column, a row without numbers says what its sensor did in that scan."""
        assert self._looked
        words = [cell.strip().casefold() for cell in block.cells(self._looked)]
        words = [word.replace(",", ".").removesuffix(".0") for word in words]
        unknown = np.array([word not in _LOOKED for word in words])
        block.refuse(unknown, self._looked, "{cell} is neither 1 nor 0")
        looked, stated = np.array([[_LOOKED[word], bool(word)] for word in words]).T
        filled = np.zeros(len(block), bool)
        sited = "x" in self._entries and self._frame is not None
        for column in (
            *map(self.columns.get, self._entries),
            sited and self.table.find("latitude"),
        ):
            if column:
                filled |= ~np.isnan(self.numbers.read(block, column))
        block.refuse(filled & ~looked, self._looked, "a sensor that did not look has a measurement")
        return np.where(filled | ~stated, DETECTION, np.where(looked, SAW_NOTHING, DID_NOT_LOOK))

    def _warn_of_unused(
        self, block: Block, name: str, values: Floats, used: dict[str, Bools]
    ) -> None:
        column, unused = self.columns[name], ~np.isnan(values)
        for other, needed in used.items():
            if self.columns[other] == column:
                unused &= ~needed
        if column and unused.any():
            row = int(unused.argmax())
            self.table.warn_once(
                f"{name} unused",
                block.place(row, column),
                f"{quoted(block.cells(column)[row])} is not used, nor others like it: in the "
                f"scene, this row's sensor does not measure {name}",
            )

    def _wrapped(self, block: Block, name: str, angles: Floats, owners: Ints) -> Floats:
        """Angles within half a turn of 0, so that 350 is the very number that -10 is."""
        self.warn_of_degrees(block, name, angles, owners)
        self._angles_seen += np.bincount(owners, angles != 0, len(self.sensors))
        np.maximum.at(self._widest_angle, owners, np.abs(angles))
        entries = zip(self.sensors, self._entries[name], strict=True)
        turns = np.array([sensor.periods[entry] for sensor, entry in entries])[owners]
        beyond = (turns > 0) & (np.abs(angles) > turns / 2)
        outside, turn = angles[beyond], turns[beyond]
        angles[beyond] = np.round(outside - turn * np.rint(outside / turn), 12)
        return angles

    def warn_of_radians(self) -> None:
        """Warn if a sensor in degrees that sees all round never reports more than 2π."""
        for sensor, seen, widest in zip(
            self.sensors, self._angles_seen, self._widest_angle, strict=True
        ):
            entry, bounds = int(sensor.periods.argmax()), getattr(sensor.clutter, "bounds", None)
            wide = bounds is not None and np.ptp(bounds[entry]) >= 45
            narrow = seen >= _ENOUGH_TO_JUDGE and widest <= math.tau
            if sensor.periods[entry] == 360 and wide and narrow:
                self.table.place(self.columns[sensor.columns[entry]]).warn(
                    f"the angles of sensor {sensor.name!r} all lie within ±{widest:.3g} and look "
                    "like radians, but the scene says degrees"
                )
                return

    def _read_noise(self, block: Block, rows: Rows, owners: Ints) -> None:
        """Each row's covariance: its model's, but for the deviations and correlations it gives."""
        given = self._noise_columns(block, owners)
        rows["noise"] = np.nan
        for index in np.unique(owners):
            sensor, own = self.sensors[index], np.flatnonzero(owners == index)
            model_std = np.sqrt(np.diagonal(sensor.noise))
            std = np.tile(model_std, (len(own), 1))
            correlation = np.tile(sensor.noise / np.outer(model_std, model_std), (len(own), 1, 1))
            targets = [(f"{name}_std", std[:, i]) for i, name in enumerate(sensor.columns)]
            for (i, j), name in _correlations(sensor).items():
                targets += [(name, correlation[:, i, j]), (name, correlation[:, j, i])]
            stated = np.zeros(len(own), bool)
            for name, target in targets:
                if name in given:
                    filled = ~np.isnan(given[name][own])
                    target[filled] = given[name][own][filled]
                    stated |= filled
            singular = stated & (np.linalg.eigvalsh(correlation)[:, 0] < 1e-12)
            if singular.any():
                raise Place(block.file, int(block.lines[own[singular.argmax()]])).error(
                    "the row's correlations make a covariance that is not positive definite"
                )
            covariances = correlation * (std[:, :, None] * std[:, None, :])
            rows["noise"][own[stated], : sensor.size, : sensor.size] = covariances[stated]

    def _noise_columns(self, block: Block, owners: Ints) -> dict[str, Floats]:
        given = {}
        for name, column in self.columns.items():
            if column is None or name in self._entries:
                continue
            if name.endswith("_std"):
                given[name] = self.quantity(block, column, name.removesuffix("_std"), owners)
                wrong = given[name] < 1 / MAGNITUDE
                block.refuse(wrong, column, "{cell} is not a standard deviation above 0")
            elif name.endswith("_correlation"):
                given[name] = self.numbers.read(block, column)
                wrong = np.abs(given[name]) >= 1
                block.refuse(wrong, column, "{cell} is not a correlation between -1 and 1")
        return given
