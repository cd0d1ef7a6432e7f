"""What every evaluator must do: properties C11 to C14 of spec/conformance.md."""

import math
from collections import defaultdict
from functools import cached_property, partial

import attrs
import numpy as np
from scipy.special import stdtrit

import msbirth
from msbirth._base.checks import Floats, Ints
from msbirth.testing import _oracle as oracle
from msbirth.testing import _variants as variants
from msbirth.testing._agreement import (
    EXACT,
    SAMPLING,
    Solutions,
    is_rough,
    require_agreement,
    require_moments,
    tolerance_of,
    trusted,
)
from msbirth.testing._case import Case
from msbirth.testing._check import Declined, Unproven, Violation, attempt, require
from msbirth.testing._simulate import CAMERAS, LARGE, LINEAR, MODELS, Layout, in_turn
from msbirth.testing._stand_ins import Listed, as_array, as_tuples
from msbirth.testing._subject import Properties, Subject
from msbirth.testing._vary import NOT_LINEAR, ROUGH

_FALSE_ALARM = 1e-9
_SEEDS = 8
_LONG_BATCH = 1100
_MILD = (("position",), MODELS, ("bearing-range",), ("position",), MODELS, CAMERAS)


@attrs.frozen(slots=False)
class Trial(Subject[msbirth.Evaluator]):
    _solved: dict[Case, Solutions] = attrs.Factory(dict)

    def use(self, plugin: msbirth.Evaluator, case: Case) -> object:
        return plugin.log_psi(self.served(case)[1], _all(case)[-2:])

    def served(self, case: Case) -> tuple[msbirth.Evaluator, msbirth.Scan]:
        """An unused evaluator and the scan. Like `AdaptiveBirth`, it asks of the models alone."""
        evaluator, empty = self.fresh(), variants.unobserved(case).prepare()
        if refusal := getattr(evaluator, "refusal", lambda _: None)(empty):
            raise Declined(refusal)
        return evaluator, case.prepare()

    @cached_property
    def linear(self) -> list[Case]:
        """The author's scans, then generated ones whose ψ̄ has a closed form."""
        layouts = [Layout(kinds=("position",), tuples=36), Layout(tuples=36)]
        return [*self.given, *self.topped_up(self._scans(layouts, 50, [NOT_LINEAR]), 4, NOT_LINEAR)]

    @cached_property
    def mild(self) -> list[Case]:
        """The author's scans, then ones that quadrature can judge. A third have no edge."""
        # Sharper sensors tell a prior's shape and an edge of coverage, but only a position's.
        layouts = [
            Layout(kinds=kinds, tuples=12, mild=True, blur=(0.2, 0.5) if len(kinds) == 1 else None)
            for kinds in _MILD
        ]
        return [*self.given, *self.topped_up(self._scans(layouts, 48, [(), ROUGH, ()]), 3)]

    @property
    def few(self) -> list[Case]:
        """The author's scans, two linear ones and four others."""
        start = len(self.given)
        return [*self.linear[: start + 2], *self.mild[start + 1 : start + 5]]

    @cached_property
    def large(self) -> list[Case]:
        return [
            in_turn(Layout(kinds=kinds, sensors=len(counts), counts=counts, mild=True), seed)
            for kinds in (LINEAR, ("bearing-range",))
            for seed, counts in enumerate(LARGE[1 : 2 + self.count(3)])
        ]

    def _scans(
        self, layouts: list[Layout], usual: int, without: list[tuple[str, ...]]
    ) -> list[Case]:
        generated = []
        for seed in range(max(6, self.count(usual))):
            sensors = (3, 2, 3, 1, 4, 2, 6)[seed % 7]
            layout = attrs.evolve(layouts[seed % len(layouts)], sensors=sensors)
            left_out = without[seed // len(layouts) % len(without)]
            generated.append(self.varied(in_turn(layout, seed), seed, left_out))
        return generated

    def solutions(self, case: Case) -> Solutions:
        if case not in self._solved:
            self._solved[case] = trusted(case, as_tuples(_all(case)))
        return self._solved[case]

    def is_random(self, case: Case) -> bool:
        evaluator, scan = self.served(case)
        tuples, reseeded = _all(case), attrs.evolve(case, seed=case.seed + 1).prepare()
        return not _agree(evaluator.log_psi(scan, tuples), evaluator.log_psi(reseeded, tuples))

    @property
    def tolerance(self) -> float:
        return float(getattr(self.original, "tolerance", 0.0))

    def properties(self) -> Properties:
        yield "C11", "is well formed", partial(_is_well_formed, self)
        yield "C12", "depends on scan and tuple alone", partial(_is_pure, self)
        yield "C13", "agrees with the oracle", partial(_agrees, self)
        yield "C14", "is unbiased", partial(_is_unbiased, self)


def _all(case: Case) -> Ints:
    return as_array(
        case.tuples if case.size <= 200 else variants.scattered(case, 24), len(case.counts)
    )


def _agree(first: Floats, second: Floats) -> bool:
    return bool(np.allclose(first, second, rtol=1e-12, atol=1e-9))


def _is_well_formed(trial: Trial) -> str:
    def claim(case: Case) -> None:
        evaluator, _ = trial.served(case)
        sampler = Listed(as_tuples(_all(case)))
        case.run(evaluator=evaluator, sampler=msbirth.Gibbs(chains=2, sweeps=1))
        births = case.run(evaluator=evaluator, sampler=sampler)
        states, weights = births.particles()
        require(states.shape[::2] == births.means.shape, f"its particles have shape {states.shape}")
        sums = weights.sum(axis=1)
        require(np.allclose(sums, 1) and (weights >= 0).all(), f"particle weights sum to {sums}")

    sharp = [in_turn(Layout(kinds=MODELS, sensors=3, tuples=12), seed) for seed in range(2)]
    cases = [*trial.few, *sharp]
    corners = [corner for case in cases[:2] for corner in variants.degenerate(case)]
    return trial.holds(claim, [*cases, *corners])


def _answers(evaluator: msbirth.Evaluator, scan: msbirth.Scan, tuples: Ints) -> Floats:
    handed = tuples.copy()
    log_psi, densities = evaluator.log_psi(scan, handed), evaluator.densities(scan, handed)
    require(np.array_equal(handed, tuples), "it changes the tuples that it is given")
    moments = np.column_stack([densities.means, np.diagonal(densities.covariances, 0, 1, 2)])
    return np.column_stack([log_psi, np.where(np.isfinite(log_psi)[:, None], moments, 0.0)])


def _is_pure(trial: Trial) -> str:
    def ignores_the_batch(case: Case) -> None:
        (evaluator, scan), tuples = trial.served(case), _all(case)
        whole = _answers(evaluator, scan, tuples)
        require(_agree(_answers(evaluator, scan, tuples), whole), "a second call differs")
        backwards = _answers(evaluator, scan, tuples[::-1])[::-1]
        require(_agree(backwards, whole), "its answers depend on the order of the batch")
        alone = _answers(trial.fresh(), case.prepare(), tuples[-1:])
        require(_agree(alone, whole[-1:]), "its answers depend on what else is in the batch")

    def takes_a_long_batch(case: Case) -> None:
        (evaluator, scan), tuples = trial.served(case), _all(case)
        rows = np.random.default_rng(0).integers(len(tuples), size=_LONG_BATCH)
        same = _agree(evaluator.log_psi(scan, tuples[rows]), evaluator.log_psi(scan, tuples)[rows])
        require(same, f"its answers differ in a batch of {_LONG_BATCH} with repeats")

    def forgets(first: Case, second: Case) -> None:
        tuples = _all(second)[:: max(second.size // 5, 1)][::-1]
        (used, scan), (unused, next_scan) = trial.served(first), trial.served(second)
        before, after = (_answers(used, each, tuples) for each in (scan, next_scan))
        same = _agree(after, _answers(unused, second.prepare(), tuples))
        require(same, "its answers depend on having seen the first")
        # An unused copy shares a module's cache, and shares with it whatever it never reads.
        if np.array_equal(before[:, 0], after[:, 0]):
            was, now = (
                first.evaluator.log_psi(scan, tuples),
                second.evaluator.log_psi(next_scan, tuples),
            )
            slack = 2 * max(trial.tolerance, *map(tolerance_of, (first, second)))
            moves = ~np.isclose(was, now, 0, slack) & (np.maximum(was, now) > -15)
            for row in np.flatnonzero(moves & np.isfinite(before[:, 0]))[:1]:
                raise Violation(
                    f"none of its answers changes, though log ψ̄ of tuple "
                    f"{tuple(tuples[row].tolist())} goes from {was[row]:.4g} to {now[row]:.4g}"
                )

    evidence = trial.holds(ignores_the_batch, trial.few)
    trial.holds_if_served(takes_a_long_batch, trial.few[:3])
    return f"{evidence}, {trial.forgets(forgets, [*trial.mild, *trial.linear[-8:]])}"


def _agrees(trial: Trial) -> str:
    def nearly(case: Case, solutions: Solutions, tolerance: float) -> None:
        evaluator, _ = trial.served(case)
        require_agreement(evaluator, case, solutions, tolerance)
        if case.seed % 4 or case.size > 200:
            return
        births = case.run(evaluator=evaluator, sampler=Listed(list(solutions)))
        clouds = zip(as_tuples(births.tuples), *births.particles(), strict=True)
        for entries, states, weights in clouds:
            mean = weights @ states
            covariance = (states - mean).T * weights @ (states - mean)
            what = f"the particle cloud of tuple {entries}"
            require_moments(what, mean, covariance, solutions[entries], max(2 * tolerance, 0.5))

    def exactly(case: Case) -> None:
        if not case.is_linear or trial.is_random(case):
            raise Declined("it has no exact answer")
        nearly(case, oracle.solve(case, as_tuples(_all(case))), max(EXACT, trial.tolerance))

    def claim(case: Case) -> None:
        if trial.is_random(case):
            by_chance(case)
        elif case.is_linear:
            exactly(case)
        else:
            nearly(case, trial.solutions(case), max(tolerance_of(case), trial.tolerance))

    def by_chance(case: Case) -> None:
        # Chance may take one estimate far out, but a fault shows under every seed.
        judge = partial(
            nearly, solutions=trial.solutions(case), tolerance=max(SAMPLING, trial.tolerance)
        )
        others = (attrs.evolve(case, seed=case.seed + 4 * step) for step in (1, 2))
        if all(attempt(judge, other) for other in others):
            judge(case)

    evidence = trial.holds(claim, [*trial.mild, *trial.large])
    linear = trial.holds_if_served(exactly, trial.linear)
    return f"{evidence}; exactly, {linear}" if linear else evidence


def _is_unbiased(trial: Trial) -> str:
    """Apart on linear, smooth and rough scans, so that a bias in one kind is not diluted."""
    groups: dict[tuple[str, bool], list[float]] = defaultdict(list)

    def collect(case: Case) -> None:
        kind = "linear" if case.is_linear else "rough" if is_rough(case) else "smooth"
        if not ((is_random := trial.is_random(case)) or kind == "rough"):
            return
        solutions = {entries: one for entries, one in trial.solutions(case).items() if any(entries)}
        evaluator, tuples = trial.fresh(), as_array(solutions, len(case.counts))
        right = np.array([solution.log_psi for solution in solutions.values()])
        for _ in range(bool(solutions) * (_SEEDS if is_random else 1)):
            ratios = groups[kind, is_random]
            scan = attrs.evolve(case, seed=1000 + len(ratios)).prepare()
            ratios.append(float(np.exp(evaluator.log_psi(scan, tuples) - right).mean()))

    # Few of the mild scans are linear.
    layout = Layout(kinds=("position",), sensors=3, tuples=12, mild=True)
    more = (trial.varied(in_turn(layout, seed), seed, NOT_LINEAR) for seed in range(100, 124))
    trial.holds(collect, [*trial.mild, *more])
    findings = []
    for (kind, is_random), ratios in groups.items():
        if len(ratios) >= _SEEDS * (3 if is_random else 1):
            # Quadrature is itself good to a few parts in a thousand.
            slack = max(EXACT if kind == "linear" else 0.01 if is_random else 0.03, trial.tolerance)
            error = np.std(ratios, ddof=1) / math.sqrt(len(ratios))
            margin = slack + error * stdtrit(len(ratios) - 1, 1 - _FALSE_ALARM / 8)
            findings.append(f"{np.mean(ratios):.3f} ± {margin:.3f}")
            bias = f"on {kind} scans its ψ̄ is {findings[-1]} times the true one on average"
            require(abs(np.mean(ratios) - 1) <= margin, bias)
    if findings:
        return f"{', '.join(findings)} times the true one"
    if any(is_random for _, is_random in groups):
        raise Unproven("too few scans were served. Give the plugin `example_cases` that it serves")
    return "it draws no random numbers"
