"""One good set of disjoint tuples. `pack` takes them greedily, and then mends those it broke.

A hypothesis is an array of *owners*: for each measurement, the row in the pool of the tuple that
holds it, or NOBODY. Its tuples are its *targets*.
"""

from msbirth._base.checks import Ints
from msbirth._compile.jit import inline, kernel, routine
from msbirth.evaluators._fit import copy_vector
from msbirth.samplers._search.growth import NOBODY, Growth, grow, record_if_weighty
from msbirth.samplers._search.pool import Pool
from msbirth.samplers._search.surrogate import Search, is_spent, settle


@routine
def assign(starts: Ints, entries: Ints, owners: Ints, owner: int) -> None:
    for sensor in range(len(entries)):
        if entries[sensor]:
            owners[starts[sensor] + entries[sensor] - 1] = owner


@routine
def is_free(starts: Ints, entries: Ints, owners: Ints) -> bool:
    for sensor in range(len(entries)):
        if entries[sensor] and owners[starts[sensor] + entries[sensor] - 1] != NOBODY:
            return False
    return True


@kernel
def pack(search: Search, pool: Pool, growth: Growth, rows: Ints, owners: Ints, mends: bool) -> None:
    """Take each of `rows` that is still free. If it `mends`, grow what is left of the others."""
    starts = search.tables.starts
    for row in rows:
        if is_free(starts, pool.tuples[row], owners):
            assign(starts, pool.tuples[row], owners, row)
    if not mends:
        return
    for row in rows:
        mended = -1 if is_spent(search) else _regrow(search, pool, growth, row, owners)
        if mended >= 0 and pool.log_weights[mended] > 0:
            assign(starts, pool.tuples[mended], owners, mended)


@inline
def _regrow(search: Search, pool: Pool, growth: Growth, row: int, owners: Ints) -> int:
    """The best tuple of free measurements that grows from the free ones of this row, or -1."""
    entries, slot, first = growth.entries, pool.slots[row], -1
    for sensor in range(len(entries)):
        entry = pool.tuples[row, sensor]
        entries[sensor] = 0
        if entry and owners[search.tables.starts[sensor] + entry - 1] == NOBODY:
            entries[sensor], first = entry, sensor
    if first < 0:
        return -1
    copy_vector(pool.points[row], growth.point)
    log_weight = settle(search, slot, entries, growth.point)
    rest = record_if_weighty(search, pool, growth, log_weight, growth.point, slot)
    grown = grow(search, pool, growth, slot, first, owners, False)
    if grown >= 0 and (rest < 0 or pool.log_weights[grown] > pool.log_weights[rest]):
        return grown
    return rest
