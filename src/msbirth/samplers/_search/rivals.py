"""`list_rivals` keeps every tuple whose margin against the hypothesis is above the floor.

It spreads from the targets and the grown candidates to their *neighbours*, which differ in one
entry, and on from the likelier of those. It also tries to split each target in two. Where the
tuples of some measurements grow too many, it marks these as open, for `chain` to sample.
"""

import math
from typing import NamedTuple

from msbirth._base.checks import Floats, Ints
from msbirth._compile.jit import inline, kernel, routine
from msbirth.evaluators._fit import copy_fit, copy_vector, log_mass
from msbirth.samplers._search.growth import NOBODY
from msbirth.samplers._search.margins import (
    ADOPTED,
    EFFORT,
    QUEUED,
    Listing,
    bar_below,
    judge,
    keep,
    top_of,
)
from msbirth.samplers._search.pool import COUNT, Pool, detections, row_of
from msbirth.samplers._search.surrogate import (
    Search,
    find_options,
    is_spent,
    leave_out,
    log_miss,
    settle,
    weigh,
)

# The most tuples that one measurement may be part of: as many as have so many entries, or else.
_ENTRIES_EACH, _FEWEST_USES = 2_048, 32
# After so many contests, and one more a measurement up to twice that, they are left to the chain.
_EFFORT = 6_000
# In logs: how much more room two parts of a target may have than the whole, and if one is a ray.
_ROOM_OF_PARTS, _ROOM_OF_RAY = 4.0, 6.0
# Of the bar: a neighbour that falls further is not worth another target's measurement.
_WORTH_TAKING = 0.75
# In logs: the shortfall at which a candidate is no ghost to fear, and what it costs to displace one
# more target, beyond that target's share.
_FEEBLE, _DISPLACING = 5.0, 1.5


class _Bid(NamedTuple):
    """A candidate against its measurements' even shares of their targets' log weights."""

    surplus: float
    displaced: float
    is_ghost: bool
    """Whether it nearly pays, though no target holds most of it."""


@kernel
def list_rivals(
    search: Search, pool: Pool, listing: Listing, candidates: Ints, most_ghosts: int
) -> bool:
    """False if it gave up, because more of the candidates look like ghosts than it may leave."""
    for row in listing.owners:
        if row != NOBODY and not listing.judged_at[row]:
            keep(search, pool, listing, row, 0.0, True)
    done, adopted, targets = 0, -1, listing.counters[QUEUED]
    listing.counters[EFFORT] = _EFFORT + min(len(listing.owners), _EFFORT)
    # The targets come first, so that candidates meet a hypothesis that has been improved.
    for turn in range(4):
        # Until then, some that look like ghosts are the true tuples of targets.
        if turn < 2 and most_ghosts < len(candidates):
            ghosts = 0
            for row in candidates:
                ghosts += _bid(search.tables.starts, pool, listing, row).is_ghost
            if ghosts > most_ghosts + (0 if turn else targets):
                return False
        if turn and adopted != listing.counters[ADOPTED]:
            adopted = listing.counters[ADOPTED]
            for row in candidates:
                _judge_candidate(search, pool, listing, row)
        while done < (listing.counters[QUEUED] if turn else targets):
            row, done = listing.queue[done], done + 1
            _spread(search, pool, listing, row)
    return True


@routine
def _bid(starts: Ints, pool: Pool, listing: Listing, row: int) -> _Bid:
    entries, surplus, displaced, most = pool.tuples[row], pool.log_weights[row], 0.0, 0
    for sensor in range(len(entries)):
        owner = listing.owners[starts[sensor] + entries[sensor] - 1] if entries[sensor] else NOBODY
        if owner != NOBODY:
            shared = 0
            for other in range(len(entries)):
                shared += entries[other] > 0 and entries[other] == pool.tuples[owner, other]
            surplus -= pool.log_weights[owner] / detections(pool.tuples[owner])
            displaced, most = displaced + 1 / shared, max(most, shared)
    is_mixed = displaced > 1.5 and 2 * most <= detections(entries)
    return _Bid(surplus, displaced, is_mixed and surplus > -_FEEBLE and pool.log_weights[row] > 0)


@inline
def _judge_candidate(search: Search, pool: Pool, listing: Listing, row: int) -> None:
    entries, starts = pool.tuples[row], search.tables.starts
    if listing.judged_at[row] > listing.counters[ADOPTED] or _is_target(starts, pool, listing, row):
        return
    bid = _bid(starts, pool, listing, row)
    if bid.surplus - _DISPLACING * bid.displaced < search.log_floor - _FEEBLE:
        return
    listing.counters[EFFORT] -= bid.displaced > 1.5
    if is_spent(search) or (bid.displaced > 1.5 and listing.counters[EFFORT] < 0):
        _mark_open(starts, listing, entries)
    else:
        point = pool.points[row]
        judge(search, pool, listing, entries, pool.log_weights[row], point, pool.slots[row])


@routine
def _is_target(starts: Ints, pool: Pool, listing: Listing, row: int) -> bool:
    for sensor in range(pool.tuples.shape[1]):
        if pool.tuples[row, sensor]:
            return bool(listing.owners[starts[sensor] + pool.tuples[row, sensor] - 1] == row)
    return False


@routine
def _mark_open(starts: Ints, listing: Listing, entries: Ints) -> None:
    for sensor in range(len(entries)):
        if entries[sensor]:
            listing.is_open[starts[sensor] + entries[sensor] - 1] = 1


