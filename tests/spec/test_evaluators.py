from itertools import count

import attrs
import numpy as np
import pytest
from hypothesis import strategies as st
from scipy.stats import norm, sem, t

import msbirth
from msbirth.testing import Case, cases, checks
from msbirth.testing import _oracle as oracle
from msbirth.testing._agreement import EXACT, SAMPLING, require_agreement, tolerance_of, trusted
from msbirth.testing._simulate import CAMERAS, MODELS, Layout, simulate
from msbirth.testing._vary import enriched
from spec.support import EFFORT, VARIED_LINEAR, any_mix, ever, for_all, own_log_psi, without_limits


@pytest.mark.spec("V1")
@pytest.mark.parametrize("kind", MODELS)
def test_the_built_in_models_measure_their_formulas(kind):
    @for_all(cases([kind], sensors=2, tuples=1), count=6)
    def holds(case):
        rng, attitude = np.random.default_rng(case.seed), ("heading", "pitch", "roll", "horizon")
        states = case.prior.sample(20, rng)
        turned = enriched(case, [f"model.{name}" for name in attitude], rng)
        for sensor in (*case.sensors, *turned.sensors):
            error = sensor.residuals(sensor.measure(states), oracle.measure(sensor.model, states))
            assert np.all(np.abs(error) < 1e-8 * np.sqrt(np.diagonal(sensor.noise)))

    holds()


@pytest.mark.spec("V2")
@for_all(cases() | cases(centre=(5e5, 4e6), extent=100.0) | VARIED_LINEAR, count=45)
def test_the_closed_form_is_exact(case):
    solutions = oracle.solve(case)
    for evaluator in (msbirth.Gaussian(), msbirth.Laplace(), msbirth.Hybrid()):
        require_agreement(evaluator, case, solutions, EXACT)


def agreeing(case):
    """Hold each evaluator to quadrature, and count the tuples of several sensors compared."""
    solutions = trusted(case)
    for evaluator in (msbirth.Laplace(), msbirth.Hybrid()):
        require_agreement(evaluator, case, solutions, tolerance_of(case))
    require_agreement(msbirth.SMC(), case, solutions, SAMPLING)
    return sum(np.count_nonzero(entries) > 1 for entries in solutions)


@pytest.mark.spec("V3")
@pytest.mark.compiled
@pytest.mark.parametrize("kind", MODELS + CAMERAS)
def test_any_mix_of_sensors_agrees_with_quadrature(kind):
    """Scans are drawn until each variation has had tuples of several sensors compared."""
    partner = MODELS[((MODELS + CAMERAS).index(kind) + 5) % len(MODELS)]
    layout, seeds = Layout(kinds=(kind, kind, partner), sensors=3, tuples=12, mild=True), count()
    for features in (
        ["look.offsets", "look.noise"],
        [],
        ["sensor.detection: function", "sensor.clutter: function"],
    ):
        compared = 0
        while compared < 3 * EFFORT:
            seed = next(seeds)
            assert seed < 200 * max(EFFORT, 1)
            case = without_limits(simulate(layout, seed))
            compared += agreeing(enriched(case, features, np.random.default_rng(seed)))


@pytest.mark.spec("V3")
@pytest.mark.compiled
@pytest.mark.slow
def test_varied_scans_agree_with_quadrature():
    assert ever(agreeing, cases(MODELS + CAMERAS, tuples=12, mild=True, varied=True), count=20)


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
        return next(each for each in checks(evaluator, effort=EFFORT / 8) if each.number == "C14")()

    assert "times the true one" in unbiasedness(msbirth.SMC(particles))
    if particles == 1000:
        with pytest.raises(AssertionError, match=r"1\.0[01]"):
            unbiasedness(Inflated(msbirth.SMC(particles), 1.01))


def sensor(model, **options):
    clutter = msbirth.UniformClutter(1, [[0, 100]])
    return msbirth.Sensor(f"at {model.position}", model, detection=0.8, clutter=clutter, **options)


def ranged(x, **options):
    return sensor(msbirth.Range(position=[x, 0], noise_std=4), **options)


