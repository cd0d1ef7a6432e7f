"""A sensor's bias, falloff and scores, and sensors that start no birth, against plain NumPy."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose

import msbirth
from msbirth import Look, files
from msbirth.tracking import Tracker

PRIOR = msbirth.UniformPrior([[0, 1000]] * 2, 5)
TARGET = np.array([[620.0, 0, 410, 0]])
MODELS = {
    "radar": lambda site: msbirth.BearingRange(position=site, noise_std=[0.01, 5]),
    "position": lambda _: msbirth.Position(noise_std=[5, 5]),
    "numpy": lambda _: msbirth.Nonlinear(lambda x: x[:, ::2] / 2, noise_std=[3, 3]),
}


def sensors(kind="radar", detection=0.8, **options):
    clutter = msbirth.UniformClutter(2, [[-4, 4], [0, 1500]])
    return [
        msbirth.Sensor(str(i), MODELS[kind](site), detection=detection, clutter=clutter, **options)
        for i, site in enumerate([[0, 0], [1000, 0], [500, 1200]])
    ]


def births(own, scan, **options):
    birth = msbirth.AdaptiveBirth(
        own, PRIOR, rate=1, evaluator="laplace", enhancements=[], **options
    )
    return birth(scan)


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("coverage", [None, np.array([[-3.0, 900], [0, 745]])])
def test_a_known_bias_changes_nothing(kind, coverage):
    bias, plain = np.array([0.2, 60]), sensors(kind, coverage=coverage)
    moved = None if coverage is None else coverage + bias[:, None]
    biased = sensors(kind, bias=bias, coverage=moved)
    assert_allclose(biased[0].measure(TARGET), plain[0].measure(TARGET) + bias)
    assert_allclose(biased[0].linearize(TARGET)[0], biased[0].measure(TARGET))
    first, second = (births(own, [one.measure(TARGET) for one in own]) for own in (plain, biased))
    assert_allclose(second.existence, first.existence, rtol=1e-5, atol=1e-12)
    assert_allclose(second.means[0], first.means[0], atol=1e-5)
    scan = msbirth.AdaptiveBirth(biased, PRIOR, rate=1).prepare([s.measure(TARGET) for s in biased])
    assert_allclose(msbirth.locate(scan).positions, [[620, 410]] * 3)


@pytest.mark.parametrize("coverage", [None, [[-4, 4], [0, 745]]])
@pytest.mark.parametrize("peak", [0.9, 1.0])
def test_falloff_is_the_same_compiled_as_in_numpy(coverage, peak):
    compiled = sensors(detection=peak, falloff=[700, 4], coverage=coverage)
    by_hand = [
        attrs.evolve(
            one,
            falloff=None,
            detection=lambda x, site=one.model.position: (
                peak / (1 + (np.linalg.norm(x[:, ::2] - site, axis=1) / 700) ** 4)
            ),
        )
        for one in compiled
    ]
    states = PRIOR.sample(20, np.random.default_rng(0))
    assert_allclose(*(own[1].detection_probability(states) for own in (compiled, by_hand)))
    scan, tuples = [one.measure(TARGET) for one in compiled], [[1, 1, 0], [1, 0, 0], [0, 1, 0]]
    smc = msbirth.SMC(20_000)
    found, wanted = (
        msbirth.AdaptiveBirth(own, PRIOR, rate=1, evaluator=smc).log_psi(scan, tuples)
        for own in (compiled, by_hand)
    )
    assert_allclose(found, wanted, atol=0.03)


def test_the_search_and_the_tracker_forgive_misses_beyond_the_falloff():
    near, *far = sensors(detection=0.999)
    own = [near, *(attrs.evolve(one, falloff=[100, 6]) for one in far)]
    motion, search = msbirth.ConstantVelocity(acceleration_std=1), msbirth.Seeded(enumerate_below=0)
    tracker = Tracker(msbirth.AdaptiveBirth(own, PRIOR, motion, rate=1, sampler=search))
    for _ in range(4):
        tracks = tracker([near.measure(TARGET), [], []])
    assert tracks.existence.tolist() == [pytest.approx(1, abs=1e-3)]


@pytest.mark.parametrize("sampler", ["exhaustive", "gibbs", msbirth.Seeded(enumerate_below=0)])
def test_a_supporting_sensor_joins_births_and_starts_none(sampler):
    own = [sensors()[0], *sensors(starts_births=False)[1:]]
    scan = [one.measure(TARGET) for one in own]
    born = births(own, scan, sampler=sampler)
    assert born.tuples[0].tolist() == [1, 1, 1]
    assert born.tuples[:, 0].all()
    assert not len(births(own, [[], *scan[1:]], sampler=sampler))


def test_a_ratio_multiplies_psi_and_a_score_gives_one():
    own = sensors(score_ratios=[[0, 0.1], [1, 10]])
    birth, seen = msbirth.AdaptiveBirth(own, PRIOR, rate=1), own[0].measure(TARGET)
    plain = birth.log_psi([Look("0", seen)], [[1]])
    for evidence, ratio in [
        ({"ratios": [7]}, 7),
        ({"scores": [0.75]}, 10**0.5),
        ({"scores": [5]}, 10),
        ({"scores": [np.nan]}, 1),
        ({"scores": [0], "ratios": [2]}, 2),
    ]:
        assert_allclose(birth.log_psi([Look("0", seen, **evidence)], [[1]]), plain + np.log(ratio))


def test_a_scene_file_keeps_every_flaw(tmp_path):
    flaws = {"period": 2.5, "clock_offset": -0.2, "bias": [0.01, 30], "falloff": [900, 4]}
    flaws |= {"starts_births": False, "score_ratios": [[0.2, 0.5], [0.9, 3]]}
    motion = msbirth.ConstantVelocity(acceleration_std=1)
    scene = msbirth.Scene(sensors=sensors(**flaws), prior=PRIOR, motion=motion, rate=1)
    files.save_scene(scene, tmp_path / "scene.toml")
    for key, value in flaws.items():
        assert_allclose(getattr(files.load_scene(tmp_path / "scene.toml").sensors[2], key), value)


@pytest.mark.parametrize(
    "flaw",
    [
        {"period": 0},
        {"clock_offset": np.nan},
        {"bias": [1]},
        {"falloff": [-1, 2]},
        {"starts_births": "no"},
        {"score_ratios": [[1, 2], [0, 3]]},
    ],
)
def test_a_wrong_flaw_is_refused_by_name(flaw):
    with pytest.raises(msbirth.InputError, match=f"sensor '0': {next(iter(flaw))}"):
        sensors(**flaw)
