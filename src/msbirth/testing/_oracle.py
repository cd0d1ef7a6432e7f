"""The specification's definitions, computed the slow and obvious way.

Nothing here calls an evaluator, a sampler or an existence rule. It reads the settings of the models
that define a case (see `_formulas`), and works in covariance form on the whole state.
"""

import math
from collections.abc import Iterator, Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtri

import msbirth
from msbirth._base.checks import Floats
from msbirth.testing._case import Case, Entries
from msbirth.testing._formulas import FLOOR as FLOOR
from msbirth.testing._formulas import (
    Detection,
    detection_probability,
    detections,
    log_likelihood,
    log_normal,
)
from msbirth.testing._formulas import measure as measure

Weights = Mapping[Entries, float]


class Solution(NamedTuple):
    """ψ̄ of one tuple, and the moments of the state given it."""

    log_psi: float
    mean: Floats
    covariance: Floats
    points: float = math.inf
    """The effective number of quadrature points behind it."""
    uncut: float = 1.0
    """ψ̄ over what it would be if each detection and miss were everywhere at its likeliest."""


def solve(case: Case, tuples: list[Entries] | None = None) -> dict[Entries, Solution]:
    """These tuples or all: in closed form where there is one, and otherwise by quadrature."""
    return (_closed_form if case.is_linear else quadrature)(case, tuples)


def log_weights(case: Case, log_psi: Weights | None = None) -> dict[Entries, float]:
    """log r_U ψ̄ of every tuple whose weight is not 0. ψ̄ is the oracle's own unless given."""
    if log_psi is None:
        log_psi = {entries: solution.log_psi for entries, solution in solve(case).items()}
    weights = {}
    for entries, value in log_psi.items():
        rows = zip(case.association or (), entries, strict=False)
        unassociated = math.prod(1 - given[j - 1] for given, j in rows if j and given is not None)
        founders = [one.starts_births for one, j in zip(case.posed, entries, strict=True) if j]
        if (any(founders) or not founders) and unassociated > 0 and value > -math.inf:
            weights[entries] = math.log(unassociated) + value
    return weights


def target(weights: Weights) -> dict[Entries, float]:
    """π, from log weights."""
    total = float(logsumexp(list(weights.values())))
    return {entries: math.exp(value - total) for entries, value in weights.items()}


def normalized(weights: Weights, rate: float) -> dict[Entries, float]:
    """The paper's existence, from log weights that include the all-missed tuple's."""
    shares = target(weights)
    return {each: min(1.0, rate * share) for each, share in shares.items() if any(each)}


def hypotheses(weights: Weights, rate: float) -> dict[frozenset[Entries], float]:
    """The probability of every set of tuples that share no measurement."""

    def extend(free: list[Entries]) -> Iterator[list[Entries]]:
        yield []
        for place, first in enumerate(free):
            apart = [other for other in free[place + 1 :] if not overlap(first, other)]
            yield from ([first, *rest] for rest in extend(apart))

    sets = list(extend([entries for entries in weights if any(entries)]))
    logs = np.array([sum(weights[entries] + math.log(rate) for entries in held) for held in sets])
    return dict(zip(map(frozenset, sets), np.exp(logs - logsumexp(logs)), strict=True))


def posterior(weights: Weights, rate: float) -> dict[Entries, float]:
    """The total probability of the hypotheses that hold each tuple."""
    existence = {entries: 0.0 for entries in weights if any(entries)}
    for held, probability in hypotheses(weights, rate).items():
        for entries in held:
            existence[entries] += probability
    return existence


def births(case: Case, existence: Weights) -> dict[Entries, float]:
    """Existence under the case's ceiling, without the tuples that vanish as p_D tends to 1."""
    certain = [
        index
        for index, sensor in enumerate(case.posed)
        if sensor.detection == 1 and case.measurements[index] is not None
    ]
    return {
        entries: min(value, case.max_existence)
        for entries, value in existence.items()
        if value > math.sqrt(FLOOR) or all(entries[index] for index in certain)
    }


def overlap(first: Entries, second: Entries) -> bool:
    return any(a == b != 0 for a, b in zip(first, second, strict=True))


def _block_diagonal(held: list[Detection]) -> Floats:
    ends = np.cumsum([len(each.noise) for each in held])
    noise = np.zeros((ends[-1], ends[-1]))
    for each, end in zip(held, ends, strict=True):
        noise[end - len(each.noise) : end, end - len(each.noise) : end] = each.noise
    return noise


