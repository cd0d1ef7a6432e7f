"""Where new targets appear, and how fast they move."""

import math
from functools import cached_property

import attrs
import numpy as np
from numpy.typing import ArrayLike

from msbirth._base import checks
from msbirth._base.checks import Floats
from msbirth._base.errors import InputError, blaming
from msbirth._base.limits import PARTICLE_NUMBERS
from msbirth._base.state import position, position_entries


def log_normal(states: Floats, mean: Floats, covariance: Floats) -> Floats:
    factor = np.linalg.cholesky(covariance)
    whitened = (states - mean) @ np.linalg.inv(factor).T
    log_scale = np.log(np.diagonal(factor)).sum() + 0.5 * len(mean) * math.log(math.tau)
    return np.asarray(-0.5 * (whitened**2).sum(axis=1) - log_scale)


@attrs.frozen(eq=False, init=False)
class GaussianPrior:
    """A Gaussian over the whole state, given by `std` or by `covariance`."""

    mean: Floats
    covariance: Floats

    def __init__(
        self, mean: ArrayLike, std: ArrayLike | None = None, *, covariance: ArrayLike | None = None
    ) -> None:
        with blaming("prior"):
            centre = checks.frozen(mean)
            if centre.ndim != 1 or not centre.size:
                raise InputError(f"mean must have shape (state,); got {centre.shape}")
            checks.require_finite(centre, "mean")
            given = checks.frozen_or_none(std), checks.frozen_or_none(covariance)
            self.__attrs_init__(centre, checks.covariance_from(*given, len(centre), "std"))

    def log_density(self, states: Floats, /) -> Floats:
        states = checks.rows_of_numbers(states, "states", len(self.mean), exactly=True)
        return log_normal(states, self.mean, self.covariance)

    def sample(self, count: int, generator: np.random.Generator) -> Floats:
        """(count, state) draws."""
        checks.require_number(count, 0, PARTICLE_NUMBERS, "count", whole=True)
        return generator.multivariate_normal(self.mean, self.covariance, count, method="cholesky")


@attrs.frozen(eq=False)
class UniformPrior:
    """Position uniform in a box, and zero-mean Gaussian velocity."""

    region: Floats = attrs.field(converter=checks.frozen)
    """[low, high] for each of x, y (, z)."""
    velocity_std: Floats = attrs.field(converter=checks.frozen)
    """One value for all axes, or one for each."""
    height: Floats | None = attrs.field(default=None, converter=checks.frozen_or_none, kw_only=True)
    """The mean and standard deviation of an object's height, as a fifth entry of a 2-D state."""

    def __attrs_post_init__(self) -> None:
        with blaming("prior"):
            checks.require_bounds(self.region, "region")
            checks.require_finite(self.region, "region")
            if len(self.region) > 3:
                raise InputError(f"region must have at most 3 axes; got {len(self.region)}")
            checks.covariance_from(self.velocity_std, None, len(self.region), "velocity_std")
            if self.height is not None:
                if len(self.region) != 2 or self.height.shape != (2,):
                    raise InputError("height is a mean and a standard deviation, in a 2-D region")
                for value in self.height:
                    checks.require_number(value, 1e-9, 1e9, "each of height")

    @cached_property
    def mean(self) -> Floats:
        return checks.frozen([*np.kron(self.region.mean(axis=1), [1, 0]), *self._height[:1]])

    @property
    def _height(self) -> Floats:
        return np.empty(0) if self.height is None else self.height

    @cached_property
    def covariance(self) -> Floats:
        variances = np.empty(2 * len(self.region))
        variances[::2] = (self.region[:, 1] - self.region[:, 0]) ** 2 / 12
        variances[1::2] = self.velocity_std**2
        return checks.frozen(np.diag([*variances, *self._height[1:] ** 2]))

    def log_density(self, states: Floats, /) -> Floats:
        states = checks.rows_of_numbers(states, "states", len(self.mean), exactly=True)
        (low, high), positions = self.region.T, position(states)
        inside = ((low <= positions) & (positions <= high)).all(axis=1)
        rest = np.delete(np.arange(len(self.mean)), position_entries(len(self.mean)))
        others = log_normal(states[:, rest], self.mean[rest], self.covariance[rest][:, rest])
        return np.where(inside, others - np.log(high - low).sum(), -np.inf)

    def sample(self, count: int, generator: np.random.Generator) -> Floats:
        """(count, state) draws."""
        checks.require_number(count, 0, PARTICLE_NUMBERS, "count", whole=True)
        shape = (count, len(self.region))
        positions = generator.uniform(self.region[:, 0], self.region[:, 1], shape)
        velocities = generator.normal(0, self.velocity_std, shape)
        states = np.stack([positions, velocities], axis=2).reshape(count, 2 * len(self.region))
        if self.height is None:
            return states
        return np.column_stack([states, generator.normal(self.height[0], self.height[1], count)])
