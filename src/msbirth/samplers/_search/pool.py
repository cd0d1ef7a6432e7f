"""The tuples found so far, each held once. `record` adds one, and `row_of` finds it."""

from typing import NamedTuple

import numpy as np

from msbirth._base.checks import Floats, Ints
from msbirth._compile.by_reference import by_reference
from msbirth._compile.hashing import new_table, place_of
from msbirth._compile.jit import inline, routine
from msbirth.evaluators._fit import copy_vector

COUNT, WAS_CUT = range(2)


@by_reference
class Pool(NamedTuple):
    tuples: Ints  # (capacity, sensors)
    log_weights: Floats
    points: Floats  # (capacity, k) where each one's models are linearized
    slots: Ints  # its slot in the tables of NumPy models
    table: Ints
    counters: Ints  # COUNT of tuples; WAS_CUT if a bound bit


def new_pool(capacity: int, sensors: int, size: int) -> Pool:
    return Pool(
        np.empty((capacity, sensors), np.int64),
        np.empty(capacity),
        np.empty((capacity, size)),
        np.empty(capacity, np.int64),
        new_table(capacity),
        np.zeros(2, np.int64),
    )


@routine
def row_of(pool: Pool, entries: Ints) -> int:
    """-1 if the tuple is not in the pool."""
    return int(pool.table[place_of(pool.table, pool.tuples, entries)] - 1)


@routine
def record(pool: Pool, entries: Ints, log_weight: float, point: Floats, slot: int) -> int:
    """The tuple's row, added if it is new; -1 if the pool is full."""
    place = place_of(pool.table, pool.tuples, entries)
    row: int = pool.table[place] - 1
    if row >= 0:
        return row
    if pool.counters[COUNT] == len(pool.tuples):
        pool.counters[WAS_CUT] = 1
        return -1
    row = int(pool.counters[COUNT])
    pool.table[place] = pool.counters[COUNT] = row + 1
    copy_vector(entries, pool.tuples[row])
    copy_vector(point, pool.points[row])
    pool.log_weights[row], pool.slots[row] = log_weight, slot
    return row


@inline
def detections(entries: Ints) -> int:
    count = 0
    for sensor in range(len(entries)):
        count += entries[sensor] > 0
    return count
