"""Samples hypotheses where the rivals are too many to list. Call `sample_crowd`.

A tuple's share of the samples is then its existence. The exact sum over the few tuples that a chain
has seen would not do: it gives nearly all weight to the heaviest of the hypotheses that it saw.
"""

import math
from typing import NamedTuple

import numpy as np

from msbirth._base.checks import Bools, Floats, Ints
from msbirth._compile.jit import inline, kernel, routine
from msbirth._compile.random import below
from msbirth.evaluators._fit import copy_fit
from msbirth.samplers._search.growth import NOBODY
from msbirth.samplers._search.moves import CALM, ELSEWHERE, Chain, place, redraw
from msbirth.samplers._search.pool import COUNT, Pool, new_pool, record, row_of
from msbirth.samplers._search.regrouping import regroup
from msbirth.samplers._search.surrogate import Search, follow, is_spent, resume, weigh

# Sweeps of all chains together: as many as visit so many entries, within these bounds.
_VISITS, _SWEEPS = 120_000, (24, 512)
_ROUND = 8
# Sampling ends early once a target has this many tuples, for then each has little existence.
_TUPLES_EACH, _ENTRIES_EACH = 40, 1_024
_CALM_TURNS, _REMEMBERED = 16, 7
# The powers of the posterior in the sweeps that end a chain at a heavy hypothesis.
_QUENCH = np.array([3.0, 16, 16])
_POOL_ENTRIES = 2**23


class Sampled(NamedTuple):
    tuples: Ints
    """Those of the heaviest hypothesis come first."""
    shares: Floats
    log_weights: Floats
    heaviest: int
    """How many tuples that hypothesis has."""
    was_cut: bool


def leaders(starts: Ints, tuples: Ints) -> Ints:
    """For each measurement, one that stands for all that these tuples join it to."""
    found = np.arange(starts[-1])
    _join(starts, tuples, found)
    return found


@kernel
def _join(starts: Ints, tuples: Ints, leaders: Ints) -> None:
    for row in range(len(tuples)):
        first = NOBODY
        for sensor in range(tuples.shape[1]):
            if tuples[row, sensor]:
                leader = _leader(leaders, starts[sensor] + tuples[row, sensor] - 1)
                first = leader if first == NOBODY else first
                leaders[leader] = first
    for number in range(len(leaders)):
        leaders[number] = _leader(leaders, number)


@routine
def _leader(leaders: Ints, number: int) -> int:
    while leaders[number] != number:
        leaders[number] = leaders[leaders[number]]
        number = leaders[number]
    return number


def sample_crowd(
    search: Search, pool: Pool, listed: Ints, beginnings: list[Ints], is_barred: Bools, stream: Ints
) -> Sampled:
    """One chain from each of the `beginnings`, which are hypotheses as rows of the pool.

    The `listed` rows are offered as births. Measurements that are barred stay out of every tuple.
    """
    sensors, targets = pool.tuples.shape[1], max(*map(len, beginnings), 1)
    sweeps = int(np.clip(_VISITS // (targets * sensors), *_SWEEPS))
    rounds = math.ceil(sweeps / _ROUND / len(beginnings))
    enough = targets * max(_TUPLES_EACH, _ENTRIES_EACH // sensors)
    chains = [
        _new_chain(search, targets + min(targets, targets // 8 + 32) + 8, is_barred, stream)
        for _ in beginnings
    ]
    room = min(enough + len(chains) * (_ROUND + 1) * len(chains[0].sizes), _POOL_ENTRIES // sensors)
    seen, counts = new_pool(room, sensors, len(search.estimate)), np.zeros(room)
    steady, draws, burn_in = np.ones(_ROUND), 0, min(sweeps // 6, 24 if len(chains) == 1 else 12)
    for chain, rows in zip(chains, beginnings, strict=True):
        _run(search, pool, chain, listed, rows, np.ones(burn_in), seen, counts[:0])
    for _ in range(rounds):
        for chain in chains:
            draws += _run(search, pool, chain, listed, listed[:0], steady, seen, counts)
        if seen.counters[COUNT] > enough:
            break
    was_cut = draws < _ROUND * len(chains)
    ends = []
    for chain in chains:
        _run(search, pool, chain, listed, listed[:0], _QUENCH, seen, counts[:0])
        ends.append(np.zeros(room))
        _run(search, pool, chain, listed, listed[:0], steady[:0], seen, ends[-1])
    found = seen.counters[COUNT]
    last = max(ends, key=lambda end: end[:found] @ seen.log_weights[:found])
    rows = np.concatenate([last.nonzero()[0], ((counts > 0) & (last == 0)).nonzero()[0]])
    shares = np.minimum(counts + last, draws + 0.5)[rows] / (draws + 1)
    return Sampled(seen.tuples[rows], shares, seen.log_weights[rows], int(last.sum()), was_cut)


def _new_chain(search: Search, places: int, is_barred: Bools, stream: Ints) -> Chain:
    sensors, size = len(search.reaches), len(search.estimate)
    return Chain(
        np.where(is_barred, ELSEWHERE, NOBODY),
        np.zeros((places, sensors), np.int64),
        np.zeros(places, np.int64),
        np.empty((places, size)),
        np.empty(places, np.int64),
        np.empty((places, size + 1, size + 1)),
        np.empty((places, sensors), np.int64),
        np.empty((places, sensors, _REMEMBERED + 1), np.int64),
        np.empty((3, sensors), np.int64),
        np.empty((2, size + 1, size + 1)),
        stream,
    )


@kernel
def _run(
    search: Search,
    pool: Pool,
    chain: Chain,
    listed: Ints,
    newcomers: Ints,
    powers: Floats,
    seen: Pool,
    counts: Floats,
) -> int:
    """Place the `newcomers`, and sweep once at each power. Returns how many sweeps it afforded.

    If there are `counts`, the hypothesis is counted after each sweep, or once if there is none.
    """
    for target in range(len(newcomers)):
        row = newcomers[target]
        place(search, chain, target, pool.tuples[row], pool.points[row], pool.slots[row])
    for sweep in range(max(len(powers), 1)):
        if len(powers):
            if is_spent(search):
                return sweep
            _sweep(search, pool, chain, listed, powers[sweep])
        if len(counts):
            _count(search, chain, seen, counts)
    return len(powers)


@inline
def _sweep(search: Search, pool: Pool, chain: Chain, listed: Ints, power: float) -> None:
    """Entries are visited at random, for a theft is undone by another target's step."""
    places, sensors = chain.entries.shape
    for _ in range(places * sensors):
        target, sensor = divmod(below(chain.stream, places * sensors), sensors)
        if chain.sizes[target] and (
            chain.moods[target, sensor] != CALM or not below(chain.stream, _CALM_TURNS)
        ):
            redraw(search, chain, target, sensor, power)
    for _ in range(min(4 * len(listed), 3 * places, places // 4 + 192)):
        regroup(search, pool, chain, listed[below(chain.stream, len(listed))], power)


@inline
def _count(search: Search, chain: Chain, seen: Pool, counts: Floats) -> None:
    """A tuple that is new is also linearized afresh."""
    for target in range(len(chain.sizes)):
        if not chain.sizes[target]:
            continue
        entries, point, slot = chain.entries[target], chain.points[target], chain.slots[target]
        row = row_of(seen, entries)
        if row < 0:
            resume(search, chain.fits[target])
            follow(search, entries, point)
            row = record(seen, entries, weigh(search, slot, entries, point), point, slot)
            copy_fit(search.scratch.fit, chain.fits[target])
        if row >= 0:
            counts[row] += 1
