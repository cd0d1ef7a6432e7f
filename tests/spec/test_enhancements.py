from collections import Counter
from itertools import combinations, permutations

import attrs
import numpy as np
import pytest
from hypothesis import strategies as st
from scipy.stats import binom, chi2

import msbirth
from msbirth.testing import Case, cases, removed_mass
from msbirth.testing import _oracle as oracle
from msbirth.testing._case import selected
from msbirth.testing._declaration import admitted, conforms
from msbirth.testing._simulate import lone_target
from msbirth.testing._stand_ins import Arbitrary, Dear, as_tuples
from msbirth_enhancements import Gate, Memoize, Preprune, PruneCap, SkipMissed
from spec.support import (
    RULES,
    any_mix,
    assert_identical,
    by_tuple,
    ever,
    is_irreducible,
    oracle_births,
    steps,
    sweep,
    without_limits,
)

# Blunt sensors and tight thresholds, so that what is cut has mass enough to see.
BLUNT = cases(["position"], extent=100.0, tuples=24, mild=True).map(without_limits)
RESTRICTIONS = {
    "preprune": Preprune(0.3),
    "calibrated": Gate("calibrated", 0.6),
    "mahalanobis": Gate("mahalanobis", 0.8),
    "euclidean": Gate("euclidean", 150.0),
    "psi": Gate("psi", 0.3),
}
DROPS = [SkipMissed(1), PruneCap(0.01), PruneCap(0.0, 3)]
SAMPLERS = st.sampled_from([msbirth.Gibbs(6, 3), msbirth.Seeded(enumerate_below=0), "exhaustive"])
each_restriction = pytest.mark.parametrize("plugin", RESTRICTIONS.values(), ids=RESTRICTIONS)


@attrs.frozen
class Recording:
    inner: msbirth.Evaluator
    asked: list = attrs.Factory(list)

    def log_psi(self, scan, tuples):
        self.asked.extend(as_tuples(tuples))
        return self.inner.log_psi(scan, tuples)

    def densities(self, scan, tuples):
        return self.inner.densities(scan, tuples)


def split(plugin, case):
    """The oracle's log weights: all, and those that the plugin declares to keep."""
    weights = oracle.log_weights(case)
    return weights, {each: weights[each] for each in admitted([plugin], case, list(weights))}


def distance(first, second):
    return sum(abs(first.get(key, 0) - second.get(key, 0)) for key in first.keys() | second.keys())


@pytest.mark.spec("E1")
@pytest.mark.parametrize("evaluator", [None, "laplace", msbirth.SMC(particles=32), Arbitrary()])
def test_memoize_changes_no_bit(evaluator):
    def remembers(case, sampler, rule):
        choices = {"sampler": sampler, "evaluator": evaluator, "existence": rule}
        cached, plain = case.run(enhancements=[Memoize()], **choices), case.run(**choices)
        assert_identical(cached, plain)
        np.testing.assert_array_equal(cached.particles(4)[0], plain.particles(4)[0])
        saved = plain.report.evaluations - cached.report.evaluations
        assert not (saved and evaluator is None and case.is_linear)
        return saved

    assert ever(remembers, cases() | any_mix(), SAMPLERS, st.sampled_from(RULES), count=12)


@pytest.mark.spec("E2")
def test_memoize_computes_no_tuple_twice():
    def saves(case, sampler):
        cached, plain = Recording(msbirth.Gaussian()), Recording(msbirth.Gaussian())
        report = case.run(sampler=sampler, evaluator=cached, enhancements=[Memoize()]).report
        case.run(sampler=sampler, evaluator=plain)
        assert Counter(cached.asked) == Counter(set(plain.asked))
        assert report.evaluations == len(cached.asked)
        return len(plain.asked) > len(cached.asked)

    assert ever(saves, cases(), SAMPLERS)


@pytest.mark.spec("E3")
@pytest.mark.compiled
@each_restriction
def test_a_restriction_moves_the_target_by_the_mass_removed(plugin):
    def bites(case):
        case = attrs.evolve(case, rate=1.0)
        weights, kept = split(plugin, case)
        whole, actual = oracle.target(weights), by_tuple(case.run(enhancements=[plugin]))
        actual[case.tuples[0]] = 1 - sum(actual.values())
        assert actual == pytest.approx(oracle.target(kept), abs=1e-9)
        mass = sum(share for entries, share in whole.items() if entries not in kept)
        assert distance(whole, actual) / 2 == pytest.approx(mass, abs=1e-9)
        return mass > 0.01

    assert ever(bites, BLUNT, count=20)


