"""Importance sampling from a mixture of local densities: one mixture a tuple."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from msbirth._base.checks import Floats, Ints
from msbirth._compile.by_reference import by_reference
from msbirth._compile.jit import inline, kernel, routine, vectorized
from msbirth._tables.rig import rig_of
from msbirth._tables.tables import Tables, tables_of
from msbirth.evaluators._draws import Draws
from msbirth.evaluators._fit import copy_vector, distance_squared, write_root
from msbirth.evaluators._foreign import add_foreign_terms
from msbirth.evaluators._integrand import (
    Integrand,
    add_constant,
    add_squares,
    combine,
    integrand_of,
    write_integrand,
)
from msbirth.evaluators._modes import Peaks
from msbirth.evaluators._simd import exp_negative, inner
from msbirth.models.scan import Scan

# Particles in one batch, where Python must see them.
_BATCH = 2**15
# The part of a mixture that is spread evenly over its peaks, in case their shares are misjudged.
_EVEN_SHARE = 0.2
_LARGEST_BEND = 25.0
_DRAW, _SUM = 1, 2  # the steps before and after the parts that a user wrote in NumPy


@by_reference
class Estimates(NamedTuple):
    log_psi: Floats  # (n,)
    efficiency: Floats  # (n,) the effective share of the particles
    bend: Floats  # (n,) the mean χ² that curvature adds; for one peak and Gaussian draws
    means: Floats  # (n, k), where k is 0 if no moments were asked for
    covariances: Floats  # (n, k, k)


@by_reference
class Cloud(NamedTuple):
    """The particles of n tuples at a time."""

    particles: Floats  # (n, k, P) in the end, less their mean
    weights: Floats  # (n, P) at first the mixture's density, divided by exp(log_scales)
    misfits: Floats  # (n, P)
    log_factors: Floats  # (n, P)
    log_scales: Floats  # (n,)


@by_reference
class _Mixtures(NamedTuple):
    """Row i of the tuples has the peaks from `firsts[i]` to `firsts[i + 1]`."""

    tuples: Ints
    firsts: Ints
    shares: Floats  # (peaks,) working memory, like the next two
    root: Floats  # (k, k)
    lines: Floats  # (2, P)


def new_estimates(count: int, size: int) -> Estimates:
    moments = np.empty((count, size)), np.empty((count, size, size))
    return Estimates(np.empty(count), np.empty(count), np.empty(count), *moments)


def _new_cloud(rows: int, size: int, count: int) -> Cloud:
    block = np.empty((3, rows, count))
    return Cloud(np.empty((rows, size, count)), block[0], block[1], block[2], np.empty(rows))


def integrate(
    scan: Scan,
    tuples: Ints,
    firsts: Ints,
    peaks: Peaks,
    draws: Draws,
    with_moments: bool,
    clouds: list[Cloud] | None = None,
) -> Estimates:
    """Row i uses peaks `firsts[i]` to `firsts[i + 1]`. Weighted particles are added to `clouds`."""
    size, count = draws.values.shape
    estimates = new_estimates(len(tuples), size * with_moments)
    work = np.empty(len(peaks.owners)), np.empty((size, size)), np.empty((2, count))
    mixtures, integrand = _Mixtures(tuples, firsts, *work), integrand_of(scan, count)
    run = partial(_integrate, tables_of(scan), integrand, mixtures, peaks, draws, estimates)
    is_foreign = rig_of(scan).has_foreign_part
    if clouds is None and not is_foreign:
        run(_new_cloud(1, size, count), 0, len(tuples), _DRAW | _SUM)
        return estimates
    batch = max(1, _BATCH // count)
    for start in range(0, len(tuples), batch):
        end = min(start + batch, len(tuples))
        cloud = _new_cloud(end - start, size, count)
        run(cloud, start, end, _DRAW)
        if is_foreign:
            terms = cloud.misfits, cloud.log_factors
            add_foreign_terms(scan, tuples[start:end], cloud.particles, *terms)
        run(cloud, start, end, _SUM)
        if clouds is not None:
            clouds.append(cloud)
    return estimates


@kernel
def _integrate(
    tables: Tables,
    integrand: Integrand,
    mixtures: _Mixtures,
    peaks: Peaks,
    draws: Draws,
    estimates: Estimates,
    cloud: Cloud,
    start: int,
    end: int,
    steps: int,
) -> None:
    """A cloud with room for one tuple serves each in turn, and stays in the processor's cache."""
    for row in range(start, end):
        slot = (row - start) % len(cloud.weights)
        if steps & _DRAW:
            particles, weights = cloud.particles[slot], cloud.weights[slot]
            cloud.log_scales[slot] = _propose(mixtures, row, peaks, draws, particles, weights)
            misfit, log_factor = cloud.misfits[slot], cloud.log_factors[slot]
            write_integrand(tables, integrand, mixtures.tuples[row], particles, misfit, log_factor)
        if steps & _SUM:
            _summarize(mixtures, row, peaks, draws, cloud, slot, estimates)


