"""`regroup` is the chain's step that changes the number of targets.

It offers a birth, a death, a split or a merge, and accepts by the Metropolis rule. Where it tries
is drawn from a fixed list of tuples, so that a step and its reverse are offered equally often.
"""

import math

from msbirth._base.checks import Ints
from msbirth._compile.jit import inline, routine
from msbirth._compile.random import below, uniform
from msbirth.evaluators._fit import copy_fit, copy_vector, solve
from msbirth.samplers._search.growth import NOBODY
from msbirth.samplers._search.hypothesis import assign, is_free
from msbirth.samplers._search.moves import ELSEWHERE, HOPELESS, Chain, log_weight_of, place, vacate
from msbirth.samplers._search.pool import Pool, detections
from msbirth.samplers._search.rivals import may_split
from msbirth.samplers._search.surrogate import (
    Search,
    add_measurement,
    find_options,
    gain_of,
    log_miss,
    refit,
    resume,
    weigh,
    weigh_fitted,
)
from msbirth.samplers.space import is_founded

# In logs: a measurement this much worse than a miss is not offered to a new target.
_POOR = 3.0


@routine
def regroup(search: Search, pool: Pool, chain: Chain, row: int, power: float) -> None:
    """One step, at random measurements of a listed tuple."""
    starts, entries = search.tables.starts, pool.tuples[row]
    first, second = _any_detection(chain, entries), _any_detection(chain, entries)
    one = chain.owners[starts[first] + entries[first] - 1]
    other = chain.owners[starts[second] + entries[second] - 1]
    kind = below(chain.stream, 3)
    if one == ELSEWHERE:
        return
    if kind == 0:
        _toggle(search, pool, chain, row, one, power * pool.log_weights[row])
    elif kind == 1:
        _sprout_or_wither(search, pool, chain, row, first, power)
    elif first != second and one >= 0 and other >= 0:
        if one == other:
            _split(search, chain, one, first, second, power)
        else:
            _merge(search, chain, one, other, first, second, power)


@routine
def _any_detection(chain: Chain, entries: Ints) -> int:
    left = below(chain.stream, detections(entries))
    for sensor in range(len(entries)):
        left -= entries[sensor] > 0
        if left < 0:
            return sensor
    return 0


@routine
def _vacancy(chain: Chain) -> int:
    for target in range(len(chain.sizes)):
        if not chain.sizes[target]:
            return target
    return NOBODY


@inline
def _toggle(search: Search, pool: Pool, chain: Chain, row: int, owner: int, odds: float) -> None:
    """The birth of the listed tuple itself, or its death."""
    starts, entries = search.tables.starts, pool.tuples[row]
    if owner == NOBODY:
        if is_free(starts, entries, chain.owners) and math.log(uniform(chain.stream)) < odds:
            target = _vacancy(chain)
            if target != NOBODY:
                place(search, chain, target, entries, pool.points[row], pool.slots[row])
        return
    is_same = True
    for sensor in range(len(entries)):
        is_same &= chain.entries[owner, sensor] == entries[sensor]
    if is_same and math.log(uniform(chain.stream)) < -odds:
        vacate(search, chain, owner)


@inline
def _sprout_or_wither(
    search: Search, pool: Pool, chain: Chain, row: int, first: int, power: float
) -> None:
    """Grow a target from a free measurement, or remove the one that holds it."""
    starts, grown, slot = search.tables.starts, chain.spare[0], pool.slots[row]
    owner = chain.owners[starts[first] + pool.tuples[row, first] - 1]
    if owner == NOBODY:
        log_chance = _grow_at_random(search, pool, chain, row, first, grown[:0])
        log_odds = power * weigh_fitted(search, slot, grown, pool.points[row]) - log_chance
        if is_founded(search.restriction, grown) and math.log(uniform(chain.stream)) < log_odds:
            target = _vacancy(chain)
            if target != NOBODY:
                place(search, chain, target, grown, pool.points[row], slot)
        return
    entries, needed = chain.entries[owner], math.log(uniform(chain.stream))
    needed += power * log_weight_of(search, chain, owner)
    if needed < 0:
        assign(starts, entries, chain.owners, NOBODY)
        if needed < _grow_at_random(search, pool, chain, row, first, entries):
            chain.sizes[owner] = 0
        else:
            assign(starts, entries, chain.owners, owner)


