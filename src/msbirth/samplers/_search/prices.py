"""Finds heavy hypotheses where ghosts weigh as much as targets. Call `heavy_hypotheses`.

Among many bearings, chance crossings outnumber the targets by hundreds, and the heaviest tuples are
mostly ghosts. What tells the targets is that together they use each measurement once. So each tuple
gets a *share*, its weight over the exponential of its measurements' *prices*, and the prices are
balanced until each measurement's shares, with that of being clutter, add up to 1.

Seeds are grown again at those prices, and neighbours added to the tuples with large shares, for a
few rounds. Then large shares are made to grow at the cost of small ones until a hypothesis is left.
That is done several times, with noise, so that the hypotheses differ where the scan leaves doubt.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from msbirth._base.checks import Floats, Ints
from msbirth._compile.jit import kernel
from msbirth.evaluators._fit import copy_fit, copy_vector
from msbirth.samplers._search.candidates import POOL_ENTRIES, Candidates
from msbirth.samplers._search.growth import Growth, record_if_weighty
from msbirth.samplers._search.pool import COUNT, Pool, detections, new_pool, record, row_of
from msbirth.samplers._search.seeds import Combinations
from msbirth.samplers._search.surrogate import (
    LIMIT,
    SPENT,
    Search,
    find_options,
    is_spent,
    leave_out,
    log_miss,
    settle,
    weigh,
)

_ROUNDS = 4
_SEEDS_EACH_ROUND = 25_000
_TUPLES_EACH = 400
# In logs: the least share for which a tuple is kept, and for which its neighbours are sought.
_KEPT, _SPREADS = -7.0, -4.5
# In logs: a share too small to balance, and one too large to take the exponential of.
_UNTRADED, _OVERFLOWING = -13.0, 200.0
_SWEEPS = 30
_HYPOTHESES, _UNANIMOUS = 8, 3
_SHARPENINGS, _COOLING, _NOISE = 20, 1.03, 0.5
# Balancing one entry of a tuple takes this much of a step.
_STEP_OF_ENTRY = 0.02


class Priced(NamedTuple):
    hypotheses: list[Ints]
    """As owners, the heaviest first."""
    rows: Ints
    """The tuples that have a share."""
    log_shares: Floats


def heavy_hypotheses(candidates: Candidates) -> Priced:
    """The candidates get a larger pool."""
    search, generator = candidates.search, candidates.scan.generator("prices")
    candidates.pool = _enlarged(candidates.pool, _TUPLES_EACH * len(search.tree.numbers))
    candidates.search = search._replace(log_floor=_KEPT)
    market = _explored(candidates)
    candidates.search = candidates.search._replace(log_floor=search.log_floor)
    candidates.growth.prices[:] = 0
    hypotheses = list[Ints]()
    while not hypotheses or (
        len(hypotheses) < _HYPOTHESES and search.steps[SPENT] < search.steps[LIMIT]
    ):
        rows = _sharpened(search, market, generator)
        hypotheses.append(candidates.packed_in_order(rows, mends=True))
        if len(hypotheses) == _UNANIMOUS and (np.array(hypotheses) == hypotheses[0]).all():
            break
    weights = candidates.pool.log_weights
    hypotheses.sort(key=lambda owners: -weights[np.unique(owners[owners >= 0])].sum())
    return Priced(hypotheses, market.rows, market.log_shares)


class _Market(NamedTuple):
    rows: Ints  # (n,) of the pool
    members: NDArray[np.int32]  # (sensors, n) measurement numbers; M for a miss
    log_shares: Floats  # (n,)
    prices: Floats  # (M + 1,)

    def above(self, least: float) -> "_Market":
        kept = (self.log_shares > least).nonzero()[0]
        members = self.members.take(kept, axis=1)
        return _Market(self.rows[kept], members, self.log_shares[kept], self.prices)


def _explored(candidates: Candidates) -> _Market:
    """Add tuples to the pool and balance the prices, by turns. Returns those with a share."""
    search, pool, growth = candidates.search, candidates.pool, candidates.growth
    groups, is_spread = candidates.groups.members, np.zeros(len(pool.tuples), np.bool_)
    for _ in range(_ROUNDS):
        market = _priced(candidates)
        seeds = Combinations(candidates.scan, groups, search.restriction.kept)
        count = min(
            seeds.ends.searchsorted(_SEEDS_EACH_ROUND) + 1, math.ceil(len(groups) / _ROUNDS)
        )
        candidates.grow_combinations(seeds, seeds.ends[count - 1], starts=1, claims=False)
        candidates.anchor()
        groups, market = np.roll(groups, -count, axis=0), _priced(candidates)
        rows = market.rows[(market.log_shares > _SPREADS) & ~is_spread[market.rows]]
        is_spread[rows] = True
        _add_neighbours(candidates.search, pool, growth, rows, np.empty_like(search.scratch.fit))
    return _priced(candidates).above(_KEPT)


def _priced(candidates: Candidates) -> _Market:
    """The pool's tuples at balanced prices, which are also set for the growth."""
    scan, pool, prices = candidates.scan, candidates.pool, np.append(candidates.growth.prices, 0)
    tuples, log_weights = pool.tuples[: pool.counters[COUNT]].T, pool.log_weights
    members = np.where(tuples > 0, tuples + scan.starts[:-1, None] - 1, scan.size)
    log_shares = log_weights[: tuples.shape[1]] - prices[members].sum(axis=0)
    if log_shares.max() > _OVERFLOWING:  # raise the prices until no tuple is above them
        raises = np.zeros_like(prices)
        np.maximum.at(
            raises, members.ravel(), np.tile(log_shares / (tuples > 0).sum(0), len(tuples))
        )
        raises[-1] = 0
        prices, log_shares = prices + raises, log_shares - raises[members].sum(axis=0)
    market = _Market(np.arange(len(log_shares)), members.astype(np.int32), log_shares, prices)
    market = _balanced(candidates.search, market.above(_UNTRADED), _SWEEPS)
    candidates.growth.prices[:] = market.prices[:-1]
    return market


