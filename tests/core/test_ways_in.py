"""Arguments that are unusual but plausible: each works, or is refused before any kernel runs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import msbirth
from benchmarks.scenes import observe, ring

RADARS = ring("radar", 3)
SCAN = observe(RADARS, np.array([[4000.0, 0, 5000, 0]]), np.random.default_rng(0))[0]


def test_a_mask_of_integers_is_refused():
    scan = RADARS.prepare(SCAN)
    with pytest.raises(msbirth.InputError, match="kept must be a boolean mask"):
        msbirth.TupleSpace(scan, np.ones(scan.size, int))


@pytest.mark.parametrize("rule", [msbirth.Posterior(), msbirth.Normalized()])
@pytest.mark.parametrize("log_weights", [[0.0], [0.0] * 5000, [0.0, np.nan]])
def test_a_rule_needs_one_sound_weight_a_tuple(rule, log_weights):
    with pytest.raises(msbirth.InputError, match="log_weights must"):
        rule.existence(RADARS.prepare(SCAN), np.array([[1, 1, 1], [1, 1, 0]]), log_weights)


@pytest.mark.parametrize(
    ("role", "part"),
    [("existence", msbirth.Posterior), ("evaluator", msbirth.SMC), ("sampler", msbirth.Gibbs)],
)
def test_a_numpy_integer_is_an_integer(role, part):
    plain, narrow = (ring("radar", 3, **{role: part(size)})(SCAN) for size in (200, np.uint8(200)))
    assert len(plain)
    assert_array_equal(plain.existence, narrow.existence)


@pytest.mark.parametrize(
    ("role", "base"),
    [("evaluator", msbirth.Laplace), ("sampler", msbirth.Gibbs), ("existence", msbirth.Normalized)],
)
def test_a_part_that_is_false_is_still_used(role, base):
    empty = type("Empty", (base,), {"__len__": lambda self: 0})()
    assert getattr(ring("radar", 3, **{role: empty}), role) is empty


def test_two_hooks_of_one_stage_are_refused():
    class Both:
        name, truncation = "both", msbirth.Unchanged()

        @msbirth.hookimpl
        def filter_measurements(self, scan):
            return np.arange(scan.size) != 0

        @msbirth.hookimpl(specname="filter_measurements")
        def drop_the_second(self, scan):
            return np.arange(scan.size) != 1

    with pytest.raises(msbirth.PluginError, match="both"):
        ring("radar", 3, enhancements=[Both()])


def test_a_fifth_entry_of_the_state_is_no_height():
    prior = msbirth.GaussianPrior([5000, 0, 5000, 0, 10], [3000, 30, 3000, 30, 2])
    sensors = [
        msbirth.Sensor(
            one.name, one.model, detection=lambda x: 0 * x[:, 4] + 0.9, clutter=one.clutter
        )
        for one in RADARS.sensors
    ]
    found = msbirth.locate(msbirth.AdaptiveBirth(sensors, prior, rate=1).prepare(SCAN))
    assert found.axes == [0, 2]
    assert_allclose(found.positions, msbirth.locate(RADARS.prepare(SCAN)).positions)


def test_a_bearing_from_a_mast_is_the_bearing_from_its_foot():
    states = np.array([[30.0, 0, 40, 0]])
    high, low = (msbirth.Bearing(position=site, noise_std=1) for site in ([0, 0, 30], [0, 0]))
    assert_allclose(high.measure(states), low.measure(states))


@pytest.mark.parametrize("elapsed", [np.nan, np.inf, "1", [1.0]])
def test_a_prediction_needs_a_finite_time(elapsed):
    with pytest.raises(msbirth.InputError, match="elapsed must be a number"):
        RADARS(SCAN).predict(elapsed)


@pytest.mark.parametrize("rate", [0, 1])
def test_warming_up_needs_no_pose_and_no_births(rate):
    moving = msbirth.BearingRange(noise_std=[0.01, 5])
    lost = msbirth.Sensor("a", moving, detection=0.9, clutter=RADARS.sensors[0].clutter)
    for sensors in ([lost], [lost, *RADARS.sensors]):
        birth = msbirth.AdaptiveBirth(sensors, RADARS.prior, RADARS.motion, rate=rate)
        assert birth.warm_up() is None
