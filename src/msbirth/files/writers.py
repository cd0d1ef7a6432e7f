"""Streaming CSV writers. Each is a context manager that gives a function to call once a scan."""

import codecs
import csv
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike

from msbirth._base.checks import Floats, Ints
from msbirth._base.errors import InputError
from msbirth._base.state import position_entries
from msbirth._pipeline.births import Births
from msbirth._pipeline.scene import Scene
from msbirth.files._detections import measured_columns
from msbirth.files._names import as_text
from msbirth.files.output import atomic_output
from msbirth.files.problems import FilePath
from msbirth.files.recording import RecordedScan

Names = Iterable[str | int]
WriteRows = Callable[[Iterable[Iterable[object]]], None]


@contextmanager
def table_writer(path: FilePath, header: Sequence[str]) -> Iterator[WriteRows]:
    """`write(rows)`: UTF-8 with commas, numbers in full, and text that stays text."""
    with _plain_writer(path, header) as write:
        yield lambda rows: write(map(_cell, row) for row in rows)


@contextmanager
def detections_writer(
    path: FilePath, scene: Scene
) -> Iterator[Callable[[float, Sequence[ArrayLike | None]], None]]:
    """`write(time, measurements)`, with one (m, d) array for each sensor."""
    columns = measured_columns(scene.sensors)

    def write(time: float, measurements: Sequence[ArrayLike | None]) -> None:
        for sensor, values in zip(scene.sensors, measurements, strict=True):
            if values is None:
                raise InputError(f"sensor {sensor.name!r}: give an array, if only an empty one")
            given = np.asarray(values, np.float64).reshape(-1, sensor.size)
            cells = np.full((len(given), len(columns)), "", object)
            cells[:, [columns.index(name) for name in sensor.columns]] = given
            write_rows([float(time), as_text(sensor.name), *row] for row in cells.tolist())

    with _plain_writer(path, ["time", "sensor", *columns]) as write_rows:
        yield write


@contextmanager
def births_writer(
    path: FilePath, scene: Scene, *, lines: bool = False
) -> Iterator[Callable[[RecordedScan, Births], None]]:
    """`write(scan, born)`. Each tuple is written as places in the files that the scan came from.

    With `lines`, a last column gives the line of each of its detections too.
    """
    names = [sensor.name for sensor in scene.sensors]
    titles, order = _state_columns(scene)
    header = ["time", "existence", *titles, *(f"{title}_std" for title in titles)]
    header += [f"j_{name}" for name in names] + ["lines"] * lines

    def write(scan: RecordedScan, born: Births) -> None:
        spreads = np.sqrt(born.covariances[:, order, order])
        numbers = np.column_stack([born.existence, born.means[:, order], spreads])
        pairs = zip(numbers.tolist(), _members(scan, born.tuples, names, lines), strict=True)
        write_rows([float(scan.time), *row, *entries] for row, entries in pairs)

    with _plain_writer(path, header) as write_rows:
        yield write


@contextmanager
def tracks_writer(
    path: FilePath, scene: Scene
) -> Iterator[Callable[[float, Names, ArrayLike, ArrayLike], None]]:
    """`write(time, names, existence, states)`, with states as x, vx, y, vy (, z, vz)."""
    titles, order = _state_columns(scene)

    def write(time: float, names: Names, existence: ArrayLike, states: ArrayLike) -> None:
        numbers = np.column_stack([np.asarray(existence), _arranged(states, order)])
        write_rows(_named(time, names, numbers))

    with _plain_writer(path, ["time", "track", "existence", *titles]) as write_rows:
        yield write


@contextmanager
def truth_writer(
    path: FilePath, scene: Scene
) -> Iterator[Callable[[float, Names, ArrayLike], None]]:
    """`write(time, names, states)`, with states as x, vx, y, vy (, z, vz)."""
    titles, order = _state_columns(scene)
    with _plain_writer(path, ["time", "id", *titles]) as write_rows:
        yield lambda time, names, states: write_rows(_named(time, names, _arranged(states, order)))


@contextmanager
def _plain_writer(path: FilePath, header: Sequence[str]) -> Iterator[WriteRows]:
    with atomic_output(path) as stream:
        writer = csv.writer(codecs.getwriter("utf-8")(stream), lineterminator="\n")
        writer.writerow(map(as_text, header))
        yield writer.writerows


def _members(scan: RecordedScan, tuples: Ints, names: list[str], lines: bool) -> list[list[str]]:
    """The cells that name each tuple's detections."""
    if len(scan.looks) == tuples.shape[1]:
        owners, rows = [names.index(look.sensor) for look in scan.looks], scan.rows
    else:  # the birth step was given one array a sensor
        owners, places = list(range(len(names))), scan.places or [None] * len(names)
        counts = tuples.max(axis=0, initial=0)
        rows = tuple(
            np.outer(np.arange(1, count + 1) if own is None else own, [1, 0, 0])
            for own, count in zip(places, counts, strict=True)
        )
    cells = []
    for entries in tuples.tolist():
        chosen, sources = [""] * len(names), []
        for owner, own, entry in zip(owners, rows, entries, strict=True):
            if entry:
                place, file, line = own[entry - 1].tolist()
                chosen[owner] += f" {place}"
                sources.append(f"{line}@{file + 1}" if file else str(line))
        cells.append([each[1:] or "0" for each in chosen] + [" ".join(sources)] * lines)
    return cells


def _cell(value: object) -> object:
    if isinstance(value, np.generic):
        value = value.item()
    return as_text(value) if isinstance(value, str) else value


def _named(time: float, names: Names, numbers: Floats) -> Iterator[list[object]]:
    pairs = zip(names, numbers.tolist(), strict=True)
    return ([float(time), _cell(name), *row] for name, row in pairs)


def _arranged(states: ArrayLike, order: list[int]) -> Floats:
    return np.asarray(states, np.float64).reshape(-1, len(order))[:, order]


def _state_columns(scene: Scene) -> tuple[list[str], list[int]]:
    """The titles, positions first, and the entry of the state that each one is."""
    size = len(scene.prior.mean)
    axes = "xyz"[: len(position_entries(size))]
    titles = [*axes, *(f"v{axis}" for axis in axes)]
    titles += [f"state{entry + 1}" for entry in range(len(titles), size)]
    moving = 2 * len(axes)
    return titles, [*range(0, moving, 2), *range(1, moving, 2), *range(moving, size)]
