"""Samples hypotheses over listed tuples, for clusters too tangled to sum. Call `draw_existence`.

Each step takes two measurements, removes the tuples that hold them, and draws anew from all ways to
cover either. That one Gibbs step is a birth, a death, a swap, a split or a merge. The chain is
heated from time to time, so that it leaves one packing of the tuples for another.
"""

import math
from typing import NamedTuple

import numpy as np

from msbirth._base.checks import Bools, Floats, Ints
from msbirth._compile.by_reference import by_reference
from msbirth._compile.jit import inline, kernel, routine
from msbirth._compile.random import below, new_stream, uniform
from msbirth.existence._clusters import BITS_IN_WORD, Layers, members_of, users_of

# The powers to which weights are raised in one cycle of sweeps. The last ones are counted.
_CYCLE = np.r_[np.linspace(0.4, 1, 7), np.ones(13)]
_COUNTED = 12
# In logs, for the root of the number of targets: a cycle that ends this much lighter than the best
# has frozen in a poor packing, and is undone.
_STUCK = 3.0
_CYCLES = 2, 64
_MOST_PAIRS = 2**14
# In logs: a tuple that falls this far short of its measurements' prices is never drawn.
_HOPELESS = 25.0


@by_reference
class _Walk(NamedTuple):
    numbers: Ints  # the measurements of the clusters
    owners: Ints  # (M,) the tuple that holds each, or -1
    is_hopeful: Bools  # (n,)
    choices: Ints  # (2, room) for each of two measurements, -1 and the tuples that can cover it
    masks: Ints  # (2, room) their measurements, as bits
    odds: Floats  # (2, room) their log weights
    bits: Ints  # (M,) each measurement's bit in this step, or 0
    lent: Ints  # their count, and then the measurements that have one
    stream: Ints


def draw_existence(
    layers: Layers, chosen: Bools, work: int, generator: np.random.Generator
) -> Floats:
    """The share of draws that hold each tuple, for the whole clusters in the mask `chosen`.

    `work` is about how many times it may look at a tuple.
    """
    sizes = np.diff(layers.member_starts)
    members, size = layers.members[chosen.repeat(sizes)], len(layers.prices)
    rows = np.arange(len(sizes)).repeat(sizes)
    costs = np.bincount(rows, layers.prices[layers.members], len(sizes))
    room = 2, int(np.bincount(layers.members).max()) + 1
    walk = _Walk(
        np.unique(members),
        np.full(size, -1),
        chosen & (layers.is_incumbent | (layers.log_weights > costs - _HOPELESS)),
        np.empty(room, np.int64),
        np.empty(room, np.int64),
        np.empty(room),
        np.zeros(size, np.int64),
        np.zeros(BITS_IN_WORD + 2, np.int64),
        new_stream(generator),
    )
    held = chosen & layers.is_incumbent
    walk.owners[layers.members[held.repeat(sizes)]] = held.nonzero()[0].repeat(sizes[held])
    cycles = int(np.clip(work // (2 * len(members) * len(_CYCLE)), *_CYCLES))
    counts, draws, usual = np.zeros(len(sizes)), 0, -math.inf
    for cycle in range(cycles):
        before, own = walk.owners.copy(), np.zeros(len(sizes))
        _run_cycle(layers, walk, _CYCLE if cycle else np.ones(len(_CYCLE)), own)
        log_weight = float(own[chosen] @ layers.log_weights[chosen]) / _COUNTED
        if log_weight < usual - _STUCK * math.sqrt(own.sum() / _COUNTED + 1):
            walk.owners[:] = before
        else:
            counts, draws, usual = counts + own, draws + _COUNTED, max(usual, log_weight)
    return np.minimum(counts, draws - 0.5) / draws


@kernel
def _run_cycle(layers: Layers, walk: _Walk, powers: Floats, counts: Floats) -> None:
    for sweep in range(len(powers)):
        for first in walk.numbers:
            users = users_of(layers, first)
            members = members_of(layers, users[below(walk.stream, len(users))])
            second = members[below(walk.stream, len(members))]
            if not _redraw(layers, walk, first, second, powers[sweep]):
                _redraw(layers, walk, first, first, powers[sweep])
        if sweep >= len(powers) - _COUNTED:
            for number in walk.numbers:
                row = walk.owners[number]
                if row >= 0 and members_of(layers, row)[0] == number:
                    counts[row] += 1


@routine
def _redraw(layers: Layers, walk: _Walk, first: int, second: int, power: float) -> bool:
    """Draw the tuples that cover two measurements, or one. False if there were too many ways."""
    one, other = walk.owners[first], walk.owners[second]
    _give(layers, walk.owners, one, -1)
    _give(layers, walk.owners, other, -1)
    ones = _list_covers(layers, walk, 0, first, -1, power)
    others = _list_covers(layers, walk, 1, second, first, power)
    is_small = others == 1 or (walk.lent[0] <= BITS_IN_WORD and ones * others <= _MOST_PAIRS)
    if is_small:
        log_total = -math.inf
        for left in range(ones):
            for right in range(others):
                odds = walk.odds[0, left] + walk.odds[1, right]
                if walk.masks[0, left] & walk.masks[1, right] or odds < log_total - _HOPELESS:
                    continue
                log_total = max(log_total, odds) + math.log1p(math.exp(-abs(log_total - odds)))
                if uniform(walk.stream) < math.exp(odds - log_total):
                    one, other = walk.choices[0, left], walk.choices[1, right]
    for member in walk.lent[1 : 1 + min(walk.lent[0], BITS_IN_WORD)]:
        walk.bits[member] = 0
    walk.lent[0] = 0
    _give(layers, walk.owners, one, one)
    _give(layers, walk.owners, other, other)
    return is_small


@routine
def _give(layers: Layers, owners: Ints, row: int, owner: int) -> None:
    if row >= 0:
        for member in members_of(layers, row):
            owners[member] = owner


@routine
def _list_covers(
    layers: Layers, walk: _Walk, side: int, number: int, avoided: int, power: float
) -> int:
    """List no tuple, and each free one that holds `number` but not `avoided`. Returns how many."""
    walk.choices[side, 0], walk.masks[side, 0], walk.odds[side, 0] = -1, 0, 0.0
    count = 1
    if number == avoided:
        return count
    for row in users_of(layers, number):
        if walk.is_hopeful[row] and _is_free(members_of(layers, row), walk.owners, avoided):
            walk.choices[side, count], walk.odds[side, count] = row, power * layers.log_weights[row]
            walk.masks[side, count] = _mask(members_of(layers, row), walk)
            count += 1
    return count


@inline
def _is_free(members: Ints, owners: Ints, avoided: int) -> bool:
    for member in members:  # noqa: SIM110, for kernels have no generators
        if owners[member] >= 0 or member == avoided:
            return False
    return True


@inline
def _mask(members: Ints, walk: _Walk) -> int:
    mask = 0
    for member in members:
        if not walk.bits[member]:
            walk.lent[0] += 1
            if walk.lent[0] <= BITS_IN_WORD:
                walk.bits[member], walk.lent[walk.lent[0]] = 1 << walk.lent[0], member
        mask |= walk.bits[member]
    return mask
