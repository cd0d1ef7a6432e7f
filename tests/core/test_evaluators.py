"""ψ̄ for models written in NumPy, for measurements with their own time and noise, and its parts."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

import msbirth
from benchmarks.scenes import cube, observe, ring
from msbirth.evaluators import _simd as simd


def in_numpy(sensor):
    """The same sensor, with nothing that a kernel can read."""
    model = msbirth.Nonlinear(
        sensor.model.measure, covariance=sensor.noise, periods=sensor.periods, observed=(0, 2)
    )
    return msbirth.Sensor(
        sensor.name,
        model,
        detection=sensor.detection,
        clutter=sensor.clutter.__call__,
        coverage=sensor.coverage,
    )


@pytest.mark.parametrize("kind", ["radar", "bearing", "range", "tdoa"])
@pytest.mark.parametrize("offsets", [None, [0.0, 0.4, -0.3, 0.2, 0.0]])
def test_a_numpy_model_gives_the_births_of_the_compiled_one(kind, offsets):
    compiled, generator = ring(kind, 5, false_alarms=2, rate=2), np.random.default_rng(1)
    sensors = [in_numpy(sensor) for sensor in compiled.sensors]
    plain = msbirth.AdaptiveBirth(sensors, compiled.prior, compiled.motion, rate=2)
    measurements, _ = observe(compiled, compiled.prior.sample(2, generator), generator)
    ours, theirs = (birth(measurements, offsets=offsets).disjoint() for birth in (compiled, plain))
    assert len(ours) == 2
    order = np.lexsort(ours.tuples.T), np.lexsort(theirs.tuples.T)
    assert_array_equal(ours.tuples[order[0]], theirs.tuples[order[1]])
    assert_allclose(ours.log_psi[order[0]], theirs.log_psi[order[1]], atol=0.05)
    assert_allclose(ours.means[order[0]], theirs.means[order[1]], atol=1)


@pytest.mark.parametrize(
    ("evaluator", "error"), [("gaussian", 1e-9), ("laplace", 1e-8), ("smc", 0.1)]
)
def test_own_time_and_noise_give_the_joint_gaussian(evaluator, error):
    birth, generator = cube(3, 1, evaluator=evaluator), np.random.default_rng(0)
    offsets, measured = [-0.5, 0.0, 0.3], generator.normal(500, 15, (3, 1, 3))
    noises = [root @ root.T + np.eye(3) for root in generator.normal(0, 8, (3, 3, 3))]
    design = np.vstack([birth.motion.transition(offset)[0][::2] for offset in offsets])
    prior = birth.prior.covariance
    kicks = [birth.motion.transition(offset)[1][::2, ::2] for offset in offsets]
    noise = block_diag(*noises) + block_diag(*kicks)
    spread = design @ prior @ design.T + noise
    expected = multivariate_normal(cov=spread).logpdf(measured.ravel()) + 3 * np.log(
        0.095 * 2000**3
    )
    weighted = design.T @ np.linalg.inv(noise)
    covariance = np.linalg.inv(np.linalg.inv(prior) + weighted @ design)
    gain = covariance @ weighted
    born = birth(measured, offsets=offsets, noise=noises)
    deviations = np.sqrt(np.diagonal(born.covariances[0]))
    assert_allclose(born.log_psi[0], expected, atol=error)
    assert np.abs((born.means[0] - gain @ measured.ravel()) / deviations).max() < error
    assert_allclose(deviations**2, np.diagonal(covariance), rtol=2 * error)


def test_seeded_joins_measurements_that_only_their_times_reconcile():
    birth, generator = cube(6, 1), np.random.default_rng(0)
    offsets = [generator.uniform(-3, 3, 20) for _ in range(6)]
    measurements = [generator.uniform(-1000, 1000, (20, 3)) for _ in range(6)]
    for rows, times in zip(measurements, offsets, strict=True):
        rows[0] = times[0] * np.array([70, -60, 50])
    born = birth(measurements, offsets=offsets)
    assert_array_equal(born.tuples[0], 1)
    assert_allclose(born.means[0, 1::2], [70, -60, 50], atol=1)


class TwoAirfields:
    parts = [multivariate_normal([x, 0, 0, 0], [900, 25, 900, 25]) for x in (-4000, 4000)]  # noqa: RUF012
    mean, covariance = np.zeros(4), np.diag([900 + 4000**2, 25, 900, 25])

    def log_density(self, states):
        return np.logaddexp(*(part.logpdf(states) for part in self.parts)).reshape(-1) - np.log(2)


@pytest.mark.parametrize("evaluator", ["hybrid", "laplace", "smc"])
def test_a_users_prior_and_detection_enter_psi(evaluator):
    sensor = msbirth.Sensor(
        "s",
        msbirth.Position(noise_std=[10, 10]),
        detection=lambda states: np.where(states[:, 1] > 0, 0.9, 0.3),
        clutter=lambda rows: 1e-9 * (1 + np.abs(rows[:, 0])),
    )
    birth = msbirth.AdaptiveBirth([sensor], TwoAirfields(), rate=1, evaluator=evaluator)
    born = birth([[[4020, 10], [0, 0]]])
    density = 0.5 * multivariate_normal([4000, 0], 1000).pdf([4020, 10])
    assert_array_equal(born.tuples, [[1]])
    assert_allclose(born.log_psi, np.log(0.6 * density / 4021e-9), atol=0.1)
    assert_allclose(born.means[0, 1], 0.5 * 5 * np.sqrt(2 / np.pi), atol=0.5)


@pytest.mark.parametrize("evaluator", ["hybrid", "laplace", "smc"])
def test_diverging_bearings_make_no_ghost(evaluator):
    birth = ring("bearing", 2, evaluator=evaluator)
    sites = [sensor.model.position for sensor in birth.sensors]
    away = np.degrees(np.arctan2(*(sites[0] - sites[1])[::-1]))
    assert birth.log_psi([[[away + 60]], [[away + 130]]], [[1, 1]]) < -100


def test_two_ranges_cross_twice():
    clutter = msbirth.UniformClutter(1, [[0, 1000]])
    sensors = [
        msbirth.Sensor(
            str(x), msbirth.Range(position=[x, 0], noise_std=1), detection=1, clutter=clutter
        )
        for x in (-300, 300)
    ]
    birth = msbirth.AdaptiveBirth(sensors, msbirth.UniformPrior([[-500, 500]] * 2, 1), rate=1)
    born = birth([[500], [500]])
    states, weights = born.particles()
    assert_allclose(born.log_psi, np.log(2 / 0.96), atol=0.05)
    assert_allclose(weights[0] @ (states[0, :, 2] > 0), 0.5, atol=0.03)
    assert_allclose(np.abs(states[0, :, 2]) @ weights[0], 400, atol=1)


def test_coverage_that_spans_the_wrap_is_one_sector():
    radar = ring("radar", 1).sensors[0]
    prior = msbirth.GaussianPrior(np.kron(radar.model.position - [3000, 0], [1, 0]), [10, 1, 10, 1])
    for sector, detection in (([170, 190], 0.95), ([-190, -170], 0.95), ([-170, 170], 0)):
        sensor = attrs.evolve(radar, coverage=[sector, [0, np.inf]])
        for one in (sensor, in_numpy(sensor)):
            log_psi = msbirth.AdaptiveBirth([one], prior, rate=1).log_psi([[]], [[0]])
            assert_allclose(log_psi, np.log(1 - detection), atol=1e-6)


def test_a_pose_moves_and_turns_the_sensor():
    fixed = ring("radar", 2)
    loose = [
        attrs.evolve(one, model=attrs.evolve(one.model, position=None)) for one in fixed.sensors
    ]
    moving = msbirth.AdaptiveBirth(loose, fixed.prior, rate=fixed.rate)
    measurements = [sensor.measure(np.array([[4000.0, 0, 6000, 0]])) for sensor in fixed.sensors]
    poses = [(*sensor.model.position, 30) for sensor in fixed.sensors]
    turned = moving([rows - [30, 0] for rows in measurements], poses=poses)
    assert_allclose(turned.log_psi, fixed(measurements).log_psi)


@pytest.mark.parametrize("convert", [lambda sensor: sensor, in_numpy])
def test_locate_inverts_what_can_be_inverted(convert):
    radars, state = ring("radar", 2), np.array([[4000.0, 0, 6000, 0]])
    sensors = [convert(radars.sensors[0]), convert(ring("bearing", 2).sensors[1])]
    birth = msbirth.AdaptiveBirth(sensors, radars.prior, rate=1)
    found = msbirth.locate(birth.prepare([sensor.measure(state) for sensor in sensors]))
    jacobian = sensors[0].linearize(state)[1][0, :, ::2]
    assert found.located.tolist() == [True, False]
    assert_allclose(found.positions[0], [4000, 6000])
    assert_allclose(jacobian @ found.covariances[0] @ jacobian.T, sensors[0].noise, atol=1e-4)


def test_the_polynomials_match_their_functions():
    exp, atan2 = (getattr(one, "py_func", one) for one in (simd.exp_negative, simd.atan2))
    turns, exponents = np.linspace(-np.pi, np.pi, 2001), np.linspace(-79, 0, 1001)
    assert_allclose(
        [atan2(np.sin(turn), np.cos(turn)) for turn in turns], turns, rtol=0, atol=1e-12
    )
    assert_allclose([exp(exponent) for exponent in exponents], np.exp(exponents), rtol=1e-10)
    assert exp(-np.inf) == atan2(0.0, 0.0) == 0


@pytest.mark.parametrize("evaluator", [msbirth.Hybrid(), msbirth.Laplace()])
def test_densities_are_the_same_whatever_was_weighed_before(evaluator):
    birth, generator = ring("bearing", 3, rate=2), np.random.default_rng(0)
    measurements, truth = observe(birth, birth.prior.sample(2, generator), generator)
    tuples = np.vstack([truth, [[1, 0, 0], [0, 0, 0]]])
    alone = evaluator.densities(birth.prepare(measurements), tuples)
    for before, other in [
        (tuples[::-1], evaluator),
        (truth, evaluator),
        (tuples, msbirth.Hybrid(9)),
    ]:
        scan = birth.prepare(measurements)
        other.log_psi(scan, before)[:] = 0
        after = evaluator.densities(scan, tuples)
        assert_array_equal(after.means, alone.means)
        assert_array_equal(after.covariances, alone.covariances)
