"""What every enhancement must do: properties C1 to C10 of spec/conformance.md."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

import msbirth
from msbirth._base.checks import Bools, Floats
from msbirth._plugins.hooks import Stages
from msbirth.testing import _variants as variants
from msbirth.testing._case import Case, Entries, shares_models
from msbirth.testing._check import Unproven, Violation, attempt, require
from msbirth.testing._declaration import admitted, conforms, judge, require_same_particles
from msbirth.testing._enhancement_scans import RULES, Scans
from msbirth.testing._simulate import LARGE, Layout, lone_target, simulate
from msbirth.testing._stand_ins import (
    Arbitrary,
    Listed,
    Picker,
    Questioner,
    Relabelled,
    Sieve,
    as_array,
    as_tuples,
)
from msbirth.testing._subject import Properties

_HOOKS = [name for name in vars(Stages) if not name.startswith("_")]
_ENUMERABLE = 5000


class Trial(Scans):
    def properties(self) -> Properties:
        plugin, truncation = self.original, self.original.truncation
        restricts = isinstance(truncation, msbirth.Restricts)
        for number, title, check, applies in (
            ("C1", "is well formed", _is_well_formed, True),
            ("C2", "does what it declares", _does_what_it_declares, True),
            ("C3", "bites", _bites, not isinstance(truncation, msbirth.Unchanged)),
            ("C4", "stays irreducible", _stays_irreducible, restricts),
            ("C5", "suits any sampler and evaluator", _suits_any_choice, True),
            ("C6", "holds on large scans", _holds_on_large_scans, True),
            ("C7", "wraps without changing", _wraps_faithfully, hasattr(plugin, "wrap_evaluator")),
            ("C8", "forgets each scan", _forgets, True),
            ("C9", "mixes as an intersection", _mixes, True),
            ("C10", "ignores order", _ignores_order, not getattr(plugin, "order_matters", False)),
        ):
            if applies:
                yield number, title, partial(check, self)


def _is_well_formed(trial: Trial) -> str:
    plugin = trial.fresh()
    require(isinstance(plugin.name, str) and plugin.name, "its `name` must be text")
    require(
        isinstance(plugin.truncation, msbirth.Unchanged | msbirth.Restricts | msbirth.Drops),
        "its `truncation` must be msbirth.Unchanged(), Restricts(...) or Drops(...)",
    )
    hooks = [name for name in _HOOKS if hasattr(plugin, name)]
    require(hooks, f"it has none of the hooks: {', '.join(_HOOKS)}")
    for name in hooks:
        marked = hasattr(getattr(plugin, name), "msbirth_impl")
        require(marked, f"`{name}` never runs, for it lacks @msbirth.hookimpl")
    corners = [corner for case in trial.some(2) for corner in variants.degenerate(case)]
    return trial.holds(lambda case: case.run(enhancements=[trial.fresh()]), corners)


def _does_what_it_declares(trial: Trial) -> str:
    def under_each_rule(case: Case) -> None:
        # Only the last hook sees existence. For the others, the rules take turns.
        sees_existence = hasattr(trial.original, "filter_components")
        for rule in RULES if sees_existence else [RULES[case.seed % 2]]:
            conforms([trial.fresh()], case, trial.tuples(case), existence=rule)

    evidence = trial.holds(under_each_rule, dict.fromkeys([*trial.acting, *trial.survey.resting]))
    if not trial.edges:
        return evidence
    edges = trial.holds(
        lambda case: conforms([trial.fresh()], case, trial.tuples(case)), trial.edges
    )
    return f"{evidence}, and {edges} at the edge"


def _bites(trial: Trial) -> str:
    for case in trial.given if trial.survey.acting else [*trial.given, *trial.large]:
        attempt(trial.rests, case)
    if trial.tallies:
        removed, total = np.sum(list(trial.tallies.values()), axis=0)
        return f"removed {removed} of {total} births in {len(trial.tallies)} scans"
    raise Unproven(
        "it never removed anything, so the other checks prove nothing about its truncation. "
        "Give the plugin `example_settings` that cut more, or `example_cases` in which it acts"
    )


def _stays_irreducible(trial: Trial) -> str:
    def claim(case: Case) -> None:
        inside = set(admitted([trial.fresh()], case, case.tuples))
        start = (0,) * len(case.counts)
        require(start in inside, "the set leaves out the all-missed tuple, where each chain starts")
        frontier, unreached = [start], inside - {start}
        while frontier:
            steps = unreached.intersection(_neighbours(frontier.pop(), case.counts))
            frontier += steps
            unreached -= steps
        for entries in sorted(unreached)[:1]:
            raise Violation(f"tuple {entries} is in the set, but no chain can reach it")

    return trial.holds(claim, [case for case in trial.some(12) if case.size <= _ENUMERABLE])


def _neighbours(entries: Entries, counts: list[int]) -> Iterator[Entries]:
    for sensor, count in enumerate(counts):
        yield from ((*entries[:sensor], j, *entries[sensor + 1 :]) for j in range(count + 1))


def _suits_any_choice(trial: Trial) -> str:
    gibbs, smc = msbirth.Gibbs(chains=6, sweeps=3), msbirth.SMC(particles=32)
    seeded = msbirth.Seeded(enumerate_below=0)

    def claim(case: Case) -> None:
        tuples = trial.tuples(case)
        conforms([trial.fresh()], case, sampler=gibbs)
        conforms([trial.fresh()], case, sampler=gibbs, evaluator=Arbitrary())
        conforms([trial.fresh()], case, sampler=seeded, evaluator=msbirth.Hybrid())
        births = conforms([trial.fresh()], case, tuples, evaluator=smc)
        if case.size == len(tuples):
            require_same_particles(births, case.run(evaluator=smc))

    evidence = trial.holds(claim, trial.some(4))
    if not isinstance(trial.original.truncation, msbirth.Drops):
        plain = [lone_target(kind, (1,) * 8) for kind in ("position", "bearing-range")]
        trial.holds_if_served(partial(_is_searched, trial), [*plain, *trial.lone_targets])
    return evidence


def _is_searched(trial: Trial, case: Case) -> None:
    """The default sampler must not lose to the plugin a birth that the plugin keeps."""

    def lost(make: Callable[[], list[msbirth.Enhancement]]) -> Bools:
        """The measurements that are in a birth if all tuples are weighed, but not as searched."""
        whole, found = (
            _usage(case, case.run(enhancements=make(), sampler=sampler, existence="posterior"))
            for sampler in ("exhaustive", msbirth.Seeded(enumerate_below=0))
        )
        return whole - found > 0.5

    if (losses := lost(lambda: [trial.fresh()])).any():
        for number in np.flatnonzero(losses & ~lost(list))[:1]:
            raise Violation(
                f"measurement {number} belongs to a birth that the declaration keeps, but with "
                "this plugin the default sampler does not find it"
            )


def _usage(case: Case, births: msbirth.Births) -> Floats:
    """For each measurement, the existence of the births that hold it."""
    looks = zip(births.tuples.T, case.counts, strict=True)
    used = [np.bincount(entries, births.existence, count + 1)[1:] for entries, count in looks]
    return np.concatenate(used)


def _holds_on_large_scans(trial: Trial) -> str:
    def claim(case: Case) -> None:
        tuples = {*trial.tuples(case), *variants.suspects(case, trial.fresh(), 24)}
        conforms([trial.fresh()], case, sorted(tuples))

    return trial.holds(claim, trial.large)


def _wraps_faithfully(trial: Trial) -> str:
    plain, may_remove = Arbitrary(), isinstance(trial.original.truncation, msbirth.Restricts)

    def question(case: Case, scan: msbirth.Scan, wrapped: msbirth.Evaluator) -> None:
        rng, tuples = np.random.default_rng(0), as_array(_many_tuples(case), len(case.counts))
        repeats = rng.choice(tuples, 40)
        for batch in (repeats, tuples[:0], rng.permutation(tuples), tuples, repeats[:1]):
            got, wanted = wrapped.log_psi(scan, batch.copy()), plain.log_psi(scan, batch)
            require(np.shape(got) == wanted.shape, f"it gives {np.shape(got)} for {batch.shape}")
            for row in np.flatnonzero((got != wanted) & ~(may_remove & (got == -np.inf)))[:1]:
                raise Violation(
                    f"it gives log ψ̄ = {got[row]} for tuple {tuple(batch[row].tolist())}, "
                    f"where the evaluator that it wraps gives {wanted[row]}"
                )
        for batch in (repeats, repeats[::-1].copy(), repeats[:1]):
            ours, theirs = wrapped.densities(scan, batch), plain.densities(scan, batch)
            for field in ("means", "covariances"):
                same = np.array_equal(getattr(ours, field), getattr(theirs, field))
                require(same, f"its {field} differ from those of the evaluator that it wraps")

    def claim(case: Case) -> None:
        sampler = Questioner(partial(question, case))
        case.run(enhancements=[trial.fresh()], evaluator=plain, sampler=sampler)

    shapes = ((12, 12, 12), LARGE[3], (270, 270))
    layouts = (Layout(kinds=("position",), sensors=len(each), counts=each) for each in shapes)
    return trial.holds(claim, [*trial.some(2), *(simulate(layout, 0) for layout in layouts)])


def _many_tuples(case: Case) -> list[Entries]:
    """Enough to make two collide under a key that is too short or runs digits together."""
    if case.size <= _ENUMERABLE:
        return case.tuples
    tuples = set()
    for first, second in combinations(range(len(case.counts)), 2):
        for j, k in np.ndindex(case.counts[first] + 1, case.counts[second] + 1):
            if min(j, k) < 12:
                entries = [0] * len(case.counts)
                entries[first], entries[second] = j, k
                tuples.add(tuple(entries))
    return sorted(tuples)


def _forgets(trial: Trial) -> str:
    def claim(first: Case, second: Case) -> None:
        plugin, tuples, evaluator = trial.fresh(), trial.tuples(first), first.evaluator
        choices: dict[str, Any] = {"enhancements": [plugin], "sampler": Listed(tuples)}
        (birth := first.birth(evaluator=evaluator, **choices))(**first.arguments)
        if not shares_models(first, second):
            birth = second.birth(evaluator=(evaluator := second.evaluator), **choices)
        if isinstance(evaluator, Arbitrary):
            evaluator.salt += 1
        fitting = [entries for entries in tuples if (np.array(entries) <= second.counts).all()]
        actual = birth(**second.arguments)
        judge(actual, [trial.fresh()], second, fitting, evaluator=evaluator)

    return trial.forgets(claim, [*trial.acting, *trial.survey.resting])


def _mixes(trial: Trial) -> str:
    def claim(case: Case) -> None:
        for plugins in ([Sieve(), trial.fresh()], [trial.fresh(), Picker()]):
            mixed: list[Any] = plugins if case.seed % 2 else plugins[::-1]
            conforms(mixed, case, trial.tuples(case))

    return trial.holds(claim, trial.some(10))


def _ignores_order(trial: Trial) -> str:
    def claim(given: Case) -> None:
        case = variants.untied(given)
        other, back = variants.shuffled(case)
        ours = set(as_tuples(case.run(enhancements=[trial.fresh()]).tuples))
        if isinstance(evaluator := case.evaluator, Arbitrary):
            evaluator = Relabelled(evaluator, back)
        again = other.run(enhancements=[trial.fresh()], evaluator=evaluator)
        theirs = set(map(back, as_tuples(again.tuples)))
        if ours != theirs and not _are_tied(case, ours - theirs, theirs - ours):
            raise Violation(
                f"whether tuple {min(ours ^ theirs)} is kept depends on the order of sensors or "
                "measurements. If that is meant, give the plugin `order_matters = True`"
            )

    return trial.holds(claim, [case for case in trial.some(12) if case.size <= _ENUMERABLE])


def _are_tied(case: Case, ours: set[Entries], theirs: set[Entries]) -> bool:
    """Whether two choices are equally likely, so that only their labels can tell them apart."""
    plain = case.run()
    existence = dict(zip(as_tuples(plain.tuples), plain.existence, strict=True))
    first, second = (sorted(existence.get(each, 0.0) for each in side) for side in (ours, theirs))
    return len(first) == len(second) and bool(np.allclose(first, second, rtol=1e-9, atol=0))