@inline
def _spread(search: Search, pool: Pool, listing: Listing, row: int) -> None:
    """Judge a queued tuple's neighbours, or mark it as open."""
    starts, entries, slot = search.tables.starts, pool.tuples[row], pool.slots[row]
    is_target, uses = _is_target(starts, pool, listing, row), 0
    for sensor in range(len(entries)):
        if entries[sensor]:
            uses = max(uses, listing.uses[starts[sensor] + entries[sensor] - 1])
    is_full = uses > max(_ENTRIES_EACH // len(entries), _FEWEST_USES)
    if not is_target and detections(entries) > 1:
        listing.counters[EFFORT] -= len(entries)
        is_full |= listing.counters[EFFORT] < 0
    if is_full or is_spent(search) or pool.counters[COUNT] == len(pool.tuples):
        _mark_open(starts, listing, entries)
        return
    margin = 0.0 if is_target else listing.margins[row]
    if not is_target and listing.judged_at[row] <= listing.counters[ADOPTED]:
        log_weight = pool.log_weights[row]
        margin = min(judge(search, pool, listing, entries, log_weight, pool.points[row], slot), 0.0)
        listing.margins[row] = margin
    least = bar_below(search, top_of(starts, listing, entries)) - margin
    if not least < 0:
        return
    weigh(search, slot, entries, pool.points[row])
    copy_fit(search.scratch.fit, listing.whole)
    splits = is_target and detections(entries) > 1 and may_split(search, slot, least)
    for sensor in range(len(entries)):
        _try_neighbours(search, pool, listing, row, sensor, least)
    if splits:
        _peel(search, pool, listing, row)


@inline
def _try_neighbours(
    search: Search, pool: Pool, listing: Listing, row: int, sensor: int, least: float
) -> None:
    """Judge each change of one sensor's entry that adds more than `least` to the log weight."""
    entries, slot, point = pool.tuples[row], pool.slots[row], pool.points[row]
    before, held, count = search.tables.starts[sensor] - 1, entries[sensor], 0
    if held and detections(entries) == 1:
        return
    own = leave_out(search, slot, entries, point, listing.whole, sensor)
    if held and log_miss(search, slot, sensor) - own > least:
        listing.options[0], count = 0, 1
    options = find_options(search, slot, entries, point, sensor, own + least, entries[:0])
    if options.was_cut:
        _mark_open(search.tables.starts, listing, entries)
    for option in range(options.found):
        number = search.options[option]
        is_contested = listing.owners[number] != NOBODY
        if number - before == held or (
            is_contested and not search.gains[option] - own > _WORTH_TAKING * least
        ):
            continue
        listing.counters[EFFORT] -= is_contested
        if is_contested and listing.counters[EFFORT] < 0:
            _mark_open(search.tables.starts, listing, entries)
            listing.is_open[number] = 1
        else:
            listing.options[count], count = number - before, count + 1
    changed = listing.entries[0]
    for entry in listing.options[:count]:
        copy_vector(entries, changed)
        changed[sensor] = entry
        _weigh_and_judge(search, pool, listing, changed, point, slot)


@routine
def _weigh_and_judge(
    search: Search, pool: Pool, listing: Listing, entries: Ints, start: Floats, slot: int
) -> None:
    known = row_of(pool, entries)
    if known >= 0 and (
        listing.is_queued[known] or listing.judged_at[known] > listing.counters[ADOPTED]
    ):
        return
    copy_vector(start, listing.point)
    log_weight = settle(search, slot, entries, listing.point)
    # The pool's own value, or a tuple could displace itself by rounding.
    log_weight = pool.log_weights[known] if known >= 0 else log_weight
    judge(search, pool, listing, entries, log_weight, listing.point, slot)


@routine
def may_split(search: Search, slot: int, least: float) -> bool:
    """Whether two targets could add `least` to the log weight of the tuple just fitted.

    At best they leave no misfit. They always cost one more birth and one more miss by each sensor.
    """
    fit, corner = search.scratch.fit, len(search.estimate)
    best = search.log_rate + log_mass(fit, search.tables.guide) + fit[corner, corner]
    has_rays = False
    for sensor in range(len(search.reaches)):
        best += log_miss(search, slot, sensor)
        has_rays |= search.reaches[sensor] < search.tables.positions
    return bool(best + _ROOM_OF_PARTS + _ROOM_OF_RAY * has_rays > least)


@inline
def _peel(search: Search, pool: Pool, listing: Listing, row: int) -> None:
    """Move a target's measurements to a second one, the best first, and judge each stage."""
    part, rest, slot, point = (
        listing.entries[0],
        listing.entries[1],
        pool.slots[row],
        pool.points[row],
    )
    for sensor in range(len(part)):
        part[sensor], rest[sensor] = 0, pool.tuples[row, sensor]
    for _ in range(detections(rest) - 1):
        best, most = -1, -math.inf
        for sensor in range(len(part)):
            if rest[sensor]:
                part[sensor], rest[sensor] = rest[sensor], 0
                both = weigh(search, slot, part, point) + weigh(search, slot, rest, point)
                part[sensor], rest[sensor] = 0, part[sensor]
                if both > most:
                    best, most = sensor, both
        if best < 0 or is_spent(search):
            return
        part[best], rest[best] = rest[best], 0
        _weigh_and_judge(search, pool, listing, part, point, slot)
