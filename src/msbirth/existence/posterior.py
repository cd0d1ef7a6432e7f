"""The Bayesian existence of each tuple under a Poisson birth: the rule to pick by default.

A hypothesis is a set of tuples that share no measurement, and its weight is the product of their
λ_B r_U ψ̄. `_clusters` splits the tuples into clusters that share none, `_sum` sums each, and
`_draws` samples those that are too tangled for that. The pipeline calls `assess`, which also uses
what `Seeded` noted of its search, and says which tuples are approximate.
"""

import math
from typing import NamedTuple

import attrs
import numpy as np

from msbirth._base.checks import Floats, Ints, between, checked_log_weights
from msbirth._base.notes import BUDGET, SAMPLED, SEARCH, SUM, UNCONTESTED, Notes
from msbirth.existence._clusters import arrange
from msbirth.existence._draws import draw_existence
from msbirth.existence._sum import sum_hypotheses
from msbirth.existence.promises import Marginals
from msbirth.models.scan import Scan, checked_tuples

# The share of a cluster's weight that may be cut before its answer counts as approximate.
_HARMLESS = 1e-4
# The estimate of what is cut is mostly hundreds of times too high. Measured against long runs, a
# sum that has lost less than this for each unit of width is closer than the draws.
_PATIENCE = 1 / 32
_LOOKS_PER_WIDTH, _FEWEST_LOOKS = 2**11, 2**16
_LEAST_WIDTH = 8


@attrs.frozen
class Posterior:
    """A tuple's existence is the total probability of the hypotheses that hold it."""

    needs_all_missed = False
    promise = Marginals("posterior")

    width: int = attrs.field(default=1_024, validator=between(1, 2**20, whole=True))
    """The most partial hypotheses carried at once. A cluster that needs more is approximated."""

    def existence(self, scan: Scan, tuples: Ints, log_weights: Floats, /) -> tuple[Floats, bool]:
        tuples = checked_tuples(scan, tuples)
        log_weights = checked_log_weights(log_weights, len(tuples))
        existence, reasons = assess(self, scan, tuples, log_weights, Notes())
        return existence, reasons is not None


class Assessed(NamedTuple):
    existence: Floats
    reasons: Ints | None
    """For each tuple, the bits of `_base.notes`. None if all are exact."""


def assess(
    rule: Posterior, scan: Scan, tuples: Ints, log_weights: Floats, notes: Notes
) -> Assessed:
    if not scan.rate or not len(tuples):
        return Assessed(np.zeros(len(tuples)), notes.reasons)
    log_weights, width = log_weights + math.log(scan.rate), int(rule.width)
    if notes.budget is not None:
        width = min(width, max(notes.budget // len(tuples), _LEAST_WIDTH))
    if notes.reasons is None:
        return _summed(scan, tuples, log_weights, width, notes)
    existence, reasons = np.empty(len(tuples)), notes.reasons.copy()
    is_drawn = (reasons & SAMPLED) > 0
    if notes.drawn is not None and is_drawn.any():
        shares, corrections = notes.drawn[:, 0], log_weights - notes.drawn[:, 1]
        existence[is_drawn] = _reweighed(
            scan, tuples[is_drawn], shares[is_drawn], corrections[is_drawn]
        )
    if (is_listed := ~is_drawn).any():
        summed = _summed(scan, tuples[is_listed], log_weights[is_listed], width, notes)
        existence[is_listed] = summed.existence
        reasons[is_listed] |= 0 if summed.reasons is None else summed.reasons
    np.minimum(existence, UNCONTESTED, out=existence, where=(reasons & (SEARCH | BUDGET)) > 0)
    return Assessed(existence, reasons)


def _summed(scan: Scan, tuples: Ints, log_weights: Floats, width: int, notes: Notes) -> Assessed:
    """Where the tuples below a floor of existence are missing, the sum is no finer than that."""
    layers, shape = arrange(scan, tuples, log_weights)
    floor = min(notes.floor, _HARMLESS)
    depth, patience = 5 - math.log(floor) if floor else math.inf, _PATIENCE * width
    summed = sum_hypotheses(layers, shape, width, depth, patience)
    harmless, existence = max(_HARMLESS, 30 * floor), summed.existence
    if not summed.most_lost > harmless:
        return Assessed(existence, None)
    reasons = np.where(summed.lost > harmless, SUM, 0)
    if summed.most_lost > patience:
        is_tangled, looks = summed.lost > patience, max(width * _LOOKS_PER_WIDTH, _FEWEST_LOOKS)
        looks = looks if notes.budget is None else min(looks, notes.budget)
        drawn = draw_existence(layers, is_tangled, looks, scan.generator("posterior"))
        existence[is_tangled], reasons[is_tangled] = drawn[is_tangled], SAMPLED
    return Assessed(existence, reasons)


def _reweighed(scan: Scan, tuples: Ints, shares: Floats, log_corrections: Floats) -> Floats:
    """Existence from each tuple's share of hypotheses that were drawn by slightly wrong weights.

    `log_corrections` are the true log weights less those. Each measurement's owners are weighed
    anew, against each other and against its being no new target's.
    """
    rows, sensors = tuples.nonzero()
    members = tuples[rows, sensors] + (scan.starts - 1)[sensors]
    corrected = shares * np.exp(log_corrections.clip(-300, 3))
    spare = np.maximum(1 - np.bincount(members, shares[rows]), 0)
    totals = spare + np.bincount(members, corrected[rows]) + 1e-300
    scales = np.bincount(rows, np.log(totals[members])) / np.bincount(rows)
    existence = corrected * np.exp(-scales)
    excess = np.ones(len(tuples))
    np.maximum.at(excess, rows, np.bincount(members, existence[rows])[members])
    return np.asarray(np.minimum(existence / excess, shares.max()))
