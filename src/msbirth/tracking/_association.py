"""Which track made which measurement, by loopy belief propagation.

The messages are those of Williams and Lau (IEEE Trans. AES 50(4), 2014), on the sparse graph of
gated pairs. Existence is held as log-odds, so that no run of detections makes a track immortal
and no run of misses makes it impossible.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from msbirth._checks import Floats, Ints
from msbirth._jit import kernel, routine

_ITERATIONS = 50
_TOLERANCE = 1e-4
# A sensor with p_D = 1 still leaves room for a measurement that fell outside the gate.
_LEAST_MISS = 1e-12
_LARGEST_RATIO = 1e250


class Evidence(NamedTuple):
    """What one sensor says of each track, given that the track exists."""

    tracks: Ints
    """(pairs,) the track of each gated pair, in rising order."""
    rows: Ints
    """(pairs,) its measurement."""
    ratios: Floats
    """(pairs,) the expected p_D g(z | x) / κ(z)."""
    missed: Floats
    """(tracks,) the expected 1 - p_D."""
    size: int
    """The number of measurements."""


class Beliefs(NamedTuple):
    shares: Floats
    """(pairs,) the probability of each pair, given that its track exists."""
    support: Floats
    """(tracks,) what the sensor adds to the log-odds of existence."""
    association: Floats
    """(measurements,) r_A."""


def associate(evidence: Evidence, log_odds: Floats) -> Beliefs:
    """The marginals for tracks whose existence had these log-odds before the sensor looked."""
    tracks, rows, ratios, missed, size = evidence
    beliefs = Beliefs(np.empty(len(rows)), np.empty(len(missed)), np.empty(size))
    work = np.empty((3, max(len(rows), len(missed))))
    _propagate(tracks, rows, ratios, missed, log_odds, *beliefs, work)
    return beliefs


def reconsider(heard: Sequence[tuple[Evidence, Beliefs]], log_odds: Floats) -> list[Floats]:
    """Each sensor's r_A, given what all the others said of the tracks' existence.

    The first sensor alone can hardly tell a faint track's measurement from a false alarm. Were
    that doubt handed to the birth step, it would start the same target again.
    """
    return [
        associate(evidence, log_odds - beliefs.support).association for evidence, beliefs in heard
    ]


@kernel
def _propagate(
    tracks: Ints,
    rows: Ints,
    ratios: Floats,
    missed: Floats,
    log_odds: Floats,
    shares: Floats,
    support: Floats,
    association: Floats,
    work: Floats,
) -> None:
    idle, claims, rivals = work[0], work[1], work[2]
    for track in range(len(missed)):
        idle[track] = max(missed[track], _LEAST_MISS) + math.exp(-log_odds[track])
    for pair in range(len(rows)):
        shares[pair] = min(ratios[pair], _LARGEST_RATIO)
    for _ in range(_ITERATIONS):
        _sum_others(tracks, shares, support, rivals)
        for pair in range(len(rows)):
            claims[pair] = min(ratios[pair], _LARGEST_RATIO) / (idle[tracks[pair]] + rivals[pair])
        _sum_others(rows, claims, association, rivals)
        settled = True
        for pair in range(len(rows)):
            offer = min(ratios[pair], _LARGEST_RATIO) / (1 + rivals[pair])
            if abs(offer - shares[pair]) > _TOLERANCE * support[tracks[pair]]:
                settled = False
            shares[pair] = offer
        if settled:
            break
    for track in range(len(missed)):
        support[track] = max(missed[track], _LEAST_MISS)
    for pair in range(len(rows)):
        support[tracks[pair]] += shares[pair]
    for pair in range(len(rows)):
        shares[pair] /= support[tracks[pair]]
    for track in range(len(missed)):
        support[track] = math.log(support[track])
    for row in range(len(association)):
        association[row] /= 1 + association[row]


@routine
def _sum_others(keys: Ints, values: Floats, totals: Floats, others: Floats) -> None:
    """For each pair, the sum over the other pairs of its key, and each key's total.

    Subtracting a value from its total would lose the rest wherever that value dominates.
    """
    for key in range(len(totals)):
        totals[key] = 0.0
    for pair in range(len(keys)):
        others[pair] = totals[keys[pair]]
        totals[keys[pair]] += values[pair]
    for key in range(len(totals)):
        totals[key] = 0.0
    for step in range(len(keys)):
        pair = len(keys) - 1 - step
        others[pair] += totals[keys[pair]]
        totals[keys[pair]] += values[pair]
