"""The specification's definitions, computed the slow and obvious way.

Nothing here calls an evaluator, a sampler, an existence rule, a `Scan` or a kernel. It reads the
settings of the models that define a case, and works in covariance form on the whole state.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtri

import msbirth
from msbirth._base.checks import Floats
from msbirth.testing._case import Case, Entries

FLOOR = 1e-100
Weights = Mapping[Entries, float]


class Solution(NamedTuple):
    """ψ̄ of one tuple, and the moments of the state given it."""

    log_psi: float
    mean: Floats
    covariance: Floats
    points: float = math.inf
    """The effective number of quadrature points behind it."""


class _Detection(NamedTuple):
    value: Floats
    noise: Floats
    transition: Floats
    log_clutter: float


def solve(case: Case) -> dict[Entries, Solution]:
    """Every tuple: in closed form where there is one, and otherwise by quadrature."""
    return _closed_form(case) if case.is_linear else quadrature(case)


def log_weights(case: Case, log_psi: Weights | None = None) -> dict[Entries, float]:
    """log r_U ψ̄ of every tuple whose weight is not 0. ψ̄ is the oracle's own unless given."""
    if log_psi is None:
        log_psi = {entries: solution.log_psi for entries, solution in solve(case).items()}
    weights = {}
    for entries, value in log_psi.items():
        rows = zip(case.association or (), entries, strict=False)
        unassociated = math.prod(1 - given[j - 1] for given, j in rows if j and given is not None)
        if unassociated > 0 and value > -math.inf:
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
        for index, sensor in enumerate(case.sensors)
        if sensor.detection == 1 and case.measurements[index] is not None
    ]
    return {
        entries: min(value, case.max_existence)
        for entries, value in existence.items()
        if value > math.sqrt(FLOOR) or all(entries[index] for index in certain)
    }


def overlap(first: Entries, second: Entries) -> bool:
    return any(a == b != 0 for a, b in zip(first, second, strict=True))


def measure(model: Any, states: Floats) -> Floats:
    """h: by its formula for a built-in model, and by the model's own code for any other."""
    if type(model) is msbirth.Position:
        return states[:, : 2 * len(model.noise) : 2]
    if type(model) is msbirth.Linear:
        return states @ model.matrix.T
    if type(model).__module__ != msbirth.Range.__module__:
        return np.reshape(model.measure(states), (len(states), -1))
    return np.column_stack([_quantity(model, name, states) for name in model.columns])


def _quantity(model: Any, name: str, states: Floats) -> Floats:
    end = 2 * len(model.position)
    positions, velocities = states[:, :end:2], states[:, 1:end:2]

    def distance(site: Floats) -> Any:
        return np.linalg.norm(positions - site, axis=1)

    def rate(site: Floats, own: Floats | None) -> Any:
        relative = velocities - (0 if own is None else own)
        return ((positions - site) * relative).sum(axis=1) / distance(site)

    def angle(radians: Floats) -> Any:
        return np.degrees(radians) if model.angles == "degrees" else radians

    def bearing() -> Any:
        sides = (east, north) if model.bearing_from == "north" else (north, east)
        return angle(np.arctan2(*sides)) - model.heading

    east, north, *up = (positions - model.position).T
    formulas: dict[str, Callable[[], Floats]] = {
        "bearing": bearing,
        "azimuth": bearing,
        "elevation": lambda: angle(np.arctan2(up[0], np.hypot(east, north))),
        "range": lambda: distance(model.position),
        "range_difference": lambda: distance(model.position) - distance(model.reference),
        "bistatic_range": lambda: distance(model.position) + distance(model.reference),
        "range_rate": lambda: rate(model.position, model.velocity),
        "range_rate_difference": lambda: (
            rate(model.position, model.velocity) - rate(model.reference, model.reference_velocity)
        ),
    }
    return formulas[name]()


