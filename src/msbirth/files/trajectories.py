"""Tracks and truth: named positions over time."""

import attrs
import numpy as np

from msbirth._base.checks import Floats, Ints, require_number
from msbirth._base.errors import InputError
from msbirth._base.limits import MAGNITUDE
from msbirth.files._common_times import Paths, on_one_clock
from msbirth.files._common_times import Trajectories as Trajectories
from msbirth.files._geodetic import COLUMNS, Sites
from msbirth.files._names import from_text
from msbirth.files._numbers import Numbers
from msbirth.files._table import open_table
from msbirth.files._times import Times
from msbirth.files.problems import FilePath, Place, quoted
from msbirth.models.earth import Frame

_TIME_DECIMALS = 6


@attrs.frozen
class _Points:
    place: Place
    lines: Ints
    paths: Paths
    """Without axes, if the file has only sites."""
    sites: Floats | None
    """Latitude, longitude (, altitude)."""

    def by_time(self) -> Trajectories:
        paths = self.paths
        if not paths.positions.shape[1]:
            raise self.place.error("it has no columns x and y")
        scans: Trajectories = {time: {} for time in np.unique(paths.times).tolist()}
        for row, (time, name) in enumerate(zip(paths.times.tolist(), paths.names, strict=True)):
            if name in scans[time]:
                raise attrs.evolve(self.place, line=int(self.lines[row])).error(
                    f"{quoted(name)} has a second position for time {time}"
                )
            scans[time][name] = paths.positions[row]
        return scans

    def within(self, frame: Frame, axes: int) -> "_Points":
        assert self.sites is not None
        sites = np.zeros((len(self.sites), 3))
        sites[:, :axes] = self.sites[:, :axes]
        paths = attrs.evolve(self.paths, positions=frame.local(sites)[:, :axes])
        return attrs.evolve(self, paths=paths)


def read_tracks(path: FilePath) -> Trajectories:
    """A tracks file, with its times as they stand."""
    return _read(path, "track").by_time()


def read_truth(path: FilePath) -> Trajectories:
    """A truth file, with its times as they stand."""
    return _read(path, "id").by_time()


def read_tracks_and_truth(
    tracks: FilePath, truth: FilePath, period: float | None = None
) -> tuple[Trajectories, Trajectories]:
    """Both files at the times of the slower one, which go on wherever only the other has rows.

    Without a `period`, the tracks' is the usual time from one position of a track to its next.
    """
    if period is not None:
        require_number(period, 1 / MAGNITUDE, MAGNITUDE, "period")
    first, second = _on_same_axes(_read(tracks, "track"), _read(truth, "id"))
    estimated, actual = first.by_time(), second.by_time()
    if not (estimated and actual):
        return estimated, actual
    if first.paths.positions.shape[1] != second.paths.positions.shape[1]:
        raise InputError(f"only one of {tracks} and {truth} has a column 'z'")
    estimated, actual = on_one_clock(first.paths, second.paths, period)
    if estimated.keys().isdisjoint(actual):
        Place(str(tracks)).warn(f"it has no time in common with {truth}")
    return estimated, actual


def _on_same_axes(first: _Points, second: _Points) -> tuple[_Points, _Points]:
    """If one has only latitude and longitude, both are compared by those."""
    have_axes = first.paths.positions.shape[1] and second.paths.positions.shape[1]
    if have_axes or first.sites is None or second.sites is None:
        return first, second
    known = [*second.sites[:1, :2], *first.sites[:1, :2], (0, 0)][0]
    frame, axes = Frame([*known, 0]), min(first.sites.shape[1], second.sites.shape[1])
    return first.within(frame, axes), second.within(frame, axes)


def _read(path: FilePath, key: str) -> _Points:
    names: list[str] = []
    parts = []
    with open_table(path, ["time", key], [*"xyz", *COLUMNS]) as table:
        label, has_height = table.column(key), bool(table.header.matches("altitude"))
        axes = [column for axis in "xyz" if (column := table.find(axis))]
        numbers = Numbers(table, [table.column("time"), *axes])
        times, sites = Times(table, numbers), Sites(table, numbers, boxes=True)
        if axes or not sites.are_given:
            table.column("x"), table.column("y")
        # A truth file with x and y may keep anything in other columns.
        has_sites = sites.are_given and (key == "track" or not axes)
        width = len(axes) + has_sites * (2 + has_height)
        for block in table.blocks():
            found = [from_text(cell) for cell in block.cells(label)]
            block.refuse(np.array([not name for name in found]), label, "the name is missing")
            columns = [block.lines, np.round(times.read(block), _TIME_DECIMALS)]
            for axis in axes:
                values = numbers.read(block, axis) * numbers.scale(axis, "length")
                block.refuse(np.isnan(values), axis, "a number is needed; the cell holds {cell}")
                columns.append(values)
            if has_sites:
                every = np.ones(len(block), bool)
                columns.append(sites.read(block, every, ~every, 0.0)[:, : 2 + has_height])
            names += found
            parts.append(np.column_stack(columns))
    rows = np.concatenate([np.empty((0, 2 + width)), *parts])
    return _Points(
        Place(table.file, column=label.title),
        rows[:, 0].astype(np.int64),
        Paths(names, rows[:, 1], rows[:, 2 : 2 + len(axes)]),
        rows[:, 2 + len(axes) :] if has_sites else None,
    )