def _closed_form(case: Case, tuples: list[Entries] | None) -> dict[Entries, Solution]:
    """Stacked, a tuple's measurements are one Gaussian vector: N(H m, H P Hᵀ + R)."""
    mean, covariance = case.prior.mean, case.prior.covariance
    seen = [detections(case, look) for look in range(len(case.counts))]
    matrices = [measure(sensor.model, np.eye(len(mean))).T for sensor in case.posed]
    solutions = {}
    for entries in tuples or case.tuples:
        constant, held, rows = 0.0, [], []
        for index, (sensor, j) in enumerate(zip(case.posed, entries, strict=True)):
            assert not callable(sensor.detection)
            if j:
                held.append(seen[index][j - 1])
                rows.append(matrices[index] @ held[-1].transition)
                constant += math.log(sensor.detection) if sensor.detection else -math.inf
                constant += held[-1].log_scale
            elif case.measurements[index] is not None:
                constant += math.log(max(1 - sensor.detection, FLOOR))
        if not held:
            solutions[entries] = Solution(constant, mean, covariance)
            continue
        matrix = np.vstack(rows)
        residual = np.concatenate([detection.value for detection in held]) - matrix @ mean
        spread = matrix @ covariance @ matrix.T + _block_diagonal(held)
        gain = np.linalg.solve(spread, matrix @ covariance).T
        solutions[entries] = Solution(
            constant + float(log_normal(residual, spread)),
            mean + gain @ residual,
            covariance - gain @ spread @ gain.T,
        )
    return solutions


@cache
def _even_points(dimension: int) -> Floats:
    from scipy.stats import qmc

    points = qmc.Sobol(dimension, scramble=False).random_base2(14)
    # The first coordinates of the sequence are its most even, so they go to the positions.
    order = np.argsort([*range(0, dimension, 2), *range(1, dimension, 2)])
    return np.asarray(points[:, order] + 0.5 / len(points))


def _prior_points(prior: msbirth.BirthPrior) -> tuple[Floats, Floats]:
    """States that cover the prior, and the log of each one's share of it."""
    even = _even_points(len(prior.mean))
    normal = ndtri(even) @ np.linalg.cholesky(prior.covariance).T
    states, shares = prior.mean + normal, np.full(len(even), -math.log(len(even)))
    if isinstance(prior, msbirth.UniformPrior):
        axes = slice(0, 2 * len(prior.region), 2)
        states[:, axes] = prior.region[:, 0] + even[:, axes] * np.diff(prior.region)[:, 0]
    elif not isinstance(prior, msbirth.GaussianPrior):
        shares += prior.log_density(states) - log_normal(normal, prior.covariance)
    return states, shares


def quadrature(case: Case, tuples: list[Entries] | None = None) -> dict[Entries, Solution]:
    """By averaging over even points of the prior. Trust it as far as `points` says."""
    states, shares = _prior_points(case.prior)
    looks = [look for look, rows in enumerate(case.measurements) if rows is not None]
    chances = {look: detection_probability(case.posed[look], states) for look in looks}
    seen = {look: detections(case, look) for look in looks}

    @cache
    def log_chance(look: int, detected: bool) -> Floats:
        return np.log(np.maximum(chances[look] if detected else 1 - chances[look], FLOOR))

    @cache
    def log_factor(look: int, j: int) -> Floats:
        return log_likelihood(case.posed[look], seen[look][j - 1], states)

    solutions, centred = {}, np.ascontiguousarray((states - case.prior.mean).T)
    for entries in tuples or case.tuples:
        fits = shares + sum(log_factor(look, j) for look, j in enumerate(entries) if j)
        odds = [log_chance(look, entries[look] > 0) for look in looks]
        logs, most = fits + sum(odds), sum(each.max() for each in odds)
        weights = np.exp(np.maximum(logs - logs.max(), -200))
        log_psi = logs.max() + math.log(weights.sum())
        uncut = (
            math.exp(log_psi - most - fits.max())
            / np.exp(np.maximum(fits - fits.max(), -200)).sum()
        )
        weights /= weights.sum()
        shift = centred @ weights
        covariance = centred * weights @ centred.T - np.outer(shift, shift)
        points = 1 / (weights @ weights)
        solutions[entries] = Solution(log_psi, case.prior.mean + shift, covariance, points, uncut)
    return solutions
