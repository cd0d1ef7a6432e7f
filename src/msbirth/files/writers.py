"""Streaming CSV writers. Each is a context manager that gives a function to call once a scan."""

import codecs
import csv
import gzip
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import ArrayLike

from msbirth._base.checks import Floats, Ints, require_instance
from msbirth._base.errors import InputError
from msbirth._base.state import position, position_entries
from msbirth._pipeline.births import Births
from msbirth._pipeline.scene import Scene
from msbirth.files._detections import measured_columns
from msbirth.files._geodetic import COLUMNS as GEODETIC
from msbirth.files._geojson import geojson_writer
from msbirth.files._names import as_text
from msbirth.files.output import atomic_output, growing_output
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
    require_instance(scene, Scene, "scene")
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
    path: FilePath, scene: Scene, *, lines: bool = False, live: bool = False
) -> Iterator[Callable[[RecordedScan, Births], None]]:
    """`write(scan, born)`. Each tuple is written as places in the files that the scan came from.

    With `lines`, a last column gives the line of each of its detections too. A `live` file grows
    scan by scan, where any other appears once it is complete.
    """
    require_instance(scene, Scene, "scene")
    names = [sensor.name for sensor in scene.sensors]
    titles, order = _state_columns(scene)
    header = ["time", "existence", *titles, *(f"{title}_std" for title in titles)]
    header += [*_site_titles(scene), *(f"j_{name}" for name in names), *["lines"] * bool(lines)]

    def write(scan: RecordedScan, born: Births) -> None:
        spreads = np.sqrt(born.covariances[:, order, order])
        sites = _sites(scene, born.means)
        numbers = np.column_stack([born.existence, born.means[:, order], spreads, sites])
        pairs = zip(numbers.tolist(), _members(scan, born.tuples, names, lines), strict=True)
        write_rows([float(scan.time), *row, *entries] for row, entries in pairs)

    with _plain_writer(path, header, live) as write_rows:
        yield write


@contextmanager
def tracks_writer(
    path: FilePath, scene: Scene, *, live: bool = False
) -> Iterator[Callable[[float, Names, ArrayLike, ArrayLike], None]]:
    """`write(time, names, existence, states)`, with states as x, vx, y, vy (, z, vz).

    A path that ends in `.geojson` gets GeoJSON. `live` is as for `births_writer`.
    """
    require_instance(scene, Scene, "scene")
    header = ["time", "track", "existence", *_state_columns(scene)[0], *_site_titles(scene)]
    is_map = Path(path).suffix.lower() == ".geojson"
    if is_map and scene.frame is None:
        raise InputError(f"{path}: GeoJSON needs a table [frame] with an origin in the scene")

    def write(time: float, names: Names, existence: ArrayLike, states: ArrayLike) -> None:
        numbers = np.column_stack([np.asarray(existence), _arranged(scene, states)])
        write_rows(_named(time, names, numbers, _plain if is_map else _cell))

    with (
        geojson_writer(path, header) if is_map else _plain_writer(path, header, live) as write_rows
    ):
        yield write


@contextmanager
def truth_writer(
    path: FilePath, scene: Scene
) -> Iterator[Callable[[float, Names, ArrayLike], None]]:
    """`write(time, names, states)`, with states as x, vx, y, vy (, z, vz)."""
    require_instance(scene, Scene, "scene")
    header = ["time", "id", *_state_columns(scene)[0], *_site_titles(scene)]
    with _plain_writer(path, header) as write:
        yield lambda time, names, states: write(
            _named(time, names, _arranged(scene, states), _cell)
        )


@contextmanager
def _plain_writer(path: FilePath, header: Sequence[str], live: bool = False) -> Iterator[WriteRows]:
    if Path(path).suffix.lower() == ".geojson":
        raise InputError(f"{path}: only tracks can be written as GeoJSON")
    with ExitStack() as stack:
        stream: IO[bytes] = stack.enter_context((growing_output if live else atomic_output)(path))
        if Path(path).suffix.lower() == ".gz":
            stream = stack.enter_context(gzip.GzipFile("", "wb", fileobj=stream, mtime=0))  # type: ignore[arg-type]
        writer = csv.writer(codecs.getwriter("utf-8")(stream), lineterminator="\n")

        def write(rows: Iterable[Iterable[object]]) -> None:
            writer.writerows(rows)
            if live:
                stream.flush()

        write([map(as_text, header)])
        yield write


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


def _plain(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else value


def _cell(value: object) -> object:
    return as_text(str(value)) if isinstance(value, str) else _plain(value)


def _named(
    time: float, names: Names, numbers: Floats, spell: Callable[[object], object]
) -> Iterator[list[object]]:
    pairs = zip(names, numbers.tolist(), strict=True)
    return ([float(time), spell(name), *row] for name, row in pairs)


def _arranged(scene: Scene, given: ArrayLike) -> Floats:
    order = _state_columns(scene)[1]
    states = np.asarray(given, np.float64).reshape(-1, len(order))
    return np.column_stack([states[:, order], _sites(scene, states)])


def _site_titles(scene: Scene) -> Sequence[str]:
    return GEODETIC[: len(position_entries(len(scene.prior.mean)))] if scene.frame else ()


def _sites(scene: Scene, states: Floats) -> Floats:
    if scene.frame is None or not len(states):
        return np.empty((len(states), len(_site_titles(scene))))
    return scene.frame.geodetic(position(states))[:, : len(_site_titles(scene))]


def _state_columns(scene: Scene) -> tuple[list[str], list[int]]:
    """The titles, positions first, and the entry of the state that each one is."""
    size = len(scene.prior.mean)
    axes = "xyz"[: len(position_entries(size))]
    titles = [*axes, *(f"v{axis}" for axis in axes)]
    titles += [f"state{entry + 1}" for entry in range(len(titles), size)]
    if getattr(scene.prior, "height", None) is not None:
        titles[-1] = "height"
    moving = 2 * len(axes)
    return titles, [*range(0, moving, 2), *range(1, moving, 2), *range(moving, size)]
