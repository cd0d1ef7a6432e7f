"""Gibbs chains for any evaluator: `run_chains(space, evaluator, orders, uniforms, visits)`.

A kernel moves each chain on until its next step needs a tuple that has not been weighed. The
evaluator is then asked for all such tuples in one batch. Unless it `remembers`, it is asked for
every tuple of every step, as in the paper's baseline.
"""

import math
from typing import NamedTuple

import numpy as np

from msbirth._base.checks import Floats, Ints
from msbirth._compile.by_reference import by_reference
from msbirth._compile.hashing import new_table, place_of
from msbirth._compile.jit import inline, kernel
from msbirth.evaluators._checked import Checked
from msbirth.evaluators.protocol import Evaluator
from msbirth.samplers.space import Restriction, TupleSpace, kept_counts, may_join, restriction_of

_REMEMBERED = 1_024  # tuples, beyond one step of every chain. The evaluator has the earlier ones.


@by_reference
class Chains(NamedTuple):
    """C chains over S sensors, whose steps have at most W options."""

    orders: Ints  # (C, S) the order in which each visits the sensors
    uniforms: Floats  # (C, sweeps, S)
    visits: Ints  # (C, sweeps, S) the tuple at the end of each sweep
    states: Ints  # (C, S)
    steps: Ints  # (C,) twice the number taken, plus 1 once the next one's options are listed
    counts: Ints  # (C,) the number of options of each one's latest step
    entries: Ints  # (C, W) those options
    rows: Ints  # (C, W) their places in `tuples`
    cumulative: Floats  # (W,) the running sum of the latest step's weights
    tuples: Ints  # (n, S)
    log_weights: Floats  # (n,)
    table: Ints  # finds a row of `tuples`; empty if each is to be asked anew


def run_chains(
    space: TupleSpace, evaluator: Evaluator, orders: Ints, uniforms: Floats, visits: Ints
) -> Chains:
    """Fill in `visits`. Each chain starts from what it holds for the first sweep."""
    scan, count, width = space.scan, len(orders), int(kept_counts(space).max()) + 1
    spare = _REMEMBERED if getattr(evaluator, "remembers", False) else 0
    room, states = count * width + spare, visits[:, 0].copy()
    chains = Chains(
        orders,
        uniforms,
        visits,
        states,
        steps=np.zeros(count, np.int64),
        counts=np.zeros(count, np.int64),
        entries=np.empty((count, width), np.int64),
        rows=np.empty((count, width), np.int64),
        cumulative=np.empty(width),
        tuples=np.empty((room, states.shape[1]), np.int64),
        log_weights=np.empty(room),
        table=new_table(room) if spare else np.empty(0, np.int64),
    )
    known = 0
    while True:
        listed, repeats = _advance(restriction_of(space), chains, known)
        if isinstance(evaluator, Checked):
            evaluator.asked += repeats
        if listed == known:
            return chains
        new = chains.tuples[known:listed].copy()
        chains.log_weights[known:listed] = evaluator.log_psi(scan, new) + scan.log_unassociated(new)
        known = listed if listed <= spare else 0
        if not known:
            chains.table[:] = 0


@kernel
def _advance(restriction: Restriction, chains: Chains, known: int) -> tuple[int, int]:
    """Returns where the tuples that must be weighed end, and how many others the chains read."""
    sweeps, turns = chains.uniforms.shape[1], chains.uniforms.shape[2]
    listed, read = known, 0
    for chain in range(len(chains.states)):
        state, is_ready = chains.states[chain], True
        while is_ready and chains.steps[chain] < 2 * sweeps * turns:
            step, is_listed = chains.steps[chain] // 2, chains.steps[chain] % 2
            sweep, sensor = step // turns, chains.orders[chain, step % turns]
            chains.steps[chain] += 1
            if is_listed:
                state[sensor] = _choose(chains, chain, chains.uniforms[chain, sweep, step % turns])
                for other in range(len(state)):
                    chains.visits[chain, sweep, other] = state[other]
                continue
            listed = _list_options(restriction, chains, chain, sensor, listed)
            read += chains.counts[chain]
            for option in range(chains.counts[chain]):
                is_ready &= chains.rows[chain, option] < known
    return listed, read - (listed - known)


@inline
def _list_options(
    restriction: Restriction, chains: Chains, chain: int, sensor: int, listed: int
) -> int:
    """Add those that are new to `tuples`, after the `listed` that it has. Returns their end."""
    state, before, count = chains.states[chain], restriction.starts[sensor] - 1, 0
    for entry in range(restriction.starts[sensor + 1] - before):
        if entry and not may_join(restriction, state, sensor, before + entry):
            continue
        state[sensor], row = entry, listed
        if len(chains.table):
            place = place_of(chains.table, chains.tuples, state)
            if not chains.table[place]:
                chains.table[place] = listed + 1
            row = chains.table[place] - 1
        if row == listed:
            for other in range(len(state)):
                chains.tuples[row, other] = state[other]
            listed += 1
        chains.entries[chain, count], chains.rows[chain, count] = entry, row
        count += 1
    chains.counts[chain] = count
    return listed


@inline
def _choose(chains: Chains, chain: int, uniform: float) -> int:
    """One of the options, by their weights. If all are 0, the miss is certain."""
    count, rows, top, total = chains.counts[chain], chains.rows[chain], -math.inf, 0.0
    for option in range(count):
        top = max(top, chains.log_weights[rows[option]])
    for option in range(count):
        weight = chains.log_weights[rows[option]]
        total += math.exp(weight - top) if top > -math.inf else option == 0
        chains.cumulative[option] = total
    chosen = 0
    while chosen < count - 1 and chains.cumulative[chosen] <= uniform * total:
        chosen += 1
    return int(chains.entries[chain, chosen])
