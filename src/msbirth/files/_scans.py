"""From grouped rows to a `RecordedScan`.

Rows pass through the grouping as slices of one matrix of floats, which `matrix_of` makes, so
that `Assembly.scans` can join and sort those of many scans at once.
"""

import warnings
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import attrs
import numpy as np

from msbirth._base.checks import Bools, Floats, Ints
from msbirth.files._rows import Rows
from msbirth.files.problems import InputWarning
from msbirth.models._grid import offsets_from
from msbirth.models._grouping import Found, Grouped
from msbirth.models._pose_log import unpacked
from msbirth.models.look import Look
from msbirth.models.pose import Pose
from msbirth.models.sensor import Sensor

# The matrix's columns. The measurement follows, and then its covariance if some file gives one.
KIND, FILE, LINE, TIME, OFFSET, ASSOCIATION, SCORE, RATIO, VALUES = range(9)
_FIELDS = ("kind", "file", "line", "time", "offset", "association", "score", "likelihood_ratio")


@attrs.frozen(eq=False)
class RecordedScan:
    """One scan. Call `AdaptiveBirth` or a `Tracker` with its `looks`.

    Where no sensor looks twice, the same can be had as arrays: `measurements` and the five fields
    after it have one item a sensor.
    """

    number: int
    """0 for the first scan of the recording."""
    time: float
    """In seconds."""
    _measurements: tuple[Floats | None, ...]
    association: tuple[Floats | None, ...] | None = None
    poses: tuple[Pose | None, ...] | None = None
    offsets: tuple[Floats | None, ...] | None = None
    noise: tuple[Floats | None, ...] | None = None
    places: tuple[Ints | None, ...] | None = None
    """Where each measurement is in the files, among its sensor's of this scan, counted from 1."""
    looks: tuple[Look, ...] = attrs.field(default=(), kw_only=True)
    """By sensor, then by time. A sensor that did not look has one whose measurements are None."""
    rows: tuple[Ints, ...] = attrs.field(default=(), kw_only=True)
    """For each look, (m, 3): each measurement's place, its file's index from 0, and its line."""

    @property
    def measurements(self) -> tuple[Floats | None, ...]:
        """Sorted by value, so that the order of rows changes no random draw. None: did not look."""
        if len(self.looks) > len(self._measurements):
            warnings.warn(
                "a sensor looks several times in a scan, and `measurements` lumps its looks "
                "together; call the birth step or the tracker with `scan.looks`",
                InputWarning,
                stacklevel=2,
            )
        return self._measurements

    @property
    def size(self) -> int:
        """The number of measurements, over all sensors."""
        return sum(len(values) for values in self._measurements if values is not None)


def matrix_of(rows: Rows, widest: int, noisy: bool) -> Floats:
    """NaN stands for what the rows' file has no column for."""
    fields = rows.dtype.names or ()
    matrix = np.full((len(rows), VALUES + widest + noisy * widest**2), np.nan)
    for column, name in enumerate(_FIELDS):
        if name in fields:
            matrix[:, column] = rows[name]
    matrix[:, VALUES : VALUES + widest] = rows["values"]
    if "noise" in fields:
        matrix[:, VALUES + widest :] = rows["noise"].reshape(len(rows), -1)
    return matrix


