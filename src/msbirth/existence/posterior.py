"""The Bayesian existence of each tuple under a Poisson birth.

A hypothesis is a set of tuples that share no measurement, and its weight is the product of their
λ_B r_U ψ̄. Tuples fall into clusters that share none, and each is summed by `lattice`.
"""

import math

import attrs
import numpy as np

from msbirth._base.checks import Floats, Ints, between
from msbirth.existence._clusters import arrange
from msbirth.existence._lattice import sum_hypotheses
from msbirth.models.scan import Scan, checked_tuples


@attrs.frozen
class Posterior:
    """A tuple's existence is the total probability of the hypotheses that hold it."""

    needs_all_missed = False

    width: int = attrs.field(default=1_024, validator=between(1, 2**20, whole=True))
    """The most partial hypotheses carried at once. A cluster that needs more is approximated."""

    def existence(self, scan: Scan, tuples: Ints, log_weights: Floats, /) -> tuple[Floats, bool]:
        if not scan.rate or not len(tuples):
            return np.zeros(len(tuples)), False
        log_weights = np.asarray(log_weights, np.float64) + math.log(scan.rate)
        return sum_hypotheses(arrange(scan, checked_tuples(scan, tuples), log_weights), self.width)
