from itertools import cycle

import attrs
import numpy as np
import pytest
from hypothesis import strategies as st

import msbirth
from benchmarks.scenes import cube, observe, ring, square, targets_in_cube
from msbirth.samplers._search import chain, searching
from msbirth.samplers._search.surrogate import SPENT
from msbirth.testing import cases
from msbirth.testing._declaration import conforms
from msbirth.testing._simulate import MODELS, Layout, simulate
from msbirth.testing._stand_ins import Sieve
from spec.support import (
    EFFORT,
    RULES,
    any_mix,
    assert_identical,
    by_tuple,
    ever,
    for_all,
    usage,
    without_limits,
)

SEARCH = msbirth.Seeded(enumerate_below=0)


@pytest.mark.spec("S1")
def test_seeded_finds_only_admitted_tuples():
    def bites(case, sampler):
        restricted = conforms([Sieve()], case, sampler=sampler)
        return by_tuple(case.run(sampler=sampler)).keys() - by_tuple(restricted).keys()

    scans = cases(tuples=300) | any_mix(64)
    assert ever(bites, scans, st.sampled_from([SEARCH, msbirth.Seeded()]))


@pytest.mark.spec("S3")
@for_all(cases(tuples=128) | any_mix(), st.sampled_from(RULES))
def test_seeded_enumerates_a_small_scan(case, rule):
    case = attrs.evolve(case, rate=case.rate or 1.0)
    assert_identical(case.run(sampler="seeded", existence=rule), case.run(existence=rule))


@pytest.mark.spec("S3")
@pytest.mark.parametrize("rule", RULES)
def test_a_scan_without_measurements_or_a_rate_has_no_births(rule):
    assert not len(square(2, 100, 0.9, 1, 1, existence=rule)([[], []]))
    scan, choices = [[[50, 50]], [[52, 50]]], {"existence": rule, "enhancements": []}
    assert not len(square(2, 100, 0.9, 1, 0, **choices)(scan))
    listed = square(2, 100, 0.9, 1, 0, sampler="exhaustive", **choices)(scan)
    assert listed.existence.tolist() == [0, 0, 0]


@pytest.mark.spec("S3")
@pytest.mark.compiled
def test_a_small_linear_scan_is_listed_down_to_the_floor():
    birth, generator = cube(3, 5, enhancements=[]), np.random.default_rng(0)
    measurements, _ = observe(birth, targets_in_cube(5, 2000, generator), generator)
    every = attrs.evolve(birth, sampler="exhaustive")(measurements)
    heavy = every.tuples[every.log_psi + np.log(birth.rate) > np.log(1e-4)]
    assert 5 < len(heavy) < 128 < len(every)
    assert by_tuple(birth(measurements)).keys() == set(map(tuple, heavy.tolist()))


@pytest.mark.spec("S4")
@pytest.mark.compiled
@pytest.mark.slow
@pytest.mark.parametrize(
    "kinds",
    [["position", "linear"], ["bearing-range"], ["bearing"], MODELS],
    ids=["linear", "radar", "passive", "mixed"],
)
def test_seeded_existence_is_close_to_that_of_enumeration(kinds):
    def error(case):
        found, whole = (
            case.run(sampler=SEARCH, existence="posterior"),
            case.run(existence="posterior"),
        )
        if found.report.approximated or whole.report.approximated:
            return np.nan
        existence = by_tuple(found)
        worst = max((abs(existence.get(J, 0) - r) for J, r in by_tuple(whole).items()), default=0)
        assert worst <= 0.1
        return worst

    # Measured and not proved, so the scans are fixed, whatever the version of Hypothesis.
    layouts = cycle(Layout(kinds=tuple(kinds), sensors=count, tuples=150) for count in (3, 4, 5, 2))
    seeds = range(round(32 * max(EFFORT, 1)))  # fewer say nothing of the share that is flagged
    errors = [error(without_limits(simulate(next(layouts), seed))) for seed in seeds]
    assert np.isnan(errors).mean() < 0.25
    assert np.nanmean(errors) < 0.01


def close_targets(sensors, detection, generator):
    """Two or three targets some 3σ apart, in a scan small enough to enumerate."""
    choices = {"rate": 1, "enhancements": []}
    while True:
        states = np.zeros((generator.integers(2, 4), 4))
        states[:, ::2] = generator.uniform(40, 160, 2) + generator.normal(0, 17, (len(states), 2))
        birth = square(sensors, 200, detection, 0.3, sampler=SEARCH, **choices)
        measurements, _ = observe(birth, states, generator)
        if np.prod([len(rows) + 1 for rows in measurements]) < 3_000:
            return birth, measurements


def worst_error(birth, measurements):
    found = birth(measurements)
    exact = attrs.evolve(birth, sampler="exhaustive", existence=msbirth.Posterior(2**15))
    exact, existence = exact(measurements), by_tuple(found)
    assert not exact.report.approximated
    return max((abs(existence.get(J, 0) - r) for J, r in by_tuple(exact).items()), default=0), found