@pytest.mark.spec("E4")
@each_restriction
def test_the_restricted_chain_is_invariant_and_irreducible(plugin):
    def bites(case):
        weights, kept = split(plugin, case)
        law = np.array(list(oracle.target(kept).values()))
        matrices = steps(case, list(kept), [plugin])
        for order in permutations(range(len(matrices))):
            np.testing.assert_allclose(law @ sweep(matrices, order), law, atol=1e-9)
        assert is_irreducible(matrices)
        return len(kept) < len(weights)

    assert ever(bites, BLUNT, count=16)


@pytest.mark.spec("E5")
def test_prepruning_loses_no_more_than_its_bound():
    def bites(case, threshold):
        weights, kept = split(Preprune(threshold), case)
        solutions = oracle.solve(case)
        most = (1 - threshold) * sum(np.exp(solutions[J].log_psi) for J in weights.keys() - kept)
        birth = case.birth(enhancements=[Preprune(threshold)])
        mass = removed_mass(birth, **case.arguments)["preprune"].mass
        assert mass <= most / (most + np.exp(list(kept.values())).sum()) + 1e-9
        return mass > 0.01

    assert ever(bites, BLUNT, st.sampled_from([1e-4, 0.3, 0.9]))


@pytest.mark.spec("E5")
@pytest.mark.parametrize("threshold", [1e-4, 0.999])
def test_prepruning_has_no_bound_from_its_threshold(threshold):
    rare = msbirth.UniformClutter(1e-9, [[-100, 100]] * 2)
    sensor = msbirth.Sensor("s", msbirth.Position(noise_std=[1, 1]), detection=0.9, clutter=rare)
    prior = msbirth.GaussianPrior([0, 0, 0, 0], 50.0)
    birth = msbirth.AdaptiveBirth([sensor], prior, rate=1.0, enhancements=[Preprune(threshold)])
    assert removed_mass(birth, [[[3, 4]]], [[(1 + threshold) / 2]])["preprune"].mass > 0.9999


def position(*noise):
    return msbirth.Position(noise_std=noise)


def radar(x, y):
    return msbirth.BearingRange(position=[x, y], noise_std=[0.05, 10], angles="degrees")


@pytest.mark.spec("E6")
@pytest.mark.compiled
@pytest.mark.parametrize(
    ("gate", "models", "rate"),
    [
        (Gate("calibrated", 0.99), [position(5, 5), position(5, 5)], 0.01),
        (Gate("calibrated", 0.9), [position(1, 9), position(20, 2)], 0.1),
        (Gate("calibrated", 0.95), [position(1, 9, 4), position(8, 2, 4)], 0.05),
        (Gate("calibrated", 0.95), [radar(-3e4, 0), radar(0, -4e4)], 0.05),
        (Gate("mahalanobis", 0.99), [position(5, 5), position(5, 5)], 0.1),
    ],
)
def test_gates_lose_true_pairs_at_the_predicted_rate(gate, models, rate):
    rng, count, size = np.random.default_rng(0), 20_000, len(models[0].noise)
    prior = msbirth.GaussianPrior(np.zeros(2 * size), [5000, 1] * size)
    states, clutter = prior.sample(count, rng), msbirth.UniformClutter(1.0, [[0, 1]] * size)
    sensors = [
        msbirth.Sensor(name, model, detection=0.9, clutter=clutter)
        for name, model in zip("ab", models, strict=True)
    ]
    errors = (rng.normal(0, model.noise_std, (count, size)) for model in models)
    measurements = [oracle.measure(model, states) + next(errors) for model in models]
    birth = Case(sensors, prior, measurements).birth(enhancements=[gate])
    true_pairs = np.arange(1, count + 1)[:, None].repeat(2, axis=1)
    lost = np.count_nonzero(~birth.space(birth.prepare(measurements)).admits(true_pairs))
    low, high = binom.interval(1 - 1e-9, count, rate)
    assert low <= lost <= high


