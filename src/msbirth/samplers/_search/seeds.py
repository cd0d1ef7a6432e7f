"""Where the search starts: single measurements, and the least groups that fix a position.

A *group* is a set of sensors that cannot be inverted. Not every group is needed. Split the sensors
into parts, and a target with more detections than the parts can hide shows a whole group within one
of them. `groups_of` makes as many parts as the detection probabilities allow, so that the number of
needed groups grows in step with the number of sensors.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import combinations, islice, pairwise
from typing import NamedTuple

import numpy as np

from msbirth._base.checks import Bools, Floats, Ints
from msbirth._compile.jit import kernel
from msbirth._tables.rig import rig_of
from msbirth._tables.tables import tables_of
from msbirth.models.scan import Scan
from msbirth.samplers.space import TupleSpace, kept_counts, restriction_of

Group = tuple[int, ...]

_MOST_GROUPS = 10_000
# The share of targets that may show no needed group.
_UNSEEN = 1e-3


class Groups(NamedTuple):
    members: Ints
    """(groups, largest) sensors, padded with -1. The needed groups come first."""
    needed: int
    is_complete: bool
    """False if more were needed than can be listed."""


_NO_GROUPS = Groups(np.empty((0, 1), np.int64), 0, True)


def lone_seeds(space: TupleSpace, log_floor: float) -> Ints:
    """The measurements that are seeds by themselves.

    One that fixes no position is left to the groups, unless it could reach the floor alone.
    """
    scan, restriction = space.scan, restriction_of(space)
    rig, tables = rig_of(scan), tables_of(scan)
    if rig.is_invertible or 0 in rig.reaches:
        return restriction.kept.nonzero()[0]
    misses = _sure_log_misses(scan)
    heaviest = math.log(scan.rate) + misses.sum() - misses + tables.sensors["log_peak"]
    is_seed = (np.array(rig.reaches) >= tables.positions) | (heaviest > log_floor)
    return np.flatnonzero(restriction.kept & is_seed[scan.sensor_of])


def singles(scan: Scan, numbers: Ints) -> Ints:
    """One tuple for each of these measurements."""
    sensors = scan.sensor_of[numbers]
    tuples = np.zeros((len(numbers), len(scan.sensors)), np.int64)
    tuples[np.arange(len(numbers)), sensors] = numbers - scan.starts[sensors] + 1
    return tuples


def groups_of(space: TupleSpace) -> Groups:
    scan = space.scan
    if rig_of(scan).is_invertible:
        return _NO_GROUPS
    tables, is_busy = tables_of(scan), kept_counts(space) > 0
    unknowns, reaches = tables.positions, is_busy * rig_of(scan).reaches
    if reaches.sum() < unknowns:
        unknowns, reaches = len(tables.origin), is_busy * tables.sensors["size"]
    is_passive = (np.array(rig_of(scan).reaches) < tables.positions) & (reaches < unknowns)
    ring = _interleaved(scan, (is_passive & (reaches > 0)).nonzero()[0])
    if len(ring) < 2:
        return _NO_GROUPS
    misses = _sure_log_misses(scan)
    unseen = _UNSEEN / math.exp(max(misses[~is_passive & (reaches > 0)].sum(), -20))
    if not restriction_of(space).founders[is_passive].any() and 0 not in rig_of(scan).reaches:
        unseen = 1.0
    fewest = _fewest_detections(tuple(misses[is_passive].tolist()), unseen)
    groups = _groups(tuple(reaches[ring].tolist()), unknowns, fewest)
    return groups._replace(members=np.append(ring, -1)[groups.members])


def _sure_log_misses(scan: Scan) -> Floats:
    """What each sensor's miss costs a target wherever it is."""
    sensors = tables_of(scan).sensors
    return np.where(sensors["has_coverage"] | sensors["fades"], 0.0, sensors["log_miss"])


