"""Where the search starts: single measurements, and the least groups that fix a position."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import combinations, islice, pairwise

import numpy as np

from msbirth._base.checks import Bools, Ints
from msbirth._compile.jit import kernel
from msbirth._tables.rig import rig_of
from msbirth._tables.tables import tables_of
from msbirth.models.scan import Scan

Group = tuple[int, ...]

_MOST_GROUPS = 10_000


def singles(scan: Scan, numbers: Ints) -> Ints:
    """One tuple for each of these measurements."""
    sensors = scan.sensor_of[numbers]
    tuples = np.zeros((len(numbers), len(scan.sensors)), np.int64)
    tuples[np.arange(len(numbers)), sensors] = numbers - scan.starts[sensors] + 1
    return tuples


def groups(scan: Scan, counts: Ints) -> tuple[list[Bools], bool]:
    """Groups of the sensors that cannot be inverted, none larger than it takes to fix a position.

    They come as (groups, sensors) masks, in rounds: first neighbours in the list of sensors, then
    the rest by rising distance, and last those too small. The flag says whether these are all.
    """
    if rig_of(scan).is_invertible:
        return [], True
    needed, reaches = tables_of(scan).positions, (counts > 0) * rig_of(scan).reaches
    if reaches.sum() < needed:
        needed, reaches = (
            len(tables_of(scan).origin),
            (counts > 0) * tables_of(scan).sensors["size"],
        )
    return _rounds(tuple(np.where(reaches < needed, reaches, 0).tolist()), needed)


@lru_cache(maxsize=64)
def _rounds(reaches: tuple[int, ...], needed: int) -> tuple[list[Bools], bool]:
    ring = [sensor for sensor, reach in enumerate(reaches) if reach]
    needed, falls_short = min(needed, sum(reaches)), dict[Group, bool]()
    tried = list(islice(_by_span(ring, needed), _MOST_GROUPS))
    for group in tried:
        rows = [reaches[sensor] for sensor in group]
        if sum(rows) - min(rows) < needed:
            falls_short[group] = sum(rows) < needed
    found = sorted(falls_short, key=falls_short.__getitem__)
    members = np.zeros((len(found), len(reaches)), np.bool_)
    for row, group in zip(members, found, strict=True):
        row[list(group)] = True
    parts = np.split(members, [len(ring), 4 * len(ring)])
    return [part for part in parts if len(part)], len(tried) < _MOST_GROUPS


def _by_span(ring: list[int], largest: int) -> Iterator[Group]:
    """Every group of up to `largest` sensors, those that lie closest together in the ring first."""
    for span in range(1, len(ring)):
        for size in range(min(largest, span + 1) - 1):
            for between in combinations(range(1, span), size):
                places = (0, *between, span)
                if len(ring) - span >= max(after - before for before, after in pairwise(places)):
                    for turn in range(len(ring)):
                        yield tuple(sorted(ring[(turn + place) % len(ring)] for place in places))


def combine(scan: Scan, members: Bools, free: Bools, most: int) -> tuple[Ints, bool]:
    """Up to `most` tuples, of one free measurement a sensor of a group; and whether that is all."""
    numbers = free.nonzero()[0]
    starts = numbers.searchsorted(scan.starts)
    sizes = np.where(members, starts[1:] - starts[:-1], 1.0).prod(axis=1)
    tuples = np.empty((int(min(sizes.sum(), most)), len(scan.sensors)), np.int64)
    _combine(members[sizes > 0], starts, numbers - scan.starts[scan.sensor_of[numbers]] + 1, tuples)
    return tuples, len(tuples) == sizes.sum()


@kernel
def _combine(members: Bools, starts: Ints, entries: Ints, tuples: Ints) -> None:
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
