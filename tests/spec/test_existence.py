from itertools import combinations

import attrs
import numpy as np
import pytest
from hypothesis import strategies as st

from benchmarks.scenes import ring, square
from msbirth.testing import _oracle as oracle
from msbirth.testing import cases
from msbirth.testing._stand_ins import as_tuples
from spec.support import (
    RULES,
    by_tuple,
    ever,
    for_all,
    oracle_births,
    usage,
    without_limits,
)

SMALL = cases(tuples=24) | cases(tuples=24, mild=True)


@pytest.mark.spec("X1")
@for_all(SMALL, count=50)
def test_normalized_existence_is_the_target_times_the_rate(case):
    expected = oracle_births(case, "normalized")
    births = case.run()
    assert by_tuple(births) == pytest.approx(expected, rel=1e-6, abs=1e-300)
    assert births.existence.sum() <= case.rate * (1 + 1e-9)


@pytest.mark.spec("X2")
@for_all(SMALL, count=50)
def test_posterior_existence_is_that_of_enumerated_hypotheses(case):
    births = case.run(existence="posterior")
    assert not births.report.approximated
    assert by_tuple(births) == pytest.approx(oracle_births(case, "posterior"), abs=1e-7)


@pytest.mark.spec("X3")
@for_all(cases(tuples=400, sensors=5))
def test_no_measurement_is_used_more_than_once(case):
    assert np.all(usage(case.run(existence="posterior")) <= 1 + 1e-9)


@pytest.mark.spec("X4")
def test_distant_targets_do_not_compete():
    def normalized_falls(case):
        case = attrs.evolve(without_limits(case), association=None, offsets=None, noise=None)
        # The prior is widened, so that it holds a second copy of the scan far from the first.
        prior = type(case.prior)(case.prior.mean, covariance=1e6 * case.prior.covariance)
        case, away = attrs.evolve(case, prior=prior, rate=1.0), np.sqrt(prior.covariance[0, 0])
        twice = [None if z is None else np.vstack([z, z + away]) for z in case.measurements]
        doubled = attrs.evolve(case, measurements=twice)
        alone, both = (by_tuple(each.run(existence="posterior")) for each in (case, doubled))
        assert {entries: both[entries] for entries in alone} == pytest.approx(alone, abs=1e-7)
        alone, both = by_tuple(case.run()), by_tuple(doubled.run())
        assert all(both[entries] <= value * (1 + 1e-9) for entries, value in alone.items())
        return any(both[entries] < 0.9 * value for entries, value in alone.items())

    assert ever(normalized_falls, cases(["position"], tuples=18))


@pytest.mark.spec("X4")
def test_the_ceiling_hides_what_normalized_takes_from_a_target():
    def first(targets, ceiling):
        birth = square(2, 1000, 0.9, 1, 1, existence="normalized", max_existence=ceiling)
        return by_tuple(birth([[[100, 100], [900, 900]][:targets]] * 2))[1, 1]

    assert first(2, 1.0) < 0.6 * first(1, 1.0)
    assert first(2, 0.3) == first(1, 0.3) == 0.3


def shared(first, second):
    return sum(0 < one == other for one, other in zip(first, second, strict=True))


@pytest.mark.spec("X5")
@for_all(SMALL, st.sampled_from(RULES), st.floats(0, 1), count=50)
def test_disjoint_gives_a_hypothesis(case, rule, threshold):
    births = case.run(existence=rule)
    own, chosen = by_tuple(births), births.disjoint(0.0)
    merged = by_tuple(chosen)
    assert not any(oracle.overlap(*pair) for pair in combinations(merged, 2))
    assert all(own[entries] <= total <= 1 for entries, total in merged.items())
    assert chosen.existence.sum() <= births.existence.sum() * (1 + 1e-9)
    log_psi, means = by_tuple(births, "log_psi"), by_tuple(births, "means")
    assert all(log_psi[J] == value for J, value in by_tuple(chosen, "log_psi").items())
    for entries, mean in by_tuple(chosen, "means").items():
        kin = [J for J in own if 2 * shared(J, entries) > shared(entries, entries)]
        pooled = np.average([means[J] for J in kin], 0, [own[J] + 1e-300 for J in kin])
        assert mean == pytest.approx(pooled, rel=1e-9, abs=1e-9 * np.abs(births.means).max())
    for entries, existence in own.items():
        assert existence == 0 or any(oracle.overlap(entries, other) for other in merged)
        assert rule != "posterior" or existence <= 0.5 + 1e-9 or entries in merged
    kept = [entries for entries, total in merged.items() if total >= threshold]
    assert as_tuples(births.disjoint(threshold).tuples) == kept
    if rule == "posterior":
        likely = {entries for entries, existence in own.items() if existence > 0.5 + 1e-9}
        assert likely <= by_tuple(births.disjoint(0.5)).keys()


@pytest.mark.spec("X5")
def test_a_threshold_above_one_half_drops_a_likely_tuple():
    births = square(1, 100, 0.5, 1, 1)([[[50, 50]]])
    assert 0.5 < births.existence[0] < 0.7
    assert (len(births.disjoint(0.5)), len(births.disjoint(0.7))) == (1, 0)


@pytest.mark.spec("X5")
def test_a_ghost_adds_nothing_to_the_targets_whose_bearings_it_takes():
    birth = ring("bearing", 2, false_alarms=0.01, rate=2, sampler="exhaustive")
    states = np.array([[4000, 0, 4000, 0], [6000, 0, 3000, 0]], float)
    for sensor in birth.sensors:
        assert np.ptp(sensor.measure(states)) > 2
    births = birth([sensor.measure(states) for sensor in birth.sensors])
    assert 0.2 < births.existence[3] < births.existence[0] < 0.8
    assert births.disjoint(0).existence[:2] == pytest.approx(births.existence[:2], abs=0.01)
