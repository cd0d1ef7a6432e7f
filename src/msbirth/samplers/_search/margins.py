"""`judge` says how a tuple fares against the hypothesis, and improves the hypothesis if it can.

A tuple's *margin* is the change in the hypothesis' log weight if it were to hold that tuple. The
targets that it displaces keep what is left to them, and may fill their gaps with free measurements
or with those of the *host*: the target that loses most. So a margin covers a swap and a split, and
its exponential is about the tuple's existence.
"""

import math
from typing import NamedTuple

import numpy as np

from msbirth._base.checks import Floats, Ints
from msbirth._compile.by_reference import by_reference
from msbirth._compile.jit import inline, routine
from msbirth.evaluators._fit import copy_vector, solve
from msbirth.samplers._search.growth import NOBODY
from msbirth.samplers._search.hypothesis import assign
from msbirth.samplers._search.pool import COUNT, Pool, detections, record
from msbirth.samplers._search.surrogate import (
    Search,
    add_measurement,
    find_options,
    log_miss,
    settle,
)
from msbirth.samplers.space import is_founded

QUEUED, ADOPTED, EFFORT = range(3)
# In logs. However low the floor, a tuple this far below a rival for its measurements is left out.
_CONTRAST = math.log(1e-4)
# Rounding must not make two equal hypotheses take turns.
_BETTER = 1e-6
# In logs: the most that the other displaced targets could gain by it.
_LUCK = 5.0
_MOST_DISPLACED = 16


@by_reference
class Listing(NamedTuple):
    """Arrays by row are as long as the pool, and 0 until a row is kept."""

    owners: Ints  # (M,) the hypothesis
    margins: Floats  # by row
    judged_at: Ints  # by row: 1 + the count of hypotheses ADOPTED before it was last kept
    is_queued: Ints  # by row
    queue: Ints  # the rows whose neighbours are to be listed
    tops: Floats  # (M,) the best margin of a kept tuple that holds each measurement, at most 0
    uses: Ints  # (M,) how many kept tuples hold it
    is_open: Ints  # (M,) whether the listing of its tuples was cut short
    counters: Ints  # rows QUEUED; better hypotheses ADOPTED; the EFFORT that is left
    displaced: Ints  # (most,) rows, the host last
    rests: Ints  # (most, sensors) what is left to each
    rest_points: Floats  # (most, k)
    rest_weights: Floats  # (most,)
    entries: Ints  # (2, sensors) room for tuples under construction
    point: Floats  # (k,) likewise
    whole: Floats  # (k + 1, k + 1) the fit of the tuple whose neighbours are being listed
    options: Ints  # its options at one sensor


def new_listing(search: Search, pool: Pool, owners: Ints) -> Listing:
    (room, sensors), size = pool.tuples.shape, len(search.estimate)
    by_row, by_number = np.zeros((3, room), np.int64), np.zeros((2, len(owners)), np.int64)
    most = min(sensors, _MOST_DISPLACED)
    tuples, points = np.empty((most + 2, sensors), np.int64), np.empty((most + 1, size))
    return Listing(
        owners,
        np.zeros(room),
        by_row[0],
        by_row[1],
        by_row[2],
        np.full(len(owners), -np.inf),
        by_number[0],
        by_number[1],
        np.zeros(3, np.int64),
        np.empty(most, np.int64),
        tuples[:most],
        points[:most],
        np.empty(most),
        tuples[most:],
        points[most],
        np.empty((size + 1, size + 1)),
        np.empty(len(search.options) + 1, np.int64),
    )


@routine
def top_of(starts: Ints, listing: Listing, entries: Ints) -> float:
    """The best margin among the tuples that share a measurement with this one."""
    top = -math.inf
    for sensor in range(len(entries)):
        if entries[sensor]:
            top = max(top, listing.tops[starts[sensor] + entries[sensor] - 1])
    return top


@inline
def bar_below(search: Search, top: float) -> float:
    """The margin that a tuple needs beside a rival of margin `top`."""
    return max(search.log_floor, top + _CONTRAST)


@routine
def judge(
    search: Search,
    pool: Pool,
    listing: Listing,
    entries: Ints,
    log_weight: float,
    point: Floats,
    slot: int,
) -> float:
    """Returns the margin. If it is high enough, the tuple and all that it leaves are kept."""
    starts = search.tables.starts
    bar = bar_below(search, top_of(starts, listing, entries))
    count = _displace(starts, pool, listing, entries)
    if count < 0 or not log_weight > bar or not is_founded(search.restriction, entries):
        return -math.inf
    margin = log_weight
    for place in range(count):
        margin += _mend(search, pool, listing, entries, place, count)
        margin -= pool.log_weights[listing.displaced[place]]
        if margin < bar - _LUCK:
            return float(margin)
    if not margin > bar:
        return margin
    is_better = margin > _BETTER and len(pool.tuples) - pool.counters[COUNT] > count
    if is_better:
        listing.counters[ADOPTED] += 1
        for old in listing.displaced[:count]:
            assign(starts, pool.tuples[old], listing.owners, NOBODY)
    keep(search, pool, listing, record(pool, entries, log_weight, point, slot), margin, is_better)
    for place in range(count):
        left, own = listing.rest_weights[place], pool.slots[listing.displaced[place]]
        if margin + min(left, 0.0) > bar:
            row = record(pool, listing.rests[place], left, listing.rest_points[place], own)
            keep(search, pool, listing, row, margin + min(left, 0.0), is_better and left > 0)
    return margin


