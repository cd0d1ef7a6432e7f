from itertools import cycle

import attrs
import numpy as np
import pytest
from hypothesis import strategies as st

import msbirth
from msbirth.testing import Case, cases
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
    assert_identical(case.run(sampler="seeded", existence=rule), case.run(existence=rule))


@pytest.mark.spec("S4")
@pytest.mark.compiled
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
    seeds = range(round(32 * EFFORT))
    errors = [error(without_limits(simulate(next(layouts), seed))) for seed in seeds]
    assert np.isnan(errors).mean() < 0.25
    assert np.nanmean(errors) < 0.01


@pytest.mark.spec("S5")
@pytest.mark.compiled
def test_a_clump_is_reported_as_approximated():
    clutter = msbirth.UniformClutter(1.0, [[-1000, 1000]] * 2)
    sensor = msbirth.Sensor(
        "s", msbirth.Position(noise_std=[10, 10]), detection=0.9, clutter=clutter
    )
    case = Case(
        [attrs.evolve(sensor, name=f"s{index}") for index in range(6)],
        msbirth.GaussianPrior([0, 0, 0, 0], [500, 10, 500, 10]),
        np.random.default_rng(0).normal(0, 10, (6, 12, 2)),
    )
    births = case.run(sampler="seeded", existence="posterior")
    assert births.report.approximated
    assert 0.5 < usage(births).max() <= 1.05
