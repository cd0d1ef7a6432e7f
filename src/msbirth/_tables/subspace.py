"""The part of the state that a scan says something about. Kernels work on that part alone."""

import math
from collections.abc import Collection, Iterable
from typing import Self

import attrs
import numpy as np

from msbirth._base.checks import Floats, Ints
from msbirth._base.state import AXIS_ENTRIES
from msbirth._compile.jit import kernel
from msbirth.models.priors import GaussianPrior, UniformPrior
from msbirth.models.protocols import BirthPrior


@attrs.frozen(eq=False, kw_only=True)
class Subspace:
    """The k observed entries of the state, positions first. The rest follow by regression."""

    indices: Ints
    positions: int
    """How many of them are positions; all count as such if none is."""
    mean: Floats
    """(state,) the prior's."""
    spread: Floats
    """(k,) the prior's standard deviations."""
    box: Floats
    """(2, k) the low and high ends of the prior's support."""
    guide: Floats
    """The Gaussian with the prior's moments, as a fit (see `evaluators._fit`)."""
    whitener: Floats
    """(k, k): within the box, the log prior is `log_scale` - |whitener (y - mean)|² / 2."""
    log_scale: float
    is_foreign: bool
    """Whether the prior is a user's own, so that its `log_density` must be added to that."""
    gain: Floats
    """(state, k) from the observed part's deviation to the whole state's."""
    leftover: Floats
    """(state, state - k) a square root of the covariance that remains."""

    @classmethod
    def of(cls, prior: BirthPrior, observed: Iterable[int], axes: Collection[int]) -> Self:
        mean = np.array(prior.mean, np.float64)
        is_foreign = type(prior) not in (GaussianPrior, UniformPrior)
        wanted = range(len(mean)) if is_foreign else {*observed} or {0}
        indices = sorted(wanted, key=lambda index: (index not in axes, index))
        size = len(indices)
        order = indices + [index for index in range(len(mean)) if index not in indices]
        root = np.empty((len(mean), len(mean)))
        root[order] = np.linalg.cholesky(np.asarray(prior.covariance)[np.ix_(order, order)])
        whitener = np.tril(np.linalg.inv(root[indices, :size]))
        gain = root[:, :size] @ whitener
        gain[indices] = np.eye(size)
        guide = _as_fit(whitener)
        box = np.repeat([[-np.inf], [np.inf]], size, axis=1)
        log_scales = np.log(np.diagonal(whitener)) - 0.5 * math.log(math.tau)
        positions = sum(index in axes for index in indices)
        if is_foreign:
            whitener[:], log_scales[:] = 0, 0
        elif isinstance(prior, UniformPrior):
            placed = AXIS_ENTRIES[: len(prior.region)]
            flat = [place for place, index in enumerate(indices) if index in placed]
            box[:, flat] = prior.region[[indices[place] // 2 for place in flat]].T
            whitener[flat] = 0
            log_scales[flat] = -np.log(box[1, flat] - box[0, flat])
        return cls(
            indices=np.array(indices),
            positions=positions or size,
            mean=mean,
            spread=np.sqrt(np.diagonal(prior.covariance))[indices],
            box=box,
            guide=guide,
            whitener=whitener,
            log_scale=float(log_scales.sum()),
            is_foreign=is_foreign,
            gain=gain,
            leftover=root[:, size:].copy(),
        )

    def states(self, points: Floats) -> Floats:
        """The (..., state) expected states, given (..., k) observed parts."""
        if points.ndim == 2:  # row by row, so that no bit of a state depends on its batch
            return self.states(points[:, None])[:, 0]
        states: Floats = self.mean + (points - self.mean[self.indices]) @ self.gain.T
        states[..., self.indices] = points
        return states

    def moments(self, points: Floats, observed: Floats) -> tuple[Floats, Floats]:
        """The means and covariances of whole states, given those of their observed parts."""
        count, size = len(points), len(self.mean)
        whole = np.empty((count, size)), np.empty((count, size, size))
        _regress(self.indices, self.mean, self.gain, self.leftover, points, observed, *whole)
        return whole


@kernel
def _regress(
    indices: Ints,
    mean: Floats,
    gain: Floats,
    leftover: Floats,
    points: Floats,
    observed: Floats,
    means: Floats,
    covariances: Floats,
) -> None:
    for index in range(len(points)):
        for row in range(len(mean)):
            means[index, row] = mean[row]
            for via in range(len(indices)):
                means[index, row] += gain[row, via] * (points[index, via] - mean[indices[via]])
            for column in range(row + 1):
                total = 0.0
                for via in range(leftover.shape[1]):
                    total += leftover[row, via] * leftover[column, via]
                for via in range(len(indices)):
                    for other in range(len(indices) if gain[row, via] else 0):
                        total += gain[row, via] * observed[index, via, other] * gain[column, other]
                covariances[index, row, column] = covariances[index, column, row] = total
        for via in range(len(indices)):
            means[index, indices[via]] = points[index, via]


def _as_fit(whitener: Floats) -> Floats:
    upper = np.linalg.qr(whitener, mode="r")
    diagonal = np.diagonal(upper)
    fit = np.zeros((len(upper) + 1, len(upper) + 1))
    fit[:-1, :-1] = np.triu(upper / diagonal[:, None], 1) + np.diag(diagonal**2)
    return fit
