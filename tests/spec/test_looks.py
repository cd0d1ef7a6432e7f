"""Looks, and what a sensor's flaws do to ψ̄."""

from itertools import permutations

import attrs
import numpy as np
import pytest
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal, norm

import msbirth
from msbirth import Look
from msbirth.testing import Case, cases
from msbirth.testing import _oracle as oracle
from msbirth.testing._case import as_weighed
from msbirth.testing._formulas import detection_probability
from msbirth.testing._simulate import CAMERAS, MODELS
from msbirth.testing._vary import enriched
from spec.support import (
    RULES,
    any_mix,
    assert_identical,
    by_tuple,
    ever,
    for_all,
    oracle_births,
    own_log_psi,
    without_limits,
)

SMALL = cases(tuples=24) | any_mix(mild=True)
PRIOR = msbirth.GaussianPrior([0, 0, 0, 0], [300, 30, 300, 30])
EVEN = msbirth.UniformClutter(1, [[-500, 500]] * 2)
PLAIN = msbirth.Sensor("a", msbirth.Position(noise_std=[2, 2]), detection=0.9, clutter=EVEN)


def having(*features):
    return lambda case: enriched(case, features, np.random.default_rng(case.seed))


def radar(**options):
    model = msbirth.BearingRange(position=[-900, 0], noise_std=[0.3, 3], angles="degrees")
    own = {"detection": 0.9, "clutter": msbirth.UniformClutter(1, [[-180, 180], [0, 2000]])}
    return msbirth.Sensor("r", model, **own | options)


@pytest.mark.spec("T6")
@pytest.mark.compiled
def test_a_look_is_a_sensor():
    def repeats(case, rule):
        apart = [attrs.evolve(one, name=f"look {look}") for look, one in enumerate(case.posed)]
        separate = attrs.evolve(case, sensors=apart, sources=None, poses=None)
        births, expected = case.run(existence=rule), separate.run(existence=rule)
        if case.is_linear == separate.is_linear and len(set(case.sources or ())) == len(
            case.sensors
        ):
            assert_identical(births, expected)
        assert by_tuple(births) == pytest.approx(by_tuple(expected), abs=1e-3)
        return len(set(case.sources or ())) < len(case.counts) and case.poses and len(births) > 3

    scans = SMALL.map(having("scan.sources", "look.poses", "look.offsets"))
    assert ever(repeats, scans, st.sampled_from(RULES), count=20)


@pytest.mark.spec("T7")
@pytest.mark.parametrize("offsets", [(0, -2.0), (0, 1.5), (1.5, 1.5)])
def test_each_measurement_has_its_own_process_noise(offsets):
    motion, z = msbirth.ConstantVelocity(acceleration_std=4.0), np.array([3.0, -2, 9, 5])
    looks = [
        Look("a", [seen], offsets=at) for seen, at in zip(z.reshape(2, 2), offsets, strict=True)
    ]
    found = own_log_psi(Case([PLAIN], PRIOR, looks, motion=motion))[1, 1] - 2 * np.log(0.9e6)
    design = np.vstack([motion.transition(at)[0][::2] for at in offsets])
    # One acceleration acts over the whole of each offset.
    reach = 4.0 * np.square(offsets) / 2
    usual = design @ PRIOR.covariance @ design.T + 4 * np.eye(4)
    independent, shared = (
        multivariate_normal(cov=usual + np.kron(between, np.eye(2))).logpdf(z)
        for between in (np.diag(reach**2), np.outer(reach, reach))
    )
    assert found == pytest.approx(independent, abs=1e-9)
    assert (found == pytest.approx(shared, abs=0.01)) == (offsets[0] == 0)


@pytest.mark.spec("T7")
@pytest.mark.parametrize("place", [(-700, 150), (600, -900)])
def test_process_noise_reaches_a_radar_to_first_order(place):
    motion, sensor = msbirth.ConstantVelocity(acceleration_std=2.0), radar()
    state, rng = np.kron(place, [1.0, 0]), np.random.default_rng(0)
    kicks = rng.multivariate_normal(np.zeros(4), motion.transition(2.0)[1], 20_000)
    simulated = np.cov(oracle.measure(sensor.model, state + kicks).T)
    case = Case([sensor], PRIOR, [sensor.measure(state[None])], offsets=[2.0], motion=motion)
    added = case.prepare().noise[0][0] - sensor.noise
    assert_allclose(added.diagonal(), simulated.diagonal(), rtol=0.05)


