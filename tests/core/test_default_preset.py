"""Every target in one scan, with a calibrated existence, from any kind of sensor."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import msbirth
from benchmarks.scenes import count_found, cube, new_scan, observe, ring, square, targets_in_cube

DEGREES = {"angles": "degrees"}
TURN, TILT, FAR, FAST = [-180, 180], [-90, 90], [0, 40_000], [-300, 300]
KINDS = {
    "azimuth-elevation": ({"noise_std": [0.1, 0.1], **DEGREES}, [TURN, TILT]),
    "azimuth-elevation-range": ({"noise_std": [0.2, 0.2, 10], **DEGREES}, [TURN, TILT, FAR]),
    "bearing-range-rate": ({"noise_std": [0.2, 10, 1], **DEGREES}, [TURN, FAR, FAST]),
    "bearing": ({"noise_std": 0.1, **DEGREES}, [TURN]),
    "range": ({"noise_std": 3}, [FAR]),
    "range-rate": ({"noise_std": 0.5}, [FAST]),
    "tdoa": ({"noise_std": 3, "reference": [0, 0, 0]}, [[-20_000, 20_000]]),
    "bistatic-range": ({"noise_std": 3, "reference": [0, 0, 0]}, [FAR]),
    "fdoa": ({"noise_std": 0.5, "reference": [0, 0, 0], "velocity": [80, 0, 0]}, [FAST]),
}


def test_five_hundred_targets_are_born_in_one_scan():
    generator = np.random.default_rng(0)
    birth, states = cube(16, 500, 500, 4300), targets_in_cube(500, 4300, generator)
    born = birth(observe(birth, states, generator)[0])
    assert count_found(born.disjoint().means[:, ::2], states) >= 0.97 * 500
    assert_allclose(born.existence.sum(), 500, rtol=0.03)


@pytest.mark.parametrize("kind", ["radar", "bearing", "range", "tdoa"])
def test_each_kind_of_sensor_finds_its_targets_and_no_ghost(kind):
    birth, generator = ring(kind, rate=5), np.random.default_rng(2)
    states = birth.prior.sample(5, generator)
    born = birth(observe(birth, states, generator)[0]).disjoint()
    assert len(born) == count_found(born.means[:, ::2], states, 100) == 5


@pytest.mark.parametrize(
    "kinds",
    [list(KINDS), ["azimuth-elevation"] * 4, ["tdoa", "fdoa"] * 6, ["range", "bistatic-range"] * 4],
    ids=["all", "directions", "differences", "distances"],
)
def test_sensors_mix_in_three_dimensions(kinds):
    generator, sensors = np.random.default_rng(3), []
    for index, kind in enumerate(kinds):
        settings, bounds = KINDS[kind]
        site = generator.uniform(-8000, 8000, 3)
        model = msbirth.load_plugin("models", kind)(position=site, **settings)
        clutter = msbirth.UniformClutter(2, bounds)
        sensors.append(msbirth.Sensor(str(index), model, detection=0.98, clutter=clutter))
    birth = msbirth.AdaptiveBirth(sensors, msbirth.UniformPrior([[-5000, 5000]] * 3, 50), rate=3)
    states = birth.prior.sample(3, generator)
    born = birth(observe(birth, states, generator)[0]).disjoint()
    assert len(born) == count_found(born.means[:, ::2], states, 100) == 3


def test_rates_alone_join_the_right_target():
    generator, sensors = np.random.default_rng(0), []
    for index, site in enumerate(generator.uniform(-3000, 13_000, (8, 2))):
        model, bounds = msbirth.RangeRate(position=site, noise_std=0.3), [-150, 150]
        if index % 3 == 0:
            model, bounds = msbirth.Bearing(position=site, noise_std=0.25, **DEGREES), TURN
        clutter = msbirth.UniformClutter(2, [bounds])
        sensors.append(msbirth.Sensor(str(index), model, detection=0.99, clutter=clutter))
    birth = msbirth.AdaptiveBirth(sensors, ring("bearing").prior, rate=3)
    measurements, truth = observe(birth, birth.prior.sample(3, generator), generator)
    born = birth(measurements)
    assert all(entries in born.tuples.tolist() for entries in truth.tolist())
    assert len(born.disjoint()) == 3


def test_a_tuple_too_small_to_fix_a_position_is_found():
    clutter, sensors = msbirth.UniformClutter(0.1, [[0, 2000]]), []
    for index, site in enumerate(1000 * np.eye(3)):
        model = msbirth.Range(position=site, noise_std=10)
        sensors.append(msbirth.Sensor(str(index), model, detection=0.5, clutter=clutter))
    prior, search = msbirth.UniformPrior([[-200, 200]] * 3, 1), msbirth.Seeded(enumerate_below=0)
    birth = msbirth.AdaptiveBirth(sensors, prior, rate=1, sampler=search)
    born = birth([[1000, 1900], [1950, 1000], [100]])
    assert born.tuples[0].tolist() == [1, 2, 0]


def test_existence_is_calibrated():
    birth, generator, rows = square(3, 300, 0.7, 3, 3), np.random.default_rng(0), []
    for number in range(600):
        measurements, truth = new_scan(birth, generator)
        born = birth(measurements, scan=number)
        rows += zip(
            born.existence, [row in truth.tolist() for row in born.tuples.tolist()], strict=True
        )
    existence, real = np.array(rows).T
    for low, high in ((0, 0.1), (0.1, 0.4), (0.4, 0.7), (0.7, 1)):
        chosen = existence[inside := (low < existence) & (existence <= high)]
        assert len(chosen) > 300
        assert abs(real[inside].sum() - chosen.sum()) < 4 * np.sqrt(chosen @ (1 - chosen))


def test_a_clump_ends_with_about_its_targets_and_says_that_it_is_approximate():
    birth = cube(8, 30)
    born = birth(observe(birth, np.zeros((30, 6)), np.random.default_rng(0))[0])
    assert born.report.approximated
    assert_allclose(born.existence.sum(), 30, atol=3)


def test_a_narrow_posterior_says_so_and_stays_a_probability():
    birth, generator = square(3, 60, 0.7, 3, 3), np.random.default_rng(0)
    measurements, _ = observe(birth, birth.prior.sample(4, generator), generator)
    choices = {"sampler": "exhaustive", "enhancements": []}
    exact, narrow = (
        square(3, 60, 0.7, 3, 3, existence=msbirth.Posterior(width), **choices)(measurements)
        for width in (2**16, 8)
    )
    assert narrow.report.approximated
    assert not exact.report.approximated
    assert_allclose(narrow.existence.sum(), exact.existence.sum(), atol=1)
    for entries in narrow.tuples.T:
        assert np.bincount(entries, narrow.existence)[1:].max() <= 1 + 1e-9
