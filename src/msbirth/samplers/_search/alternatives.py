"""Decides which tuples could matter beside the hypothesis, and lists all variants of small ones."""

import math

from msbirth._base.checks import Floats, Ints
from msbirth._compile.jit import inline, kernel
from msbirth.samplers._search.growth import NOBODY
from msbirth.samplers._search.hypothesis import Hypothesis, record_if
from msbirth.samplers._search.pool import CANDIDATE, COUNT, EXPANDED, KEPT, TARGET, Pool
from msbirth.samplers._search.surrogate import Search, find_options, log_miss, weigh

MOST_VARIANTS = 64


@kernel
def keep_alternatives(
    search: Search, pool: Pool, hypothesis: Hypothesis, prices: Floats, choices: Ints
) -> None:
    """Raise the role of every tuple that is worth weighing to KEPT or above.

    A measurement's price is its even share of its target's log weight. A tuple that takes others'
    measurements matters if it can pay for them, or if their targets can do without.
    """
    starts, found = search.tables.starts, pool.counters[COUNT]
    for row in hypothesis.rows:
        if row >= 0:
            pool.roles[row], detections = TARGET, 0
            for entry in pool.tuples[row]:
                detections += entry > 0
            for sensor in range(pool.tuples.shape[1]):
                if pool.tuples[row, sensor]:
                    price = max(pool.log_weights[row], 0.0) / detections
                    prices[starts[sensor] + pool.tuples[row, sensor] - 1] = price
    for row in range(found):
        if pool.roles[row] == CANDIDATE:
            can_pay = (
                pool.log_weights[row] - _cost(starts, prices, pool.tuples[row]) > search.log_floor
            )
            if _can_displace(search, pool, hypothesis, row) or can_pay:
                pool.roles[row] = KEPT
    for is_target in (True, False):
        for row in range(found):
            role = pool.roles[row]
            if role == (TARGET if is_target else KEPT) and pool.counters[COUNT] < len(pool.tuples):
                _list_variants(search, pool, row, prices, hypothesis.entries, choices)


@inline
def _cost(starts: Ints, prices: Floats, entries: Ints) -> float:
    total = 0.0
    for sensor in range(len(entries)):
        total += prices[starts[sensor] + entries[sensor] - 1] if entries[sensor] else 0.0
    return total


@inline
def _can_displace(search: Search, pool: Pool, hypothesis: Hypothesis, row: int) -> bool:
    """Whether the hypothesis stays likely with this tuple. If so, keep what others have left."""
    starts, entries, rest = search.tables.starts, pool.tuples[row], hypothesis.entries[0]
    change = pool.log_weights[row]
    for is_keeping in (False, True):
        for sensor in range(len(entries)):
            rival = (
                hypothesis.owners[starts[sensor] + entries[sensor] - 1]
                if entries[sensor]
                else NOBODY
            )
            if rival == NOBODY:
                continue
            old, is_first = hypothesis.rows[rival], True
            for other in range(len(entries)):
                is_shared = entries[other] > 0 and pool.tuples[old, other] == entries[other]
                rest[other] = 0 if is_shared else pool.tuples[old, other]
                is_first &= not (is_shared and other < sensor)
            if is_first and is_keeping:
                record_if(search, pool, pool.slots[old], rest, pool.points[old], search.log_floor)
            elif is_first:
                left = weigh(search, pool.slots[old], rest, pool.points[old], NOBODY)
                change += max(left, 0.0) - pool.log_weights[old]
        if not change > search.log_floor:
            return False
    return True


@inline
def _list_variants(
    search: Search, pool: Pool, row: int, prices: Floats, room: Ints, choices: Ints
) -> None:
    """Record every mix of the entries that each sensor could have, if there are few enough."""
    entries, counts, starts = room[0], room[1], search.tables.starts
    slot, point, detections = pool.slots[row], pool.points[row], 0
    for sensor in range(len(entries)):
        entries[sensor] = pool.tuples[row, sensor]
        detections += entries[sensor] > 0
    if detections < 2 or detections > math.log2(MOST_VARIANTS):
        return
    variants = 1 << detections
    for sensor in range(len(entries)):
        held = entries[sensor]
        choices[sensor, 0], choices[sensor, 1], counts[sensor] = 0, held, 1 + (held > 0)
        weigh(search, slot, entries, point, sensor)
        least = log_miss(search, slot, sensor) + search.log_floor
        found, _ = find_options(search, slot, entries, sensor, -search.log_floor, entries[:0])
        for option in range(found):
            entry = search.options[option] - starts[sensor] + 1
            more = variants // counts[sensor] * (counts[sensor] + 1)
            if entry != held and search.gains[option] > least and more <= MOST_VARIANTS:
                choices[sensor, counts[sensor]] = entry
                counts[sensor], variants = counts[sensor] + 1, more
    for variant in range(1, variants):
        rest = variant
        for sensor in range(len(entries)):
            entries[sensor], rest = choices[sensor, rest % counts[sensor]], rest // counts[sensor]
        least = search.log_floor + _cost(starts, prices, entries)
        listed = record_if(search, pool, slot, entries, point, least)
        if listed >= 0 and pool.roles[listed] == KEPT:
            pool.roles[listed] = EXPANDED
