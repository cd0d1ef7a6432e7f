"""From overlapping tuples to one tuple a target, for `Births.disjoint`."""

from typing import NamedTuple

import numpy as np

from msbirth._base.checks import Bools, Floats, Ints
from msbirth._base.state import position
from msbirth._compile.by_reference import by_reference
from msbirth._compile.jit import inline, kernel

# Two tuples are of one place if they lie within three deviations of a single detection's.
_NEAR_SQUARED = 9.0


@by_reference
class _Merging(NamedTuple):
    tuples: Ints
    order: Ints  # the rows, as they are offered
    positions: Floats  # (n, axes)
    variances: Floats  # (n, axes)
    owners: Ints  # (sensors, entries) the rank of the chosen tuple that holds each, or -1
    shared: Ints  # (n,) by rank: how many measurements it shares with the tuple at hand
    totals: Floats


def merge_overlapping(
    tuples: Ints, existence: Floats, means: Floats, covariances: Floats, preferred: Bools | None
) -> Floats:
    """Each target's total existence at the tuple chosen for it, and 0 at all other tuples.

    Tuples are taken by falling existence, but the `preferred` right after those above one half. One
    that shares no measurement with a chosen tuple is chosen. Every other adds its existence to a
    chosen one if it describes the same target. A ghost made of other targets' bearings does not.
    """
    tuples, existence = np.array(tuples, np.int64, order="C"), np.array(existence, np.float64)
    keys = existence if preferred is None else np.maximum(existence, 0.5 * preferred)
    order = np.argsort(-keys, kind="stable")
    merging = _Merging(
        tuples,
        order,
        np.array(position(means), np.float64, order="C"),
        np.array(position(np.diagonal(covariances, axis1=1, axis2=2)), np.float64, order="C"),
        np.full((tuples.shape[1], tuples.max(initial=0) + 1), -1),
        np.zeros_like(order),
        np.zeros(len(tuples)),
    )
    _merge(merging, existence)
    return merging.totals


def pooled_moments(
    tuples: Ints, existence: Floats, means: Floats, covariances: Floats, chosen: Ints
) -> tuple[Floats, Floats]:
    """The moments of each chosen component, pooled with those that share most of its tuple.

    The likeliest tuple alone is too sure of itself where a sensor could have seen either of two
    things. Range rate is the usual case: any of several values fits a target with no history.
    """
    if len(chosen) in (0, len(tuples)):
        return means[chosen], covariances[chosen]
    sensors = np.arange(tuples.shape[1])
    table = np.full((len(sensors), tuples.max() + 1), -1)
    table[sensors, tuples[chosen]] = np.arange(len(chosen))[:, None]
    table[:, 0] = -1
    owners = table[sensors, tuples]
    links = (np.arange(len(tuples))[:, None] * len(chosen) + owners)[owners >= 0]
    links, shared = np.unique(links, return_counts=True)
    rows, owner = np.divmod(links, len(chosen))
    most = 2 * shared > np.count_nonzero(tuples[chosen], axis=1)[owner]
    rows, owner = rows[most], owner[most]
    weights = existence[rows] + 1e-300
    weights = weights / np.bincount(owner, weights)[owner]
    centres, pooled = np.zeros_like(means[chosen]), np.zeros_like(covariances[chosen])
    np.add.at(centres, owner, weights[:, None] * means[rows])
    apart = means[rows] - centres[owner]
    spreads = covariances[rows] + apart[:, :, None] * apart[:, None]
    np.add.at(pooled, owner, weights[:, None, None] * spreads)
    return centres, pooled


@kernel
def _merge(merging: _Merging, existence: Floats) -> None:
    owners = merging.owners
    for rank in range(len(existence)):
        entries, is_free = merging.tuples[merging.order[rank]], True
        for sensor in range(len(entries)):
            is_free &= owners[sensor, entries[sensor]] < 0
        for sensor in range(len(entries)):
            if is_free and entries[sensor]:
                owners[sensor, entries[sensor]] = rank
    for row in merging.order:
        heir = _heir(merging, row)
        if heir >= 0:
            merging.totals[merging.order[heir]] += existence[row]


@inline
def _heir(merging: _Merging, row: int) -> int:
    """The rank of the chosen tuple of this one's target, or -1.

    Of those near it, that is the one that shares most and is not yet certain. If distant ones hold
    some of it, the near ones must hold most of it, and as many as make most of the heir.
    """
    entries, shared, detections = merging.tuples[row], merging.shared, 0
    for sensor in range(len(entries)):
        detections += entries[sensor] > 0
        if merging.owners[sensor, entries[sensor]] >= 0:
            shared[merging.owners[sensor, entries[sensor]]] += 1
    heir, claim, near, is_split = -1, 0, 0, False
    for sensor in range(len(entries)):
        owner = merging.owners[sensor, entries[sensor]]
        if owner < 0 or not shared[owner]:
            continue
        count, chosen, shared[owner] = shared[owner], merging.order[owner], 0
        if 2 * count <= detections and not _is_near(merging, row, chosen, detections):
            is_split = True
            continue
        near += count
        own = count + detections * (merging.totals[chosen] < 1)
        if own > claim or (own == claim and owner < heir):
            heir, claim = owner, own
    if heir < 0 or not is_split:
        return heir
    theirs = 0
    for entry in merging.tuples[merging.order[heir]]:
        theirs += entry > 0
    return heir if 2 * near > max(detections, theirs) else -1


@inline
def _is_near(merging: _Merging, row: int, other: int, detections: int) -> bool:
    total = 0.0
    for axis in range(merging.positions.shape[1]):
        apart = merging.positions[row, axis] - merging.positions[other, axis]
        total += apart * apart / (merging.variances[row, axis] + merging.variances[other, axis])
    return total < _NEAR_SQUARED * detections
