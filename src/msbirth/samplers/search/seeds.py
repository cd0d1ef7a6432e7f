"""Where the search starts: single measurements, and the least groups that fix a position."""

import math
from collections.abc import Iterator
from itertools import combinations, pairwise

import numpy as np

from msbirth._checks import Bools, Ints
from msbirth._jit import kernel
from msbirth.models.scan import Scan

Group = tuple[int, ...]


def singles(scan: Scan, numbers: Ints) -> Ints:
    """One tuple for each of these measurements."""
    sensors = scan.sensor_of[numbers]
    tuples = np.zeros((len(numbers), len(scan.sensors)), np.int64)
    tuples[np.arange(len(numbers)), sensors] = numbers - scan.starts[sensors] + 1
    return tuples


def groups(scan: Scan, counts: Ints) -> Iterator[list[Group]]:
    """Groups of the sensors that cannot be inverted, each just large enough to fix a position.

    They come in rounds. With the sensors in a ring, the first round's groups are neighbours, and
    each later round's lie further apart.
    """
    if scan._rig.is_invertible:
        return
    tables = scan._tables
    needed, sizes = tables.positions, tables.sensors["size"].tolist()
    reach = {sensor: scan._rig.reaches[sensor] for sensor in np.flatnonzero(counts).tolist()}
    if sum(reach.values()) < needed:
        needed, reach = len(tables.origin), {sensor: sizes[sensor] for sensor in reach}
    ring = [sensor for sensor, rows in reach.items() if 0 < rows < needed]
    needed = min(needed, sum(reach[sensor] for sensor in ring))
    for span in range(1, len(ring)):
        found = set()
        for size in range(min(needed, span + 1) - 1):
            for between in combinations(range(1, span), size):
                places = (0, *between, span)
                for turn in range(len(ring) if _is_shortest_way(places, len(ring)) else 0):
                    group = sorted(ring[(turn + place) % len(ring)] for place in places)
                    rows = [reach[sensor] for sensor in group]
                    if sum(rows) >= needed > sum(rows) - min(rows):
                        found.add(tuple(group))
        if found:
            yield sorted(found)


def _is_shortest_way(places: Group, length: int) -> bool:
    return length - places[-1] >= max(b - a for a, b in pairwise(places))


def count_seeds(group: Group, counts: list[int]) -> int:
    return math.prod(counts[sensor] for sensor in group)


def combine(scan: Scan, chosen: list[Group], free: Bools, most: int) -> Ints:
    """Up to `most` tuples, with one free measurement from each sensor of a group."""
    numbers = free.nonzero()[0]
    starts = numbers.searchsorted(scan.starts)
    members = np.zeros((len(chosen), len(scan.sensors)), np.bool_)
    for row, group in zip(members, chosen, strict=True):
        row[list(group)] = True
    tuples = np.zeros((most, len(scan.sensors)), np.int64)
    entries = numbers - scan.starts[scan.sensor_of[numbers]] + 1
    return tuples[: _combine(members, starts, entries, tuples)]


@kernel
def _combine(members: Bools, starts: Ints, entries: Ints, tuples: Ints) -> int:
    count = 0
    for group in range(len(members)):
        for turn in range(len(tuples) - count):
            rest = turn
            for sensor in range(members.shape[1]):
                tuples[count, sensor], size = 0, starts[sensor + 1] - starts[sensor]
                if members[group, sensor]:
                    tuples[count, sensor] = entries[starts[sensor] + rest % size]
                    rest //= size
            if rest:
                break
            count += 1
    return count
