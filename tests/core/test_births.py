"""The result of a scan: labels, particles, prediction and the report."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import msbirth
from benchmarks.scenes import cube, new_scan, observe, ring, square


def born_by(targets=2, **choices):
    birth, generator = ring("radar", **choices), np.random.default_rng(4)
    measurements, _ = observe(birth, birth.prior.sample(targets, generator), generator)
    return birth, birth(measurements, scan=7)


def test_labels_name_the_next_scan_and_the_tuple():
    _, born = born_by()
    assert born.labels == [(8, tuple(row)) for row in born.tuples.tolist()]


def test_no_existence_exceeds_the_ceiling():
    assert_array_equal(born_by(max_existence=0.3)[1].existence[:2], 0.3)
    twins = square(2, 1000, 0.9, 1, 1, max_existence=0.6)([[[9, 9], [9, 9]], [[9, 9]]])
    assert_array_equal(twins.disjoint().existence, [0.6])


def test_prediction_applies_the_motion():
    birth, born = born_by()
    matrix, noise = (
        np.kron(np.eye(2), [[1, 1], [0, 1]]),
        np.kron(np.eye(2), [[6.25, 12.5], [12.5, 25]]),
    )
    assert_allclose(born.predict().means, born.means @ matrix.T)
    assert_allclose(born.predict().covariances, matrix @ born.covariances @ matrix.T + noise)
    assert_allclose(born.predict(2).means, born.predict().predict().means)
    assert birth.motion.period == 1


@pytest.mark.parametrize("evaluator", ["laplace", "hybrid", "smc"])
@pytest.mark.parametrize("count", [None, 3000])
def test_particles_have_the_moments_of_their_component(evaluator, count):
    born = born_by(evaluator=evaluator)[1].disjoint().predict()
    for states, weights, mean, covariance in zip(
        *born.particles(count), born.means, born.covariances, strict=True
    ):
        whitened = (states - mean) @ np.linalg.inv(np.linalg.cholesky(covariance)).T
        assert_allclose(weights.sum(), 1)
        assert_allclose(weights @ whitened, 0, atol=0.15)
        assert_allclose(whitened.T * weights @ whitened, np.eye(4), atol=0.25)


def test_the_report_accounts_for_each_stage():
    choices = {"preset": "paper", "evaluator": "laplace"}
    plain, cached = (
        born_by(enhancements=names, **choices)[1].report for names in ([], ["memoize"])
    )
    assert (
        cached.evaluations + cached.stages[0].removed == plain.evaluations > 5 * cached.evaluations
    )
    report = born_by(**choices)[1].report
    assert [(stage.name, stage.unit) for stage in report.stages if stage.unit] == [
        ("preprune", "measurements"),
        ("gate", "pairs"),
        ("memoize", "evaluations"),
        ("skip-missed", "tuples"),
        ("prune-cap", "components"),
    ]
    assert all(0 < stage.seconds < report.seconds for stage in report.stages)


@pytest.mark.parametrize("enhancements", [[], ["gate", "preprune"]])
def test_the_fused_chain_counts_evaluations_as_the_batched_one(enhancements):
    class Costly(msbirth.Gaussian):
        is_cheap = False

    choices = {"preset": "paper-baseline", "enhancements": [*enhancements, "memoize"]}
    fused, batched = (cube(4, 3, evaluator=each, **choices) for each in ("gaussian", Costly()))
    measurements, _ = new_scan(fused, np.random.default_rng(0))
    reports = [birth(measurements).report for birth in (fused, batched)]
    saved = [next(s.removed for s in each.stages if s.name == "memoize") for each in reports]
    assert saved[0] == 0 < saved[1]
    assert reports[0].evaluations == reports[1].evaluations + saved[1]
