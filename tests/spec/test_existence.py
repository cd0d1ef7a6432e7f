from itertools import combinations

import attrs
import numpy as np
import pytest
from hypothesis import strategies as st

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


@pytest.mark.spec("X5")
@for_all(SMALL, st.sampled_from(RULES), st.floats(0, 1), count=50)
def test_disjoint_gives_a_hypothesis(case, rule, threshold):
    births = case.run(existence=rule)
    own, chosen = by_tuple(births), births.disjoint(0.0)
    merged = by_tuple(chosen)
    assert not any(oracle.overlap(*pair) for pair in combinations(merged, 2))
    assert all(own[entries] <= total <= 1 for entries, total in merged.items())
    assert chosen.existence.sum() <= births.existence.sum() * (1 + 1e-9)
    for field in ("log_psi", "means", "covariances"):
        before = by_tuple(births, field)
        assert all(np.array_equal(before[J], value) for J, value in by_tuple(chosen, field).items())
    for entries, existence in own.items():
        assert existence == 0 or any(oracle.overlap(entries, other) for other in merged)
        assert rule != "posterior" or existence <= 0.5 + 1e-9 or entries in merged
    kept = [entries for entries, total in merged.items() if total >= threshold]
    assert as_tuples(births.disjoint(threshold).tuples) == kept