@routine
def _propose(
    mixtures: _Mixtures, row: int, peaks: Peaks, draws: Draws, particles: Floats, density: Floats
) -> float:
    """Draw from a row's mixture, and write its density there. Returns the log of its scale."""
    size, count = draws.values.shape
    first, last = mixtures.firsts[row], mixtures.firsts[row + 1]
    shares, root, line, distances = (
        mixtures.shares,
        mixtures.root,
        mixtures.lines[0],
        mixtures.lines[1],
    )
    _write_shares(peaks, first, last, shares)
    start, reached, top = 0, draws.phase, -math.inf
    for peak in range(first, last):
        reached += shares[peak] * count
        end = count if peak == last - 1 else min(int(reached), count)
        write_root(peaks.fits[peak], root)
        for axis in range(size):
            centre = peaks.centres[peak, axis]
            _place(root[axis], draws.values, centre, start, particles[axis, start:end])
        start = end
        shares[peak] = math.log(shares[peak]) + _log_sharpness(peaks.fits[peak])
        top = max(top, shares[peak])
    if last - first == 1:
        copy_vector(draws.heights, density)
        return top + draws.log_peak
    combine(line[:0], particles, line[:0], 0.0, density)
    for peak in range(first, last):
        fit = peaks.fits[peak]
        combine(line[:0], particles, line[:0], 0.0, distances)
        for axis in range(size):
            for column in range(size):
                root[0, column] = fit[axis, column] if column > axis else column == axis
            combine(root[0], particles, peaks.centres[peak], 0.0, line)
            add_squares(line, fit[axis, axis], distances)
        _add_density(distances, draws.freedom, size, math.exp(shares[peak] - top), density)
    return top + draws.log_peak


@vectorized
def _place(weights: Floats, values: Floats, centre: float, start: int, out: Floats) -> None:
    for draw in range(len(out)):
        out[draw] = centre
    for axis in range(len(weights)):
        weight, row = weights[axis], values[axis, start:]
        for draw in range(len(out) if weight else 0):
            out[draw] += weight * row[draw]


@inline
def _log_sharpness(fit: Floats) -> float:
    total = 0.0
    for axis in range(len(fit) - 1):
        total += 0.5 * math.log(fit[axis, axis])
    return total


@inline
def _write_shares(peaks: Peaks, first: int, last: int, shares: Floats) -> None:
    """Each peak's share: the integrand at its centre, over the even mixture's density there."""
    if last - first == 1:
        shares[first] = 1.0
        return
    lowest, reference, total = math.inf, _log_sharpness(peaks.fits[first]), 0.0
    for peak in range(first, last):
        shares[peak], lowest = 0.0, min(lowest, peaks.costs[peak])
    for other in range(first, last):
        sharpness = math.exp(min(max(_log_sharpness(peaks.fits[other]) - reference, -300), 300))
        for peak in range(first, last):
            apart = distance_squared(peaks.fits[other], peaks.centres[peak], peaks.centres[other])
            shares[peak] += sharpness * exp_negative(-0.5 * apart)
    for peak in range(first, last):
        shares[peak] = math.exp(0.5 * (lowest - peaks.costs[peak])) / shares[peak]
        total += shares[peak]
    for peak in range(first, last):
        shares[peak] = (1 - _EVEN_SHARE) * shares[peak] / total + _EVEN_SHARE / (last - first)


