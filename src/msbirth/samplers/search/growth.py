"""Grows each seed into a tuple, sensor by sensor, taking the best measurement that fits."""

import math

from msbirth._checks import Floats, Ints
from msbirth._jit import kernel, routine
from msbirth.evaluators.fit import copy_vector, solve
from msbirth.samplers.search.pool import CANDIDATE, WAS_CUT, Pool, record
from msbirth.samplers.search.surrogate import Search, add_measurement, find_options, log_miss, weigh

# All in logs. A measurement this much worse than a miss is taken, for later ones may bear it out.
_HOPE = 3.0
# A seed is given up when its misses have cost this much.
_DESPAIR = 12.0
# A tuple this heavy accounts for its measurements: they need no seeds of their own.
DECISIVE = 7.0
NOBODY = -1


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
    """
    tables, fit, sensors = search.tables, search.scratch.fit, len(entries)
    progress, has_grown = 0.0, False
    for step in range(1, sensors):
        sensor = first + step - sensors * (first + step >= sensors)
        if entries[sensor]:
            continue
        avoided = owners[:0] if may_take else owners
        count, was_cut = find_options(search, slot, entries, sensor, _HOPE, avoided)
        if was_cut and may_take and has_grown:
            count, _ = find_options(search, slot, entries, sensor, _HOPE, owners)
        miss = log_miss(search, slot, sensor)
        best, gain = -1, miss - _HOPE
        for option in range(count):
            if search.gains[option] > gain:
                best, gain = search.options[option], search.gains[option]
        if best >= 0:
            pool.counters[WAS_CUT] |= was_cut and has_grown
            add_measurement(search, slot, best, search.estimate, fit)
            solve(fit, tables.origin, search.estimate)
            entries[sensor], has_grown = best - tables.starts[sensor] + 1, True
        progress += gain if best >= 0 else max(miss, -_DESPAIR / 2)
        if progress < -_DESPAIR:
            return -1
    if not has_grown:
        return -1
    copy_vector(search.estimate, point)
    log_weight = weigh(search, slot, entries, point, NOBODY)
    if not log_weight > search.log_floor:
        return -1
    return record(pool, entries, log_weight, search.estimate, slot, CANDIDATE)
