"""Scans at the edge of what makes sense, under every preset."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import msbirth
from benchmarks.scenes import cube, observe, ring, square, targets_in_cube

PRESETS = pytest.mark.parametrize("preset", ["default", "paper", "paper-baseline"])
NOTHING = np.empty((0, 2))
SEEN = [[[100.0, 100.0]], [[105.0, 95.0]], [[98.0, 103.0]]]


def three(detection=0.9, false_alarms=1, **choices):
    return square(3, 1000, detection, false_alarms, 0.9, **choices)


@PRESETS
def test_one_sensor_gives_its_measurement_the_odds_against_clutter(preset):
    born = square(1, 1000, 0.9, 2, 0.5, preset=preset)([[[500, 500]]])
    psi = 0.9 / 1000**2 / (2 / 1080**2)
    expected = 0.5 * psi / (1 + 0.5 * psi) if preset == "default" else 0.5 * psi / (psi + 0.1)
    assert_array_equal(born.tuples, [[1]])
    assert_allclose(born.existence, [expected], rtol=0.05)


@PRESETS
@pytest.mark.parametrize("scan", [[NOTHING] * 3, [None] * 3, [[], None, NOTHING]])
def test_no_measurements_give_no_births(preset, scan):
    born = three(preset=preset)(scan)
    assert born.tuples.shape == (0, 3)
    assert born.covariances.shape == born.predict().disjoint().covariances.shape == (0, 4, 4)
    assert born.particles(5)[0].shape == (0, 5, 4)


def test_a_sensor_that_did_not_look_is_no_miss():
    idle, blind = (three().log_psi([*SEEN[:2], last], [[1, 1, 0]]) for last in (None, NOTHING))
    assert_allclose(blind - idle, np.log(0.1))


@PRESETS
def test_association_of_exactly_one_excludes_a_measurement(preset):
    born = three(preset=preset)(SEEN, [[0.0], [1.0], [0.0]])
    assert_array_equal(born.tuples[0], [1, 0, 1])
    assert not born.tuples[:, 1].any()
    assert not len(three(preset=preset)(SEEN, [[1.0]] * 3))


@PRESETS
@pytest.mark.parametrize(("detection", "false_alarms"), [(1, 1), (0.9, 0), (1, 0)])
def test_certain_detection_and_no_clutter_are_limits(preset, detection, false_alarms):
    exact = three(detection, false_alarms, preset=preset)(SEEN)
    near = three(min(detection, 1 - 1e-12), max(false_alarms, 1e-12), preset=preset)(SEEN)
    assert_array_equal(exact.tuples[0], [1, 1, 1])
    assert_allclose(exact.existence[0], near.existence[0], rtol=1e-6)
    assert detection < 1 or exact.tuples.all()


def test_without_clutter_every_measurement_is_a_target():
    birth, generator = cube(4, 6, false_alarms=0), np.random.default_rng(0)
    measurements, truth = observe(birth, targets_in_cube(6, 2000, generator), generator)
    born = birth(measurements).disjoint(0.99)
    assert sorted(born.tuples.tolist()) == sorted(truth.tolist())


def test_a_sensor_that_never_detects_is_in_no_tuple():
    birth = three()
    blind = attrs.evolve(birth.sensors[0], detection=0)
    born = msbirth.AdaptiveBirth([blind, *birth.sensors[1:]], birth.prior, rate=1)(SEEN)
    assert_array_equal(born.tuples[0], [0, 1, 1])
    assert not born.tuples[:, 0].any()


def test_a_birth_rate_of_zero_gives_nothing():
    assert not len(square(3, 1000, 0.9, 1, 0)(SEEN))


@pytest.mark.parametrize("sampler", ["exhaustive", msbirth.Seeded(enumerate_below=0)])
def test_duplicate_measurements_share_one_target(sampler):
    born = three(sampler=sampler)([SEEN[0] * 2, *SEEN[1:]])
    assert sorted(born.tuples[:2].tolist()) == [[1, 1, 1], [2, 1, 1]]
    assert_allclose(born.existence[:2], 0.5, atol=0.01)


@pytest.mark.parametrize("evaluator", ["hybrid", "laplace", "smc"])
@pytest.mark.parametrize("kind", ["radar", "range", "bearing"])
def test_a_target_on_top_of_a_sensor_is_born(kind, evaluator):
    sensors = ring(kind, 5).sensors
    prior = msbirth.UniformPrior([[-2000, 12000]] * 2, 30)
    birth = msbirth.AdaptiveBirth(sensors, prior, rate=1, evaluator=evaluator)
    state = np.kron(sensors[0].model.position, [1, 0])[None]
    born = birth([sensor.measure(state) for sensor in sensors]).disjoint()
    assert len(born) == 1
    whitened = np.linalg.solve(np.linalg.cholesky(born.covariances[0]), born.means[0] - state[0])
    assert np.abs(whitened).max() < 3
    assert born.covariances[0, ::2, ::2].trace() < 50**2


@pytest.mark.parametrize("preset", ["default", "paper-baseline"])
def test_sixty_four_sensors_do_not_overflow(preset):
    birth, generator = cube(64, 1, 0.1, preset=preset), np.random.default_rng(0)
    measurements, truth = observe(birth, targets_in_cube(1, 2000, generator), generator)
    born = birth(measurements)
    assert born.log_psi[0] > np.log(np.finfo(float).max)
    assert_array_equal(born.tuples[0], truth[0])
    assert_allclose(born.existence[0], 1, rtol=1e-3)


def test_the_callers_arrays_are_neither_changed_nor_kept():
    measurements, association = [np.array(rows) for rows in SEEN], [np.array([0.2])] * 3
    born = three(evaluator="smc")(measurements, association)
    assert [rows.tolist() for rows in measurements] == SEEN
    assert all(rows.flags.writeable for rows in measurements + association)
    before = born.particles()[0]
    measurements[0] += 500
    assert_array_equal(born.particles()[0], before)


def test_any_array_layout_or_a_dict_gives_the_same():
    sealed = np.asfortranarray(np.float32(SEEN[0]))
    sealed.flags.writeable = False
    given = {"s2": np.int32(SEEN[2]), "s0": sealed, "s1": np.repeat(SEEN[1], 2, axis=1)[:, ::2]}
    assert_array_equal(three()(given).log_psi, three()(SEEN).log_psi)
