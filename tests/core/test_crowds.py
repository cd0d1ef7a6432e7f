"""Scans whose targets compete for measurements, and those with many looks."""

import attrs
import numpy as np
import pytest

import msbirth
from benchmarks.scenes import new_scan, observe, ring, square
from msbirth.samplers._search import seeds

pytestmark = pytest.mark.compiled


def owned(tuples, truth):
    shared = ((tuples[:, None] == truth) & (truth > 0)).sum(axis=2)
    return 2 * shared > np.count_nonzero(tuples, axis=1)[:, None]


@pytest.mark.slow
def test_a_crowd_of_bearings_gives_its_targets_and_no_certain_ghost():
    birth, generator = ring("bearing", rate=60), np.random.default_rng(11)
    measurements, truth = observe(birth, birth.prior.sample(60, generator), generator)
    born = birth(measurements)
    targets = born.disjoint(0.01)
    found, true = (
        (birth.log_psi(measurements, tuples) + np.log(60)).sum()
        for tuples in (targets.tuples, truth)
    )
    assert found >= true
    assert owned(targets.tuples, truth).any(axis=0).mean() >= 0.9
    assert owned(targets.tuples, truth).any(axis=1)[targets.existence > 0.9].mean() >= 0.95
    assert born.report.reasons == ("sampled",)
    assert born.existence.max() < 1


@pytest.mark.slow
def test_existence_is_calibrated_where_it_is_sampled():
    birth, generator, rows = square(8, 100, 0.9, 1, 6), np.random.default_rng(0), []
    for number in range(40):
        measurements, truth = new_scan(birth, generator)
        born, real = birth(measurements, scan=number), set(map(tuple, truth.tolist()))
        for (_, entries), existence, why in zip(
            born.labels, born.existence, born.reasons, strict=True
        ):
            rows += [(existence, entries in real)] * ("sampled" in why)
    existence, real = np.array(rows).T
    for low, high in ((0.02, 0.1), (0.1, 0.4), (0.4, 1)):
        chosen = existence[inside := (low < existence) & (existence <= high)]
        assert len(chosen) > 15
        assert abs(real[inside].sum() - chosen.sum()) < 3.5 * np.sqrt(chosen @ (1 - chosen))


def test_a_sum_that_is_far_too_narrow_is_sampled_and_stays_close():
    birth = square(3, 60, 0.7, 3, 3, sampler="exhaustive", enhancements=[])
    generator = np.random.default_rng(0)
    measurements, _ = observe(birth, birth.prior.sample(4, generator), generator)
    exact, narrow = (
        attrs.evolve(birth, existence=msbirth.Posterior(width))(measurements)
        for width in (2**16, 8)
    )
    own = dict(zip(narrow.labels, narrow.existence, strict=True))
    assert narrow.report.reasons == ("sampled",)
    assert "approximated (sampled)" in str(narrow.report)
    assert np.abs([own[label] for label in exact.labels] - exact.existence).max() < 0.2


def test_a_plugin_sampler_that_was_cut_short_marks_every_component():
    class Hasty:
        def sample(self, space, evaluator):
            return msbirth.Sample(np.array([[1, 1], [1, 0]]), approximated=True)

    born = square(2, 100, 0.9, 1, 1, sampler=Hasty())([[[50, 50]], [[52, 50]]])
    assert born.reasons == [("search",)] * 2
    assert born.disjoint().predict().reasons == [("search",)]


@pytest.mark.parametrize("looks", [10, 20, 40, 80])
def test_the_needed_groups_grow_in_step_with_the_looks(looks):
    birth = ring("bearing", looks, detection=0.8)
    groups = seeds.groups_of(birth.space(birth.prepare([[[0.0]]] * looks)))
    assert groups.needed <= 2 * looks
    detected = np.random.default_rng(0).random((20_000, looks)) < 0.8
    assert detected[:, groups.members[: groups.needed]].all(axis=2).any(axis=1).mean() > 0.998


@pytest.mark.parametrize("heading", [0, 90, 200, 315])
def test_looks_from_one_mast_join_whichever_way_they_point(heading):
    model = msbirth.Bearing(position=[300, 300], noise_std=1, angles="degrees")
    clutter = msbirth.UniformClutter(2, [[-180, 180]])
    sensors = [msbirth.Sensor(str(i), model, detection=0.85, clutter=clutter) for i in range(12)]
    birth = msbirth.AdaptiveBirth(sensors, msbirth.UniformPrior([[0, 1000]] * 2, 3), rate=0.1)
    turn, generator = np.radians(heading), np.random.default_rng(heading)
    state = [[300 + 200 * np.cos(turn), 0, 300 + 200 * np.sin(turn), 0]]
    measurements, truth = observe(birth, np.array(state), generator)
    targets = birth(measurements).disjoint()
    assert owned(targets.tuples, truth).tolist() == [[True]]
    assert targets.existence[0] > 0.9


@pytest.mark.parametrize("budget", [0, 999, 1.5e3 + 0.5, -1, "many", np.nan])
def test_a_budget_must_be_a_count_of_steps(budget):
    with pytest.raises(msbirth.InputError, match="budget"):
        msbirth.Seeded(budget=budget)
