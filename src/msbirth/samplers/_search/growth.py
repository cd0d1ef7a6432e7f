"""Grows each seed into a tuple, sensor by sensor, taking the best measurement that fits.

`grow_seeds` does a batch of seeds. `grow` does one, and also mends what a hypothesis has left of a
tuple.
"""

import math
from typing import NamedTuple

import numpy as np

from msbirth._base.checks import Floats, Ints
from msbirth._compile.by_reference import by_reference
from msbirth._compile.jit import inline, kernel, routine
from msbirth.evaluators._fit import copy_vector, solve
from msbirth.samplers._search.pool import WAS_CUT, Pool, record
from msbirth.samplers._search.surrogate import (
    LEAST_CHANCE,
    Search,
    add_measurement,
    find_options,
    follow,
    is_spent,
    log_miss,
    settle,
    weigh,
)
from msbirth.samplers.space import is_founded

# All in logs. A measurement this much worse than a miss is taken, for later ones may bear it out.
_HOPE = 3.0
# A seed is given up when its misses have cost this much.
_DESPAIR = 8.0
# A tuple this heavy accounts for its measurements: they need no seeds of their own.
DECISIVE = 7.0
NOBODY = -1
_MOST_BRANCHES = 1_024
_GAVE_UP, _POSITIONS = -1, -1


@by_reference
class Growth(NamedTuple):
    found_in: Ints  # (M,) the decisive tuple that has each measurement, or NOBODY
    prices: Floats  # (M,) taken off each one's gain; 0 until `prices` sets them
    entries: Ints  # (sensors,) the tuple under construction
    stem: Ints  # (sensors,) the same before it branches
    point: Floats  # (k,)
    tip: Floats  # (k,) the point of a branch
    has_rates: bool  # whether some sensor says nothing of the position


class _Pass(NamedTuple):
    added: int  # measurements, or _GAVE_UP
    ways: int  # the branches that it saw


def new_growth(search: Search) -> Growth:
    size, sensors, unknowns = len(search.tables.values), len(search.reaches), len(search.estimate)
    entries, points = np.empty((2, sensors), np.int64), np.empty((2, unknowns))
    return Growth(
        np.full(size, NOBODY),
        np.zeros(size),
        entries[0],
        entries[1],
        points[0],
        points[1],
        not search.reaches.all(),
    )


@kernel
def grow_seeds(
    search: Search, pool: Pool, growth: Growth, seeds: Ints, points: Floats, claims: bool
) -> bool:
    """With `claims`, a decisive tuple's own seeds are skipped. False if the steps ran out."""
    starts, entries, point = search.tables.starts, growth.entries, growth.point
    for slot in range(len(seeds)):
        if is_spent(search):
            return False
        host, first, is_news = NOBODY, -1, not claims
        for sensor in range(len(entries)):
            entries[sensor] = seeds[slot, sensor]
            if entries[sensor]:
                own = growth.found_in[starts[sensor] + entries[sensor] - 1]
                is_news |= own == NOBODY or (first >= 0 and own != host)
                host, first = own, sensor
        if not is_news:
            continue
        copy_vector(points[slot], point)
        log_weight = settle(search, slot, entries, point)
        if not log_weight + _most_to_gain(search, entries) > search.log_floor:
            continue
        record_if_weighty(search, pool, growth, log_weight, point, slot)
        row = grow(search, pool, growth, slot, first, growth.found_in, True)
        if claims and row >= 0 and pool.log_weights[row] > DECISIVE:
            for sensor in range(len(entries)):
                if pool.tuples[row, sensor]:
                    growth.found_in[starts[sensor] + pool.tuples[row, sensor] - 1] = row
    return True


@inline
def _most_to_gain(search: Search, entries: Ints) -> float:
    total = 0.0
    for sensor in range(len(entries)):
        if not entries[sensor]:
            own = search.tables.sensors[sensor]
            least = math.log(LEAST_CHANCE) if own["detects_in_python"] else own["log_miss"]
            total += max(own["log_peak"] - least, 0.0)
    return total + _HOPE


