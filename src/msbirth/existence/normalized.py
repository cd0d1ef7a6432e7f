"""The paper's existence rule."""

import attrs
import numpy as np

from msbirth._base.checks import Floats, Ints, checked_log_weights
from msbirth.existence.promises import Marginals
from msbirth.models.scan import Scan


@attrs.frozen
class Normalized:
    """λ_B times a tuple's share of the weight of all sampled tuples and the all-missed one.

    The winner takes nearly all, so this starts about one target a scan.
    """

    needs_all_missed = True
    promise = Marginals("normalized")

    def existence(self, scan: Scan, tuples: Ints, log_weights: Floats, /) -> tuple[Floats, bool]:
        log_weights = checked_log_weights(log_weights, len(tuples))
        if not (log_weights > -np.inf).any():
            return np.zeros(len(log_weights)), False
        weights = np.exp(log_weights - log_weights.max())
        return np.minimum(weights * (scan.rate / weights.sum()), 1.0), False