@vectorized
def _add_density(distances: Floats, freedom: int, size: int, height: float, out: Floats) -> None:
    """Add `height` times the standard density's ratio to its peak. `distances` is used up."""
    if not freedom:
        for draw in range(len(out)):
            out[draw] += height * exp_negative(-0.5 * distances[draw])
        return
    for draw in range(len(out)):
        distances[draw] = freedom / (freedom + distances[draw])
    power = 4
    while power < freedom + size:
        power *= 2
        for draw in range(len(out)):
            distances[draw] *= distances[draw]
    add_squares(distances, height, out)


@routine
def _summarize(
    mixtures: _Mixtures,
    row: int,
    peaks: Peaks,
    draws: Draws,
    cloud: Cloud,
    slot: int,
    estimates: Estimates,
) -> None:
    size, count = draws.values.shape
    first, root, weights = mixtures.firsts[row], mixtures.root, cloud.weights[slot]
    if not draws.freedom:
        estimates.bend[row] = _bend(draws.values, cloud.misfits[slot], peaks.misfits[first])
    log_total = _normalize(cloud.misfits[slot], cloud.log_factors[slot], weights)
    estimates.log_psi[row] = log_total - math.log(count) - cloud.log_scales[slot]
    effective = 1 / inner(weights, weights)
    estimates.efficiency[row] = effective / count if log_total > -math.inf else 0.0
    if not estimates.means.shape[1]:
        return
    particles, mean, covariance = (
        cloud.particles[slot],
        estimates.means[row],
        estimates.covariances[row],
    )
    # A handful of particles cannot show the spread, so the peak's own is mixed in.
    stand_in = 1 / effective if effective < 2 * size + 2 else 0.0
    write_root(peaks.fits[first], root)
    for axis in range(size):
        centre, values = peaks.centres[first, axis], particles[axis]
        add_constant(-centre, values)
        shift = inner(values, weights)
        mean[axis] = centre + shift
        add_constant(-shift, values)
        for other in range(axis + 1):
            entry = _weighted_inner(weights, values, particles[other])
            entry += stand_in * inner(root[axis], root[other])
            covariance[axis, other] = covariance[other, axis] = entry


@vectorized
def _weighted_inner(weights: Floats, first: Floats, second: Floats) -> float:
    total = 0.0
    for index in range(len(first)):
        total += weights[index] * first[index] * second[index]
    return total


@vectorized
def _normalize(misfit: Floats, log_factor: Floats, weights: Floats) -> float:
    """Turn the mixture's density into weights that sum to 1. Returns the log of their old sum."""
    top, total = -math.inf, 0.0
    for draw in range(len(weights)):
        log_factor[draw] -= 0.5 * misfit[draw]
    # Two running maxima, as the compiler may not split this loop itself.
    other = log_factor[len(weights) - 1]
    for draw in range(1, len(weights), 2):
        top, other = max(top, log_factor[draw]), max(other, log_factor[draw - 1])
    top = max(top, other)
    for draw in range(len(weights) if top > -math.inf else 0):
        weights[draw] = exp_negative(log_factor[draw] - top) / (weights[draw] + 1e-300)
        total += weights[draw]
    scale, even = (1 / total, 0.0) if total > 0 else (0.0, 1 / len(weights))
    for draw in range(len(weights)):
        weights[draw] = weights[draw] * scale + even
    return top + math.log(total) if total > 0 else -math.inf


@inline
def _bend(values: Floats, misfit: Floats, at_centre: float) -> float:
    """Over opposite pairs, linear sensors raise χ² by at most the draw's squared length."""
    total = 0.0
    for draw in range(0, len(misfit), 2):
        excess = 0.5 * (misfit[draw] + misfit[draw + 1]) - at_centre
        for axis in range(len(values)):
            excess -= values[axis, draw] ** 2
        total += min(max(excess, 0.0), _LARGEST_BEND)
    return 2 * total / len(misfit)