FAR_FROM_LINEAR = {
    "two crossings": ([ranged(-40), ranged(40)], [[60], [55]]),
    "an arc": ([ranged(-40), ranged(40)], [[60], []]),
    "an edge": ([ranged(-40), ranged(40, coverage=[[0, 70]])], [[60], []]),
    "near bearings": (
        [sensor(msbirth.Bearing(position=[x, -20], noise_std=0.25)) for x in (-15, 15)],
        [[1.3], [1.7]],
    ),
}


@pytest.mark.spec("V4")
@pytest.mark.compiled
@pytest.mark.parametrize("scan", FAR_FROM_LINEAR)
def test_smc_is_unbiased_far_from_linear(scan):
    sensors, seen = FAR_FROM_LINEAR[scan]
    case = Case(sensors, msbirth.UniformPrior([[-80, 80]] * 2, 1), seen)
    entries, states = tuple(case.counts), np.zeros((400**2, 4))
    states[:, ::2] = np.reshape(np.meshgrid(*[np.arange(-79.8, 80, 0.4)] * 2), (2, -1)).T
    integrand = np.ones(len(states))
    for one, rows in zip(sensors, case.measurements, strict=True):
        predicted = oracle.measure(one.model, states)
        chance = 0.8 * (1 if one.coverage is None else predicted[:, 0] <= one.coverage[0, 1])
        errors = one.residuals(rows, predicted)[:, 0] if len(rows) else None
        integrand *= (
            1 - chance
            if errors is None
            else chance * 100 * norm.pdf(errors, 0, one.model.noise_std)
        )
    birth, seeds = case.birth(evaluator=msbirth.SMC(200)), range(round(200 * max(EFFORT, 1)))
    logs = [birth.log_psi(seen, [entries], scan=seed)[0] for seed in seeds]
    ratios = np.exp(logs) / integrand.mean()
    # The grid is itself good to a few parts in a thousand.
    margin = 0.005 + sem(ratios) * t.isf(0.5e-9, len(ratios) - 1)
    assert abs(ratios.mean() - 1) < margin < abs(1.1 * ratios.mean() - 1)


@pytest.mark.spec("V3")
@pytest.mark.compiled
@pytest.mark.parametrize("std", [0.002, 0.1])
@pytest.mark.parametrize("site", [(0, 0), (-60, 55), (200, 30)])
@pytest.mark.parametrize("is_uniform", [True, False])
def test_a_lone_bearing_is_summed_along_its_ray(std, site, is_uniform):
    """From inside the prior and from outside it, against quadrature in polar coordinates."""
    angle = np.arctan2(-10 - site[1], 20 - site[0])
    ranges, sigmas = np.meshgrid(np.arange(0.05, 400, 0.1), np.linspace(-5, 5, 101))
    x, y = (
        at + ranges * turn(angle + std * sigmas)
        for at, turn in zip(site, (np.cos, np.sin), strict=True)
    )
    if is_uniform:
        prior = msbirth.UniformPrior([[-80, 80]] * 2, 1)
        density = (np.maximum(abs(x), abs(y)) < 80) / 160**2
    else:
        prior = msbirth.GaussianPrior([0] * 4, [40, 1, 25, 1])
        density = norm.pdf(x, 0, 40) * norm.pdf(y, 0, 25)
    right = 0.8 * 100 * np.sum(density * ranges * norm.pdf(sigmas)) * 0.1**2
    seen = [[[angle]]]
    case = Case([sensor(msbirth.Bearing(position=site, noise_std=std))], prior, seen)
    log_psi = case.birth(evaluator="hybrid").log_psi(seen, [(1,)])[0]
    assert log_psi == pytest.approx(np.log(right), abs=0.1)


@pytest.mark.spec("V6")
@pytest.mark.parametrize("evaluator", ["laplace", "hybrid", "smc"])
@for_all(any_mix(tuples=4), st.sampled_from(["uniform", "own"]), count=8)
def test_the_all_missed_tuple_is_exact(evaluator, case, prior):
    case = enriched(without_limits(case), [f"scan.prior: {prior}"], np.random.default_rng(0))
    looks = zip(case.sensors, case.measurements, strict=True)
    right = sum(np.log1p(-one.detection) for one, rows in looks if rows is not None)
    assert own_log_psi(case, evaluator=evaluator)[case.tuples[0]] == pytest.approx(right, abs=1e-9)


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
