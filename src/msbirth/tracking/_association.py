"""Which track made which measurement, by loopy belief propagation.

The messages are those of Williams and Lau (IEEE Trans. AES 50(4), 2014), on the sparse graph of
gated pairs: a measurement offers itself to a track, and a track claims it. Existence is held as
log-odds, so that no run of detections makes a track immortal and no run of misses impossible.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from msbirth._base.checks import Floats, Ints
from msbirth._compile.jit import kernel, routine

_ITERATIONS = 30
_TOLERANCE = 1e-3
# A sensor with p_D = 1 still leaves room for a measurement that fell outside the gate.
_LEAST_MISS = 1e-12
_LARGEST_RATIO = 1e250
_TAKEN = 10.0  # odds from which a measurement counts as some track's
_NEIGHBOURHOOD = 2_048  # pairs; around a measurement with more, the plain messages stand

# The rows of a work array.
_RATIO, _OFFER, _CLAIM, _OTHERS, _MARGINAL = range(5)  # by pair
_IDLE, _OFFERED = 5, 6  # by track: the weight of taking no measurement, and its total of offers
_CLAIMED = 7  # by measurement: its total of claims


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
    evidence: Evidence
    shares: Floats
    """(pairs,) the probability of each pair, given that its track exists."""
    support: Floats
    """(tracks,) what the sensor adds to the log-odds of existence."""
    association: Floats
    """(measurements,) r_A."""


Heard = Mapping[int, Beliefs]
"""By the index of each sensor that looked."""


def associate(evidence: Evidence, log_odds: Floats) -> Beliefs:
    """The marginals for tracks whose existence had these log-odds before the sensor looked."""
    tracks, rows, ratios, missed, size = evidence
    shares, support, association = np.empty(len(rows)), np.empty(len(missed)), np.zeros(size)
    work = np.zeros((2, _CLAIMED + 1, max(len(rows), len(missed), size)))
    keys = np.empty((2, min(len(rows), _NEIGHBOURHOOD)), np.int64)
    _propagate(tracks, rows, ratios, missed, log_odds, shares, support, association, work, keys)
    return Beliefs(evidence, shares, support, association)


def reconsider(beliefs: Beliefs, log_odds: Floats) -> Floats:
    """One sensor's r_A, given the log-odds of existence after all sensors.

    The first sensor alone can hardly tell a faint track's measurement from a false alarm. Were
    that doubt handed to the birth step, it would start the same target again.
    """
    return associate(beliefs.evidence, log_odds - beliefs.support).association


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
    keys: Ints,
) -> None:
    whole, part, count = work[0], work[1], len(rows)
    for track in range(len(missed)):
        support[track] = max(missed[track], _LEAST_MISS)
        whole[_IDLE, track] = part[_IDLE, track] = support[track] + math.exp(-log_odds[track])
    for pair in range(count):
        whole[_OFFER, pair] = whole[_RATIO, pair] = min(ratios[pair], _LARGEST_RATIO)
    _exchange(tracks, rows, count, whole)
    for pair in range(count):
        whole[_MARGINAL, pair] = whole[_CLAIM, pair] / (1 + whole[_CLAIMED, rows[pair]])
    for pair in range(count):
        row, claim = rows[pair], whole[_CLAIM, pair]
        torn = whole[_RATIO, pair] > 2 * claim * whole[_IDLE, tracks[pair]]
        if torn and whole[_CLAIMED, row] > max(claim, _TAKEN) and association[row] == 0:
            association[row] = _break_loops(row, tracks, rows, whole, part, keys)
    for row in range(len(association)):
        odds = max(association[row], whole[_CLAIMED, row])
        association[row] = odds / (1 + odds)
    # The offers say whether a track was detected, and the marginals by which measurement.
    offered, assigned = whole[_OFFERED], part[_OFFERED]
    _sum_others(tracks, count, whole[_OFFER], offered, whole[_OTHERS])
    _sum_others(tracks, count, whole[_MARGINAL], assigned, whole[_OTHERS])
    for pair in range(count):
        track = tracks[pair]
        detected = offered[track] / (support[track] + offered[track])
        shares[pair] = detected * whole[_MARGINAL, pair] / max(assigned[track], 1e-300)
    for track in range(len(missed)):
        support[track] = math.log(support[track] + offered[track])


@routine
def _break_loops(
    row: int, tracks: Ints, rows: Ints, whole: Floats, part: Floats, keys: Ints
) -> float:
    """Correct a contested measurement's marginals, and return the odds that it is a track's.

    Where two tracks could swap two measurements, the messages around that loop are sure of the
    likelier way round, or else leave both measurements free enough to start a third target. A
    track's true claim is its ratio times the probability that it would be left with nothing, were
    the measurement not there. Without the measurement, its loops are gone.
    """
    count = 0
    for own in range(len(rows)):
        if rows[own] == row:
            pair = own
            while pair and tracks[pair - 1] == tracks[own]:
                pair -= 1
            while pair < len(rows) and tracks[pair] == tracks[own]:
                if count == keys.shape[1]:
                    return _TAKEN
                keys[0, count], keys[1, count] = tracks[pair], rows[pair]
                part[_RATIO, count] = 0.0 if pair == own else whole[_RATIO, pair]
                part[_CLAIM, count] = whole[_CLAIM, pair]
                count, pair = count + 1, pair + 1
    _sum_others(keys[1], count, part[_CLAIM], part[_CLAIMED], part[_OTHERS])
    for pair in range(count):  # the tracks left out keep their claims
        outside = whole[_CLAIMED, keys[1, pair]] - part[_CLAIMED, keys[1, pair]]
        part[_RATIO, pair] /= 1 + max(outside, 0.0)
        part[_OFFER, pair] = 0.0  # where tracks outnumber measurements, offers end near 0
    _exchange(keys[0], keys[1], count, part)
    odds = 0.0
    for own in range(len(rows)):
        if rows[own] == row:
            occupied = part[_IDLE, tracks[own]] + part[_OFFERED, tracks[own]]
            whole[_MARGINAL, own] = whole[_RATIO, own] / occupied
            odds += whole[_MARGINAL, own]
    for own in range(len(rows)):
        if rows[own] == row:
            whole[_MARGINAL, own] /= 1 + odds
    return odds


@routine
def _exchange(tracks: Ints, rows: Ints, count: int, work: Floats) -> None:
    """Pass messages along the first `count` pairs, from the offers given, until they settle."""
    idle, ratios, offers, claims = work[_IDLE], work[_RATIO], work[_OFFER], work[_CLAIM]
    others = work[_OTHERS]
    for _ in range(_ITERATIONS):
        _sum_others(tracks, count, offers, work[_OFFERED], others)
        for pair in range(count):
            claims[pair] = ratios[pair] / (idle[tracks[pair]] + others[pair])
        _sum_others(rows, count, claims, work[_CLAIMED], others)
        settled = True
        for pair in range(count):
            offer = ratios[pair] / (1 + others[pair])
            if abs(offer - offers[pair]) > _TOLERANCE * (offer + idle[tracks[pair]]):
                settled = False
            offers[pair] = offer
        if settled:
            return


@routine
def _sum_others(keys: Ints, count: int, values: Floats, totals: Floats, others: Floats) -> None:
    """For each pair, the sum over the other pairs of its key, and each key's total.

    Subtracting a value from its total would lose the rest wherever that value dominates.
    """
    for pair in range(count):
        totals[keys[pair]] = 0.0
    for pair in range(count):
        others[pair] = totals[keys[pair]]
        totals[keys[pair]] += values[pair]
    for pair in range(count):
        totals[keys[pair]] = 0.0
    for step in range(count):
        pair = count - 1 - step
        others[pair] += totals[keys[pair]]
        totals[keys[pair]] += values[pair]
