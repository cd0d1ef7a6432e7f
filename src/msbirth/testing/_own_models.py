"""Models of the sort that users write in NumPy, for the generated scans.

Unlike a lambda, each prints as the code that makes it, so a counter-example can hold one.
"""

from collections.abc import Callable

import attrs
import numpy as np

from msbirth._base.checks import Floats, frozen
from msbirth.models.priors import log_normal


@attrs.frozen(eq=False)
class Ripple:
    """A detection probability or a clutter intensity that swings smoothly from `low` to `high`."""

    low: float
    high: float
    centre: Floats = attrs.field(converter=frozen)
    slopes: Floats = attrs.field(converter=frozen)

    def __call__(self, rows: Floats, /) -> Floats:
        share = (1 + np.sin((rows - self.centre) @ self.slopes)) / 2
        return np.asarray(self.low + (self.high - self.low) * share)


@attrs.frozen(eq=False)
class Shifted:
    """A measurement function, plus a constant."""

    function: Callable[[Floats], Floats]
    shift: Floats = attrs.field(converter=frozen)

    def __call__(self, states: Floats, /) -> Floats:
        return np.reshape(self.function(states), (len(states), -1)) + self.shift


@attrs.frozen(eq=False)
class TwoPeaks:
    """A prior of two Gaussians side by side along x, whose mixture has these moments."""

    mean: Floats = attrs.field(converter=frozen)
    covariance: Floats = attrs.field(converter=frozen)

    def log_density(self, states: Floats, /) -> Floats:
        step = 0.85 * self.covariance[0] / np.sqrt(self.covariance[0, 0])
        narrow = self.covariance - np.outer(step, step)
        left, right = (log_normal(states, self.mean + side, narrow) for side in (-step, step))
        return np.asarray(np.logaddexp(left, right) - np.log(2))
