"""How closely an evaluator must agree with the oracle, and on which tuples: V2 and V3."""

import math

import numpy as np

import msbirth
from msbirth._base.checks import Floats
from msbirth.testing import _oracle as oracle
from msbirth.testing._case import Case, Entries
from msbirth.testing._check import require
from msbirth.testing._stand_ins import as_array

EXACT, QUADRATURE, SAMPLING = 1e-6, 0.05, 0.3
"""Tolerances in log ψ̄, by what limits the comparison. Moments get twice as many deviations."""
_TRUSTED_POINTS, _TRUSTED_SHARE = 800, 0.2
Solutions = dict[Entries, oracle.Solution]


def is_rough(case: Case) -> bool:
    """Whether something but the measurements bends or cuts the integrand."""
    return type(case.prior) is not msbirth.GaussianPrior or any(
        sensor.coverage is not None
        or callable(sensor.detection)
        or hasattr(sensor.model, "image_size")
        for sensor in case.sensors
    )


def tolerance_of(case: Case) -> float:
    """For an evaluator that draws no random numbers. At an edge, fixed points do no better."""
    return EXACT if case.is_linear else SAMPLING if is_rough(case) else QUADRATURE


def trusted(case: Case, tuples: list[Entries] | None = None) -> Solutions:
    """The oracle's answers, but for tuples far out in the prior's tail or beyond an edge."""
    rough = oracle.quadrature(case, tuples)
    solutions = oracle.solve(case, tuples) if case.is_linear else rough
    floored = math.log(oracle.FLOOR) / 2
    return {
        entries: solution
        for entries, solution in solutions.items()
        if rough[entries].points > _TRUSTED_POINTS
        and rough[entries].uncut > _TRUSTED_SHARE
        and solution.log_psi > floored
    }


def require_agreement(
    evaluator: msbirth.Evaluator, case: Case, solutions: Solutions, tolerance: float
) -> None:
    """Hold log ψ̄, means and covariances to the oracle's."""
    if not solutions:
        return
    scan, tuples = case.prepare(), as_array(solutions, len(case.counts))
    log_psi, densities = evaluator.log_psi(scan, tuples), evaluator.densities(scan, tuples)
    for row, (entries, right) in enumerate(solutions.items()):
        require(
            math.isclose(log_psi[row], right.log_psi, rel_tol=1e-9, abs_tol=tolerance),
            f"tuple {entries} has log ψ̄ = {log_psi[row]}, and should have {right.log_psi}",
        )
        if any(entries) and right.log_psi > -math.inf:
            moments = densities.means[row], densities.covariances[row]
            require_moments(f"tuple {entries}", *moments, right, 2 * tolerance)


def require_moments(
    what: str, mean: Floats, covariance: Floats, right: oracle.Solution, tolerance: float
) -> None:
    spread = np.sqrt(np.diagonal(right.covariance))
    require(
        (np.abs(mean - right.mean) <= tolerance * spread).all(),
        f"{what} has mean {mean.tolist()}, and should have {right.mean.tolist()}",
    )
    require(
        (np.abs(covariance - right.covariance) <= tolerance * np.outer(spread, spread)).all(),
        f"{what} has covariance {covariance.tolist()}, and should have {right.covariance.tolist()}",
    )
