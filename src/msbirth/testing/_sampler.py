"""What every sampler must do: properties C19 to C22 of spec/conformance.md."""

from collections.abc import Callable
from functools import partial

import attrs
import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import bdtr, bdtrc, softmax

import msbirth
from msbirth._base.checks import Floats, Ints
from msbirth.testing import _variants as variants
from msbirth.testing._case import Case, Entries
from msbirth.testing._check import Declined, Unproven, Violation, require
from msbirth.testing._simulate import CAMERAS, LARGE, LINEAR, MODELS, Layout, in_turn, lone_target
from msbirth.testing._stand_ins import Sieve, Tabled, as_array, as_tuples, sketch
from msbirth.testing._subject import Properties, Subject

_FAMILIES = (("position",), ("bearing-range",), LINEAR, MODELS, ("position",), CAMERAS)
_CHAINS, _STEPS, _FALSE_ALARM = 3000, 4, 1e-9
Step = Callable[[msbirth.TupleSpace, msbirth.Evaluator, Ints, np.random.Generator], Ints]


@attrs.frozen(slots=False)
class Trial(Subject[msbirth.Sampler]):
    def use(self, plugin: msbirth.Sampler, case: Case) -> set[Entries]:
        sample = plugin.sample(case.birth().space(case.prepare()), sketch(case).evaluator)
        return set(as_tuples(np.asarray(sample.tuples)))

    def scans(
        self, usual: int, sizes: tuple[int, ...], without: tuple[str, ...] = ()
    ) -> list[Case]:
        """The author's scans, then generated ones of at most so many tuples."""
        generated = []
        for seed in range(max(3, self.count(usual))):
            kinds = _FAMILIES[seed % len(_FAMILIES)]
            is_sharp = max(sizes) > 100 and seed % 4 > 0
            layout = Layout(
                kinds=kinds,
                sensors=(3, 4, 2, 6, 3, 5, 1)[seed % 7],
                tuples=sizes[seed // 2 % len(sizes)],
                mild=not (is_sharp and set(kinds) <= set(LINEAR)),
                blur=(0.01, 0.1) if is_sharp else None,
            )
            generated.append(self.varied(in_turn(layout, seed), seed, without))
        return [*self.given, *self.topped_up(generated, usual // 24, without)]

    def properties(self) -> Properties:
        yield "C19", "is well formed", partial(_is_well_formed, self)
        yield "C20", "depends on its arguments alone", partial(_is_pure, self)
        yield "C21", "uses every look", partial(_uses_every_look, self)
        yield "C22", "keeps its promise", partial(_keeps_its_promise, self)


def _is_well_formed(trial: Trial) -> str:
    def claim(case: Case) -> None:
        for gates in ([], [Sieve()]):
            case.run(sampler=trial.fresh(), enhancements=gates)

    cases = [sketch(case) for case in trial.scans(12, (24,))]
    corners = [corner for case in cases[:2] for corner in variants.degenerate(case)]
    return trial.holds(claim, [*cases, *corners])


def _is_pure(trial: Trial) -> str:
    def repeats(case: Case) -> None:
        first, *others = (trial.use(each, case) for each in (*[trial.fresh()] * 2, trial.fresh()))
        same = all(other == first for other in others)
        require(same, "a second call finds other tuples. Take random numbers from `scan.generator`")

    def forgets(first: Case, second: Case) -> None:
        unused = trial.use(trial.fresh(), second)
        trial.use(sampler := trial.fresh(), first)
        require(trial.use(sampler, second) == unused, "it finds other tuples than an unused copy")

    cases = [sketch(case) for case in trial.scans(24, (24, 200))]
    return f"{trial.holds(repeats, cases[:6])}, {trial.forgets(forgets, cases)}"


def _uses_every_look(trial: Trial) -> str:
    def claim(case: Case) -> None:
        seeds = range(case.seed, case.seed + 3)
        found = [attrs.evolve(case, seed=seed).run(sampler=trial.fresh()).tuples for seed in seeds]
        plain = case.run(existence="posterior").tuples[0]
        for look in np.flatnonzero((plain > 0) & ~np.concatenate(found).any(axis=0))[:1]:
            raise Violation(f"no tuple that it finds has a detection of look {look}")

    shapes = [(1,) * looks for looks in (2, 3, 4, 6, 9)]
    cases = [lone_target("position", counts) for counts in shapes]
    return trial.holds(claim, [*cases, lone_target("bearing-range", shapes[1])], shrink=False)


def _keeps_its_promise(trial: Trial) -> str:
    promise = getattr(trial.original, "promise", None)
    if isinstance(promise, msbirth.Finds):
        return _finds(trial, promise)
    if isinstance(promise, msbirth.Invariant):
        return _is_invariant(trial)
    require(promise is None, "its `promise` must be msbirth.Finds(...) or msbirth.Invariant(...)")
    raise Unproven(
        "it promises nothing, so it may miss any tuple. Give it a `promise`: msbirth.Finds(...) "
        "for a search, or msbirth.Invariant(...) for a Markov chain"
    )


def _gates(case: Case) -> list[msbirth.Enhancement]:
    return [Sieve()] if case.seed % 4 == 1 else []


def _finds(trial: Trial, promise: msbirth.Finds) -> str:
    least = {"mass": 1.0, "existence": 1.0}

    def sampled(case: Case, gates: list[msbirth.Enhancement]) -> set[Entries]:
        sample = trial.fresh().sample(
            case.birth(enhancements=gates).space(case.prepare()), case.evaluator
        )
        if sample.approximated:
            raise Declined("it said that a bound on work cut its search short")
        return {(0,) * len(case.counts), *as_tuples(np.asarray(sample.tuples))}

    def enough(case: Case) -> None:
        case, scan = attrs.evolve(case, max_existence=1.0), case.prepare()
        found = sampled(case, _gates(case))
        whole = case.run(enhancements=_gates(case), existence="posterior")
        missed = np.array([entries not in found for entries in as_tuples(whole.tuples)], np.bool_)
        nothing = case.evaluator.log_psi(scan, np.zeros((1, len(case.counts)), np.int64))
        law = softmax(np.append(whole.log_psi + scan.log_unassociated(whole.tuples), nothing))
        births = whole.existence / max(whole.existence.sum(), 1)
        for name, parts in (("mass", law[:-1]), ("existence", births)):
            if not (name == "existence" and whole.report.approximated):
                share, promised = 1 - parts[missed].sum(), getattr(promise, name)
                if share < promised - 1e-9:
                    worst = tuple(whole.tuples[np.argmax(parts * missed)].tolist())
                    beside = ", beside a gate" if _gates(case) else ""
                    raise Violation(
                        f"it finds {share:.6g} of the {name} and promises {promised}{beside}. "
                        f"It misses tuple {worst}"
                    )
                least[name] = min(least[name], share)

    def the_one(case: Case) -> None:
        """One tuple holds nearly all, so this needs no enumeration."""
        try:
            found = sampled(case, [])
        except msbirth.InputError as limit:
            raise Declined(str(limit)) from None
        is_found = tuple(case.counts) in found or max(promise.mass, promise.existence) < 0.01
        require(is_found, f"it misses tuple {tuple(case.counts)}, a target that every look saw")

    cases = trial.scans(72, (48, 300, 600))
    evidence = trial.holds(enough, cases)
    trial.holds_after_another(enough, [case for case in cases if case.size <= 300])
    shapes = [tuple(max(count, 1) for count in counts) for counts in LARGE]
    large = [lone_target("position", counts) for counts in shapes]
    large += [lone_target("bearing-range", counts) for counts in shapes[1:3]]
    trial.holds_if_served(the_one, large, shrink=False)
    shares = (f"{least[name]:.3f} of the {name}" for name in least if getattr(promise, name))
    return f"{' and '.join(shares)} or more, in {evidence}"


def _is_invariant(trial: Trial) -> str:
    def chains(case: Case, log_psi: Floats | None, copies: int | None) -> tuple[Ints, Floats, Ints]:
        """The support, its law, and each chain's place in it after each step."""
        scan, tuples = case.prepare(), as_array(case.tuples, len(case.counts))
        space = case.birth(enhancements=_gates(case)).space(scan)
        log_psi = case.evaluator.log_psi(scan, tuples) if log_psi is None else log_psi
        weights = np.where(space.admits(tuples), log_psi + scan.log_unassociated(tuples), -np.inf)
        law, rng = softmax(weights), np.random.default_rng(case.seed)
        starts = (
            np.flatnonzero(law).repeat(copies) if copies else rng.choice(len(law), _CHAINS, p=law)
        )
        step: Step = trial.fresh().promise.step  # type: ignore[attr-defined]
        places, evaluator = [starts], Tabled(case.evaluator, case.counts, log_psi)
        for _ in range(_STEPS):
            moved = np.asarray(step(space, evaluator, tuples[places[-1]], rng))
            require(moved.shape == (len(starts), tuples.shape[1]), f"a step gives {moved.shape}")
            for row in moved[~space.admits(moved)][:1]:
                raise Violation(f"a step goes to tuple {tuple(row.tolist())}, outside the space")
            places.append(np.ravel_multi_index(tuple(moved.T), np.add(case.counts, 1)))
        return tuples, law, np.array(places)

    def stays(case: Case) -> None:
        tuples, law, places = chains(case, None, None)
        for steps, now in enumerate(places[1:], 1):
            counts = np.bincount(now, minlength=len(law))
            tail = np.minimum(bdtr(counts, _CHAINS, law), bdtrc(counts - 1, _CHAINS, law))
            if tail[worst := np.argmin(tail)] < _FALSE_ALARM / (2 * _STEPS * len(law)):
                raise Violation(
                    f"{steps} steps from the target, tuple {tuple(tuples[worst].tolist())} has "
                    f"probability {counts[worst] / _CHAINS:.3f}, and should keep {law[worst]:.3f}"
                )

    def connects(given: Case) -> None:
        case = attrs.evolve(given, association=None)
        flat = np.random.default_rng(0).uniform(-0.3, 0.3, case.size)
        tuples, law, places = chains(case, flat, max(8, 1500 // case.size))
        moves = np.zeros((len(law), len(law)), np.bool_)
        moves[places[:-1], places[1:]] = True
        # A move that is seen one way can be made the other way too, if the kernel keeps the law.
        groups = connected_components(moves, directed=False)[1]
        for place in np.flatnonzero((groups != groups[0]) & (law > 0))[:1]:
            raise Violation(f"no chain joins tuple {tuple(tuples[place].tolist())} to the others")

    # A chain may pass through tuples that start no birth, so its law is not π where there are any.
    cases = [case for case in trial.scans(20, (8, 16), ("sensor.starts_births",)) if case.size < 99]
    wide = [lone_target("position", (1,) * 6), lone_target("position", (12, 2))]
    reach = trial.holds(connects, [*cases[: trial.count(4)], *wide])
    return f"invariant in {trial.holds(stays, cases)}, irreducible in {reach}"
