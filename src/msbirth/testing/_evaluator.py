"""What every evaluator must do: properties C11 to C14 of spec/conformance.md."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial

import attrs
import numpy as np
from scipy.special import stdtrit

import msbirth
from msbirth._base.checks import Floats
from msbirth.testing import _oracle as oracle
from msbirth.testing import _variants as variants
from msbirth.testing._case import Case, Entries
from msbirth.testing._check import Declined, Subject, Unproven, Violation, attempt, holds, require
from msbirth.testing._simulate import EXTENTS, LINEAR, MODELS, Layout, simulate
from msbirth.testing._stand_ins import Listed, as_array, as_tuples

EXACT, QUADRATURE, SAMPLING = 1e-6, 0.05, 0.3
"""Tolerances in log ψ̄ and in standard deviations, by what limits the comparison."""
_FALSE_ALARM = 1e-9
_TRUSTED_POINTS = 800
_SEEDS = 8
Solutions = dict[Entries, oracle.Solution]


@attrs.frozen(slots=False)
class _Trial(Subject[msbirth.Evaluator]):
    def scans(self, usual: int, mild: bool = False) -> list[Case]:
        """The author's scans, then generated ones: two in three linear, unless they are mild."""
        families = [("position",), MODELS, ("bearing-range",) if mild else LINEAR]
        generated = []
        for seed in range(max(len(families), self.count(usual))):
            extent, far = EXTENTS[seed % len(EXTENTS)], (0, 1, 100, 1e4)[seed // 3 % 4]
            layout = Layout(
                kinds=families[seed % len(families)],
                centre=(far * extent, -far * extent),
                extent=extent,
                sensors=(3, 2, 3, 1, 4)[seed % 5],
                tuples=16 if mild else 36,
                mild=mild,
            )
            generated.append(simulate(layout, seed))
        return [*self.given, *generated]

    def served(self, case: Case) -> tuple[msbirth.Evaluator, msbirth.Scan]:
        """An unused evaluator and the scan. Like `AdaptiveBirth`, it asks of the models alone."""
        evaluator, empty = self.fresh(), variants.unobserved(case).prepare()
        if refusal := getattr(evaluator, "refusal", lambda _: None)(empty):
            raise Declined(refusal)
        return evaluator, case.prepare()

    @cached_property
    def is_random(self) -> bool:
        def same_for_any_seed(case: Case) -> None:
            evaluator, scan = self.served(case)
            tuples, reseeded = _all(case), attrs.evolve(case, seed=case.seed + 1).prepare()
            first, second = evaluator.log_psi(scan, tuples), evaluator.log_psi(reseeded, tuples)
            require(_agree(first, second), "it depends on the seed")

        outcomes = (attempt(same_for_any_seed, case) for case in self.scans(12, mild=True))
        return any(isinstance(outcome, Violation) for outcome in outcomes)

    @property
    def tolerance(self) -> float:
        return float(getattr(self.original, "tolerance", 0.0))


def properties(
    plugin: msbirth.Evaluator, given: list[Case], effort: float
) -> Iterator[tuple[str, str, Callable[[], str]]]:
    trial = _Trial(plugin, given, effort)
    yield "C11", "is well formed", partial(_is_well_formed, trial)
    yield "C12", "depends on scan and tuple alone", partial(_is_pure, trial)
    yield "C13", "agrees with the oracle", partial(_agrees, trial)
    yield "C14", "is unbiased", partial(_is_unbiased, trial)


def trusted(case: Case) -> Solutions:
    """The oracle's answers for the tuples that are not far out in the prior's tail."""
    rough = oracle.quadrature(case)
    solutions = oracle.solve(case) if case.is_linear else rough
    floored = math.log(oracle.FLOOR) / 2
    return {
        entries: solution
        for entries, solution in solutions.items()
        if rough[entries].points > _TRUSTED_POINTS and solution.log_psi > floored
    }


def require_agreement(
    evaluator: msbirth.Evaluator, case: Case, solutions: Solutions, tolerance: float
) -> None:
    """Hold log ψ̄, means and covariances to the oracle's."""
    scan, tuples = case.prepare(), as_array(solutions, len(case.sensors))
    log_psi, densities = evaluator.log_psi(scan, tuples), evaluator.densities(scan, tuples)
    for row, (entries, right) in enumerate(solutions.items()):
        require(
            math.isclose(log_psi[row], right.log_psi, rel_tol=1e-9, abs_tol=tolerance),
            f"tuple {entries} has log ψ̄ = {log_psi[row]}, and should have {right.log_psi}",
        )
        if any(entries) and right.log_psi > -math.inf:
            moments = densities.means[row], densities.covariances[row]
            _require_moments(f"tuple {entries}", *moments, right, 2 * tolerance)


def _require_moments(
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


def _all(case: Case) -> np.ndarray:
    return as_array(variants.probes(case, 200), len(case.sensors))


def _agree(first: Floats, second: Floats) -> bool:
    return bool(np.allclose(first, second, rtol=1e-12, atol=1e-9))


def _is_well_formed(trial: _Trial) -> str:
    def claim(case: Case) -> None:
        evaluator, _ = trial.served(case)
        sampler = Listed(as_tuples(_all(case)))
        case.run(evaluator=evaluator, sampler=msbirth.Gibbs(chains=2, sweeps=2))
        births = case.run(evaluator=evaluator, sampler=sampler)
        states, weights = births.particles()
        require(states.shape[::2] == births.means.shape, f"its particles have shape {states.shape}")
        sums = weights.sum(axis=1)
        require(np.allclose(sums, 1) and (weights >= 0).all(), f"particle weights sum to {sums}")

    cases = trial.scans(6)
    return holds(
        claim, [*cases, *(each for case in cases[:2] for each in variants.degenerate(case))]
    )


def _is_pure(trial: _Trial) -> str:
    def answers(evaluator: msbirth.Evaluator, scan: msbirth.Scan, tuples: np.ndarray) -> Floats:
        handed = tuples.copy()
        log_psi, densities = evaluator.log_psi(scan, handed), evaluator.densities(scan, handed)
        require(np.array_equal(handed, tuples), "it changes the tuples that it is given")
        means = np.where(np.isfinite(log_psi)[:, None], densities.means, 0.0)
        return np.column_stack([log_psi, means / np.sqrt(np.diagonal(scan.prior.covariance))])

    def claim(case: Case) -> None:
        (evaluator, scan), tuples = trial.served(case), _all(case)
        whole = answers(evaluator, scan, tuples)
        require(_agree(answers(evaluator, scan, tuples), whole), "a second call differs")
        backwards = answers(evaluator, scan, tuples[::-1])[::-1]
        require(_agree(backwards, whole), "its answers depend on the order of the batch")
        alone = answers(trial.fresh(), case.prepare(), tuples[-1:])
        require(_agree(alone, whole[-1:]), "its answers depend on what else is in the batch")
        for other in variants.lookalikes(case):
            try:
                unused, other_scan = trial.served(other)
            except Declined:
                continue
            used = answers(evaluator, other_scan, tuples)
            stale = not _agree(used, answers(unused, other_scan, tuples))
            require(not stale, "its answers on a like scan depend on having seen this one")

    return holds(claim, trial.scans(6))


def _agrees(trial: _Trial) -> str:
    def exactly(case: Case) -> None:
        evaluator, _ = trial.served(case)
        require_agreement(evaluator, case, oracle.solve(case), max(EXACT, trial.tolerance))

    def nearly(case: Case) -> None:
        evaluator, _ = trial.served(case)
        solutions = trusted(case)
        tolerance = max(SAMPLING if trial.is_random else QUADRATURE, trial.tolerance)
        require_agreement(evaluator, case, solutions, tolerance)
        births = case.run(evaluator=evaluator, sampler=Listed(list(solutions)))
        for entries, states, weights in zip(
            as_tuples(births.tuples), *births.particles(), strict=True
        ):
            mean = weights @ states
            covariance = (states - mean).T * weights @ (states - mean)
            what = f"the particle cloud of tuple {entries}"
            _require_moments(what, mean, covariance, solutions[entries], max(2 * tolerance, 0.5))

    evidence = holds(nearly, trial.scans(24, mild=True)) + " by quadrature"
    if trial.is_random:
        return evidence
    try:
        linear = (case for case in trial.scans(90) if case.is_linear)
        return f"{evidence}, {holds(exactly, linear)} exactly"
    except Unproven:
        return evidence


def _is_unbiased(trial: _Trial) -> str:
    if not trial.is_random:
        return "it draws no random numbers"
    ratios: list[float] = []

    def collect(case: Case) -> None:
        evaluator, _ = trial.served(case)
        solutions = {entries: each for entries, each in trusted(case).items() if any(entries)}
        tuples = as_array(solutions, len(case.sensors))
        right = np.array([solution.log_psi for solution in solutions.values()])
        for seed in range(_SEEDS if solutions else 0):
            scan = attrs.evolve(case, seed=_SEEDS * len(ratios) + seed).prepare()
            ratios.append(float(np.exp(evaluator.log_psi(scan, tuples) - right).mean()))

    scans = trial.scans(round(48 / min(trial.effort, 1)), mild=True)
    linear = [case for case in scans if case.is_linear]
    for case in linear:
        attempt(collect, case)
    # Quadrature is itself good to a few parts in a thousand, so it serves only where it must.
    slack = max(EXACT if ratios else 0.01, trial.tolerance)
    if not ratios:
        holds(collect, scans)
    if len(ratios) < 4 * _SEEDS:
        raise Unproven("too few scans were served. Give the plugin `example_cases` that it serves")
    error = np.std(ratios, ddof=1) / math.sqrt(len(ratios))
    margin = slack + error * stdtrit(len(ratios) - 1, 1 - _FALSE_ALARM / 2)
    finding = f"its ψ̄ is {np.mean(ratios):.4f} ± {margin:.4f} times the true one on average"
    require(abs(np.mean(ratios) - 1) <= margin, finding)
    return finding