@pytest.mark.spec("S4")
@pytest.mark.compiled
@pytest.mark.slow
@pytest.mark.parametrize(("sensors", "detection"), [(4, 0.9), (6, 0.7), (8, 0.5), (10, 0.3)])
def test_targets_that_could_be_one_get_the_existence_of_enumeration(sensors, detection):
    generator = np.random.default_rng(sensors)
    scans = [close_targets(sensors, detection, generator) for _ in range(round(12 * EFFORT))]
    errors, births = zip(*(worst_error(*scan) for scan in scans), strict=True)
    flagged = np.array([born.report.approximated for born in births])
    assert flagged.mean() <= 0.5
    assert np.max(errors, where=~flagged, initial=0) <= 0.1
    assert np.mean(errors) < 0.03


class AtMost:
    """An evaluator that gives no weight to tuples of many detections."""

    def __init__(self, detections):
        self.detections, self.densities = detections, msbirth.Gaussian().densities

    def log_psi(self, scan, tuples):
        is_allowed = np.count_nonzero(tuples, axis=1) <= self.detections
        return np.where(is_allowed, msbirth.Gaussian().log_psi(scan, tuples), -np.inf)


@pytest.mark.spec("S6")
@pytest.mark.compiled
def test_an_evaluator_that_disagrees_with_the_models_is_followed():
    birth = cube(8, 1, 2, evaluator=AtMost(4), enhancements=[])
    measurements = np.random.default_rng(0).normal(0, 10, (8, 1, 3))
    error, found = worst_error(birth, measurements)
    assert error < 1e-3
    assert found.existence.sum() > 1.5
    assert not found.report.approximated
    many = cube(24, 1, 2, evaluator=AtMost(2))(np.zeros((24, 1, 3)))
    assert "search" in many.report.reasons


@pytest.mark.spec("S5")
@pytest.mark.compiled
def test_only_the_clump_is_sampled_and_it_holds_its_targets():
    birth, states = cube(8, 10), np.zeros((11, 6))
    states[10, 0] = 800
    births = birth(observe(birth, states, np.random.default_rng(0))[0])
    is_apart = np.abs(births.means[:, ::2]).max(axis=1) > 200
    assert births.report.reasons == ("sampled",)
    assert births.reasons == [() if apart else ("sampled",) for apart in is_apart]
    assert births.existence[is_apart].sum() == pytest.approx(1, abs=0.01)
    assert births.existence[~is_apart].sum() == pytest.approx(10, abs=0.2)
    assert len(births.disjoint()) == 11
    assert births.existence[~is_apart].max() < 0.2
    assert usage(births).max() <= 1 + 1e-9


@pytest.mark.spec("S5")
@pytest.mark.compiled
@pytest.mark.slow
@pytest.mark.parametrize(("sensors", "detection"), [(4, 0.8), (7, 0.4)])
def test_the_chain_samples_the_posterior(monkeypatch, sensors, detection):
    """Every cluster is handed to a long chain, whose shares are held to enumeration."""
    listed = searching._listed

    def all_open(*arguments):
        rivals = listed(*arguments)
        return rivals._replace(is_open=np.ones_like(rivals.is_open))

    monkeypatch.setattr(searching, "_listed", all_open)
    monkeypatch.setattr(chain, "_SWEEPS", (8_000, 8_000))
    monkeypatch.setattr(chain, "_TUPLES_EACH", 3_000)
    generator = np.random.default_rng(1)
    scans = [close_targets(sensors, detection, generator) for _ in range(5)]
    errors, births = zip(*(worst_error(*scan) for scan in scans), strict=True)
    assert all("sampled" in born.report.reasons for born in births)
    assert np.mean(errors) < 0.04


@pytest.mark.spec("S7")
@pytest.mark.compiled
@pytest.mark.parametrize(("kind", "count"), [("radar", 300), ("bearing", 20)])
def test_a_budget_bounds_the_work_and_says_what_it_cut(monkeypatch, kind, count):
    searches, new_search = [], searching.new_search
    monkeypatch.setattr(
        searching, "new_search", lambda *given: searches.append(new_search(*given)) or searches[-1]
    )
    birth = ring(kind, rate=count, sampler=msbirth.Seeded(budget=20_000))
    generator = np.random.default_rng(0)
    measurements, _ = observe(birth, birth.prior.sample(count, generator), generator)
    births = birth(measurements)
    assert searches[0].steps[SPENT] + 20 * births.report.sampled * 8 < 1.2 * 20_000
    assert "budget" in births.report.reasons
    assert all("budget" in reasons for reasons in births.reasons)
    assert 0.5 < births.existence.max() <= births.disjoint().existence.max() <= 0.9
    assert_identical(births, birth(measurements))


@pytest.mark.spec("S7")
@pytest.mark.compiled
def test_a_budget_that_suffices_changes_nothing():
    generator, free = np.random.default_rng(0), ring("radar", rate=10)
    measurements, _ = observe(free, free.prior.sample(10, generator), generator)
    bounded = ring("radar", rate=10, sampler=msbirth.Seeded(budget=100_000))(measurements)
    assert not bounded.report.approximated
    assert_identical(bounded, free(measurements))
