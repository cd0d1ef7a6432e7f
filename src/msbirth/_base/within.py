"""How much of a Gaussian lies in a box, some of whose sides may be angles."""

import numpy as np

from msbirth._base.checks import Floats


def share_within(bounds: Floats, periods: Floats, means: Floats, variances: Floats) -> Floats:
    """The probability that Gaussian measurements, with independent entries, are within bounds."""
    from scipy.special import ndtr

    probability = np.ones(len(means))
    spreads = np.sqrt(np.maximum(variances, 1e-300))
    for (low, high), period, mean, spread in zip(bounds, periods, means.T, spreads.T, strict=True):
        if not period:
            probability *= ndtr((high - mean) / spread) - ndtr((low - mean) / spread)
        elif high - low < period:
            # The density wraps, so the sector counts on the turn before and after too.
            turns = (mean - low) % period + period * np.arange(-2, 2)[:, None]
            inside = ndtr((high - low - turns) / spread) - ndtr(-turns / spread)
            probability *= np.where(spread < period / 2, inside.sum(axis=0), (high - low) / period)
    return probability
