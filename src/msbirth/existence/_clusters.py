"""Prepares tuples for the sum over hypotheses: clusters, an order within each, and prices.

A cluster's measurements are ranked breadth first, and each tuple goes to the *layer* of its first
one. The tuples of a layer share that measurement, so a hypothesis holds at most one of them. A
measurement matters only from the first layer that uses it to the last, and has a bit meanwhile.
"""

from typing import NamedTuple

import numpy as np

from msbirth._base.checks import Bools, Floats, Ints
from msbirth._compile.by_reference import by_reference
from msbirth._compile.jit import inline, kernel, view
from msbirth.models.scan import Scan

BITS_IN_WORD = 62
# A lighter tuple changes no other's existence by more than this, so it stays out of the sum.
LIGHTEST = -30.0


@by_reference
class Layers(NamedTuple):
    """n tuples over M measurements."""

    log_weights: Floats  # (n,)
    member_starts: Ints  # (n + 1,) into `members`
    members: Ints  # each tuple's measurement numbers
    order: Ints  # the tuples of the sum, layer by layer
    layer_starts: Ints  # into `order`
    cluster_starts: Ints  # into the layers
    bits: Ints  # (M,)
    last_layers: Ints  # (M,) the last layer that uses each measurement
    prices: Floats  # (M,) no tuple's log weight exceeds the sum of its measurements' prices
    is_incumbent: Bools  # (n,) one good hypothesis, which is never cut


def arrange(scan: Scan, tuples: Ints, log_weights: Floats) -> Layers:
    count, size = len(tuples), scan.size
    rows, sensors = tuples.nonzero()
    members = tuples[rows, sensors] + (scan.starts - 1)[sensors]
    by_member = members.argsort(kind="stable")
    layers = Layers(
        log_weights,
        rows.searchsorted(np.arange(count + 1)),
        members,
        np.empty(count, np.int64),
        np.zeros(size + 1, np.int64),
        np.zeros(size + 1, np.int64),
        np.full(size, -1),
        np.full(size, -1),
        np.zeros(size),
        np.zeros(count, np.bool_),
    )
    user_starts = members[by_member].searchsorted(np.arange(size + 1))
    work = np.zeros((3, max(size, count)), np.int64)
    clusters = _arrange(layers, rows[by_member], user_starts, (-log_weights).argsort(), work)
    return layers._replace(cluster_starts=layers.cluster_starts[: clusters + 1])


@view
def members_of(layers: Layers, row: int) -> Ints:
    return layers.members[layers.member_starts[row] : layers.member_starts[row + 1]]


@kernel
def _arrange(layers: Layers, users: Ints, user_starts: Ints, by_weight: Ints, work: Ints) -> int:
    queue, is_queued, is_placed = work[0], work[1], work[2]
    head = tail = placed = layer = clusters = 0
    for root in range(len(layers.bits)):
        if is_queued[root]:
            continue
        queue[tail], is_queued[root], tail = root, 1, tail + 1
        first_layer = layer
        while head < tail:
            for row in users[user_starts[queue[head]] : user_starts[queue[head] + 1]]:
                if is_placed[row] or not layers.log_weights[row] > LIGHTEST:
                    continue
                layers.order[placed], is_placed[row], placed = row, 1, placed + 1
                for member in members_of(layers, row):
                    layers.last_layers[member] = layer
                    if not is_queued[member]:
                        queue[tail], is_queued[member], tail = member, 1, tail + 1
            head += 1
            if placed > layers.layer_starts[layer]:
                layer += 1
                layers.layer_starts[layer] = placed
        if layer > first_layer:
            clusters += 1
            layers.cluster_starts[clusters] = layer
    _lend_bits(layers, layer, work[0], work[1])
    _set_prices(layers, by_weight, work[0])
    return clusters


@inline
def _lend_bits(layers: Layers, layer_count: int, returned: Ints, is_lent: Ints) -> None:
    fresh = spare = 0
    for layer in range(layer_count):
        rows = layers.order[layers.layer_starts[layer] : layers.layer_starts[layer + 1]]
        for is_over in range(2):
            for row in rows:
                for member in members_of(layers, row):
                    if layers.bits[member] < 0:
                        layers.bits[member] = returned[spare - 1] if spare else fresh
                        fresh, spare, is_lent[member] = fresh + (not spare), max(spare - 1, 0), 1
                    elif is_over and is_lent[member] and layers.last_layers[member] == layer:
                        returned[spare], spare, is_lent[member] = layers.bits[member], spare + 1, 0


@inline
def _set_prices(layers: Layers, by_weight: Ints, is_taken: Ints) -> None:
    """Share the incumbent's log weights among their measurements, then raise what falls short.

    The incumbent takes tuples greedily: in the sampler's order or by weight, whichever does better.
    """
    best = 0.0
    for attempt in range(3):
        for member in range(len(layers.prices)):
            is_taken[member], layers.prices[member] = 0, 0.0
        total = 0.0
        for rank in range(len(by_weight)):
            row = by_weight[rank] if attempt == 1 else rank
            members, is_free = members_of(layers, row), layers.log_weights[row] > 0
            for member in members:
                is_free &= not is_taken[member]
            layers.is_incumbent[row] = is_free
            for member in members[: len(members) * is_free]:
                is_taken[member], layers.prices[member] = 1, layers.log_weights[row] / len(members)
            total += layers.log_weights[row] if is_free else 0.0
        if attempt and total >= best:
            break
        best = max(best, total)
    for row in by_weight:
        members, shortfall = members_of(layers, row), layers.log_weights[row]
        for member in members:
            shortfall -= layers.prices[member]
        for member in members[: len(members) * (shortfall > 0)]:
            layers.prices[member] += shortfall / len(members)
