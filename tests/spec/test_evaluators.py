from itertools import count

import attrs
import numpy as np
import pytest
from hypothesis import strategies as st

import msbirth
from msbirth.testing import _oracle as oracle
from msbirth.testing import cases, checks
from msbirth.testing._evaluator import EXACT, QUADRATURE, SAMPLING, require_agreement, trusted
from msbirth.testing._simulate import MODELS, Layout, simulate
from spec.support import EFFORT, any_mix, for_all, without_limits


@pytest.mark.spec("V1")
@pytest.mark.parametrize("kind", MODELS)
def test_the_built_in_models_measure_their_formulas(kind):
    @for_all(cases([kind], sensors=2, tuples=1), count=6)
    def holds(case):
        states = case.prior.sample(20, np.random.default_rng(0))
        for sensor in case.sensors:
            error = sensor.residuals(sensor.measure(states), oracle.measure(sensor.model, states))
            assert np.all(np.abs(error) < 1e-8 * np.sqrt(np.diagonal(sensor.noise)))

    holds()


@pytest.mark.spec("V2")
@for_all(cases() | cases(centre=(5e5, 4e6), extent=100.0), count=40)
def test_the_closed_form_is_exact(case):
    solutions = oracle.solve(case)
    for evaluator in (msbirth.Gaussian(), msbirth.Laplace(), msbirth.Hybrid()):
        require_agreement(evaluator, case, solutions, EXACT)


def with_own_times_and_noise(case):
    rng, pairs = np.random.default_rng(case.seed), list(zip(case.sensors, case.counts, strict=True))
    looked = [rows is not None for rows in case.measurements]
    offsets = [rng.uniform(-1, 1, count) for _, count in pairs]
    noise = [rng.uniform(0.5, 3, (count, 1, 1)) * sensor.noise for sensor, count in pairs]
    offsets, noise = (
        [each if seen else None for each, seen in zip(arrays, looked, strict=True)]
        for arrays in (offsets, noise)
    )
    return attrs.evolve(case, offsets=offsets, noise=noise)


def with_varying_detection_and_clutter(case):
    middle, extent = case.prior.mean[0], np.sqrt(case.prior.covariance[0, 0])

    def detection(states):
        return 0.5 + 0.1 * np.tanh((states[:, 0] - middle) / (4 * extent))

    def clutter(values):
        return 2 + np.sin(values[:, 0])

    first = attrs.evolve(case.sensors[0], detection=detection, clutter=clutter)
    return attrs.evolve(case, sensors=[first, *case.sensors[1:]])


@pytest.mark.spec("V3")
@pytest.mark.compiled
@pytest.mark.parametrize("kind", MODELS)
def test_any_mix_of_sensors_agrees_with_quadrature(kind):
    """Scans are drawn until each variation has had tuples of several sensors compared."""
    partner = MODELS[(MODELS.index(kind) + 5) % len(MODELS)]
    layout, seeds = Layout(kinds=(kind, kind, partner), sensors=3, tuples=12, mild=True), count()
    for vary in (
        with_own_times_and_noise,
        without_limits,
        with_varying_detection_and_clutter,
    ):
        compared = 0
        while compared < 3 * EFFORT:
            seed = next(seeds)
            assert seed < 200 * max(EFFORT, 1)
            case = vary(simulate(layout, seed))
            solutions = trusted(case)
            require_agreement(msbirth.Laplace(), case, solutions, QUADRATURE)
            require_agreement(msbirth.Hybrid(), case, solutions, QUADRATURE)
            require_agreement(msbirth.SMC(), case, solutions, SAMPLING)
            compared += sum(np.count_nonzero(entries) > 1 for entries in solutions)


@attrs.frozen
class Inflated:
    inner: msbirth.Evaluator
    factor: float

    def log_psi(self, scan, tuples):
        return self.inner.log_psi(scan, tuples) + np.log(self.factor)

    def densities(self, scan, tuples):
        return self.inner.densities(scan, tuples)


@pytest.mark.spec("V4")
@pytest.mark.compiled
@pytest.mark.parametrize("particles", [16, 1000])
def test_smc_is_unbiased(particles):
    def unbiasedness(evaluator):
        return next(each for each in checks(evaluator, effort=EFFORT) if each.number == "C14")()

    assert "times the true one" in unbiasedness(msbirth.SMC(particles))
    if particles == 1000:
        with pytest.raises(AssertionError, match=r"1\.0[01]"):
            unbiasedness(Inflated(msbirth.SMC(particles), 1.01))


@pytest.mark.spec("V4")
@pytest.mark.compiled
def test_smc_converges_to_the_closed_form():
    def errors(case):
        right = np.array([solution.log_psi for solution in oracle.solve(case).values()])
        runs = (case.birth(evaluator=msbirth.SMC(size)) for size in (32, 512, 8192))
        return [
            np.mean((run.log_psi(tuples=case.tuples, **case.arguments) - right) ** 2)
            for run in runs
        ]

    scans = (simulate(Layout(tuples=12), seed) for seed in range(round(40 * EFFORT)))
    coarse, middle, fine = np.sqrt(np.mean([errors(case) for case in scans], axis=0))
    # Sixteen times the particles should quarter the error; half is demanded.
    assert fine < middle / 2 < coarse / 4
    assert fine < 0.02


@pytest.mark.spec("V5")
@for_all(any_mix() | cases(tuples=24), st.randoms(), count=30)
def test_an_estimate_is_a_fixed_function_of_seed_scan_and_tuple(case, random):
    tuples, smc = np.array(case.tuples), msbirth.SMC(particles=64)
    rows = random.choices(range(len(tuples)), k=5)
    for evaluator in (smc, msbirth.Hybrid(), case.evaluator):
        whole = evaluator.log_psi(case.prepare(), tuples)
        np.testing.assert_array_equal(evaluator.log_psi(case.prepare(), tuples[rows]), whole[rows])
        alone, among = (evaluator.densities(case.prepare(), each) for each in (tuples[-1:], tuples))
        np.testing.assert_array_equal(alone.means, among.means[-1:])
        np.testing.assert_array_equal(alone.covariances, among.covariances[-1:])
    values = smc.log_psi(case.prepare(), tuples)
    if np.isfinite(values[1:]).any():
        for other in (
            attrs.evolve(case, seed=case.seed + 1),
            attrs.evolve(case, scan=case.scan + 1),
        ):
            assert not np.array_equal(smc.log_psi(other.prepare(), tuples), values)
