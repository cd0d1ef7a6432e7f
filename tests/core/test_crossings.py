"""Rings that cross twice within what the other measurements allow, against quadrature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

import msbirth

TARGET = np.array([[640.0, 0, 480, 0]])
NEAR, FAR = [1050.0, 900], [520.0, -150]


def radar(site):
    return msbirth.BearingRange(position=site, noise_std=[14, 5], angles="degrees")


def ring(site):
    return msbirth.Range(position=site, noise_std=5)


def in_numpy(model):
    return msbirth.Nonlinear(model.measure, covariance=model.noise, observed=(0, 2))


VAGUE = msbirth.Position(noise_std=[90, 90])
MODELS = {
    "two wide beams": [radar(NEAR), radar(FAR)],
    "a beam and a ring": [radar(NEAR), ring(FAR)],
    "a position and two rings": [VAGUE, ring(NEAR), ring(FAR)],
    "rings written in NumPy": [VAGUE, in_numpy(ring(NEAR)), in_numpy(ring(FAR))],
}


def by_quadrature(sensors, half_side):
    """log ψ̄ of the target's own measurements, and the position's total variance."""
    east, north = (axis.ravel() for axis in np.meshgrid(*[np.arange(0.0, 1300, 4)] * 2))
    states = np.column_stack([east, 0 * east, north - 200, 0 * east])
    logs = np.full(len(states), 2 * np.log(4 / (2 * half_side)))
    for sensor in sensors:
        gaps = sensor.residuals(sensor.measure(TARGET), sensor.measure(states))
        variances = sensor.noise.diagonal()
        logs += np.log(0.8) - 0.5 * (gaps**2 / variances + np.log(2 * np.pi * variances)).sum(1)
    spread = np.cov(states[:, ::2].T, aweights=np.exp(logs - logs.max()), bias=True)
    return logsumexp(logs), np.trace(spread)


@pytest.mark.parametrize("half_side", [1_500, 50_000])
@pytest.mark.parametrize("kind", MODELS)
def test_every_evaluator_weighs_both_crossings(kind, half_side):
    sensors = [
        msbirth.Sensor(str(index), model, detection=0.8, clutter=lambda rows: np.ones(len(rows)))
        for index, model in enumerate(MODELS[kind])
    ]
    prior = msbirth.UniformPrior([[-half_side, half_side]] * 2, 10)
    birth = msbirth.AdaptiveBirth(sensors, prior, rate=0.5)
    scan = birth.prepare([sensor.measure(TARGET) for sensor in sensors])
    log_psi, variance = by_quadrature(sensors, half_side)
    tuples = np.ones((1, len(sensors)), int)
    for evaluator, error in [
        (msbirth.SMC(50_000), 0.02),
        (msbirth.Hybrid(), 0.05),
        (msbirth.Laplace(), 0.05),
    ]:
        found = np.trace(evaluator.densities(scan, tuples).covariances[0, ::2, ::2])
        assert_allclose(found, variance, rtol=error)
        assert_allclose(evaluator.log_psi(scan, tuples), log_psi, atol=error)


@pytest.mark.parametrize("evaluator", ["laplace", "hybrid", "smc"])
def test_the_all_missed_tuple_is_exact_where_detection_is_constant(evaluator):
    clutter = msbirth.UniformClutter(1, [[0, 2000]])
    sensors = [
        msbirth.Sensor(name, ring(NEAR), detection=chance, clutter=clutter)
        for name, chance in zip("abc", [0.6, 0.3, 0.9], strict=True)
    ]
    prior = msbirth.UniformPrior([[0, 1000], [-50, 50]], 10)
    birth = msbirth.AdaptiveBirth(sensors, prior, rate=0.5, evaluator=evaluator)
    scan, tuples = birth.prepare([[[1000.0]], [], None]), np.array([[1, 0, 0], [0, 0, 0]])
    log_psi, densities = (
        ask(scan, tuples) for ask in (birth.evaluator.log_psi, birth.evaluator.densities)
    )
    assert log_psi[0] == birth.evaluator.log_psi(scan, tuples[:1])[0]
    assert_allclose(log_psi[1], np.log(0.4 * 0.7), rtol=1e-14)
    assert_allclose(densities.means[1], prior.mean)
    assert_allclose(densities.covariances[1], prior.covariance, atol=1e-9)