def _interleaved(scan: Scan, looks: Ints) -> Ints:
    """Each sensor's first look, then each one's second: the looks of one sensor do not cross."""
    if len(scan.sensors) == len(set(scan.sources.tolist())):
        return looks
    sources = scan.sources[looks]
    turns = np.tril(sources[:, None] == sources).sum(axis=1)
    return looks[np.lexsort((sources, turns))]


@lru_cache(maxsize=256)
def _fewest_detections(log_misses: tuple[float, ...], unseen: float) -> int:
    """The most detections that all but the `unseen` share of targets have."""
    chances = np.ones(1)
    for miss in np.exp(log_misses):
        chances = np.convolve(chances, [miss, 1 - miss])
    return int((chances.cumsum() <= unseen).sum()) if unseen < 1 else len(chances)


@lru_cache(maxsize=256)
def _groups(reaches: tuple[int, ...], unknowns: int, fewest: int) -> Groups:
    """Of a ring of sensors, none larger than it takes to fix the unknowns. Short ones are last."""
    ring, unknowns = range(len(reaches)), min(unknowns, sum(reaches))
    largest = max(math.ceil(unknowns / min(reaches)), 2)
    parts = (fewest - 1) // (largest - 1)
    tried = list(islice(_by_span(ring, largest), _MOST_GROUPS))
    within = tried
    if parts > 0:
        pieces = np.array_split(ring, min(parts, len(ring)))
        lists = [_by_span(piece.tolist(), largest) for piece in pieces]
        within = [one for each in lists for one in islice(each, _MOST_GROUPS // len(lists) + 1)]
    falls_short = dict[Group, bool]()
    for group in within + tried:
        rows = [reaches[place] for place in group]
        if sum(rows) - min(rows) < unknowns:
            falls_short[group] = sum(rows) < unknowns
    found = sorted(falls_short, key=falls_short.__getitem__)
    needed = len(found)
    if parts > 0:
        needed = sum(falls_short.get(group) is False for group in set(within))
    members = np.full((len(found), largest), -1)
    for row, group in zip(members, found, strict=True):
        row[: len(group)] = group
    return Groups(members, needed, len(within) < _MOST_GROUPS)


def _by_span(ring: Sequence[int], largest: int) -> Iterator[Group]:
    """Every group of up to `largest` sensors, those that lie closest together in the ring first."""
    for span in range(1, len(ring)):
        for size in range(min(largest, span + 1) - 1):
            for between in combinations(range(1, span), size):
                places = (0, *between, span)
                if len(ring) - span >= max(after - before for before, after in pairwise(places)):
                    for turn in range(len(ring)):
                        yield tuple(sorted(ring[(turn + place) % len(ring)] for place in places))


class Combinations:
    """The seeds of some groups: each way to take one free measurement from each member."""

    def __init__(self, scan: Scan, members: Ints, free: Bools) -> None:
        numbers = free.nonzero()[0]
        self._members, self._starts = members, numbers.searchsorted(scan.starts)
        self._entries = numbers - scan.starts[scan.sensor_of[numbers]] + 1
        counts = np.append(self._starts[1:] - self._starts[:-1], 1.0)
        self.ends = counts[members].prod(axis=1).cumsum()
        """How many seeds the groups up to each one have."""

    def tuples(self, first: int, last: int) -> Ints:
        tuples = np.zeros((last - first, len(self._starts) - 1), np.int64)
        _combine(self._members, self.ends, self._starts, self._entries, first, tuples)
        return tuples


@kernel
def _combine(
    members: Ints, ends: Floats, starts: Ints, entries: Ints, first: int, tuples: Ints
) -> None:
    group = 0
    for row in range(len(tuples)):
        while first + row >= ends[group]:
            group += 1
        rest = first + row - (int(ends[group - 1]) if group else 0)
        for sensor in members[group]:
            if sensor >= 0:
                rest, turn = divmod(rest, starts[sensor + 1] - starts[sensor])
                tuples[row, sensor] = entries[starts[sensor] + turn]
