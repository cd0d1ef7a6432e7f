"""From a Stone Soup state, in any order, to msbirth's x, vx, y, vy (, z, vz) and back.

`Layout.of` takes the user's mappings, then what the models say, then the one usual layout that the
models and the prior leave. It guesses no further: the layout is then not `certain`.
"""

from collections.abc import Sequence
from datetime import datetime
from functools import cached_property
from typing import Any, ClassVar, Self

import attrs
import numpy as np
from numpy.typing import NDArray
from stonesoup.types.state import State

import msbirth

Floats = NDArray[np.float64]
Indices = tuple[int, ...]

# Stands in for the variance of an entry that the prior fixes, since msbirth needs a density.
_FIXED_VARIANCE = 1e-12


@attrs.frozen
class Layout:
    """Where Stone Soup's state holds each axis. It is also msbirth's `Motion` within a scan.

    An axis with no velocity gets a spare entry in msbirth's state, which nothing reads.
    """

    DOUBT: ClassVar[str] = (
        "the models do not tell where the state holds position and velocity: give "
        "position_mapping and velocity_mapping"
    )
    period: ClassVar[float] = 1.0
    survival: ClassVar[float] = 1.0

    size: int
    position: Indices
    velocity: Indices
    certain: bool = True
    """If False, it serves only for detections of one time."""

    @classmethod
    def of(cls, models: Sequence[Any], prior: State, position: Any, velocity: Any) -> Self:
        """The user's mappings, where they are not None, completed from the models."""
        size = prior.ndim
        models = [part for model in models for part in getattr(model, "model_list", [model])]
        sited = [model for model in models if hasattr(model, "translation_offset")]
        read = [_indices(model, "mapping") for model in models if model not in sited]
        said = [(_indices(each, "mapping"), _indices(each, "velocity_mapping")) for each in sited]
        places, rates = max(said, key=lambda pair: tuple(map(len, pair)), default=((), ()))
        if position is None and not models:  # a scene's sensors read a scene's state
            position = range(0, min(size, 6) - 1, 2)
        if position is not None and tuple(position) != places:
            places, rates, read = tuple(position), (), []
        rates = rates if velocity is None else tuple(velocity)
        if not rates and (found := _only_usual(places, read, np.diagonal(prior.covar))):
            return cls(size, found[0], found[1] if velocity is None else ())
        places = places or tuple(i for i in max(read, key=len) if i not in rates)[: len(rates) or 3]
        if len(rates) > len(places) or len({*places, *rates}) < len(places + rates):
            raise msbirth.InputError(
                f"position_mapping {list(places)} and velocity_mapping {list(rates)} do not fit a "
                f"state of {size} entries"
            )
        is_still = velocity is not None or size < 2 * min(len(places), 2)
        return cls(size, places, rates, certain=bool(rates) or is_still)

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

    def moments(self, states: Sequence[State], time: datetime | None) -> tuple[Floats, Floats]:
        """(n, state) means and (n, state, state) covariances in msbirth's order, at that time."""
        size, count = self.size, len(states)
        lags = np.array([(time - s.timestamp).total_seconds() if time else 0 for s in states])
        moves = (np.eye(len(self.drift)) + lags[:, None, None] * self.drift) @ self.selection
        means = np.array([state.mean for state in states], float).reshape(count, size, 1)
        covariances = np.array([state.covar for state in states], float).reshape(count, size, size)
        spare = np.diag(1 - self.selection.sum(axis=1))
        return (moves @ means)[..., 0], moves @ covariances @ moves.swapaxes(1, 2) + spare

    def prior(self, state: State) -> "msbirth.GaussianPrior":
        (mean,), (covariance,) = self.moments([state], None)
        fixed = np.diagonal(covariance) == 0
        if fixed[: 2 * len(self.position) : 2].any():
            raise msbirth.InputError(
                "prior_state has no variance in position: it must cover the region in which "
                "targets appear"
            )
        return msbirth.GaussianPrior(mean, covariance=covariance + np.diag(fixed * _FIXED_VARIANCE))

    @cached_property
    def drift(self) -> Floats:
        """What a second adds to msbirth's state, as a matrix."""
        entries = np.arange(len(self.selection) - 1)
        return np.diag((entries % 2 == 0) & (entries < 2 * len(self.velocity)), 1).astype(float)

    def transition(self, elapsed: float, /) -> tuple[Floats, Floats]:
        return np.eye(len(self.drift)) + elapsed * self.drift, np.zeros(self.drift.shape)

    def separation(
        self, mean: Floats, covariance: Floats, means: Floats, covariances: Floats
    ) -> Floats:
        """The Mahalanobis distance in position from one estimate to each of n others."""
        axes = slice(0, 2 * len(self.position), 2)
        gaps = (means - mean)[:, axes, None]
        spreads = (covariances + covariance)[:, axes, axes]
        return np.asarray(np.sqrt((gaps * np.linalg.solve(spreads, gaps)).sum(axis=(1, 2))))


def _only_usual(
    places: Indices, read: list[Indices], variances: Floats
) -> tuple[Indices, Indices] | None:
    """The one usual layout that starts with `places`, and whose axes each model reads alike.

    Those go axis by axis, with or without acceleration, or in blocks. Anything may follow. Of two
    that fit, one is ruled out if the prior is wider in its velocity than in its position.
    """
    size, fitting = len(variances), dict[tuple[Indices, Indices], bool]()
    for axes in range(1 + (size > 3), size // 2 + 1):
        for stride, step in ((2, 1), (3, 1), (1, axes), (2, -1)):
            position = tuple(axis * stride + (step < 0) for axis in range(axes))
            velocity = tuple(index + step for index in position)
            if max(position + velocity) >= size or position[: len(places)] != places:
                continue
            uses = [[(index in own, index + step in own) for index in position] for own in read]
            is_wider = min(variances[[*position[:2]]]) > max(variances[[*velocity[:2]]])
            is_seen = places or (any(use[0][0] for use in uses) and (step > 0 or is_wider))
            if is_seen and all(len({*use[:2], *filter(any, use)}) == 1 for use in uses):
                used = max([len(places), *(sum(map(any, use)) for use in uses)])
                fitting[position[:used], velocity[:used]] = is_wider
    parts = {(p[:axes], v[:axes]) for p, v in fitting for axes in range(len(p))}
    left = [each for each in fitting if each not in parts]
    left = [each for each in left if fitting[each] or len(left) == 1]
    return left[0] if len(left) == 1 else None


def _indices(model: Any, name: str) -> Indices:
    return tuple(int(index) for index in getattr(model, name, ()) if index is not None)
