"""Several looks of one sensor in a scan, and the process noise over their offsets."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal

import msbirth
from msbirth import Look
from msbirth.tracking import Tracker

BOX = [[-500, 500]] * 2


def positions(names="ab", acceleration=0.0, **options):
    clutter, model = msbirth.UniformClutter(1, BOX), msbirth.Position(noise_std=[2, 2])
    sensors = [msbirth.Sensor(n, model, detection=0.9, clutter=clutter, **options) for n in names]
    prior = msbirth.GaussianPrior([0] * 4, [300, 30] * 2)
    motion = msbirth.ConstantVelocity(acceleration_std=acceleration)
    return msbirth.AdaptiveBirth(sensors, prior, motion, rate=0.5)


def test_one_look_a_sensor_is_the_plain_call():
    birth, a, b = positions(), [[10, 20], [300, 0]], [[11, 19]]
    plain = birth([a, b], [[0.1, 0.2], None], 3)
    looked = birth([Look("a", a, association=[0.1, 0.2]), Look("b", b)], scan=3)
    assert plain.labels == looked.labels
    assert_array_equal(plain.existence, looked.existence)
    assert_array_equal(plain.means, looked.means)


def test_two_looks_of_one_sensor_give_a_velocity():
    born = positions()([Look("a", [[0, 5]], offsets=-0.5), Look("a", [[20, 5]], offsets=0.5)])
    assert born.tuples[0].tolist() == [1, 1]
    assert_allclose(born.means[0], [10, 20, 5, 0], atol=0.3)


def test_a_sensor_without_a_look_is_no_miss_and_an_empty_look_is_one():
    birth, seen = positions(), Look("a", [[0, 5]])
    alone = birth.log_psi([seen], [[1]])
    assert_allclose(birth.log_psi([seen, Look("b", None)], [[1, 0]]), alone)
    twice = birth.log_psi([seen, Look("b", []), Look("b", [])], [[1, 0, 0]])
    assert_allclose(twice, alone + 2 * np.log(0.1))
    assert not len(birth([]))


def test_each_look_has_its_own_pose():
    model = msbirth.Bearing(noise_std=0.002)
    clutter = msbirth.UniformClutter(0.1, [[-np.pi, np.pi]])
    sensor = msbirth.Sensor("eye", model, detection=0.9, clutter=clutter)
    birth = msbirth.AdaptiveBirth([sensor], msbirth.UniformPrior(BOX, 1), rate=1)
    looks = [Look("eye", [np.arctan2(300, 100 - x)], pose=(x, 0, 0)) for x in (-400, 0, 400)]
    assert_allclose(birth(looks).means[0, ::2], [100, 300], atol=1)


@pytest.mark.parametrize("offset", [-2.0, 1.5])
def test_process_noise_over_one_offset_is_exact_for_a_linear_sensor(offset):
    birth, z = positions(acceleration=4.0), np.array([3.0, -2, 40, 25])
    move, kick = birth.motion.transition(offset)
    pick = np.eye(4)[::2]
    design = np.vstack([pick, pick @ move])
    covariance = design @ birth.prior.covariance @ design.T + 4 * np.eye(4)
    covariance[2:, 2:] += pick @ kick @ pick.T
    exact = multivariate_normal(cov=covariance).logpdf(z) + 2 * np.log(0.9 * 1e6)
    looks = [Look("a", [z[:2]]), Look("a", [z[2:]], offsets=offset)]
    assert_allclose(birth.log_psi(looks, [[1, 1]]), exact)


def test_process_noise_widens_a_near_bearing_more_than_a_far_one():
    model = msbirth.BearingRange(position=[0, 0], noise_std=[0.5, 3], angles="degrees")
    clutter = msbirth.UniformClutter(1, [[-180, 180], [0, 900]])
    sensor = msbirth.Sensor("r", model, detection=0.9, clutter=clutter)
    motion = msbirth.ConstantVelocity(acceleration_std=2)
    birth = msbirth.AdaptiveBirth([sensor], msbirth.UniformPrior(BOX, 5), motion, rate=1)
    noise = birth.prepare([Look("r", [[30, 50], [-100, 400]], offsets=2)]).noise[0]
    expected = [[0.25 + np.degrees(4 / reach) ** 2, 9 + 16] for reach in (50, 400)]
    assert_allclose(noise.diagonal(axis1=1, axis2=2), expected)


def test_a_clock_offset_is_taken_off_the_offsets():
    looks = [Look("a", [[0, 5]], offsets=0.25), Look("a", [[20, 5]], offsets=1.25)]
    assert_allclose(positions(clock_offset=0.75).prepare(looks).offsets, [-0.5, 0.5])
    assert_allclose(positions(clock_offset=0.75).prepare([[[0, 5]], None]).offsets, [-0.75])


def test_a_prepared_scan_is_called_without_adding_its_noise_again():
    birth = positions(acceleration=4.0)
    looks = [Look("a", [[0, 5]], offsets=-1), Look("b", [[20, 5]], offsets=1)]
    shares = [[0.3], [0.0]]
    assert_array_equal(birth(birth.prepare(looks), shares).log_psi, birth(looks, shares).log_psi)


def test_a_tracker_holds_one_track_on_a_sensor_that_looks_five_times_a_scan():
    tracker, rng = Tracker(positions(acceleration=1.0)), np.random.default_rng(0)
    for time in range(10):
        offsets = np.arange(-0.4, 0.5, 0.2)
        looks = [Look("a", [rng.normal([15 * (time + o), 0], 2)], offsets=o) for o in offsets]
        tracks = tracker(looks + [Look("b", [[15 * time, 0]])] * (time % 3 == 0), time)
        assert tracks.ids.tolist() == [1]
    assert_allclose(tracks.means[0], [135, 15, 0, 0], atol=2.5)


@pytest.mark.parametrize(
    ("looks", "options", "cause"),
    [
        ([Look("c", [])], {}, "unknown sensor in a look"),
        ([Look("a", []), [[1, 2]]], {}, "all looks, or all arrays"),
        ([Look("a", [])], {"offsets": [1]}, "each look carries its own"),
        ([Look("a", [[1, 2]], offsets=[1, 2])], {}, "sensor 'a': offsets must have shape"),
        ([Look("a", [[1, 2]], offsets=np.nan)], {}, "sensor 'a': offsets must be finite"),
        ([Look("a", [[1, 2]], ratios=[-1])], {}, "sensor 'a': ratios must be in"),
        ([Look("a", [])] * 1025, {}, "number of looks"),
        (positions().prepare([None, None]), {}, "another AdaptiveBirth"),
    ],
)
def test_wrong_looks_are_refused(looks, options, cause):
    with pytest.raises(msbirth.InputError, match=cause):
        positions()(looks, **options)


@pytest.mark.parametrize(
    ("rate", "half"), [(1e-3, 700), (1e-3, 70_000), (1e-12, 700), (1e-40, 700)]
)
def test_a_target_seen_in_every_scan_is_reported_however_rare_births_are(rate, half):
    model = msbirth.BearingRange(position=[0, 0], noise_std=[0.02, 3])
    clutter = msbirth.UniformClutter(10, [[-np.pi, np.pi], [0, 500]])
    sensor = msbirth.Sensor("radar", model, detection=0.9, clutter=clutter)
    prior, rng = msbirth.UniformPrior([[-half, half]] * 2, 3), np.random.default_rng(1)
    motion = msbirth.ConstantVelocity(acceleration_std=0.5)
    tracker = Tracker(msbirth.AdaptiveBirth([sensor], prior, motion, rate=rate))
    for time in range(30 + int(-np.log(rate))):
        false = rng.uniform(*clutter.bounds.T, (rng.poisson(10), 2))
        tracks = tracker([[[0.5, 50 + time / 2], *false]])
    assert tracks.ids.tolist() == [1]
    assert np.hypot(*tracks.positions[1]) == pytest.approx(50 + time / 2, abs=2)
