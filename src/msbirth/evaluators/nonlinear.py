"""The evaluators that serve any model: `Laplace`, `SMC`, and `Hybrid`, the one to pick by default.

All three find each tuple's peaks and check them at a few fixed points. They differ in which tuples
they then integrate again, and with what draws.
"""

import math
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

import attrs
import numba
import numpy as np

from msbirth._base import limits
from msbirth._base.checks import Floats, Ints, between
from msbirth._base.errors import InputError
from msbirth._tables.memo import once_each
from msbirth._tables.rig import rig_of, subspace_of
from msbirth._tables.tables import tables_of
from msbirth.evaluators._draws import Draws, fixed_draws, random_draws
from msbirth.evaluators._importance import Cloud, Estimates, integrate, new_estimates
from msbirth.evaluators._modes import find_modes
from msbirth.evaluators._tiles import probe, with_tiles
from msbirth.evaluators.protocol import Densities
from msbirth.models.scan import Scan, checked_tuples

_MORE_PROBES = 512
_BENT = 0.5
# Tuples in one batch. Batches bound memory, let Ctrl-C through and are shared among threads.
_BATCH = 1_024
_MOST_KEPT = 2**17
_particles = between(2, limits.PARTICLES, whole=True)


class _FromPeaks:
    _least_efficiency: float
    """A single straight peak's estimate stands if its probes are at least this efficient."""

    @property
    def _batch(self) -> int:
        return _BATCH

    @property
    def _settings(self) -> Hashable:
        return self._least_efficiency, getattr(self, "particles", None)

    def _draws(self, scan: Scan) -> Draws:
        raise NotImplementedError

    def log_psi(self, scan: Scan, tuples: Ints, /) -> Floats:
        tuples = checked_tuples(scan, tuples)
        # Densities come next, and add little to the cost of tuples that few particles weigh.
        keep = self._least_efficiency < 1 and len(tuples) <= _MOST_KEPT
        estimates = self._estimate(scan, tuples, with_moments=keep)
        if keep:
            _latest(scan)[self._settings] = _keys(tuples), estimates
        return estimates.log_psi.copy()

    def densities(self, scan: Scan, tuples: Ints, /) -> Densities:
        tuples, count = checked_tuples(scan, tuples), getattr(self, "particles", None)
        return Densities(
            *subspace_of(scan).moments(*self._moments(scan, tuples)),
            count and partial(_weighted_particles, scan, tuples.copy(), int(count)),
        )

    def _moments(self, scan: Scan, tuples: Ints) -> tuple[Floats, Floats]:
        if len(tuples) and (latest := _latest(scan).get(self._settings)):
            keys, estimates = latest
            row_of = dict(zip(keys, range(len(keys)), strict=True))
            with suppress(KeyError):
                rows = np.array([row_of[key] for key in _keys(tuples)])
                return estimates.means[rows], estimates.covariances[rows]
        estimates = self._estimate(scan, tuples, with_moments=True)
        return estimates.means, estimates.covariances

    def _estimate(self, scan: Scan, tuples: Ints, with_moments: bool) -> Estimates:
        size = len(subspace_of(scan).indices) * with_moments
        if not len(tuples):
            return new_estimates(0, size)
        is_detected, log_missed = tuples.any(axis=1), _log_missed_anywhere(scan)
        if log_missed is None or np.count_nonzero(is_detected) == len(tuples):
            return self._integrate(scan, tuples, with_moments)
        estimates = new_estimates(len(tuples), size)
        if is_detected.any():
            found = self._integrate(scan, tuples[is_detected], with_moments)
            for column, values in zip(estimates, found, strict=True):
                column[is_detected] = values
        observed = subspace_of(scan).indices[:size]
        estimates.log_psi[~is_detected] = log_missed
        estimates.means[~is_detected] = subspace_of(scan).mean[observed]
        if with_moments:
            covariance = np.asarray(scan.prior.covariance)
            estimates.covariances[~is_detected] = covariance[np.ix_(observed, observed)]
        return estimates

    def _integrate(self, scan: Scan, tuples: Ints, with_moments: bool) -> Estimates:
        draws = partial(self._draws, scan)
        work = partial(_estimate, scan, draws, self._least_efficiency, with_moments)
        if len(tuples) <= self._batch:
            return work(tuples)
        batches = np.array_split(tuples, math.ceil(len(tuples) / self._batch))
        # A user's own functions need not be safe to call from two threads.
        with ThreadPoolExecutor(
            1 if rig_of(scan).has_foreign_part else numba.config.NUMBA_NUM_THREADS
        ) as pool:
            parts = list(pool.map(work, batches))
        return Estimates(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))