def allows(gate, case, first, second):
    """D11, for two (sensor, row) of position sensors."""
    if gate.form == "psi":
        pair = selected(case, {sensor: [row] for sensor, row in (first, second)})
        return oracle.solve(pair)[1, 1].log_psi >= np.log(gate.threshold)
    apart = case.measurements[first[0]][first[1]] - case.measurements[second[0]][second[1]]
    if gate.form == "euclidean":
        return np.linalg.norm(apart) < gate.threshold
    noises = [case.noise[s][r] if case.noise else case.sensors[s].noise for s, r in (first, second)]
    scales = [sum(noises)] if gate.form == "calibrated" else noises
    limit = chi2.ppf(gate.threshold, len(apart))
    return any(apart @ np.linalg.inv(scale) @ apart < limit for scale in scales)


@pytest.mark.spec("E7")
@pytest.mark.compiled
@each_restriction
def test_each_declared_set_is_the_defined_one(plugin):
    def is_defined(case, entries):
        held = [(sensor, j - 1) for sensor, j in enumerate(entries) if j]
        if isinstance(plugin, Preprune):
            return not case.association or all(case.association[s][row] <= 0.3 for s, row in held)
        return all(allows(plugin, case, *pair) for pair in combinations(held, 2))

    def bites(case):
        case = attrs.evolve(case, offsets=None)
        defined = [entries for entries in case.tuples if is_defined(case, entries)]
        assert admitted([plugin], case, case.tuples) == defined
        return len(defined) < case.size

    assert ever(bites, BLUNT, count=12)


@pytest.mark.spec("E8")
@pytest.mark.compiled
@each_restriction
def test_a_restriction_conditions_the_posterior(plugin):
    def bites(case):
        weights, kept = split(plugin, case)
        law = oracle.hypotheses(weights, case.rate)
        within = {held: chance for held, chance in law.items() if held <= kept.keys()}
        lost = 1 - sum(within.values())
        before = oracle.posterior(weights, case.rate)
        after = by_tuple(case.run(existence="posterior", enhancements=[plugin]))
        assert after.keys() == kept.keys() - {case.tuples[0]}
        for entries, existence in after.items():
            joint = sum(chance for held, chance in within.items() if entries in held)
            assert existence == pytest.approx(joint / sum(within.values()), abs=1e-7)
            assert abs(existence - before[entries]) <= lost + 1e-7
        assert lost <= sum(before[entries] for entries in weights.keys() - kept) + 1e-9
        return lost > 0.01

    assert ever(bites, BLUNT, count=16)


@pytest.mark.spec("E8")
def test_the_ceiling_hides_no_lost_target():
    case = attrs.evolve(lone_target("position", (1,)), association=[[0.5]], max_existence=0.1)
    lost = 1 - oracle.hypotheses(oracle.log_weights(case), case.rate)[frozenset()]
    birth = case.birth(existence="posterior", enhancements=[Preprune(0.3)])
    found = removed_mass(birth, **case.arguments)["preprune"]
    assert found.existence == pytest.approx(lost)
    assert found.distance == 0.1 < 0.9 < lost


@pytest.mark.spec("E9")
@pytest.mark.parametrize("evaluator", ["gaussian", "laplace", "hybrid", "smc"])
def test_a_drop_leaves_the_law_of_the_particles(evaluator):
    # A track explains the second target's last detection, so tuples with a miss rank above it.
    case = lone_target("position", (1, 1, 1))
    seen = [np.vstack([rows, rows + 300]) for rows in case.measurements]
    case = attrs.evolve(case, measurements=seen, association=[[0, 0], [0, 0], [0, 1 - 1e-9]])
    whole = case.run(evaluator=evaluator)
    left = case.run(evaluator=evaluator, enhancements=[SkipMissed(0)])
    rows = np.flatnonzero(whole.tuples.all(axis=1))
    assert_identical(left, whole, rows)
    assert rows[1] > 1
    (states, weights), (before, _) = left.particles(), whole.particles()
    assert np.array_equal(states[:2], before[rows[:2]]) == (evaluator in ("hybrid", "smc"))
    error = weights[1] @ states[1] - left.means[1]
    assert np.all(np.abs(error) < 0.2 * np.sqrt(left.covariances[1].diagonal()))


