"""Tracks and truth: named positions over time."""

from collections.abc import Sequence
from typing import TypeAlias

import attrs
import numpy as np

from msbirth._base.checks import Floats, Ints, require_number
from msbirth._base.errors import InputError
from msbirth._base.limits import MAGNITUDE
from msbirth.files._names import from_text
from msbirth.files._numbers import Numbers
from msbirth.files._table import open_table
from msbirth.files._times import Times
from msbirth.files.problems import FilePath, Place, quoted

Trajectories: TypeAlias = dict[float, dict[str, Floats]]
"""For each time in ascending order, each name's x, y (, z)."""

_TIME_DECIMALS = 6
_WIDEST_SCAN = 0.9  # of a period


@attrs.frozen
class _Points:
    place: Place
    names: list[str]
    lines: Ints
    times: Floats
    positions: Floats

    def by_time(self, times: Floats) -> Trajectories:
        scans: Trajectories = {time: {} for time in np.unique(times).tolist()}
        for row, (time, name) in enumerate(zip(times.tolist(), self.names, strict=True)):
            if name in scans[time]:
                raise attrs.evolve(self.place, line=int(self.lines[row])).error(
                    f"{quoted(name)} has a second position for time {time}"
                )
            scans[time][name] = self.positions[row]
        return scans

    def steps(self) -> Floats:
        """The times from each position to the next of the same name."""
        owners = np.unique(self.names, return_inverse=True)[1]
        order = np.lexsort((self.times, owners))
        return np.asarray(np.diff(self.times[order])[np.diff(owners[order]) == 0])


def read_tracks(path: FilePath) -> Trajectories:
    """A tracks file, with its times as they stand."""
    points = _read(path, "track")
    return points.by_time(points.times)


def read_truth(path: FilePath) -> Trajectories:
    """A truth file, with its times as they stand."""
    points = _read(path, "id")
    return points.by_time(points.times)


def read_tracks_and_truth(
    tracks: FilePath, truth: FilePath, period: float | None = None
) -> tuple[Trajectories, Trajectories]:
    """Both files, with the times that jitter about one scan made equal.

    Without a `period`, it is the usual time from one position of a track or target to its next.
    """
    if period is not None:
        require_number(period, 1 / MAGNITUDE, MAGNITUDE, "period")
    files = _read(tracks, "track"), _read(truth, "id")
    estimated, actual = (points.by_time(points.times) for points in files)
    if not (estimated and actual):
        return estimated, actual
    if len({points.positions.shape[1] for points in files}) > 1:
        raise InputError(f"only one of {tracks} and {truth} has a column 'z'")
    first, second = _scan_times(files, period)
    if not np.isin(first, second).any():
        Place(str(tracks)).warn(f"it has no time in common with {truth}")
    return files[0].by_time(first), files[1].by_time(second)


def _scan_times(files: Sequence[_Points], period: float | None) -> list[Floats]:
    """Times less than half a period apart are one scan's, which takes the commonest of them."""
    exact, steps = [points.times for points in files], [points.steps() for points in files]
    usual = period or min((float(np.median(each)) for each in steps if len(each)), default=0.0)
    times, counts = np.unique(np.concatenate(exact), return_counts=True)
    begins = np.diff(times, prepend=-np.inf) > usual / 2
    scans, starts = np.cumsum(begins) - 1, np.flatnonzero(begins)
    widths = np.maximum.reduceat(times, starts) - times[starts]
    too_close = period is None and any((each <= usual / 2).any() for each in steps)
    if too_close or (widths > _WIDEST_SCAN * usual).any():
        if not np.isin(exact[0], exact[1]).all():
            files[0].place.warn(
                f"its times and those of {files[1].place.file} do not fall into regular scans, "
                "so only equal times are compared"
            )
        return exact
    commonest = times[np.lexsort((-counts, scans))[starts]]
    return [commonest[scans[times.searchsorted(each)]] for each in exact]


def _read(path: FilePath, key: str) -> _Points:
    names: list[str] = []
    parts = []
    with open_table(path, ["time", key, "x", "y"], ["x", "y", "z"]) as table:
        label = table.column(key)
        axes = [column for axis in "xyz" if (column := table.find(axis))]
        numbers = Numbers(table, [table.column("time"), *axes])
        times = Times(table, numbers)
        for block in table.blocks():
            found = [from_text(cell) for cell in block.cells(label)]
            block.refuse(np.array([not name for name in found]), label, "the name is missing")
            columns = [block.lines, np.round(times.read(block), _TIME_DECIMALS)]
            for axis in axes:
                values = numbers.read(block, axis) * numbers.scale(axis, "length")
                block.refuse(np.isnan(values), axis, "a number is needed; the cell holds {cell}")
                columns.append(values)
            names += found
            parts.append(np.column_stack(columns))
    rows = np.concatenate([np.empty((0, 2 + len(axes))), *parts])
    place = Place(table.file, column=label.title)
    return _Points(place, names, rows[:, 0].astype(np.int64), rows[:, 1], rows[:, 2:])