@routine
def _grow_at_random(
    search: Search, pool: Pool, chain: Chain, row: int, first: int, wanted: Ints
) -> float:
    """Fill `spare[0]` from one entry of a row, with free measurements drawn by their gains.

    Returns the log of the chance of what it drew, or of the `wanted` tuple if there is one.
    """
    grown, point, slot, log_chance = chain.spare[0], pool.points[row], pool.slots[row], 0.0
    for sensor in range(len(grown)):
        grown[sensor] = pool.tuples[row, sensor] * (sensor == first)
    refit(search, slot, grown, point, -1)
    for sensor in range(len(grown)):
        if sensor == first:
            continue
        miss, before = log_miss(search, slot, sensor), search.tables.starts[sensor] - 1
        found = find_options(search, slot, grown, point, sensor, miss - _POOR, chain.owners).found
        total, odds = 1.0, 1.0
        for option in range(found):
            own, entry = math.exp(search.gains[option] - miss), search.options[option] - before
            total += own
            if entry == wanted[sensor] if len(wanted) else uniform(chain.stream) * total < own:
                grown[sensor], odds = entry, own
        if len(wanted) and grown[sensor] != wanted[sensor]:
            return -math.inf
        log_chance += math.log(odds / total)
        if grown[sensor]:
            add_measurement(search, slot, before + grown[sensor], point, search.scratch.fit, 1.0)
            solve(search.scratch.fit, search.tables.origin, search.estimate)
    return log_chance


@inline
def _split(
    search: Search, chain: Chain, target: int, first: int, second: int, power: float
) -> None:
    point, slot = chain.points[target], chain.slots[target]
    resume(search, chain.fits[target])
    if not may_split(search, slot, -HOPELESS):
        return
    copy_vector(chain.entries[target], chain.spare[0])
    log_odds = _log_odds_of_parts(search, chain, target, first, second, power, True)
    if math.log(uniform(chain.stream)) < log_odds:
        vacant = _vacancy(chain)
        if vacant != NOBODY:
            place(search, chain, vacant, chain.spare[2], point, slot)
            place(search, chain, target, chain.spare[1], point, slot)


@inline
def _merge(
    search: Search, chain: Chain, one: int, other: int, first: int, second: int, power: float
) -> None:
    for sensor in range(chain.entries.shape[1]):
        mine, theirs = chain.entries[one, sensor], chain.entries[other, sensor]
        if mine and theirs:
            return
        chain.spare[0, sensor], chain.spare[1, sensor] = mine + theirs, mine
        chain.spare[2, sensor] = theirs
    stays, goes = (one, other) if chain.sizes[one] >= chain.sizes[other] else (other, one)
    log_odds = _log_odds_of_parts(search, chain, stays, first, second, power, False)
    if math.log(uniform(chain.stream)) < -log_odds:
        chain.sizes[goes] = 0
        place(search, chain, stays, chain.spare[0], chain.points[stays], chain.slots[stays])


@routine
def _log_odds_of_parts(
    search: Search, chain: Chain, target: int, first: int, second: int, power: float, draws: bool
) -> float:
    """The weight of two parts against their whole, over the chance that a split proposes them.

    Each part starts from one of two sensors' entries. Each other entry goes to one or the other by
    its gains, which it `draws` or else reads from the parts.
    """
    whole, point, slot = chain.spare[0], chain.points[target], chain.slots[target]
    starts, log_chance = search.tables.starts, 0.0
    for side, sensor in ((0, first), (1, second)):
        copy_fit(search.tables.guide, chain.spare_fits[side])
        number = starts[sensor] + whole[sensor] - 1
        add_measurement(search, slot, number, point, chain.spare_fits[side], 1.0)
    for sensor in range(len(whole)):
        number, side = starts[sensor] + whole[sensor] - 1, int(sensor == second)
        if whole[sensor] and sensor != first and sensor != second:
            lead = 0.0
            for each in range(2):
                copy_fit(chain.spare_fits[each], search.scratch.fit)
                lead = gain_of(search, slot, number, point) - lead
            chance = 1 / (1 + math.exp(-lead))
            side = int(uniform(chain.stream) < chance if draws else chain.spare[2, sensor] > 0)
            log_chance += math.log(chance if side else 1 - chance)
            add_measurement(search, slot, number, point, chain.spare_fits[side], 1.0)
        chain.spare[1 + side, sensor], chain.spare[2 - side, sensor] = whole[sensor], 0
    change = -weigh(search, slot, whole, point)
    for part in range(1, 3):
        change += weigh(search, slot, chain.spare[part], point)
        if not is_founded(search.restriction, chain.spare[part]):
            return -math.inf
    return power * change - log_chance