class Assembly:
    """Makes the scans of one recording, and counts the rows that it drops as repeats."""

    def __init__(self, sensors: Sequence[Sensor], period: float, drop_repeats: bool) -> None:
        self._sensors, self._period, self._drop_repeats = sensors, period, drop_repeats
        self._widest = max(sensor.size for sensor in sensors)
        self._clocks = np.array([sensor.clock_offset for sensor in sensors])
        self._idle = [Look(sensor.name, None) for sensor in sensors]
        self.repeats = 0
        self.first_repeat: Floats | None = None

    def scans(self, found: Sequence[Grouped], in_step: Bools) -> Iterator[RecordedScan]:
        """`in_step` marks the sensors that look once a scan."""
        parts, keys = [np.empty((0, VALUES + self._widest))], []
        look = 0
        for scan_index, scan in enumerate(found):
            for sensor, looks in enumerate(scan.looks):
                for each in looks:
                    for stamp in each.stamps:
                        if len(stamp.values):
                            parts.append(stamp.rows)
                            keys.append((len(stamp.rows), scan_index, sensor, look))
                    look += 1
        counts, *owners = np.array(keys, np.int64).reshape(-1, 4).T
        matrix = np.concatenate(parts[1:] or parts)
        scans, sensors, looks_of = (np.repeat(each, counts) for each in owners)
        places = _places(matrix, scans * len(self._sensors) + sensors)
        order = self._by_value(matrix, looks_of)
        matrix, scans, sensors = matrix[order], scans[order], sensors[order]
        times = np.array([scan.time for scan in found])[scans]
        offsets = self._offsets(matrix, times, sensors, in_step)
        columns = _Columns(matrix, self._widest, offsets, places[order])
        bounds = looks_of[order].searchsorted(np.arange(look + 1)).tolist()
        spans = pairwise(bounds)
        for scan in found:
            yield self._scan(scan, columns, spans)

    def blank(self, scan: Grouped) -> RecordedScan:
        """Of a scan without rows or poses."""
        pairs = list(zip(self._sensors, scan.looks, strict=True))
        values = tuple(np.empty((0, sensor.size)) if found else None for sensor, found in pairs)
        looks = tuple(map(Look, (sensor.name for sensor in self._sensors), values))
        rows = (np.empty((0, 3), np.int64),) * len(looks)
        return RecordedScan(scan.number, scan.time, values, looks=looks, rows=rows)

    def _by_value(self, matrix: Floats, looks: Ints) -> Ints:
        stated = [*range(VALUES, matrix.shape[1]), ASSOCIATION, OFFSET, TIME, SCORE, RATIO]
        contents = matrix[:, stated].T
        contents = np.nan_to_num(contents[~np.isnan(contents).all(axis=1)], nan=np.inf)
        order = np.lexsort((matrix[:, LINE], *contents[::-1], looks))
        if not self._drop_repeats or not len(order):
            return order
        ordered = contents[:, order]
        same = (ordered[:, 1:] == ordered[:, :-1]).all(axis=0) & (np.diff(looks[order]) == 0)
        if same.any() and not self.repeats:
            self.first_repeat = matrix[order[same.argmax() + 1]]
        self.repeats += int(same.sum())
        return np.asarray(order[np.append(True, ~same)])

    def _offsets(self, matrix: Floats, scan_times: Floats, sensors: Ints, in_step: Bools) -> Floats:
        """By each sensor's own clock. Beside a `time_offset`, a time only names its scan."""
        stated, clocks = matrix[:, OFFSET], self._clocks[sensors]
        offsets = offsets_from(scan_times, matrix[:, TIME] + clocks, self._period)
        offsets[~np.isnan(stated) & in_step[sensors] & (clocks == 0)] = 0
        return np.asarray(offsets + np.nan_to_num(stated))

    def _scan(
        self, scan: Grouped, columns: "_Columns", spans: Iterator[tuple[int, int]]
    ) -> RecordedScan:
        looks, rows, whole, places = [], [], [], []
        for index, (sensor, found) in enumerate(zip(self._sensors, scan.looks, strict=True)):
            if not found:
                looks.append(self._idle[index])
                rows.append(columns.rows[:0])
            first = end = 0
            for number, each in enumerate(found):
                start, end = next(spans)
                first = first if number else start
                looks.append(columns.look(sensor, start, end, each, scan.time))
                rows.append(columns.rows[start:end])
            lumped = len(found) > 1
            middle = found[len(found) // 2] if lumped else None
            whole.append(
                columns.look(sensor, first, end, middle, scan.time) if middle else looks[-1]
            )
            places.append(columns.rows[first:end, 0] if end > first else None)

        def by_sensor(items: list[Any]) -> Any:
            return tuple(items) if any(item is not None for item in items) else None

        return RecordedScan(
            scan.number,
            scan.time,
            tuple(look.measurements for look in whole),  # type: ignore[misc]
            by_sensor([look.association for look in whole]),
            by_sensor([look.pose for look in whole]),
            by_sensor([None if type(look.offsets) is float else look.offsets for look in whole]),
            by_sensor([look.noise for look in whole]),
            by_sensor(places),
            looks=tuple(looks),
            rows=tuple(rows),
        )


class _Columns:
    """The measurements of some scans, in the order of their looks."""

    def __init__(self, matrix: Floats, widest: int, offsets: Floats, places: Ints) -> None:
        self._values = np.ascontiguousarray(matrix[:, VALUES : VALUES + widest])
        self.rows = np.column_stack([places, matrix[:, [FILE, LINE]].astype(np.int64)])
        stated = ~np.isnan(matrix)
        given = {
            "association": (np.nan_to_num(matrix[:, ASSOCIATION]), stated[:, ASSOCIATION]),
            "offsets": (offsets, stated[:, OFFSET] | (offsets != 0)),
            "scores": (matrix[:, SCORE], stated[:, SCORE]),
            "ratios": (matrix[:, RATIO], stated[:, RATIO]),
        }
        if matrix.shape[1] > VALUES + widest:
            noise = matrix[:, VALUES + widest :].reshape(-1, widest, widest)
            given["noise"] = noise, stated[:, VALUES + widest]
        self._optional = [
            (name, values, [0, *np.cumsum(present).tolist()])
            for name, (values, present) in given.items()
            if present.any()
        ]

    def look(self, sensor: Sensor, start: int, end: int, found: Found, time: float) -> Look:
        fields: dict[str, Any] = {}
        for name, values, counts in self._optional:
            if counts[end] > counts[start]:
                fields[name] = values[start:end]
        if "noise" in fields:
            own = fields["noise"][:, : sensor.size, : sensor.size]
            fields["noise"] = np.where(np.isnan(own), sensor.noise, own)
        if start == end and found.time != time:
            fields["offsets"] = float(found.time + sensor.clock_offset - time)
        if found.pose is not None:
            fields["pose"] = unpacked(found.pose)
        return Look(sensor.name, self._values[start:end, : sensor.size], **fields)


def _places(matrix: Floats, groups: Ints) -> Ints:
    """Each row's place in the files among those of its group, from 1. `groups` ascend."""
    order = np.lexsort((matrix[:, LINE], matrix[:, FILE], groups))
    places = np.empty(len(order), np.int64)
    places[order] = np.arange(1, len(order) + 1) - groups.searchsorted(groups)
    return places
