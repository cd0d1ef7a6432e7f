"""Measurement models that have no site: a matrix, the position itself, or any function."""

from collections.abc import Callable
from functools import cached_property

import attrs
import numpy as np

from msbirth._base.checks import (
    Floats,
    covariance_from,
    frozen,
    frozen_or_none,
    require_finite,
    require_number,
    rows_of_numbers,
)
from msbirth._base.errors import InputError
from msbirth._base.state import AXIS_ENTRIES
from msbirth.models._rows import Rows, measure_states


@attrs.frozen(eq=False, kw_only=True)
class GaussianNoise:
    """The two ways to give a model's noise. `Sensor` checks them, so that errors can name it."""

    noise_std: Floats | None = attrs.field(default=None, converter=frozen_or_none)
    """The standard deviation of each entry of the measurement, in its own unit."""
    covariance: Floats | None = attrs.field(default=None, converter=frozen_or_none)
    """R in full, instead of `noise_std`."""

    @property
    def size(self) -> int:
        """The number of entries in a measurement."""
        given = self.covariance if self.noise_std is None else self.noise_std
        return 1 if given is None else len(np.atleast_1d(given))

    @cached_property
    def noise(self) -> Floats:
        return covariance_from(self.noise_std, self.covariance, self.size, "noise_std")


@attrs.frozen(eq=False, kw_only=True)
class Compiled(GaussianNoise):
    """A built-in model at a site, which kernels evaluate from its rows."""

    def rows(self) -> Rows:
        """The model as the kernels read it."""
        raise NotImplementedError

    def measure(self, states: Floats, /) -> Floats:
        return measure_states(self.rows(), states)[0]


@attrs.frozen(eq=False)
class Linear(GaussianNoise):
    """z = H x + noise."""

    matrix: Floats = attrs.field(converter=frozen)
    """H, (d, state)."""

    def __attrs_post_init__(self) -> None:
        if self.matrix.ndim != 2 or not self.matrix.size:
            raise InputError(f"matrix must have shape (d, state); got {self.matrix.shape}")
        require_finite(self.matrix, "matrix")

    @property
    def size(self) -> int:
        return len(self.matrix)

    @property
    def observed(self) -> tuple[int, ...]:
        return tuple(np.flatnonzero(self.matrix.any(axis=0)).tolist())

    def matrix_for(self, dimension: int) -> Floats:
        if self.matrix.shape[1] != dimension:
            raise InputError(
                f"matrix has {self.matrix.shape[1]} columns, but the state has {dimension} entries"
            )
        return self.matrix

    def measure(self, states: Floats, /) -> Floats:
        states = rows_of_numbers(states, "states")
        return states @ self.matrix_for(states.shape[1]).T


@attrs.frozen(eq=False)
class Position(GaussianNoise):
    """Measures x, y (, z): as many as `noise_std` has entries."""

    @property
    def size(self) -> int:
        size = super().size
        if size not in (2, 3):
            raise InputError("noise_std must have one entry for each of x, y (, z)")
        return size

    @property
    def columns(self) -> tuple[str, ...]:
        return ("x", "y", "z")[: self.size]

    @property
    def observed(self) -> tuple[int, ...]:
        return AXIS_ENTRIES[: self.size]

    def matrix_for(self, dimension: int) -> Floats:
        require_number(
            dimension, self.observed[-1] + 1, 10_000, "the size of the state", whole=True
        )
        return np.eye(dimension)[list(self.observed)]

    def measure(self, states: Floats, /) -> Floats:
        return rows_of_numbers(states, "states", self.observed[-1] + 1)[:, list(self.observed)]


@attrs.frozen(eq=False)
class Nonlinear(GaussianNoise):
    """z = h(x) + noise, for any h written in NumPy."""

    function: Callable[[Floats], Floats]
    """h, from (n, state) states to (n, d) measurements."""
    periods: Floats | None = attrs.field(default=None, converter=frozen_or_none, kw_only=True)
    """The full turn of each entry that is an angle, 0 for the others."""
    observed: tuple[int, ...] | None = attrs.field(default=None, kw_only=True)
    """The indices of the state that h reads. Naming them saves work on the rest."""

    def measure(self, states: Floats, /) -> Floats:
        return self.function(rows_of_numbers(states, "states"))