def _detections(case: Case, index: int) -> list[_Detection]:
    sensor, values = case.sensors[index], case.measurements[index]
    offsets = case.offsets[index] if case.offsets else None
    noise = case.noise[index] if case.noise else None
    detections = []
    for row, value in enumerate(() if values is None else values):
        transition = identity = np.eye(len(case.prior.mean))
        own = np.atleast_2d(sensor.model.noise if noise is None else noise[row])
        if offsets is not None and case.motion is not None:
            transition, process = case.motion.transition(float(offsets[row]))
            if type(sensor.model) in (msbirth.Linear, msbirth.Position):
                matrix = measure(sensor.model, identity).T
                own = own + matrix @ process @ matrix.T
            elif (widened := case.prepare().noise[index]) is not None:
                own = widened[row]
        if isinstance(sensor.clutter, msbirth.UniformClutter):
            clutter = max(sensor.clutter.rate, FLOOR) / float(np.diff(sensor.clutter.bounds).prod())
        else:
            clutter = max(sensor.clutter(value[None])[0], FLOOR)
        detections.append(_Detection(value, own, transition, math.log(clutter)))
    return detections


def _log_normal(residuals: Floats, covariance: Floats) -> Floats:
    squares = (residuals @ np.linalg.inv(covariance) * residuals).sum(axis=-1)
    return np.asarray(-0.5 * (squares + np.linalg.slogdet(math.tau * covariance)[1]))


def _block_diagonal(detections: list[_Detection]) -> Floats:
    ends = np.cumsum([len(each.noise) for each in detections])
    noise = np.zeros((ends[-1], ends[-1]))
    for each, end in zip(detections, ends, strict=True):
        noise[end - len(each.noise) : end, end - len(each.noise) : end] = each.noise
    return noise


def _closed_form(case: Case) -> dict[Entries, Solution]:
    """Stacked, a tuple's measurements are one Gaussian vector: N(H m, H P Hᵀ + R)."""
    mean, covariance = case.prior.mean, case.prior.covariance
    detections = [_detections(case, index) for index in range(len(case.sensors))]
    matrices = [measure(sensor.model, np.eye(len(mean))).T for sensor in case.sensors]
    solutions = {}
    for entries in case.tuples:
        constant, held, rows = 0.0, [], []
        for index, (sensor, j) in enumerate(zip(case.sensors, entries, strict=True)):
            assert not callable(sensor.detection)
            if j:
                held.append(detections[index][j - 1])
                rows.append(matrices[index] @ held[-1].transition)
                constant += math.log(sensor.detection) if sensor.detection else -math.inf
                constant -= held[-1].log_clutter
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
            constant + float(_log_normal(residual, spread)),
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
        states[:, ::2] = prior.region[:, 0] + even[:, ::2] * np.diff(prior.region)[:, 0]
    elif not isinstance(prior, msbirth.GaussianPrior):
        shares += prior.log_density(states) - _log_normal(normal, prior.covariance)
    return states, shares


def _log_factors(case: Case, index: int, states: Floats) -> list[Floats]:
    """log ψ of one sensor at each state: for a miss, and then for each measurement."""
    sensor = case.sensors[index]
    if case.measurements[index] is None:
        return [np.zeros(len(states))]

    turns = np.where(sensor.periods > 0, sensor.periods, 1.0)
    detection = sensor.detection(states) if callable(sensor.detection) else sensor.detection
    seen, missed = np.zeros(len(states)) + detection, np.ones(len(states)) - detection
    if sensor.coverage is not None:
        low, high = sensor.coverage.T
        above = measure(sensor.model, states) - low
        above = np.where(sensor.periods > 0, above % turns, above)
        outside = ((above < 0) | (above > high - low)).any(axis=1)
        seen[outside], missed[outside] = FLOOR, 1.0
    factors = [np.log(np.maximum(missed, FLOOR))]
    for each in _detections(case, index):
        residuals = each.value - measure(sensor.model, states @ each.transition.T)
        residuals -= sensor.periods * np.round(residuals / turns)
        likelihood = _log_normal(residuals, each.noise) - each.log_clutter
        factors.append(np.log(np.maximum(seen, FLOOR)) + likelihood)
    return factors


def quadrature(case: Case) -> dict[Entries, Solution]:
    """Every tuple, by averaging over even points of the prior. Trust it as far as `points` says."""
    states, shares = _prior_points(case.prior)
    factors = [_log_factors(case, index, states) for index in range(len(case.sensors))]
    solutions = {}
    for entries in case.tuples:
        logs = shares + sum(factor[j] for factor, j in zip(factors, entries, strict=True))
        weights = np.exp(np.maximum(logs - logs.max(), -200))
        log_psi = logs.max() + math.log(weights.sum())
        weights /= weights.sum()
        mean = weights @ states
        covariance = (states - mean).T * weights @ (states - mean)
        solutions[entries] = Solution(log_psi, mean, covariance, 1 / (weights @ weights))
    return solutions