@routine
def record_if_weighty(
    search: Search, pool: Pool, growth: Growth, log_weight: float, point: Floats, slot: int
) -> int:
    """Keep the tuple under construction if it is above the floor after its prices. -1 if not."""
    entries, surplus = growth.entries, log_weight
    for sensor in range(len(entries)):
        if entries[sensor]:
            surplus -= growth.prices[search.tables.starts[sensor] + entries[sensor] - 1]
    if surplus > search.log_floor and is_founded(search.restriction, entries):
        return record(pool, entries, log_weight, point, slot)
    return -1


@routine
def grow(
    search: Search, pool: Pool, growth: Growth, slot: int, first: int, owners: Ints, may_take: bool
) -> int:
    """Grow the tuple under construction, just weighed, from the sensor after `first`.

    Measurements with an owner are left alone unless it `may_take` them, and always in a clump.
    Returns the row of the grown tuple, or -1 if it gained nothing or weighs too little to record.

    Sensors of rates alone come last. Any rate fits until the velocity is fixed, so each choice of
    the first few is tried in turn.
    """
    entries, tip = growth.entries, growth.tip
    added = _extend(search, growth, growth.point, slot, first, owners, may_take, _POSITIONS).added
    if added == _GAVE_UP or not (added or growth.has_rates):
        return -1
    copy_vector(entries, growth.stem)
    best, branch, branches = -1, 0, 1
    while branch < min(branches, _MOST_BRANCHES):
        more = 0
        copy_vector(growth.point, tip)
        if growth.has_rates:
            copy_vector(growth.stem, entries)
            weigh(search, slot, entries, tip)
            made = _extend(search, growth, tip, slot, first, owners, may_take, branch)
            more, branches = made.added, max(branches, made.ways)
        branch += 1
        if more == _GAVE_UP or not added + more:
            continue
        log_weight = settle(search, slot, entries, tip)
        row = record_if_weighty(search, pool, growth, log_weight, tip, slot)
        if row >= 0 and (best < 0 or log_weight > pool.log_weights[best]):
            best = row
    pool.counters[WAS_CUT] |= branches > _MOST_BRANCHES
    return best


@routine
def _extend(
    search: Search,
    growth: Growth,
    point: Floats,
    slot: int,
    first: int,
    owners: Ints,
    may_take: bool,
    branch: int,
) -> _Pass:
    """One pass over the sensors of position, or with a `branch` to take, over those of rates."""
    tables, fit, entries = search.tables, search.scratch.fit, growth.entries
    forks = 0 if branch == _POSITIONS else len(point) - tables.positions
    progress, added, ways = 0.0, 0, 1
    for step in range(1, len(entries)):
        sensor = (first + step) % len(entries)
        if entries[sensor] or (search.reaches[sensor] == 0) == (branch == _POSITIONS):
            continue
        miss, avoided = log_miss(search, slot, sensor), owners[:0] if may_take else owners
        options = find_options(search, slot, entries, point, sensor, miss - _HOPE, avoided)
        if options.was_cut and may_take and added:
            options = find_options(search, slot, entries, point, sensor, miss - _HOPE, owners)
        best = _best_option(search, growth.prices, options.found, miss - _HOPE)
        if forks and options.found:
            best = branch // ways % (options.found + 1) - 1
            forks, ways = forks - 1, ways * (options.found + 1)
        if best >= 0:
            number = search.options[best]
            progress += search.gains[best] - growth.prices[number]
            add_measurement(search, slot, number, point, fit, 1.0)
            solve(fit, tables.origin, search.estimate)
            entries[sensor], added = number - tables.starts[sensor] + 1, added + 1
            follow(search, entries, point)
        else:
            progress += max(miss, -_DESPAIR / 2)
        if progress < -_DESPAIR:
            return _Pass(_GAVE_UP, ways)
    return _Pass(added, ways)


@inline
def _best_option(search: Search, prices: Floats, found: int, least: float) -> int:
    best = -1
    for option in range(found):
        surplus = search.gains[option] - prices[search.options[option]]
        if surplus > least:
            best, least = option, surplus
    return best
