"""Grows each seed into a tuple, sensor by sensor, taking the best measurement that fits."""

import math

from msbirth._base.checks import Floats, Ints
from msbirth._compile.jit import kernel, routine
from msbirth.evaluators._fit import copy_vector, solve
from msbirth.samplers._search.pool import CANDIDATE, WAS_CUT, Pool, record
from msbirth.samplers._search.surrogate import (
    Search,
    add_measurement,
    find_options,
    log_miss,
    weigh,
)

# All in logs. A measurement this much worse than a miss is taken, for later ones may bear it out.
_HOPE = 3.0
# A seed is given up when its misses have cost this much.
_DESPAIR = 12.0
# A tuple this heavy accounts for its measurements: they need no seeds of their own.
DECISIVE = 7.0
NOBODY = -1
_MOST_BRANCHES = 1_024


@kernel
def grow_seeds(
    search: Search, pool: Pool, seeds: Ints, points: Floats, found_in: Ints, entries: Ints
) -> None:
    """`found_in` holds, for each measurement, the decisive tuple that has it."""
    starts = search.tables.starts
    for slot in range(len(seeds)):
        host, first, is_news = NOBODY, -1, False
        for sensor in range(len(entries)):
            entries[sensor] = seeds[slot, sensor]
            if entries[sensor]:
                own = found_in[starts[sensor] + entries[sensor] - 1]
                is_news |= own == NOBODY or (first >= 0 and own != host)
                host, first = own, sensor
        if not is_news:
            continue
        point = points[slot]
        log_weight = weigh(search, slot, entries, point, NOBODY)
        if log_weight == -math.inf:
            continue
        if log_weight > search.log_floor:
            record(pool, entries, log_weight, search.estimate, slot, CANDIDATE)
        row = grow(search, pool, slot, entries, first, point, found_in, True)
        if row >= 0 and pool.log_weights[row] > DECISIVE:
            for sensor in range(len(entries)):
                if entries[sensor]:
                    found_in[starts[sensor] + entries[sensor] - 1] = row


@routine
def grow(
    search: Search,
    pool: Pool,
    slot: int,
    entries: Ints,
    first: int,
    point: Floats,
    owners: Ints,
    may_take: bool,
) -> int:
    """Grow `entries`, just weighed, from the sensor after `first`. `point` follows the estimate.

    Measurements with an owner are left alone unless it `may_take` them, and always in a crowd.
    Returns the row of the grown tuple, or -1 if it gained nothing or weighs too little to record.

    Sensors of rates alone come last. Any rate fits until the velocity is fixed, so each choice of
    the first few is tried in turn.
    """
    added, _ = _extend(search, pool, slot, entries, first, owners, may_take, NOBODY)
    if added < 0 or not (added or search.has_rates):
        return -1
    copy_vector(search.estimate, point)
    copy_vector(entries, search.stem)
    best, branch, branches = -1, 0, 1
    while branch < min(branches, _MOST_BRANCHES):
        more = 0
        if search.has_rates:
            copy_vector(search.stem, entries)
            weigh(search, slot, entries, point, NOBODY)
            more, ways = _extend(search, pool, slot, entries, first, owners, may_take, branch)
            branches = max(branches, ways)
        branch += 1
        if more < 0 or not added + more:
            continue
        copy_vector(search.estimate, search.tip)
        log_weight = weigh(search, slot, entries, search.tip, NOBODY)
        if log_weight > search.log_floor:
            row = record(pool, entries, log_weight, search.estimate, slot, CANDIDATE)
            best = row if best < 0 or (row >= 0 and log_weight > pool.log_weights[best]) else best
    pool.counters[WAS_CUT] |= branches > _MOST_BRANCHES
    return best


@routine
def _extend(
    search: Search,
    pool: Pool,
    slot: int,
    entries: Ints,
    first: int,
    owners: Ints,
    may_take: bool,
    branch: int,
) -> tuple[int, int]:
    """One pass over the sensors of position, or with a `branch` to take, over those of rates.

    Returns how many measurements it added, or -1 if it gave up, and how many branches it saw.
    """
    tables, fit, sensors = search.tables, search.scratch.fit, len(entries)
    forks = len(search.estimate) - tables.positions if branch >= 0 else 0
    progress, added, ways = 0.0, 0, 1
    for step in range(1, sensors):
        sensor = first + step - sensors * (first + step >= sensors)
        if entries[sensor] or (search.reaches[sensor] == 0) != (branch >= 0):
            continue
        avoided = owners[:0] if may_take else owners
        count, was_cut = find_options(search, slot, entries, sensor, _HOPE, avoided)
        if was_cut and may_take and added:
            count, _ = find_options(search, slot, entries, sensor, _HOPE, owners)
            pool.counters[WAS_CUT] = 1
        miss = log_miss(search, slot, sensor)
        best, gain = -1, miss - _HOPE
        for option in range(count):
            if search.gains[option] > gain:
                best, gain = option, search.gains[option]
        if forks and count:
            best, forks, ways = branch // ways % (count + 1) - 1, forks - 1, ways * (count + 1)
            if best >= 0 and search.gains[best] < miss - _HOPE:
                return -1, ways
        if best >= 0:
            add_measurement(search, slot, search.options[best], search.estimate, fit)
            solve(fit, tables.origin, search.estimate)
            entries[sensor], added = search.options[best] - tables.starts[sensor] + 1, added + 1
        progress += search.gains[best] if best >= 0 else max(miss, -_DESPAIR / 2)
        if progress < -_DESPAIR:
            return -1, ways
    return added, ways