@pytest.mark.spec("T8")
def test_a_ratio_multiplies_psi_and_leaves_the_density():
    def matters(case):
        bare = attrs.evolve(case, scores=None, ratios=None)
        scan, births, plain = case.prepare(), case.run(), bare.run()
        expected = np.ones(scan.size)
        for look, sensor in enumerate(case.posed):
            for row in range(case.counts[look]):
                given = case.ratios and case.ratios[look]
                scores = case.scores and case.scores[look]
                if given is not None:
                    expected[scan.starts[look] + row] = given[row]
                elif scores is not None and sensor.score_ratios is not None and scores[row] >= 0:
                    knots, heights = sensor.score_ratios.T
                    level = np.interp(scores[row], knots, np.log(heights))
                    expected[scan.starts[look] + row] = np.exp(level)
        before, means = by_tuple(plain, "log_psi"), by_tuple(plain, "means")
        for entries, value in by_tuple(births, "log_psi").items():
            gain = np.log(expected[scan.numbers(entries)]).sum()
            assert value - before[entries] == pytest.approx(gain, abs=1e-6)
            assert_allclose(by_tuple(births, "means")[entries], means[entries], 1e-9, 1e-9)
        return case.ratios and case.scores and len(set(expected)) > 3

    scans = SMALL.map(without_limits).map(having("look.scores", "look.ratios"))
    assert ever(matters, scans, count=16)


@pytest.mark.spec("T9")
def test_a_known_bias_or_clock_offset_changes_nothing():
    def is_biased(case):
        sensors, seen, offsets = [], [], []
        for look, (sensor, rows) in enumerate(zip(case.sensors, case.measurements, strict=True)):
            bias = np.zeros(sensor.size) if sensor.bias is None else sensor.bias
            coverage = None if sensor.coverage is None else sensor.coverage - bias[:, None]
            sensors.append(attrs.evolve(sensor, bias=None, coverage=coverage, clock_offset=0.0))
            seen.append(None if rows is None else rows - bias)
            own = case.offsets and case.offsets[look]
            offsets.append((0.0 if own is None else own) - sensor.clock_offset)
        # Without process noise, which for a nonlinear sensor is judged where it reported.
        case = attrs.evolve(case, motion=attrs.evolve(case.motion, acceleration_std=0.0))
        true = attrs.evolve(case, sensors=sensors, measurements=seen, offsets=offsets)
        assert own_log_psi(case) == pytest.approx(own_log_psi(true), rel=1e-4, abs=0.02)
        return case.size > 8 and any(s.bias is not None and s.clock_offset for s in case.sensors)

    flawed = having("sensor.bias", "sensor.clock_offset", "sensor.coverage")
    assert ever(is_biased, SMALL.map(flawed), count=20)


@pytest.mark.spec("T10")
def test_a_clutter_map_divides_psi_by_its_intensity():
    patches = [
        msbirth.Patch(1.5, [179, 700], [4, 50], recurrence=2),
        msbirth.Patch(5, [0, 0], [40, 40], ground=True),
    ]
    bounds = [[-180, 180], [0, 2000]]
    mapped, z = radar(clutter=msbirth.ClutterMap(2, bounds, patches)), [[-178, 720], [1, 930.0]]
    for site, (bearing, distance) in (([-900, 0], (0, 900)), ([-960, -20], (1.19349, 960.208))):
        spread = np.hypot([np.degrees(40 / distance), 40], [0.3, 3])
        wrapped = 3 * norm.pdf([182, 720], [179, 700], [4, 50]).prod()
        grounded = 5 * norm.pdf(z[1], [bearing, distance], spread).prod()
        expected = 2 / 720_000 + np.array([wrapped, grounded])
        found, even = (Case([one], PRIOR, [z], poses=[(*site, 0)]) for one in (mapped, radar()))
        assert_allclose(np.exp(found.prepare().log_clutter), expected, rtol=1e-4)
        change = [own_log_psi(found)[j,] - own_log_psi(even)[j,] for j in (1, 2)]
        assert_allclose(change, -np.log(expected * 720_000), atol=1e-4)


