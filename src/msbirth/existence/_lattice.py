"""Sums over hypotheses, layer by layer, forward and then backward.

Partial hypotheses that have used the same of the measurements still to come are one *state*. While
a layer's states number no more than the width, the sum is exact. Past it the most promising stay.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from msbirth._base.checks import Floats, Ints
from msbirth._compile.by_reference import by_reference
from msbirth._compile.hashing import place_of
from msbirth._compile.jit import inline, kernel, routine
from msbirth.existence._clusters import BITS_IN_WORD, LIGHTEST, Layers, members_of

# The bound on one cluster's work, in edges for each unit of width, and on one layer's memory.
_EDGES_PER_WIDTH = 2_048
_LAYER_WORDS = 2**23
# In logs: a state that cannot come this close to the incumbent is of no account.
_HOPELESS = 30.0
# The share of a layer's promise that may be cut before the answer counts as approximate.
_HARMLESS = 1e-4

_STATE = np.dtype(
    [
        ("log_sum", "f8"),  # of the partial hypotheses' weights
        ("total", "f8"),  # of the shares of the edges that reach it
        ("spent", "f8"),  # the prices of the measurements to come that it has used
        ("flow", "f8"),  # its posterior probability
    ]
)
_EDGE = np.dtype([("source", "i4"), ("target", "i4"), ("row", "i8"), ("share", "f8")])


@by_reference
class _Lattice(NamedTuple):
    states: NDArray[np.void]  # of the whole cluster
    edges: NDArray[np.void]  # of the whole cluster; row -1 takes no tuple
    alive: Ints  # the states that the current layer starts from
    used: Ints  # (alive, words) their bits
    reached: Ints  # (states of the current layer, words)
    staying: Ints  # (words,) the bits that outlast the current layer
    closing: Ints  # the measurements that do not
    table: Ints


def sum_hypotheses(layers: Layers, width: int) -> tuple[Floats, bool]:
    """Each tuple's existence, and whether the width cut anything that matters."""
    count = len(layers.log_weights)
    words = int(layers.bits.max(initial=0)) // BITS_IN_WORD + 1
    steps = count + int(layers.cluster_starts[-1])
    edges = max(min(steps, _EDGES_PER_WIDTH) * width, 2 * steps) + 2
    largest_layer = int((layers.layer_starts[1:] - layers.layer_starts[:-1]).max(initial=0))
    reached = min(edges, _LAYER_WORDS // words + 2 * largest_layer + 4)
    lattice = _Lattice(
        np.empty(edges + 1, _STATE),
        np.empty(edges, _EDGE),
        np.empty(width + 1, np.int64),
        np.empty((width + 1, words), np.int64),
        np.empty((reached + 1, words), np.int64),
        np.empty(words, np.int64),
        np.empty_like(layers.bits),
        np.empty(4 << reached.bit_length(), np.int64),
    )
    existence = np.zeros(count)
    approximated = _sum_clusters(layers, width, lattice, np.zeros_like(layers.prices), existence)
    return np.minimum(existence, 1.0), approximated


@kernel
def _sum_clusters(
    layers: Layers, width: int, lattice: _Lattice, taken: Floats, existence: Floats
) -> bool:
    approximated = False
    for cluster in range(len(layers.cluster_starts) - 1):
        first, last = layers.cluster_starts[cluster], layers.cluster_starts[cluster + 1]
        rows = layers.order[layers.layer_starts[first] : layers.layer_starts[last]]
        if len(rows) == 1:
            existence[rows[0]] = 1 / (1 + math.exp(-layers.log_weights[rows[0]]))
        else:
            approximated |= _sum_cluster(layers, first, last, width, lattice, existence)
    for row in range(len(existence)):
        for member in members_of(layers, row):
            taken[member] += existence[row]
    for row in range(len(existence)):
        if not layers.log_weights[row] > LIGHTEST:
            existence[row] = math.exp(layers.log_weights[row])
            for member in members_of(layers, row):
                existence[row] *= max(1 - taken[member], 0.0)
    return approximated


@inline
def _sum_cluster(
    layers: Layers, first: int, last: int, width: int, lattice: _Lattice, existence: Floats
) -> bool:
    states, edges, starts = lattice.states, lattice.edges, layers.layer_starts
    # What the prices leave a state to gain, were it to take every measurement still to come.
    floor, ahead = -_HOPELESS, 0.0
    for row in layers.order[starts[first] : starts[last]]:
        floor += layers.log_weights[row] if layers.is_incumbent[row] else 0.0
    for layer in range(first, last):
        for member in lattice.closing[: _close(layers, layer, lattice.staying, lattice.closing)]:
            ahead += layers.prices[member]
    states[0]["log_sum"] = states[0]["spent"] = states[0]["flow"] = 0.0
    for word in range(len(lattice.staying)):
        lattice.used[0, word] = 0
    lattice.alive[0] = 0
    alive, state_count, edge_count, approximated = 1, 1, 0, False
    for layer in range(first, last):
        closing = lattice.closing[: _close(layers, layer, lattice.staying, lattice.closing)]
        base, first_edge = state_count, edge_count
        state_count, edge_count, incumbent = _expand(
            layers, layer, closing, alive, base, edge_count, lattice
        )
        for index in range(first_edge, edge_count):
            edge = edges[index]
            edge["share"] = math.exp(edge["share"] - states[edge["target"]]["log_sum"])
            states[edge["target"]]["total"] += edge["share"]
        for index in range(base, state_count):
            states[index]["log_sum"] += math.log(states[index]["total"])
        for member in closing:
            ahead -= layers.prices[member]
        if layer + 1 < last:
            steps_left = starts[last] - starts[layer + 1] + last - layer - 1
            next_steps = starts[layer + 2] - starts[layer + 1] + 1
            room = min(
                (len(edges) - edge_count) // steps_left, len(lattice.reached) // next_steps - 1
            )
            room = max(min(width, room), 1)
            alive, cut = _select(base, state_count, incumbent, floor - ahead, room, lattice)
            approximated |= cut
    states[state_count - 1]["flow"] = 1.0
    for index in range(edge_count - 1, -1, -1):
        edge, target = edges[index], states[edges[index]["target"]]
        flow = target["flow"] * edge["share"] / target["total"]
        states[edge["source"]]["flow"] += flow
        if edge["row"] >= 0:
            existence[edge["row"]] += flow
    return approximated


@inline
def _bit_of(bits: Ints, member: int) -> tuple[int, int]:
    return bits[member] // BITS_IN_WORD, 1 << bits[member] % BITS_IN_WORD


@routine
def _close(layers: Layers, layer: int, staying: Ints, closing: Ints) -> int:
    """List the measurements that no later layer uses, and clear their bits. Returns how many."""
    count = 0
    for word in range(len(staying)):
        staying[word] = (1 << BITS_IN_WORD) - 1
    for row in layers.order[layers.layer_starts[layer] : layers.layer_starts[layer + 1]]:
        for member in members_of(layers, row):
            word, bit = _bit_of(layers.bits, member)
            if layers.last_layers[member] == layer and staying[word] & bit:
                staying[word] ^= bit
                closing[count], count = member, count + 1
    return count


@inline
def _expand(
    layers: Layers,
    layer: int,
    closing: Ints,
    alive: int,
    base: int,
    edge_count: int,
    lattice: _Lattice,
) -> tuple[int, int, int]:
    """Extend each live state by each tuple of the layer that fits, and by none.

    New states are numbered from `base`, and hold their largest edge's log weight for now. Returns
    the counts of states and edges, and the incumbent's new state.
    """
    rows = layers.order[layers.layer_starts[layer] : layers.layer_starts[layer + 1]]
    states, size, count, incumbent = lattice.states, 4, 0, base
    while size < 2 * alive * (len(rows) + 1):
        size *= 2
    table = lattice.table[:size]
    for place in range(size):
        table[place] = 0
    for choice in range(-1, len(rows)):
        row = rows[choice] if choice >= 0 else -1
        members = members_of(layers, row) if choice >= 0 else closing[:0]
        for slot in range(alive):
            source, used, fits = states[lattice.alive[slot]], lattice.reached[count], True
            for member in members:
                word, bit = _bit_of(layers.bits, member)
                if lattice.used[slot, word] & bit:
                    fits = False
                    break
            if not fits:
                continue
            spent = source["spent"]
            for word in range(len(used)):
                used[word] = lattice.used[slot, word]
            for member in members:
                word, bit = _bit_of(layers.bits, member)
                used[word] |= bit
                spent += layers.prices[member]
            for member in closing:
                word, bit = _bit_of(layers.bits, member)
                spent -= layers.prices[member] if used[word] & bit else 0.0
                used[word] &= ~bit
            log_weight = source["log_sum"] + (layers.log_weights[row] if choice >= 0 else 0.0)
            place = place_of(table, lattice.reached, used)
            if not table[place]:
                new = states[base + count]
                new["log_sum"], new["spent"], new["total"], new["flow"] = (
                    log_weight,
                    spent,
                    0.0,
                    0.0,
                )
                table[place] = count = count + 1
            target, edge = base + table[place] - 1, lattice.edges[edge_count]
            states[target]["log_sum"] = max(states[target]["log_sum"], log_weight)
            edge["source"], edge["target"] = lattice.alive[slot], target
            edge["row"], edge["share"] = row, log_weight
            edge_count += 1
            if slot == 0 and choice >= 0 and layers.is_incumbent[row]:
                incumbent = target
    return base + count, edge_count, incumbent


@inline
def _select(
    base: int, end: int, incumbent: int, floor: float, room: int, lattice: _Lattice
) -> tuple[int, bool]:
    """Make the best states live, the incumbent's first. Returns their count, and if others hurt."""
    states, bar, best, above = lattice.states, floor, -math.inf, 0
    for index in range(base, end):
        promise = states[index]["log_sum"] - states[index]["spent"]
        best, above = max(best, promise), above + (promise >= floor)
    ceiling = best
    for _ in range(12 if above > room else 0):
        middle, count = max((bar + ceiling) / 2, ceiling - _HOPELESS), 0
        for index in range(base, end):
            count += states[index]["log_sum"] - states[index]["spent"] >= middle
        bar, ceiling = (middle, ceiling) if count >= room else (bar, middle)
    alive, lost = 0, 0.0
    for turn in range(base - 1, end):
        index = incumbent if turn < base else turn
        promise = states[index]["log_sum"] - states[index]["spent"]
        if turn < base or (
            index != incumbent and promise >= (ceiling if above > room else floor) and alive < room
        ):
            lattice.alive[alive] = index
            for word in range(len(lattice.staying)):
                lattice.used[alive, word] = lattice.reached[index - base, word]
            alive += 1
        elif index != incumbent and promise >= floor:
            lost += math.exp(promise - best)
    return alive, lost > _HARMLESS
