"""From a Stone Soup state, in any order, to msbirth's x, vx, y, vy (, z, vz) and back."""

from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar, Self

import attrs
import numpy as np
from numpy.typing import NDArray
from stonesoup.models.measurement import MeasurementModel
from stonesoup.types.state import State

import msbirth

Floats = NDArray[np.float64]

# Stands in for the variance of an entry that the prior fixes, since msbirth needs a density.
_FIXED_VARIANCE = 1e-12


@attrs.frozen
class Layout:
    """Where Stone Soup's state holds each axis. It is also msbirth's `Motion` within a scan.

    An axis with no velocity gets a spare entry in msbirth's state, which nothing reads.
    """

    period: ClassVar[float] = 1.0
    survival: ClassVar[float] = 1.0

    size: int
    position: tuple[int, ...]
    velocity: tuple[int, ...]

    @classmethod
    def of(
        cls, models: Sequence[MeasurementModel], size: int, velocity: Sequence[int] | None
    ) -> Self:
        """The layout that the models' mappings imply. Those that have a site know best."""
        mappings = [
            (hasattr(model, "translation_offset"), len(mapping), rates, mapping)
            for model in models
            for mapping, rates in [
                (_indices(model, "mapping"), _indices(model, "velocity_mapping"))
            ]
            if len(mapping) in (2, 3) and _fits(mapping, size)
        ]
        *_, rates, position = max(mappings, default=((), tuple(range(0, size, 2))[:3]))
        if velocity is None:
            guesses = [
                rates,
                *(tuple(i + step for i in position) for step in (1, len(position), -1)),
            ]
            fitting = (g for g in guesses if len(g) == len(position) and _fits(position + g, size))
            velocity = next(fitting, ())
        elif len(velocity) > len(position) or not _fits((*position, *velocity), size):
            raise msbirth.InputError(
                f"velocity_mapping {list(velocity)} does not fit a state of {size} entries with "
                f"its position at {list(position)}"
            )
        return cls(size, position, tuple(velocity))

    @cached_property
    def selection(self) -> Floats:
        """The matrix that takes a Stone Soup state to msbirth's. Its transpose goes back."""
        axes = len(self.position)
        others = [i for i in range(self.size) if i not in self.position + self.velocity]
        matrix = np.zeros((2 * axes + len(others), self.size))
        matrix[range(0, 2 * axes, 2), self.position] = 1
        matrix[range(1, 2 * len(self.velocity), 2), self.velocity] = 1
        matrix[range(2 * axes, len(matrix)), others] = 1
        return matrix

    def moments(self, state: State) -> tuple[Floats, Floats]:
        """The mean and covariance of a Gaussian, particle or mixture state, in msbirth's order."""
        mean = self.selection @ np.asarray(state.mean, float).ravel()
        covariance = self.selection @ np.asarray(state.covar, float) @ self.selection.T
        return mean, covariance + np.diag(~self.selection.any(axis=1))

    def prior(self, state: State) -> "msbirth.GaussianPrior":
        mean, covariance = self.moments(state)
        fixed = np.diagonal(covariance) == 0
        if fixed[: 2 * len(self.position) : 2].any():
            raise msbirth.InputError(
                "prior_state has no variance in position: it must cover the region in which "
                "targets appear"
            )
        return msbirth.GaussianPrior(mean, covariance=covariance + np.diag(fixed * _FIXED_VARIANCE))

    def transition(self, elapsed: float, /) -> tuple[Floats, Floats]:
        matrix = np.eye(len(self.selection))
        for axis in range(len(self.velocity)):
            matrix[2 * axis, 2 * axis + 1] = elapsed
        return matrix, np.zeros_like(matrix)

    def separation(
        self, mean: Floats, covariance: Floats, means: Floats, covariances: Floats
    ) -> Floats:
        """The Mahalanobis distance in position from one estimate to each of n others."""
        axes = slice(0, 2 * len(self.position), 2)
        gaps = (means - mean)[:, axes, None]
        spreads = (covariances + covariance)[:, axes, axes]
        return np.asarray(np.sqrt((gaps * np.linalg.solve(spreads, gaps)).sum(axis=(1, 2))))


def _indices(model: MeasurementModel, name: str) -> tuple[int, ...]:
    return tuple(int(index) for index in getattr(model, name, ()) if index is not None)


def _fits(indices: Sequence[int], size: int) -> bool:
    return len(set(indices)) == len(indices) and all(0 <= index < size for index in indices)
