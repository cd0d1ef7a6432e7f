"""Whole runs: every kind of sensor, every preset, and the recordings."""

import attrs
import numpy as np
import pytest

import msbirth
from msbirth import AdaptiveBirth, Sensor, UniformClutter, files
from msbirth.tracking import SCENARIOS, Scenario, Tracker, ospa2, simulate

RADAR = SCENARIOS["radar"].scene
SITES = np.array(
    [[*sensor.model.position, 900.0 * (k % 4)] for k, sensor in enumerate(RADAR.sensors)]
)
TURN, FAR, FAST = [-np.pi, np.pi], [0, 30_000], [-300, 300]


def sited(kind, noise, **more):
    return lambda k, sites: kind(position=sites[k], noise_std=noise, **more)


def paired(kind, noise):
    return lambda k, sites: kind(position=sites[k], reference=sites[k - 3], noise_std=noise)


def plain_numpy(k, sites):
    return msbirth.Nonlinear(lambda x: np.hypot(*(x[:, ::2] - sites[k]).T), noise_std=[10])


POSITION = (lambda k, sites: msbirth.Position(noise_std=[10] * len(sites[k])), [FAR] * 3)
TDOA = (paired(msbirth.TDOA, [10]), [[-12_000, 12_000]])
KINDS = {
    "position-3d": (3, [POSITION]),
    "bearing-range-rate": (
        2,
        [(sited(msbirth.BearingRangeRate, [0.005, 10, 1]), [TURN, FAR, FAST])],
    ),
    "azimuth-elevation": (3, [(sited(msbirth.AzimuthElevation, [0.003] * 2), [TURN, [-1, 1]])]),
    "radar-3d": (
        3,
        [
            (
                sited(msbirth.AzimuthElevationRangeRate, [0.003, 0.003, 10, 1]),
                [TURN, [-1, 1], FAR, FAST],
            )
        ],
    ),
    "range": (2, [(sited(msbirth.Range, [10]), [FAR])]),
    "bistatic": (2, [(paired(msbirth.BistaticRange, [10]), [FAR])]),
    "tdoa": (2, [TDOA]),
    "mixed": (2, [(paired(msbirth.FDOA, [1]), [FAST]), POSITION, TDOA, (plain_numpy, [FAR])]),
}


def scene_of(dimensions, kinds):
    sensors = []
    for k in range(8):
        build, bounds = kinds[k % len(kinds)]
        model = build(k, SITES[:, :dimensions])
        clutter = UniformClutter(1, bounds[: len(model.noise)])
        sensors.append(Sensor(f"s{k}", model, detection=0.95, clutter=clutter))
    prior = msbirth.UniformPrior([[2000, 8000], [2000, 8000], [500, 3000]][:dimensions], 35)
    motion = attrs.evolve(RADAR.motion, dimensions=dimensions)
    return attrs.evolve(RADAR, sensors=sensors, prior=prior, motion=motion)


def scores(run, particles=None, **overrides):
    tracker = Tracker(AdaptiveBirth.from_scene(run.scene, **overrides), particles=particles)
    return ospa2([tracker(scan).positions for scan in run.measurements], run.truth)


@pytest.mark.parametrize("particles", [None, 300])
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_sensor(kind, particles):
    run = simulate(Scenario(scene_of(*KINDS[kind]), scans=9, initial=2))
    assert scores(run, particles)[-1] < 20


@pytest.mark.parametrize("particles", [None, 300])
@pytest.mark.parametrize("preset", ["paper", "paper-baseline"])
def test_the_papers_presets(preset, particles):
    run = simulate(
        Scenario(scene_of(2, [(sited(msbirth.BearingRange, [0.005, 10]), [TURN, FAR])]), 4, 1), 1
    )
    birth = AdaptiveBirth.from_scene(run.scene, preset)
    tracker = Tracker(birth, particles=particles)
    counts = [len(tracker(scan)) for scan in run.measurements]
    assert counts[0] == 0
    assert counts[-1] == len(run.truth[-1])


@pytest.mark.parametrize("particles", [None, 300])
def test_moving_sensors_with_narrow_views(particles):
    view = [[-0.5, 0.5], [0, 9000]]
    model = msbirth.BearingRange(noise_std=[0.005, 10])
    sensors = [
        Sensor(name, model, detection=0.95, clutter=UniformClutter(0.1, view), coverage=view)
        for name in "ab"
    ]
    tracker = Tracker(AdaptiveBirth.from_scene(RADAR, sensors=sensors), particles=particles)
    for time in range(12):
        state = np.array([[4000 + 20 * time, 20, 5000, 0]])
        away = np.pi * (4 <= time < 9)
        poses = [(100 * time, 5000, away), (4000, 100 * time, np.pi / 2 + away)]
        moved = [sensor.at(pose) for sensor, pose in zip(sensors, poses, strict=True)]
        seen = [one.measure(state)[one.detection_probability(state) > 0] for one in moved]
        tracks = tracker(seen, poses=poses)
        assert tracks.ids.tolist() == [1]
        assert np.linalg.norm(tracks.positions[1] - state[0, ::2]) < 20


LIMITS = {"radar": 5.5, "radar-crowd": 5.6, "radar-faint": 7.5, "passive": 15}


@pytest.mark.parametrize(("name", "seeds"), list(zip(LIMITS, [1, 2, 4, 1], strict=True)))
def test_fresh_seeds(name, seeds):
    assert np.mean([scores(simulate(name, seed)).mean() for seed in range(seeds)]) <= LIMITS[name]


@pytest.mark.parametrize(("name", "limit"), [*LIMITS.items(), ("opensky", 100)])
def test_the_shared_recordings(name, limit, shared):
    folder = shared / "data" / name
    scene = files.load_scene(folder / "scene.toml")
    tracker = Tracker(AdaptiveBirth.from_scene(scene))
    with files.read_scans(scene, folder / "detections.csv") as scans:
        found = [tracker(scan.measurements, scan.time).positions for scan in scans]
    truth = files.read_truth(folder / "truth.csv").values()
    assert ospa2(found, truth, cutoff=2000 if name == "opensky" else 200).mean() <= limit


@pytest.mark.parametrize("particles", [None, 300])
def test_a_state_with_a_constant_fifth_entry(particles):
    matrix, noise = np.eye(5), np.zeros((5, 5))
    matrix[:4, :4], noise[:4, :4] = RADAR.motion.transition(1)
    prior = msbirth.GaussianPrior([5e3, 0, 5e3, 0, 7], [1e3, 35, 1e3, 35, 1])
    scene = attrs.evolve(RADAR, prior=prior, motion=msbirth.LinearMotion(matrix, noise))
    run = simulate(Scenario(scene, scans=4, initial=2))
    assert {len(position) for position in run.truth[0].values()} == {2}
    assert scores(run, particles)[-1] < 10