@pytest.mark.spec("T11")
@for_all(st.integers(2, 4), st.sampled_from([None, [0, 12.0]]), st.integers(0, 999), count=20)
def test_an_echo_is_clutter_that_follows_an_earlier_return(count, offset, seed):
    echoes, rng = msbirth.Echoes(0.4, [5, 8], offset), np.random.default_rng(seed)
    sensor, z = attrs.evolve(PLAIN, echoes=echoes), rng.normal(0, 8, (count, 2))
    case = Case([sensor], PRIOR, [z])
    found = np.exp(case.prepare().log_clutter)
    after = 0.4 * norm.pdf(z[:, None] - z, offset or 0, [5, 8]).prod(axis=2)
    ranks = map(np.array, permutations(range(count)))
    assert any(np.allclose(found, 1e-6 + (after * (r[:, None] > r)).sum(1), 1e-9, 0) for r in ranks)
    assert_allclose(np.exp(Case([sensor], PRIOR, [z[::-1]]).prepare().log_clutter), found[::-1])
    plain = own_log_psi(Case([PLAIN], PRIOR, [z]))
    change = [own_log_psi(case)[j + 1,] - plain[j + 1,] for j in range(count)]
    assert_allclose(change, -np.log(found / 1e-6), atol=1e-9)


@pytest.mark.spec("T12")
def test_detection_falls_with_range_and_ends_with_coverage():
    def is_cut(case):
        states, cut = case.prior.sample(50, np.random.default_rng(0)), False
        for sensor in case.posed:
            chances = detection_probability(sensor, states)
            assert_allclose(sensor.detection_probability(states), chances, rtol=1e-9)
            cut |= sensor.falloff is not None and 0 < np.count_nonzero(chances) < 50
        return cut

    flawed = having("sensor.coverage", "sensor.falloff", "sensor.bias", "model.heading")
    assert ever(is_cut, cases(MODELS + CAMERAS, tuples=4).map(flawed), count=20)


@pytest.mark.spec("T12")
@pytest.mark.parametrize("evaluator", ["laplace", "hybrid", "smc"])
@pytest.mark.parametrize(
    ("flaw", "chance"),
    [
        ({"coverage": [[-20, 20], [0, 1500]]}, 0.9),
        ({"coverage": [[340, 380], [0, 1500]]}, 0.9),
        ({"coverage": [[20, 340], [0, 1500]]}, 0),
        ({"coverage": [[-20, 20], [0, 700]]}, 0),
        ({"falloff": [900, 3]}, 0.45),
        ({"falloff": [450, 3]}, 0.1),
    ],
)
def test_psi_takes_the_detection_probability_where_the_target_is(flaw, chance, evaluator):
    found, usual = (
        own_log_psi(Case([PLAIN, one], PRIOR, [[[0, 0]], [[0, 900]]]), evaluator=evaluator)
        for one in (radar(**flaw), radar())
    )
    assert found[1, 0] - usual[1, 0] == pytest.approx(np.log((1 - chance) / 0.1), abs=0.01)
    seen = np.log(chance / 0.9) if chance else np.log(1e-100)
    assert found[1, 1] - usual[1, 1] == pytest.approx(seen, abs=0.01 if chance else 0.2)


@pytest.mark.spec("T13")
def test_a_sensor_that_starts_no_births_only_joins_them():
    def joins(case, rule):
        births = case.run(existence=rule)
        assert by_tuple(births) == pytest.approx(oracle_births(case, rule), abs=1e-7)
        starts = np.array([sensor.starts_births for sensor in case.sensors])
        for sampler in ("exhaustive", "gibbs", msbirth.Seeded(enumerate_below=0)):
            assert case.run(sampler=sampler).tuples[:, starts].any(axis=1).all()
        return births.tuples[:, ~starts].any()

    scans = cases(tuples=24).map(without_limits).map(having("sensor.starts_births"))
    assert ever(joins, scans, st.sampled_from(RULES), count=20)


@pytest.mark.spec("T14")
def test_a_persistent_sensor_is_weighed_in_one_look_of_so_many():
    looks = [Look("a", [[x, 0]]) for x in range(5)]
    case = Case([attrs.evolve(PLAIN, persistence=2)], PRIOR, looks)
    weighed = [sum(attrs.evolve(case, scan=number).prepare().looked) for number in range(50)]
    assert set(weighed) == {2, 3}
    assert np.mean(weighed) == pytest.approx(2.5, abs=0.05)
    assert_identical(case.run(), as_weighed(case).run())
