"""Prepares tuples for the sum over hypotheses. `arrange` gives the `Layers` that the sum reads.

Tuples that share measurements, however indirectly, form a *cluster*. A cluster's measurements are
ranked breadth first, and each tuple goes to the *layer* of its first one. The tuples of a layer
share that measurement, so a hypothesis holds at most one of them. A measurement matters only from
the first layer that uses it to the last, and is lent a bit meanwhile.

Each measurement also gets a *price*, such that no tuple's log weight exceeds the sum of its
measurements' prices. The prices of the measurements still free thus bound what a hypothesis can
yet gain.
"""

from typing import NamedTuple

import numpy as np

from msbirth._base.checks import Bools, Floats, Ints
from msbirth._compile.by_reference import by_reference
from msbirth._compile.jit import inline, kernel, routine, view
from msbirth.models.scan import Scan

BITS_IN_WORD = 62
# A lighter tuple changes no other's existence by more than this, so it stays out of the sum.
LIGHTEST = -30.0


@by_reference
class Layers(NamedTuple):
    """n tuples over M measurements. An array of integers may be longer than it says."""

    log_weights: Floats  # (n,)
    member_starts: Ints  # (n + 1,) into `members`
    members: Ints  # each tuple's measurement numbers
    user_starts: Ints  # (M + 1,) into `users`
    users: Ints  # the tuples that hold each measurement
    order: Ints  # the tuples of the sum, layer by layer
    layer_starts: Ints  # into `order`
    cluster_starts: Ints  # into the layers
    bits: Ints  # (M,)
    last_layers: Ints  # (M,) the last layer that uses each measurement
    prices: Floats  # (M,)
    is_incumbent: Bools  # (n,) one good hypothesis, which is never cut


class Shape(NamedTuple):
    clusters: int
    layers: int
    bits: int  # the most that are lent at once
    largest_layer: int


def arrange(scan: Scan, tuples: Ints, log_weights: Floats) -> tuple[Layers, Shape]:
    """It allocates in a few blocks, since on a small scan each array costs more than its use."""
    count, size = len(tuples), scan.size
    by_row, by_number = np.zeros((3, count + 1), np.int64), np.zeros((9, size + 2), np.int64)
    held = np.empty((2, np.count_nonzero(tuples)), np.int64)
    layers = Layers(
        log_weights,
        by_row[0],
        held[0],
        by_number[0],
        held[1],
        by_row[1],
        by_number[1],
        by_number[2],
        by_number[3],
        by_number[4],
        np.zeros(size),
        np.empty(count, np.bool_),
    )
    by_weight = (-log_weights).argsort()
    return layers, _arrange(layers, scan.starts, tuples, by_weight, by_row[2], by_number[5:])


@view
def members_of(layers: Layers, row: int) -> Ints:
    return layers.members[layers.member_starts[row] : layers.member_starts[row + 1]]


@view
def users_of(layers: Layers, member: int) -> Ints:
    return layers.users[layers.user_starts[member] : layers.user_starts[member + 1]]


@view
def rows_between(layers: Layers, first: int, last: int) -> Ints:
    """The tuples of the layers from `first` up to `last`."""
    return layers.order[layers.layer_starts[first] : layers.layer_starts[last]]


@kernel
def _arrange(
    layers: Layers, starts: Ints, tuples: Ints, by_weight: Ints, is_placed: Ints, work: Ints
) -> Shape:
    _index(layers, starts, tuples)
    clusters = _order_by_layer(layers, work[0], work[1], is_placed)
    count, largest = layers.cluster_starts[clusters], 0
    for layer in range(count):
        largest = max(largest, layers.layer_starts[layer + 1] - layers.layer_starts[layer])
    bits = _lend_bits(layers, count, work[2], work[3])
    # The sampler's order often gives a heavier hypothesis than the order of weights does.
    as_sampled = _take_greedily(layers, by_weight[:0], work[0])
    if _take_greedily(layers, by_weight, work[0]) < as_sampled:
        _take_greedily(layers, by_weight[:0], work[0])
    _raise_prices(layers, by_weight)
    return Shape(clusters, count, bits, largest)


@inline
def _index(layers: Layers, starts: Ints, tuples: Ints) -> None:
    """List each tuple's measurements, and then each measurement's tuples by a counting sort."""
    held, firsts = 0, layers.user_starts
    for row in range(len(tuples)):
        for sensor in range(tuples.shape[1]):
            if tuples[row, sensor]:
                member = starts[sensor] + tuples[row, sensor] - 1
                layers.members[held], held = member, held + 1
                firsts[member + 2] += 1
        layers.member_starts[row + 1] = held
    for place in range(2, len(firsts)):
        firsts[place] += firsts[place - 1]
    for row in range(len(tuples)):
        for member in members_of(layers, row):
            layers.users[firsts[member + 1]] = row
            firsts[member + 1] += 1


@inline
def _order_by_layer(layers: Layers, queue: Ints, is_queued: Ints, is_placed: Ints) -> int:
    """Returns the number of clusters."""
    head = tail = placed = layer = clusters = 0
    for root in range(len(layers.prices)):
        if is_queued[root]:
            continue
        queue[tail], is_queued[root], tail = root, 1, tail + 1
        while head < tail:
            for row in users_of(layers, queue[head]):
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
        if layer > layers.cluster_starts[clusters]:
            clusters += 1
            layers.cluster_starts[clusters] = layer
    return clusters


@inline
def _lend_bits(layers: Layers, layer_count: int, returned: Ints, is_lent: Ints) -> int:
    """Returns how many different bits it lent."""
    fresh = spare = 0
    for layer in range(layer_count):
        rows = rows_between(layers, layer, layer + 1)
        for row in rows:
            for member in members_of(layers, row):
                if is_lent[member]:
                    continue
                is_lent[member] = 1
                if spare:
                    layers.bits[member], spare = returned[spare - 1], spare - 1
                else:
                    layers.bits[member], fresh = fresh, fresh + 1
        for row in rows:
            for member in members_of(layers, row):
                if is_lent[member] and layers.last_layers[member] == layer:
                    returned[spare], spare, is_lent[member] = layers.bits[member], spare + 1, 0
    return fresh


@routine
def _take_greedily(layers: Layers, order: Ints, is_taken: Ints) -> float:
    """Make the incumbent of each tuple that still fits, in this order or else in their own.

    Its tuples' log weights are shared among their measurements as prices. Returns their sum.
    """
    for member in range(len(layers.prices)):
        is_taken[member], layers.prices[member] = 0, 0.0
    total = 0.0
    for rank in range(len(layers.log_weights)):
        row = order[rank] if len(order) else rank
        members, fits = members_of(layers, row), layers.log_weights[row] > 0
        for member in members:
            fits &= not is_taken[member]
        layers.is_incumbent[row] = fits
        if fits:
            total += layers.log_weights[row]
            for member in members:
                is_taken[member], layers.prices[member] = 1, layers.log_weights[row] / len(members)
    return total


@inline
def _raise_prices(layers: Layers, by_weight: Ints) -> None:
    for row in by_weight:
        members, shortfall = members_of(layers, row), layers.log_weights[row]
        for member in members:
            shortfall -= layers.prices[member]
        if shortfall > 0:
            for member in members:
                layers.prices[member] += shortfall / len(members)
