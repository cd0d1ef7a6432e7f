"""The Bayesian existence of each tuple under a Poisson birth.

A hypothesis is a set of tuples that share no measurement, and its weight is the product of their
λ_B r_U ψ̄. Tuples fall into clusters that share none, and each is summed by `lattice`.
"""

import math

import attrs
import numpy as np

from msbirth._base.checks import Floats, Ints, between, numbers, require_shape
from msbirth._base.errors import InputError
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
        tuples, log_weights = checked_tuples(scan, tuples), numbers(log_weights, "log_weights")
        require_shape(log_weights, (len(tuples),), "log_weights")
        if not (log_weights < np.inf).all():
            raise InputError("log_weights must not be NaN or +inf")
        if not scan.rate or not len(tuples):
            return np.zeros(len(tuples)), False
        layers = arrange(scan, tuples, log_weights + math.log(scan.rate))
        return sum_hypotheses(layers, int(self.width))
