"""From overlapping tuples to one tuple a target."""

import numpy as np

from msbirth._base.checks import Floats, Ints
from msbirth._compile.jit import kernel


def merge_overlapping(tuples: Ints, existence: Floats) -> Floats:
    """Each target's total existence at its likeliest tuple, and 0 at all other tuples.

    Tuples are taken by falling existence. One that shares no measurement with a chosen tuple is
    chosen. Every other adds its existence to the chosen one with which it shares most.
    """
    tuples = np.array(tuples, np.int64, order="C")
    order = np.argsort(-existence, kind="stable")
    owners = np.full((tuples.shape[1], tuples.max(initial=0) + 1), -1)
    totals = np.zeros(len(tuples))
    _merge(tuples, np.array(existence, np.float64), order, owners, np.zeros_like(order), totals)
    return totals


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
def _merge(
    tuples: Ints, existence: Floats, order: Ints, owners: Ints, shared: Ints, totals: Floats
) -> None:
    sensors = tuples.shape[1]
    for rank in range(len(order)):
        entries, is_free = tuples[order[rank]], True
        for sensor in range(sensors):
            is_free &= owners[sensor, entries[sensor]] < 0
        for sensor in range(sensors if is_free else 0):
            if entries[sensor]:
                owners[sensor, entries[sensor]] = rank
    for row in order:
        best, most = 0, 0
        for sensor in range(sensors):
            owner = owners[sensor, tuples[row, sensor]]
            if owner >= 0:
                shared[owner] += 1
                if shared[owner] > most or (shared[owner] == most and owner < best):
                    best, most = owner, shared[owner]
        for sensor in range(sensors):
            shared[max(owners[sensor, tuples[row, sensor]], 0)] = 0
        totals[order[best]] += existence[row]
