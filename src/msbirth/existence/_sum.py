"""Sums over each cluster's hypotheses by dynamic programming. Call `sum_hypotheses`.

It goes forward through the layers of `_clusters`. Partial hypotheses that have used the same of the
measurements still to come are one *state*, and an *edge* leads from a state to the next by one
tuple or none. Going backward along the edges then gives each tuple's existence.

While a layer's states number no more than the width, the sum is exact. Past it the most promising
stay, and if that loses too much the cluster is given up, for `_draws` to sample.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from msbirth._base.checks import Floats, Ints
from msbirth._compile.by_reference import by_reference
from msbirth._compile.hashing import place_of
from msbirth._compile.jit import inline, kernel, routine
from msbirth.existence._clusters import (
    BITS_IN_WORD,
    LIGHTEST,
    Layers,
    Shape,
    members_of,
    rows_between,
)

# The bound on one cluster's work, in edges for each unit of width, and on one layer's memory.
_EDGES_PER_WIDTH = 2_048
_LAYER_WORDS = 2**23
# In logs: a hypothesis this far behind another is of no account.
_HOPELESS = 30.0

_STATE = np.dtype(
    [
        ("log_sum", "f8"),  # of the partial hypotheses' weights
        ("total", "f8"),  # of the shares of the edges that reach it
        ("spent", "f8"),  # the prices of the measurements to come that it has used
        ("flow", "f8"),  # its posterior probability
    ]
)
_EDGE = np.dtype([("source", "i4"), ("target", "i4"), ("row", "i8"), ("share", "f8")])


class Summed(NamedTuple):
    existence: Floats
    lost: Floats
    """For each tuple, the weight that its cluster may have lost, in units of what it kept.

    It exceeds the patience only where the cluster was given up.
    """
    most_lost: float


@by_reference
class _Graph(NamedTuple):
    states: NDArray[np.void]  # of the whole cluster
    edges: NDArray[np.void]  # of the whole cluster; row -1 takes no tuple
    alive: Ints  # the states that the current layer starts from
    used: Ints  # (alive, words) their bits
    reached: Ints  # (states of the current layer, words)
    staying: Ints  # (words,) the bits that outlast the current layer
    closing: Ints  # the measurements that do not
    table: Ints
    width: int
    depth: float  # in logs: a state that cannot come this close to the incumbent is dropped
    patience: float  # a cluster that has lost this much promise is given up


class _Grown(NamedTuple):
    states: int
    edges: int
    incumbent: int  # the state that the incumbent has reached


class _Kept(NamedTuple):
    alive: int
    lost: float  # the promise that was cut, in units of the layer's best
    at_stake: float  # the same, in units of the least promise that counts


def sum_hypotheses(
    layers: Layers, shape: Shape, width: int, depth: float, patience: float
) -> Summed:
    """Hypotheses below exp(-`depth`) times the incumbent are left out even if there is room."""
    count, size = len(layers.log_weights), len(layers.prices)
    words, steps = shape.bits // BITS_IN_WORD + 1, count + shape.layers
    edges = max(min(steps, _EDGES_PER_WIDTH) * width, 2 * steps) + 2
    reached = min(edges, _LAYER_WORDS // words + 2 * shape.largest_layer + 4)
    graph = _Graph(
        np.empty(edges + 1, _STATE),
        np.empty(edges, _EDGE),
        np.empty(width + 1, np.int64),
        np.empty((width + 1, words), np.int64),
        np.empty((reached + 1, words), np.int64),
        np.empty(words, np.int64),
        np.empty(size, np.int64),
        np.empty(4 << int(reached).bit_length(), np.int64),
        width,
        min(depth, _HOPELESS),
        patience,
    )
    existence, lost = np.zeros(count), np.zeros(count)
    most_lost = _sum_clusters(layers, shape.clusters, graph, np.zeros(size), existence, lost)
    return Summed(existence, lost, most_lost)


@kernel
def _sum_clusters(
    layers: Layers, clusters: int, graph: _Graph, taken: Floats, existence: Floats, lost: Floats
) -> float:
    most_lost = 0.0
    for cluster in range(clusters):
        first, last = layers.cluster_starts[cluster], layers.cluster_starts[cluster + 1]
        rows = rows_between(layers, first, last)
        if len(rows) == 1:
            existence[rows[0]] = 1 / (1 + math.exp(-layers.log_weights[rows[0]]))
            continue
        share = _sum_cluster(layers, first, last, graph, existence)
        most_lost = max(most_lost, share)
        for row in rows:
            lost[row], existence[row] = share, min(existence[row], 1.0)
    _add_lightest(layers, taken, existence)
    return most_lost


@inline
def _add_lightest(layers: Layers, taken: Floats, existence: Floats) -> None:
    """A tuple too light for the sum exists by its weight, where its measurements are free."""
    for row in range(len(existence)):
        for member in members_of(layers, row):
            taken[member] += existence[row]
    for row in range(len(existence)):
        if not layers.log_weights[row] > LIGHTEST:
            existence[row] = math.exp(layers.log_weights[row])
            for member in members_of(layers, row):
                existence[row] *= max(1 - taken[member], 0.0)


@inline
def _sum_cluster(layers: Layers, first: int, last: int, graph: _Graph, existence: Floats) -> float:
    """Returns how much was lost."""
    floor = _least_promise(layers, first, last, graph)
    graph.states[0]["log_sum"] = graph.states[0]["spent"] = graph.states[0]["flow"] = 0.0
    for word in range(len(graph.staying)):
        graph.used[0, word] = 0
    graph.alive[0] = 0
    alive, states, edges, lost, at_stake = 1, 1, 0, 0.0, 0.0
    for layer in range(first, last):
        closing = graph.closing[: _close(layers, layer, graph.staying, graph.closing)]
        grown = _expand(layers, layer, closing, alive, states, edges, graph)
        _add_up_edges(graph, edges, states, grown)
        for member in closing:
            floor += layers.prices[member]
        if layer + 1 < last:
            room = _room(layers, layer + 1, last, grown.edges, graph)
            kept = _select(states, grown, floor, room, graph)
            alive, lost, at_stake = kept.alive, lost + kept.lost, at_stake + kept.at_stake
            if lost > graph.patience:
                return lost
        states, edges = grown.states, grown.edges
    _flow_back(graph, states, edges, existence)
    # A layer's best may come to nothing, so the loss is also held against the sum that was reached.
    at_stake *= math.exp(floor - graph.states[states - 1]["log_sum"])
    return max(lost, min(at_stake, graph.patience))


@inline
def _least_promise(layers: Layers, first: int, last: int, graph: _Graph) -> float:
    """Below this a state stays far behind the incumbent, though it gains every price to come."""
    floor = -graph.depth
    for row in rows_between(layers, first, last):
        if layers.is_incumbent[row]:
            floor += layers.log_weights[row]
    for layer in range(first, last):
        for member in graph.closing[: _close(layers, layer, graph.staying, graph.closing)]:
            floor -= layers.prices[member]
    return floor


@inline
def _bit_of(bits: Ints, member: int) -> tuple[int, int]:
    return bits[member] // BITS_IN_WORD, 1 << bits[member] % BITS_IN_WORD


@routine
def _close(layers: Layers, layer: int, staying: Ints, closing: Ints) -> int:
    """List the measurements that no later layer uses, and clear their bits. Returns how many."""
    count = 0
    for word in range(len(staying)):
        staying[word] = (1 << BITS_IN_WORD) - 1
    for row in rows_between(layers, layer, layer + 1):
        for member in members_of(layers, row):
            word, bit = _bit_of(layers.bits, member)
            if layers.last_layers[member] == layer and staying[word] & bit:
                staying[word] ^= bit
                closing[count], count = member, count + 1
    return count


@inline
def _expand(
    layers: Layers, layer: int, closing: Ints, alive: int, base: int, edges: int, graph: _Graph
) -> _Grown:
    """Extend each live state by each tuple of the layer that fits, and by none.

    New states are numbered from `base`, and hold their largest edge's log weight for now.
    """
    rows = rows_between(layers, layer, layer + 1)
    size, count, incumbent = 4, 0, base
    while size < 2 * alive * (len(rows) + 1):
        size *= 2
    table = graph.table[:size]
    for place in range(size):
        table[place] = 0
    for choice in range(-1, len(rows)):
        row = rows[choice] if choice >= 0 else -1
        members = members_of(layers, row) if choice >= 0 else closing[:0]
        for slot in range(alive):
            if _uses_any(layers, graph.used[slot], members):
                continue
            source, used = graph.states[graph.alive[slot]], graph.reached[count]
            spent = source["spent"] + _step(layers, graph.used[slot], members, closing, used)
            log_weight = source["log_sum"] + (layers.log_weights[row] if choice >= 0 else 0.0)
            place = place_of(table, graph.reached, used)
            if not table[place]:
                new = graph.states[base + count]
                new["log_sum"], new["spent"] = log_weight, spent
                new["total"] = new["flow"] = 0.0
                table[place] = count = count + 1
            target, edge = base + table[place] - 1, graph.edges[edges]
            graph.states[target]["log_sum"] = max(graph.states[target]["log_sum"], log_weight)
            edge["source"], edge["target"] = graph.alive[slot], target
            edge["row"], edge["share"] = row, log_weight
            edges += 1
            if slot == 0 and choice >= 0 and layers.is_incumbent[row]:
                incumbent = target
    return _Grown(base + count, edges, incumbent)


@inline
def _uses_any(layers: Layers, used: Ints, members: Ints) -> bool:
    for member in members:
        word, bit = _bit_of(layers.bits, member)
        if used[word] & bit:
            return True
    return False


@inline
def _step(layers: Layers, before: Ints, members: Ints, closing: Ints, after: Ints) -> float:
    """Set the bits of `members` and clear those of `closing`. Returns the change in prices."""
    spent = 0.0
    for word in range(len(after)):
        after[word] = before[word]
    for member in members:
        word, bit = _bit_of(layers.bits, member)
        after[word] |= bit
        spent += layers.prices[member]
    for member in closing:
        word, bit = _bit_of(layers.bits, member)
        if after[word] & bit:
            after[word] ^= bit
            spent -= layers.prices[member]
    return spent


@inline
def _add_up_edges(graph: _Graph, first_edge: int, first_state: int, grown: _Grown) -> None:
    for index in range(first_edge, grown.edges):
        edge = graph.edges[index]
        target = graph.states[edge["target"]]
        edge["share"] = math.exp(edge["share"] - target["log_sum"])
        target["total"] += edge["share"]
    for index in range(first_state, grown.states):
        graph.states[index]["log_sum"] += math.log(graph.states[index]["total"])


@inline
def _room(layers: Layers, layer: int, last: int, edges: int, graph: _Graph) -> int:
    """How many states may enter a layer, so that memory lasts to the cluster's end."""
    steps_left = len(rows_between(layers, layer, last)) + last - layer
    next_steps = len(rows_between(layers, layer, layer + 1)) + 1
    room = min((len(graph.edges) - edges) // steps_left, len(graph.reached) // next_steps - 1)
    return max(min(graph.width, room), 1)


@inline
def _promise(graph: _Graph, state: int) -> float:
    return float(graph.states[state]["log_sum"] - graph.states[state]["spent"])


@routine
def _count_above(graph: _Graph, first: int, last: int, bar: float) -> int:
    count = 0
    for state in range(first, last):
        count += _promise(graph, state) >= bar
    return count


@inline
def _select(base: int, grown: _Grown, floor: float, room: int, graph: _Graph) -> _Kept:
    """Make the most promising of the new states live, the incumbent's first."""
    best = -math.inf
    for state in range(base, grown.states):
        best = max(best, _promise(graph, state))
    bar = floor
    if _count_above(graph, base, grown.states, bar) > room:
        low, bar = bar, best
        for _ in range(12):
            middle = max((low + bar) / 2, bar - _HOPELESS)
            if _count_above(graph, base, grown.states, middle) >= room:
                low = middle
            else:
                bar = middle
    _make_live(graph, 0, grown.incumbent, base)
    alive, lost, at_stake = 1, 0.0, 0.0
    for state in range(base, grown.states):
        promise = _promise(graph, state)
        if state == grown.incumbent or promise < floor:
            continue
        if promise >= bar and alive < room:
            _make_live(graph, alive, state, base)
            alive += 1
        else:
            lost += math.exp(promise - best)
            at_stake += math.exp(min(promise - floor, 600.0))
    return _Kept(alive, lost, at_stake)


@inline
def _make_live(graph: _Graph, slot: int, state: int, base: int) -> None:
    graph.alive[slot] = state
    for word in range(len(graph.staying)):
        graph.used[slot, word] = graph.reached[state - base, word]


@inline
def _flow_back(graph: _Graph, states: int, edges: int, existence: Floats) -> None:
    graph.states[states - 1]["flow"] = 1.0
    for index in range(edges - 1, -1, -1):
        edge = graph.edges[index]
        target = graph.states[edge["target"]]
        flow = target["flow"] * edge["share"] / target["total"]
        graph.states[edge["source"]]["flow"] += flow
        if edge["row"] >= 0:
            existence[edge["row"]] += flow
