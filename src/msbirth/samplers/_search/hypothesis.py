"""One good set of disjoint tuples, and a walk among its neighbours that records each likely one."""

import math
from typing import NamedTuple

import numpy as np

from msbirth._base.checks import Floats, Ints
from msbirth._compile.by_reference import by_reference
from msbirth._compile.hashing import mix
from msbirth._compile.jit import inline, kernel, routine
from msbirth.evaluators._fit import copy_vector
from msbirth.samplers._search.growth import NOBODY, grow
from msbirth.samplers._search.pool import COUNT, KEPT, RANDOM, WAS_CUT, Pool, record
from msbirth.samplers._search.surrogate import Search, find_options, log_miss, weigh

_SWEEPS = 12
# In logs: a target with an alternative this close is visited again.
_CLOSE = 4.0


@by_reference
class Hypothesis(NamedTuple):
    """Each target is known by the number of a measurement that it began with."""

    owners: Ints  # (M,) the target that holds each measurement, or NOBODY
    rows: Ints  # (M,) each target's tuple in the pool, or -1
    is_restless: Ints  # (M,)
    entries: Ints  # (3, sensors) room for tuples under construction
    point: Floats  # (k,) likewise


def new_hypothesis(measurements: int, sensors: int, size: int) -> Hypothesis:
    owners, rows, is_restless = np.full((3, measurements), NOBODY)
    return Hypothesis(owners, rows, is_restless, np.empty((3, sensors), np.int64), np.empty(size))


@routine
def _assign(starts: Ints, tuples: Ints, hypothesis: Hypothesis, target: int, row: int) -> None:
    """Give a target another tuple, or none."""
    for held, owner in ((hypothesis.rows[target], NOBODY), (row, target)):
        for sensor in range(tuples.shape[1] if held >= 0 else 0):
            number = starts[sensor] + tuples[held, sensor] - 1
            if tuples[held, sensor] and (owner != NOBODY or hypothesis.owners[number] == target):
                hypothesis.owners[number] = owner
    hypothesis.rows[target], hypothesis.is_restless[target] = row, 1


@routine
def _add_if_free(starts: Ints, pool: Pool, hypothesis: Hypothesis, row: int, least: float) -> None:
    target = NOBODY
    for sensor in range(pool.tuples.shape[1]):
        if pool.tuples[row, sensor]:
            target = starts[sensor] + pool.tuples[row, sensor] - 1
            if hypothesis.owners[target] != NOBODY:
                return
    if pool.log_weights[row] > least:
        _assign(starts, pool.tuples, hypothesis, target, row)


@kernel
def pack(starts: Ints, pool: Pool, by_weight: Ints, least: float, hypothesis: Hypothesis) -> None:
    """Take each tuple heavier than exp(`least`) that shares nothing with a heavier one taken."""
    for row in by_weight:
        _add_if_free(starts, pool, hypothesis, row, least)


@kernel
def regrow(search: Search, pool: Pool, by_weight: Ints, hypothesis: Hypothesis) -> None:
    """Grow what `pack` left of each heavy tuple again, from the measurements still free."""
    starts, entries, point = search.tables.starts, hypothesis.entries[0], hypothesis.point
    for row in by_weight:
        first, slot = -1, pool.slots[row]
        for sensor in range(len(entries) if pool.log_weights[row] > 0 else 0):
            entries[sensor] = entry = pool.tuples[row, sensor]
            if entry and hypothesis.owners[starts[sensor] + entry - 1] != NOBODY:
                entries[sensor] = 0
            first = sensor if entries[sensor] else first
        if first < 0:
            continue
        copy_vector(pool.points[row], point)
        rest = record_if(search, pool, slot, entries, point, search.log_floor)
        grown = grow(search, pool, slot, entries, first, point, hypothesis.owners, False)
        if grown >= 0 and (rest < 0 or pool.log_weights[grown] > pool.log_weights[rest]):
            rest = grown
        if rest >= 0:
            _add_if_free(starts, pool, hypothesis, rest, 0.0)


