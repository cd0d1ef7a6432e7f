"""The tuples found so far, each held once."""

from typing import NamedTuple

import numpy as np

from msbirth._base.checks import Floats, Ints
from msbirth._compile.by_reference import by_reference
from msbirth._compile.hashing import new_table, place_of
from msbirth._compile.jit import routine
from msbirth.evaluators._fit import copy_vector

# What a tuple is to the search. Each implies more than the one before.
CANDIDATE, KEPT, EXPANDED, TARGET = range(4)
COUNT, WAS_CUT, RANDOM = range(3)


@by_reference
class Pool(NamedTuple):
    tuples: Ints  # (capacity, sensors)
    log_weights: Floats
    points: Floats  # (capacity, k) where each one's models are linearized
    slots: Ints  # its slot in the tables of NumPy models
    roles: Ints
    table: Ints
    counters: Ints  # COUNT of tuples; WAS_CUT if a bound bit; the state of the RANDOM stream


def new_pool(capacity: int, sensors: int, size: int, seed: int) -> Pool:
    return Pool(
        np.empty((capacity, sensors), np.int64),
        np.empty(capacity),
        np.empty((capacity, size)),
        np.empty(capacity, np.int64),
        np.empty(capacity, np.int64),
        new_table(capacity),
        np.array([0, 0, seed]),
    )


@routine
def record(
    pool: Pool, entries: Ints, log_weight: float, point: Floats, slot: int, role: int
) -> int:
    """The tuple's row, added if it is new; -1 if the pool is full."""
    place = place_of(pool.table, pool.tuples, entries)
    row: int = pool.table[place] - 1
    if row >= 0:
        pool.roles[row] = max(pool.roles[row], role)
    elif pool.counters[COUNT] == len(pool.tuples):
        pool.counters[WAS_CUT] = 1
    else:
        row = pool.counters[COUNT]
        pool.table[place] = pool.counters[COUNT] = row + 1
        copy_vector(entries, pool.tuples[row])
        copy_vector(point, pool.points[row])
        pool.log_weights[row], pool.slots[row], pool.roles[row] = log_weight, slot, role
    return row