def _sharpened(search: Search, market: _Market, generator: np.random.Generator) -> Ints:
    """The rows of a hypothesis, and then of some runners-up.

    A tuple's share raises its own prices, though it cannot compete with itself. Giving that back
    bit by bit leads to the Bethe approximation, under which large shares grow. Raising all to
    a power meanwhile ends any tie.
    """
    noise = _NOISE * generator.standard_normal(len(market.rows))
    market, given = market._replace(log_shares=market.log_shares + noise), np.zeros(len(noise))
    for _ in range(_SHARPENINGS):
        market = _balanced(search, market, 3)
        others = (market.members < len(market.prices) - 1).sum(axis=0) - 1
        due = -others * np.log1p(-np.exp(market.log_shares).clip(0, 0.9))
        log_shares, prices = _COOLING * (market.log_shares + due - given), _COOLING * market.prices
        market = market._replace(log_shares=log_shares, prices=prices)
        given = _COOLING * due[log_shares > _UNTRADED]
        market = market.above(_UNTRADED)
    market = _balanced(search, market, 3).above(_SPREADS)
    return market.rows[(-market.log_shares).argsort(kind="stable")]


def _balanced(search: Search, market: _Market, sweeps: int) -> _Market:
    shares, prices = np.exp(market.log_shares), market.prices.copy()
    search.steps[SPENT] += int(_STEP_OF_ENTRY * market.members.size * (sweeps + 4))
    _balance(search.tables.starts, market.members, sweeps, shares, prices, np.empty_like(prices))
    return market._replace(log_shares=np.log(shares + 1e-300), prices=prices)


@kernel
def _balance(
    starts: Ints,
    members: NDArray[np.int32],
    sweeps: int,
    shares: Floats,
    prices: Floats,
    sums: Floats,
) -> None:
    """Sinkhorn's iteration: scale the shares until one sensor's measurements are used once."""
    for _ in range(sweeps):
        for sensor in range(len(members)):
            numbers = members[sensor]
            for number in range(starts[sensor], starts[sensor + 1]):
                sums[number] = math.exp(-prices[number]) + 1e-300
            for row in range(len(shares)):
                sums[np.uint32(numbers[row])] += shares[row]
            for number in range(starts[sensor], starts[sensor + 1]):
                prices[number] += math.log(sums[number])
                sums[number] = 1 / sums[number]
            sums[len(sums) - 1] = 1.0
            for row in range(len(shares)):
                shares[row] *= sums[np.uint32(numbers[row])]


@kernel
def _add_neighbours(search: Search, pool: Pool, growth: Growth, rows: Ints, whole: Floats) -> None:
    """Record each tuple that differs from one of these in one entry, and nearly pays its prices."""
    starts, prices = search.tables.starts, growth.prices
    for row in rows:
        entries, slot, point = pool.tuples[row], pool.slots[row], pool.points[row]
        if is_spent(search):
            return
        surplus = weigh(search, slot, entries, point)
        copy_fit(search.scratch.fit, whole)
        for sensor in range(len(entries)):
            surplus -= prices[starts[sensor] + entries[sensor] - 1] if entries[sensor] else 0.0
        for sensor in range(len(entries) * (detections(entries) > 1)):
            least = (
                search.log_floor - surplus + leave_out(search, slot, entries, point, whole, sensor)
            )
            least -= prices[starts[sensor] + entries[sensor] - 1] if entries[sensor] else 0.0
            may_miss = log_miss(search, slot, sensor) > least
            found = find_options(search, slot, entries, point, sensor, least, entries[:0]).found
            for option in range(-1 if may_miss else 0, found):
                copy_vector(entries, growth.entries)
                growth.entries[sensor] = 0
                if option >= 0:
                    if not search.gains[option] - prices[search.options[option]] > least:
                        continue
                    growth.entries[sensor] = search.options[option] - starts[sensor] + 1
                if row_of(pool, growth.entries) < 0:
                    copy_vector(point, growth.point)
                    log_weight = settle(search, slot, growth.entries, growth.point)
                    record_if_weighty(search, pool, growth, log_weight, growth.point, slot)


def _enlarged(pool: Pool, more: int) -> Pool:
    room, sensors = pool.tuples.shape
    larger = new_pool(
        max(min(room + more, POOL_ENTRIES // sensors), room), sensors, pool.points.shape[1]
    )
    _copy(pool, larger)
    return larger


@kernel
def _copy(pool: Pool, larger: Pool) -> None:
    for row in range(pool.counters[COUNT]):
        record(larger, pool.tuples[row], pool.log_weights[row], pool.points[row], pool.slots[row])