@routine
def record_if(
    search: Search, pool: Pool, slot: int, entries: Ints, point: Floats, least: float
) -> int:
    """Weigh a tuple, and keep it if it is heavier than exp(`least`). Returns its row or -1."""
    log_weight = weigh(search, slot, entries, point, NOBODY)
    is_target = False
    for entry in entries:
        is_target |= entry > 0
    if not (is_target and log_weight > max(least, search.log_floor)):
        return -1
    return record(pool, entries, log_weight, search.estimate, slot, KEPT)


@kernel
def walk(search: Search, pool: Pool, hypothesis: Hypothesis) -> None:
    """Gibbs sweeps over the targets' entries, in which one target may take or swap another's."""
    for sweep in range(_SWEEPS):
        known = pool.counters[COUNT]
        for target in range(len(hypothesis.rows)):
            if not hypothesis.is_restless[target] or hypothesis.rows[target] < 0:
                continue
            hypothesis.is_restless[target] = 0
            for sensor in range(pool.tuples.shape[1]):
                if hypothesis.rows[target] >= 0 and pool.counters[COUNT] < len(pool.tuples):
                    _redraw(search, pool, hypothesis, target, sensor)
            # Still moving to tuples never seen before: more are likely than the walk can list.
            pool.counters[WAS_CUT] |= sweep == _SWEEPS - 1 and hypothesis.rows[target] >= known


@inline
def _redraw(search: Search, pool: Pool, hypothesis: Hypothesis, target: int, sensor: int) -> None:
    row, before = hypothesis.rows[target], search.tables.starts[sensor] - 1
    mine, theirs = hypothesis.entries[0], hypothesis.entries[1]
    slot, point, held = pool.slots[row], pool.points[row], pool.tuples[row, sensor]
    detections = 0
    for other in range(len(mine)):
        mine[other] = pool.tuples[row, other] if other != sensor else 0
        detections += mine[other] > 0
    if not detections:
        return
    base = weigh(search, slot, mine, point, sensor) - pool.log_weights[row]
    miss = log_miss(search, slot, sensor)
    count, was_cut = find_options(search, slot, mine, sensor, -search.log_floor, theirs[:0])
    pool.counters[WAS_CUT] |= was_cut and detections > 1
    best, chosen = -math.inf, (row, NOBODY, -1)
    for option in range(-1, count):
        entry = search.options[option] - before if option >= 0 else 0
        change = base + (search.gains[option] if option >= 0 else miss)
        rival = hypothesis.owners[before + entry] if entry and entry != held else NOBODY
        if entry == held or change + pool.log_weights[row] < search.log_floor:
            continue
        # The rival does without, takes this target's entry instead, or is no target at all.
        for answer in range(1 if rival == NOBODY else 3):
            total, their_row = change, -1
            if rival != NOBODY:
                old = hypothesis.rows[rival]
                total -= pool.log_weights[old]
                if answer < 2:
                    copy_vector(pool.tuples[old], theirs)
                    theirs[sensor], least = held * answer, search.log_floor - total
                    their_row = record_if(
                        search, pool, pool.slots[old], theirs, pool.points[old], least
                    )
                    if their_row < 0 or (answer and not held):
                        continue
                    total += pool.log_weights[their_row]
            if total > search.log_floor:
                mine[sensor] = entry
                new_row = record_if(search, pool, slot, mine, point, search.log_floor)
                hypothesis.is_restless[target] |= total > -_CLOSE
                score = total + _gumbel(pool.counters)
                if new_row >= 0 and score > best:
                    best, chosen = score, (new_row, rival, their_row)
    if best > -math.inf and best > _gumbel(pool.counters):
        if chosen[1] != NOBODY:
            _assign(search.tables.starts, pool.tuples, hypothesis, chosen[1], chosen[2])
        _assign(search.tables.starts, pool.tuples, hypothesis, target, chosen[0])


@inline
def _gumbel(counters: Ints) -> float:
    """Noise such that the largest noisy log weight is a draw in proportion to the weights."""
    counters[RANDOM] = mix(counters[RANDOM], 1)
    return -math.log(-math.log(((counters[RANDOM] >> 11) + 0.5) / 2**52))
