"""Standard draws, which every tuple of a scan shifts and scales to its own peaks."""

import math
from functools import cache
from statistics import NormalDist
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from msbirth._base.checks import Floats
from msbirth._compile.by_reference import by_reference
from msbirth._tables.rig import subspace_of
from msbirth.evaluators._guess import even_points
from msbirth.models.scan import Scan


@by_reference
class Draws(NamedTuple):
    """Draws come in opposite pairs, side by side."""

    values: Floats  # (k, P)
    heights: Floats  # (P,) their density, over its peak
    freedom: int  # of their Student-t density; 0 if it is Gaussian
    log_peak: float  # of that density
    phase: float  # in [0, 1): where the systematic choice among peaks starts


_OF_SCAN: WeakKeyDictionary[Scan, dict[int, Draws]] = WeakKeyDictionary()


@cache
def fixed_draws(size: int, count: int) -> Draws:
    """Evenly spread Gaussian points whose mean and covariance are exactly the standard ones."""
    half = np.vectorize(NormalDist().inv_cdf)(even_points(max(count // 2, 2 * size), size)).T
    half = np.linalg.solve(np.linalg.cholesky(half @ half.T / half.shape[1]), half)
    values = _paired(half)
    heights = np.exp(-0.5 * np.square(values).sum(axis=0))
    return Draws(values, heights, 0, -size / 2 * math.log(math.tau), 0.5)


def random_draws(scan: Scan, count: int) -> Draws:
    """The same for every tuple of the scan, which makes an estimate a fixed function of the tuple.

    Student-t tails are heavier than any of the integrand's, so the estimate's variance is finite.
    """
    known = _OF_SCAN.setdefault(scan, {})
    if count not in known:
        size, generator = len(subspace_of(scan).indices), scan.generator("smc")
        # With freedom + size a power of 2, the density needs squaring only.
        freedom = (1 << (size + 3).bit_length()) - size
        half = generator.standard_normal((size, (count + 1) // 2))
        half *= np.sqrt(freedom / generator.chisquare(freedom, half.shape[1]))
        log_peak = math.lgamma((freedom + size) / 2) - math.lgamma(freedom / 2)
        log_peak -= size / 2 * math.log(freedom * math.pi)
        values = _paired(half)[:, :count].copy()
        heights = (1 + np.square(values).sum(axis=0) / freedom) ** -((freedom + size) // 2)
        known[count] = Draws(values, heights, freedom, log_peak, generator.random())
    return known[count]


def _paired(half: Floats) -> Floats:
    values = half.repeat(2, axis=1)
    values[:, 1::2] *= -1
    return values