@attrs.frozen
class Laplace(_FromPeaks):
    """A Gaussian at each peak, corrected at 32 fixed points for coverage and the prior's support.

    Where those disagree, or there are several peaks, it takes 512. It has no randomness.
    """

    _least_efficiency = 0.9

    def _draws(self, scan: Scan) -> Draws:
        return fixed_draws(len(subspace_of(scan).indices), _MORE_PROBES)


@attrs.frozen
class SMC(_FromPeaks):
    """Importance sampling: unbiased for ψ̄, and a fixed function of seed, scan and tuple."""

    particles: int = attrs.field(default=1_000, validator=_particles)

    _least_efficiency = math.inf

    @property
    def _batch(self) -> int:
        return min(_BATCH, _BATCH**2 // int(self.particles))

    def _draws(self, scan: Scan) -> Draws:
        return random_draws(scan, int(self.particles))


@attrs.frozen
class Hybrid(_FromPeaks):
    """`Laplace` where its own probes show that it holds, and `SMC` for the other tuples."""

    particles: int = attrs.field(default=1_000, validator=_particles)

    _least_efficiency = 0.98

    def _draws(self, scan: Scan) -> Draws:
        return random_draws(scan, int(self.particles))


@once_each
def _latest(_: Scan) -> dict[Hashable, tuple[list[bytes], Estimates]]:
    """Each evaluator's last batch of `log_psi`, so that `densities` need not fit it again."""
    return {}


def _keys(tuples: Ints) -> list[bytes]:
    return list(tuples.view(f"V{tuples.itemsize * tuples.shape[1]}").ravel().tolist())


@once_each
def _log_missed_anywhere(scan: Scan) -> float | None:
    """log ψ̄ of the all-missed tuple, if no p_D depends on the state. Its density is the prior."""
    sensors = tables_of(scan).sensors
    if any(sensors[flag].any() for flag in ("has_coverage", "detects_in_python", "fades")):
        return None
    return float(sensors["log_miss"].sum())


def _estimate(
    scan: Scan,
    draws: Callable[[], Draws],
    least_efficiency: float,
    with_moments: bool,
    tuples: Ints,
    clouds: list[Cloud] | None = None,
) -> Estimates:
    modes = find_modes(scan, tuples)
    probed = probe(scan, tuples, modes, with_moments)
    is_bent = probed.bend > _BENT
    doubtful = is_bent | (probed.efficiency < least_efficiency)
    if len(modes.owners) == len(tuples):
        if not np.count_nonzero(doubtful):
            return probed
        if least_efficiency > 1 and not np.count_nonzero(is_bent):
            firsts = np.arange(len(tuples) + 1)
            return integrate(scan, tuples, firsts, modes, draws(), with_moments, clouds)
    # No sampling rescues a tuple whose measurements contradict each other.
    equations = (tuples > 0) @ tables_of(scan).sensors["size"]
    consistent = modes.misfits < 60 + 4 * equations[modes.owners]
    peak_counts = np.bincount(modes.owners)
    again = peak_counts > 1
    again[modes.owners[doubtful & (consistent | (least_efficiency > 1))]] = True
    firsts = peak_counts.cumsum() - peak_counts
    estimates = Estimates(*(column[firsts] for column in probed))
    if len(rows := np.flatnonzero(again)):
        peaks = modes.rows(again[modes.owners])
        if (is_bent := is_bent & consistent).any():
            peaks = with_tiles(scan, tuples, peaks, np.unique(modes.owners[is_bent]))
        firsts = peaks.owners.searchsorted(np.append(rows, len(tuples)))
        better = integrate(scan, tuples[rows], firsts, peaks, draws(), with_moments, clouds)
        for column, values in zip(estimates, better, strict=True):
            column[rows] = values
    return estimates


def _weighted_particles(scan: Scan, tuples: Ints, count: int, rows: Ints) -> tuple[Floats, Floats]:
    subspace, clouds = subspace_of(scan), list[Cloud]()
    if len(rows) * count * len(subspace.mean) > limits.PARTICLE_NUMBERS:
        raise InputError(
            f"{len(rows)} components of {count} particles are past the limit of "
            f"{limits.PARTICLE_NUMBERS:,} numbers; prune the components or use fewer particles"
        )
    means = _estimate(
        scan, partial(random_draws, scan, count), math.inf, True, tuples[rows], clouds
    ).means
    points = np.concatenate([cloud.particles for cloud in clouds]).swapaxes(1, 2) + means[:, None]
    noise = scan.generator("unobserved").standard_normal((count, subspace.leftover.shape[1]))
    states = subspace.states(points) + noise @ subspace.leftover.T
    return states, np.concatenate([cloud.weights for cloud in clouds])
