"""What every existence rule must do: properties C23 to C26 of spec/conformance.md."""

from functools import partial

import attrs
import numpy as np

import msbirth
from msbirth._base.checks import Floats, Ints
from msbirth.testing import _oracle as oracle
from msbirth.testing import _variants as variants
from msbirth.testing._case import Case, Entries
from msbirth.testing._check import Declined, Unproven, Violation, require
from msbirth.testing._simulate import CAMERAS, LARGE, LINEAR, MODELS, Layout, in_turn
from msbirth.testing._stand_ins import Listed, as_array, as_tuples, sketch
from msbirth.testing._subject import Properties, Subject

_FAMILIES = (("position",), LINEAR, ("bearing-range",), ("position",), MODELS, CAMERAS)
_MOST_TUPLES = 24  # whose hypotheses the oracle lists
_SHARED = 1.05  # the most that an approximation may put on one measurement


@attrs.frozen(slots=False)
class Trial(Subject[msbirth.ExistenceRule]):
    def use(self, plugin: msbirth.ExistenceRule, case: Case) -> tuple[Floats, bool]:
        return _existence(plugin, case, *_weighed(case, plugin))

    def scans(self, usual: int) -> list[Case]:
        """The author's scans, then generated ones. The eighth of each ten is large."""
        generated = []
        for seed in range(max(3, self.count(usual))):
            layout = Layout(
                kinds=_FAMILIES[seed % len(_FAMILIES)],
                sensors=(3, 2, 4, 3, 6, 2, 1)[seed % 7],
                mild=seed % 4 < 2,
            )
            if seed % 10 == 7:
                counts = LARGE[seed // 10 % len(LARGE)]
                layout = Layout(kinds=("position",), sensors=len(counts), counts=counts, mild=True)
            generated.append(self.varied(sketch(in_turn(layout, seed)), seed))
        return [*self.given, *generated]

    def properties(self) -> Properties:
        yield "C23", "is well formed", partial(_is_well_formed, self)
        yield "C24", "depends on its arguments alone", partial(_is_pure, self)
        if not callable(getattr(getattr(self.original, "promise", None), "of", None)):
            yield "C25", "shares out each measurement", partial(_shares_out, self)
        yield "C26", "keeps its promise", partial(_keeps_its_promise, self)


def _weighed(case: Case, rule: msbirth.ExistenceRule) -> tuple[Ints, Floats]:
    """Some tuples of weight in no order, as a sampler might find them, and their log weights."""
    scan, rng = case.prepare(), np.random.default_rng(case.seed)
    listed = variants.scattered(case, 60) if case.size > 200 else case.tuples
    tuples = rng.permutation(as_array(listed[1:], len(case.counts)))
    tuples = tuples[case.birth().space(scan).admits(tuples)]
    tuples = tuples[: 14 if case.size > 200 else _MOST_TUPLES if case.seed % 3 else 8]
    if rule.needs_all_missed:
        tuples = np.concatenate([tuples, as_array(listed[:1], len(case.counts))])
    log_weights = case.evaluator.log_psi(scan, tuples) + scan.log_unassociated(tuples)
    return tuples[log_weights > -np.inf], log_weights[log_weights > -np.inf]


def _existence(
    rule: msbirth.ExistenceRule, case: Case, tuples: Ints, log_weights: Floats
) -> tuple[Floats, bool]:
    if not tuples.any():
        return np.zeros(len(tuples)), False
    answer = rule.existence(case.prepare(), handed := tuples.copy(), log_weights.copy())
    is_pair = isinstance(answer, tuple) and len(answer) == 2 and np.shape(answer[1]) == ()
    require(is_pair, "it must return the probabilities, and whether it approximated them")
    require(np.array_equal(handed, tuples), "it changes the tuples that it is given")
    existence = np.array(answer[0], np.float64)
    require(existence.shape == (len(tuples),), f"it gives {existence.shape} for {tuples.shape}")
    require(((existence >= 0) & (existence <= 1)).all(), f"{existence} are not probabilities")
    return existence, bool(answer[1])


def _is_well_formed(trial: Trial) -> str:
    def claim(case: Case) -> None:
        trial.use(trial.fresh(), case)
        case.run(existence=trial.fresh(), sampler=Listed(variants.probes(case, 24)))

    cases = trial.scans(10)
    corners = [corner for case in cases[:2] for corner in variants.degenerate(case)]
    return trial.holds(claim, [*cases, *corners])


def _is_pure(trial: Trial) -> str:
    def forgets(first: Case, second: Case) -> None:
        unused = trial.use(trial.fresh(), second)[0]
        trial.use(rule := trial.fresh(), first)
        same = np.allclose(trial.use(rule, second)[0], unused, rtol=1e-9, atol=1e-12)
        require(same, "its answers differ from those of an unused copy")

    return trial.forgets(forgets, [case for case in trial.scans(24) if case.size <= 200])


def _shares_out(trial: Trial) -> str:
    def claim(given: Case) -> None:
        # Above this rate, the paper's rule shares out more than there is.
        case, rule = attrs.evolve(given, rate=min(given.rate, 1.0)), trial.fresh()
        tuples, log_weights = _weighed(case, rule)
        existence = _existence(rule, case, tuples, log_weights)[0]
        for look, entries in enumerate(tuples.T):
            used = np.bincount(entries, existence, minlength=1)
            for entry in np.flatnonzero(used[1:] > _SHARED)[:1] + 1:
                raise Violation(
                    f"the tuples with entry {entry} of look {look} have existence "
                    f"{used[entry]:.3g} in all, though at most one of them can be a target"
                )

    return trial.holds(claim, trial.scans(40))


def _keeps_its_promise(trial: Trial) -> str:
    promise = getattr(trial.original, "promise", None)
    if promise is None:
        raise Unproven(
            "it promises nothing, so any probability is right. Give it a `promise`: "
            "msbirth.Marginals(...)"
        )
    require(isinstance(promise, msbirth.Marginals), "its `promise` must be msbirth.Marginals(...)")

    def defined(case: Case, weights: dict[Entries, float]) -> oracle.Weights:
        if callable(promise.of):
            return trial.fresh().promise.of(case.prepare(), weights)  # type: ignore[attr-defined, no-any-return]
        if promise.of == "normalized":
            require(trial.original.needs_all_missed, "D7 needs the all-missed tuple: ask for it")
            return oracle.normalized(weights, case.rate)
        return oracle.posterior(weights, case.rate) if case.rate else dict.fromkeys(weights, 0.0)

    def claim(case: Case) -> None:
        tuples, usual = _weighed(case, trial.original)
        # Many sharp sensors give weights that overflow a float, and many misses ones that vanish.
        shift = (0, 800, 0, -800, 0, 8)[case.seed % 6]
        for log_weights in (usual, usual + shift)[: 1 + bool(shift)] if tuples.any() else ():
            existence, approximated = _existence(trial.fresh(), case, tuples, log_weights)
            if approximated:
                raise Declined("it said that it approximated")
            weights = dict(zip(as_tuples(tuples), log_weights.tolist(), strict=True))
            right = defined(case, weights)
            for entries, value in zip(weights, existence, strict=True):
                if any(entries) and not abs(value - right[entries]) <= promise.tolerance + 1e-12:
                    shown = {each: round(weight, 6) for each, weight in weights.items()}
                    raise Violation(
                        f"tuple {entries} has existence {value:.9g}, and should have "
                        f"{right[entries]:.9g}.\nThe log weights were {shown}"
                    )

    cases = trial.scans(120)
    evidence = trial.holds(claim, [*cases, attrs.evolve(cases[0], rate=0.0)])
    trial.holds_after_another(claim, [case for case in cases if case.size <= 200])
    return evidence
