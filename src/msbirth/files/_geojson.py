"""Tracks as a GeoJSON FeatureCollection (RFC 7946), with one feature a track."""

import json
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

from msbirth.files.output import atomic_output
from msbirth.files.problems import FilePath

Point = list[float]
"""Longitude, latitude (, altitude)."""


@contextmanager
def geojson_writer(
    path: FilePath, header: Sequence[str]
) -> Iterator[Callable[[Iterable[Sequence[Any]]], None]]:
    """Takes the rows of a tracks table, and writes them all at the end."""
    entries = [header.index(key) for key in ("longitude", "latitude", "altitude") if key in header]
    tracks: defaultdict[Any, list[Sequence[Any]]] = defaultdict(list)

    def add(rows: Iterable[Sequence[Any]]) -> None:
        for row in rows:
            tracks[row[1]].append(row)

    def feature(name: Any, rows: list[Sequence[Any]]) -> dict[str, Any]:
        times, existence = ([row[entry] for row in rows] for entry in (0, 2))
        return {
            "type": "Feature",
            "properties": {"track": name, "time": times, "existence": existence},
            "geometry": _geometry([[row[entry] for entry in entries] for row in rows]),
        }

    with atomic_output(path) as stream:
        yield add
        features = [feature(*track) for track in tracks.items()]
        collection = {"type": "FeatureCollection", "features": features}
        stream.write(json.dumps(collection, ensure_ascii=False).encode() + b"\n")


def _geometry(points: list[Point]) -> dict[str, Any]:
    """A line is cut where it crosses the date line, or a map would draw it round the world."""
    if len(points) == 1:
        return {"type": "Point", "coordinates": points[0]}
    lines = [[points[0]]]
    for before, after in pairwise(points):
        if abs(after[0] - before[0]) > 180:
            edge = math.copysign(180, before[0])
            share = (edge - before[0]) / ((after[0] + 2 * edge - before[0]) or 1)
            rest = [a + share * (b - a) for a, b in zip(before[1:], after[1:], strict=True)]
            lines[-1].append([edge, *rest])
            lines.append([[-edge, *rest]])
        lines[-1].append(after)
    if len(lines) == 1:
        return {"type": "LineString", "coordinates": lines[0]}
    return {"type": "MultiLineString", "coordinates": lines}
