"""The state of a Markov chain over hypotheses, and its usual step.

`redraw` changes one target's entry, which it may swap with another target or take from it. That
keeps the posterior as it is, by the surrogate's weights.
"""

import math
from typing import NamedTuple

from msbirth._base.checks import Floats, Ints
from msbirth._compile.by_reference import by_reference
from msbirth._compile.jit import inline, routine
from msbirth._compile.random import below, uniform
from msbirth.evaluators._fit import copy_fit, copy_vector
from msbirth.samplers._search.growth import NOBODY
from msbirth.samplers._search.hypothesis import assign
from msbirth.samplers._search.pool import detections
from msbirth.samplers._search.surrogate import (
    Search,
    add_measurement,
    find_near,
    gain_of,
    leave_out,
    log_miss,
    refit,
    resume,
    weigh_fitted,
)
from msbirth.samplers.space import is_founded, may_join

# The owner of a measurement whose tuples are listed, and which the chain leaves alone.
ELSEWHERE = -2
UNSEEN, CALM, RESTLESS = range(3)
# In logs: an option or a split that falls this far is never proposed.
HOPELESS = 7.0
# An entry that one step changes with this probability is redrawn in every sweep.
_UNSETTLED = 0.01
# In logs: a target that a theft leaves this light is gone, whether or not its tuple is listed.
_WITHERED = -10.0
_MOST_WEIGHED = 12
# From so many detections on, one look-up serves so many steps.
_STEADY, _RECALLS = 5, 16
_UNKNOWN = -1


@by_reference
class Chain(NamedTuple):
    """Targets lie in T places, of which those with no detection are vacant."""

    owners: Ints  # (M,) each measurement's place, NOBODY or ELSEWHERE
    entries: Ints  # (T, sensors)
    sizes: Ints  # (T,) detections
    points: Floats  # (T, k)
    slots: Ints  # (T,)
    fits: Floats  # (T, k + 1, k + 1) linearized at `points`
    moods: Ints  # (T, sensors) UNSEEN, CALM or RESTLESS
    near: Ints  # (T, sensors, room) a count or _UNKNOWN, then the measurements last looked up
    spare: Ints  # (3, sensors) room for a whole tuple and its two parts
    spare_fits: Floats  # (2, k + 1, k + 1)
    stream: Ints


class _Offer(NamedTuple):
    """A draw from all that a target could have of one sensor, whoever holds it."""

    number: int  # or NOBODY, for a miss
    log_miss_share: float
    held_share: float
    others: int  # so many `search.options`, whose `gains` are now their shares


@routine
def place(
    search: Search, chain: Chain, target: int, entries: Ints, point: Floats, slot: int
) -> None:
    """Put a tuple in a place, which must be vacant or hold a part of it."""
    copy_vector(entries, chain.entries[target])
    copy_vector(point, chain.points[target])
    chain.slots[target], chain.sizes[target] = slot, detections(entries)
    assign(search.tables.starts, entries, chain.owners, target)
    refit(search, slot, entries, point, -1)
    copy_fit(search.scratch.fit, chain.fits[target])
    for sensor in range(len(entries)):
        chain.moods[target, sensor], chain.near[target, sensor, 0] = UNSEEN, _UNKNOWN


@routine
def vacate(search: Search, chain: Chain, target: int) -> None:
    assign(search.tables.starts, chain.entries[target], chain.owners, NOBODY)
    chain.sizes[target] = 0


@routine
def log_weight_of(search: Search, chain: Chain, target: int) -> float:
    resume(search, chain.fits[target])
    return weigh_fitted(search, chain.slots[target], chain.entries[target], chain.points[target])


@routine
def redraw(search: Search, chain: Chain, target: int, sensor: int, power: float) -> None:
    """A Metropolis step for the posterior raised to `power`."""
    before, held = search.tables.starts[sensor] - 1, chain.entries[target, sensor]
    if chain.sizes[target] == (held > 0):
        return
    offer = _offer(search, chain, target, sensor, power)
    copy_fit(search.scratch.fit, chain.spare_fits[0])
    if chain.moods[target, sensor] != RESTLESS:
        is_calm = held > 0 and _is_settled(search, chain, sensor, held, offer)
        chain.moods[target, sensor] = CALM if is_calm else RESTLESS
    entry = 0 if offer.number == NOBODY else offer.number - before
    rival = chain.owners[offer.number] if entry else NOBODY
    if (
        entry == held
        or rival == ELSEWHERE
        or not _stays_founded(search, chain, target, sensor, entry)
    ):
        return
    if rival != NOBODY:
        log_odds = _log_odds_of_yielding(search, chain, rival, sensor, held, offer, power)
        if not math.log(uniform(chain.stream)) < log_odds:
            return
        _set_entry(search, chain, rival, sensor, held, search.scratch.fit)
    elif held:
        chain.owners[before + held] = NOBODY
    _set_entry(search, chain, target, sensor, entry, chain.spare_fits[0])
    if rival != NOBODY and not held and log_weight_of(search, chain, rival) < _WITHERED:
        vacate(search, chain, rival)