@routine
def keep(
    search: Search, pool: Pool, listing: Listing, row: int, margin: float, is_target: bool
) -> None:
    """Queue the tuple too if it is halfway from the bar to its best rival.

    A lone measurement is always queued, since a second one can make up any distance.
    """
    if row < 0:
        return
    starts, entries, margin = search.tables.starts, pool.tuples[row], min(margin, 0.0)
    if is_target:
        assign(starts, entries, listing.owners, row)
    if listing.judged_at[row] == listing.counters[ADOPTED] + 1:
        margin = max(margin, listing.margins[row])
    reach = 0
    for sensor in range(len(entries)):
        if entries[sensor]:
            number, reach = starts[sensor] + entries[sensor] - 1, reach + search.reaches[sensor]
            listing.uses[number] += not listing.judged_at[row]
            listing.tops[number] = max(listing.tops[number], margin)
    listing.margins[row], listing.judged_at[row] = margin, listing.counters[ADOPTED] + 1
    top = top_of(starts, listing, entries)
    is_near = 2 * margin > top + bar_below(search, top) or detections(entries) == 1
    if is_near and not listing.is_queued[row] and (is_target or reach >= search.tables.positions):
        listing.queue[listing.counters[QUEUED]], listing.is_queued[row] = row, 1
        listing.counters[QUEUED] += 1


@inline
def _displace(starts: Ints, pool: Pool, listing: Listing, entries: Ints) -> int:
    """List the targets that a tuple takes from, and their rests. -1 if they are too many."""
    count, host, most = 0, 0, 0
    for sensor in range(len(entries)):
        owner = listing.owners[starts[sensor] + entries[sensor] - 1] if entries[sensor] else NOBODY
        for known in listing.displaced[:count]:
            if owner == known:
                owner = NOBODY
        if owner == NOBODY:
            continue
        if count == len(listing.displaced):
            return -1
        lost = 0
        for other in range(sensor, len(entries)):
            lost += entries[other] > 0 and entries[other] == pool.tuples[owner, other]
        if lost > most:
            host, most = count, lost
        listing.displaced[count], count = owner, count + 1
    if count:
        last = listing.displaced[count - 1]
        listing.displaced[count - 1], listing.displaced[host] = listing.displaced[host], last
    for place in range(count):
        for sensor in range(len(entries)):
            held = pool.tuples[listing.displaced[place], sensor]
            listing.rests[place, sensor] = 0 if held == entries[sensor] else held
    return count


@inline
def _mend(
    search: Search, pool: Pool, listing: Listing, entries: Ints, place: int, count: int
) -> float:
    """What one displaced target is still worth, once it has filled its gaps."""
    row, rest, point = listing.displaced[place], listing.rests[place], listing.rest_points[place]
    slot, spare, is_changed = pool.slots[row], listing.rests[count - 1], False
    listing.rest_weights[place] = -math.inf
    if not detections(rest):
        return 0.0
    copy_vector(pool.points[row], point)
    log_weight = settle(search, slot, rest, point)
    for sensor in range(len(rest)):
        was_held = entries[sensor] > 0 and entries[sensor] == pool.tuples[row, sensor]
        if rest[sensor] or not (was_held or spare[sensor]) or detections(rest) == 1:
            continue
        number = _best_free(search, listing, entries, slot, place, count, sensor)
        if number >= 0:
            add_measurement(search, slot, number, point, search.scratch.fit, 1.0)
            solve(search.scratch.fit, search.tables.origin, search.estimate)
            rest[sensor], is_changed = number - search.tables.starts[sensor] + 1, True
            if place < count - 1 and spare[sensor] == rest[sensor]:
                spare[sensor] = 0
    if is_changed:
        log_weight = settle(search, slot, rest, point)
    if not (log_weight > -math.inf and is_founded(search.restriction, rest)):
        return 0.0
    listing.rest_weights[place] = log_weight
    return max(log_weight, 0.0)


@inline
def _best_free(
    search: Search, listing: Listing, entries: Ints, slot: int, place: int, count: int, sensor: int
) -> int:
    """The best measurement for a gap that nobody else needs, or -1 if a miss is better."""
    rest, point, best = listing.rests[place], listing.rest_points[place], -1
    least = log_miss(search, slot, sensor)
    found = find_options(search, slot, rest, point, sensor, least, rest[:0]).found
    for option in range(found):
        number = search.options[option]
        entry, owner = number - search.tables.starts[sensor] + 1, listing.owners[number]
        is_open = entry != entries[sensor] and owner in (NOBODY, listing.displaced[count - 1])
        for earlier in range(place):
            is_open &= entry != listing.rests[earlier, sensor]
        if is_open and search.gains[option] > least:
            best, least = number, search.gains[option]
    return best