@pytest.mark.spec("E9")
@pytest.mark.parametrize("plugin", DROPS, ids=repr)
def test_a_drop_leaves_the_chain_and_the_survivors(plugin):
    def bites(case, sampler, rule):
        dropping, plain = Recording(msbirth.Gaussian()), Recording(msbirth.Gaussian())
        choices = {"sampler": sampler, "existence": rule}
        left = case.run(evaluator=dropping, enhancements=[plugin], **choices)
        whole = case.run(evaluator=plain, **choices)
        assert dropping.asked == plain.asked
        looked = sum(rows is not None for rows in case.measurements)
        if isinstance(plugin, SkipMissed):
            rows = np.flatnonzero(looked - np.count_nonzero(whole.tuples, axis=1) <= 1)
        else:
            rows = np.flatnonzero(whole.existence >= plugin.threshold)[: plugin.cap]
        assert_identical(left, whole, rows)
        return 0 < len(left) < len(whole)

    assert ever(bites, BLUNT | cases(), SAMPLERS, st.sampled_from(RULES), count=30)


@pytest.mark.spec("E10")
def test_the_cap_is_the_best_cut_of_its_size():
    def cuts_a_tie(case, cap, rule, ceiling):
        case = attrs.evolve(case, max_existence=ceiling)
        whole = by_tuple(case.run(existence=rule))
        left = by_tuple(case.run(existence=rule, enhancements=[PruneCap(0.0, cap)]))
        cuts = combinations(whole, min(cap, len(whole)))
        best = min(distance(whole, {entries: whole[entries] for entries in cut}) for cut in cuts)
        assert len(left) <= cap
        assert distance(whole, left) == pytest.approx(best, abs=1e-12)
        ties = [(J, K) for J in left for K in whole.keys() - left if whole[J] == whole[K]]
        assert all(kept < dropped for kept, dropped in ties)
        return bool(ties)

    choices = st.integers(0, 3), st.sampled_from(RULES), st.sampled_from([1e-3, 1.0])
    assert ever(cuts_a_tie, cases(tuples=16, mild=True), *choices)


@pytest.mark.spec("E11")
@pytest.mark.compiled
def test_a_mix_keeps_the_intersection_in_any_order():
    def three_act(case, gate, order, size, rule):
        five = [RESTRICTIONS["preprune"], gate, Memoize(), SkipMissed(2), PruneCap(1e-3, 4)]
        plugins = [five[index] for index in order[:size]]
        births = conforms(plugins, case, existence=rule, evaluator=Dear(case.evaluator))
        for choices in (
            {"existence": rule},
            {"sampler": "gibbs", "evaluator": Dear(case.evaluator)},
        ):
            forwards = case.run(enhancements=plugins, **choices)
            assert_identical(case.run(enhancements=plugins[::-1], **choices), forwards)
        return sum(stage.removed > 0 for stage in births.report.stages) >= 3

    gates = st.sampled_from(list(RESTRICTIONS.values())[1:])
    choices = (
        gates,
        st.permutations(range(5)),
        st.sampled_from([5, 4, 3, 2]),
        st.sampled_from(RULES),
    )
    assert ever(three_act, BLUNT | any_mix(), *choices, count=30)


@pytest.mark.spec("E12")
def test_removed_mass_is_exact():
    def bites(case, plugin, rule):
        weights, kept = split(plugin, case)
        target, before = oracle.target(weights), oracle_births(case, rule, weights)
        after = oracle_births(case, rule, kept)
        if plugin is DROPS[0]:
            looked = sum(rows is not None for rows in case.measurements)
            after = {J: r for J, r in after.items() if looked - np.count_nonzero(J) <= 1}
        gone = before.keys() - after.keys()
        choices = {"sampler": "gibbs", "existence": rule, "evaluator": Dear(case.evaluator)}
        birth = case.birth(enhancements=[plugin, Memoize()], **choices)
        found = removed_mass(birth, **case.arguments)
        assert found["all"] == found[plugin.name]
        assert attrs.astuple(found["memoize"]) == (0, 0, 0, 0, False)
        unlimited = oracle_births(attrs.evolve(case, max_existence=1.0), rule, weights)
        mass, existence = (sum(values[J] for J in gone) for values in (target, unlimited))
        expected = len(gone), mass, existence, distance(before, after), False
        assert attrs.astuple(found["all"]) == pytest.approx(expected, abs=1e-6)
        return mass > 0.01

    plugins = st.sampled_from([*RESTRICTIONS.values(), DROPS[0]])
    assert ever(bites, BLUNT | cases(tuples=24), plugins, st.sampled_from(RULES))