@routine
def _offer(search: Search, chain: Chain, target: int, sensor: int, power: float) -> _Offer:
    """It leaves the target's fit without that sensor in `scratch.fit`."""
    entries, point, slot = chain.entries[target], chain.points[target], chain.slots[target]
    held = search.tables.starts[sensor] + entries[sensor] - 1 if entries[sensor] else NOBODY
    own = leave_out(search, slot, entries, point, chain.fits[target], sensor)
    miss = own if held == NOBODY else log_miss(search, slot, sensor)
    top, count = max(own, miss), 0
    for number in search.options[: _recall(search, chain, target, sensor, own)]:
        if number != held and may_join(search.restriction, entries, sensor, number):
            gain = gain_of(search, slot, number, point)
            search.options[count], search.gains[count], count = number, gain, count + 1
            top = max(top, gain)
    of_own = math.exp(power * (own - top))
    of_miss = 0.0 if held == NOBODY else math.exp(power * (miss - top))
    total = of_own + of_miss
    for option in range(count):
        search.gains[option] = math.exp(power * (search.gains[option] - top))
        total += search.gains[option]
    mark = uniform(chain.stream) * total - of_miss
    drawn = NOBODY if mark < 0 else held
    for option in range(count):
        if 0 <= mark < search.gains[option]:
            drawn = search.options[option]
        mark -= search.gains[option]
        search.gains[option] /= total
    return _Offer(drawn, power * (miss - top) - math.log(total), of_own / total, count)


@inline
def _is_settled(search: Search, chain: Chain, sensor: int, held: int, offer: _Offer) -> bool:
    """In a crowd most entries are offered a neighbour's, who nearly always refuses."""
    chance = 1 - offer.held_share
    for option in range(offer.others):
        rival, share = chain.owners[search.options[option]], search.gains[option]
        if chance > _UNSETTLED and rival >= 0 and share > _UNSETTLED / 8:
            chance -= share * max(-math.expm1(_gain_of_swap(search, chain, rival, sensor, held)), 0)
    return bool(chance <= _UNSETTLED)


@inline
def _recall(search: Search, chain: Chain, target: int, sensor: int, own: float) -> int:
    """Fill `options` with the measurements near a target, or with some of them if they are many.

    A target of many detections hardly moves, so a short list is looked up only now and then.
    """
    known = chain.near[target, sensor]
    if known[0] != _UNKNOWN and chain.sizes[target] >= _STEADY and below(chain.stream, _RECALLS):
        copy_vector(known[1:], search.options[: known[0]])
        return int(known[0])
    point, slot = chain.points[target], chain.slots[target]
    found = find_near(search, slot, point, sensor, own - HOPELESS, chain.owners[:0]).found
    known[0] = found if found < len(known) else _UNKNOWN
    copy_vector(search.options, known[1 : 1 + max(known[0], 0)])
    for option in range(_MOST_WEIGHED if found > _MOST_WEIGHED else 0):
        other = option + below(chain.stream, found - option)
        search.options[option], search.options[other] = (
            search.options[other],
            search.options[option],
        )
    return min(found, _MOST_WEIGHED)


@inline
def _log_odds_of_yielding(
    search: Search, chain: Chain, rival: int, sensor: int, given: int, offer: _Offer, power: float
) -> float:
    """That a rival takes the entry `given`, or a miss. It leaves its fit as `_offer` does.

    A swap is undone by the same target's step, and a theft by the rival's.
    """
    if not _stays_founded(search, chain, rival, sensor, given):
        return -math.inf
    if not given:
        if chain.sizes[rival] == 1:
            return -math.inf
        theirs = _offer(search, chain, rival, sensor, power)
        return theirs.log_miss_share - offer.log_miss_share
    return power * _gain_of_swap(search, chain, rival, sensor, given)


@routine
def _gain_of_swap(search: Search, chain: Chain, rival: int, sensor: int, given: int) -> float:
    entries, point, slot = chain.entries[rival], chain.points[rival], chain.slots[rival]
    number = search.tables.starts[sensor] + given - 1
    if not may_join(search.restriction, entries, sensor, number):
        return -math.inf
    own = leave_out(search, slot, entries, point, chain.fits[rival], sensor)
    return gain_of(search, slot, number, point) - own


@routine
def _stays_founded(search: Search, chain: Chain, target: int, sensor: int, entry: int) -> bool:
    if entry or not search.restriction.founders[sensor]:
        return True
    held, chain.entries[target, sensor] = chain.entries[target, sensor], 0
    stays = is_founded(search.restriction, chain.entries[target])
    chain.entries[target, sensor] = held
    return stays


@routine
def _set_entry(
    search: Search, chain: Chain, target: int, sensor: int, entry: int, without: Floats
) -> None:
    chain.sizes[target] += (entry > 0) - (chain.entries[target, sensor] > 0)
    chain.entries[target, sensor], chain.moods[target, sensor] = entry, RESTLESS
    copy_fit(without, chain.fits[target])
    if entry:
        number, fit = search.tables.starts[sensor] + entry - 1, chain.fits[target]
        chain.owners[number] = target
        add_measurement(search, chain.slots[target], number, chain.points[target], fit, 1.0)
