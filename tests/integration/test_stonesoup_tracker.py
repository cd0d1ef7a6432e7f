"""Stone Soup's stock trackers hold one track for each target over a whole run."""

from datetime import timedelta
from itertools import pairwise

import numpy as np
import pytest

pytest.importorskip("stonesoup")

from stonesoup.dataassociator.probability import JPDA
from stonesoup.hypothesiser.probability import PDAHypothesiser
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
)
from stonesoup.platform import MovingPlatform
from stonesoup.plugins.msbirth import MultiSensorParticleInitiator
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.predictor.particle import ParticlePredictor
from stonesoup.resampler.particle import SystematicResampler
from stonesoup.sensor.radar.radar import RadarBearingRange
from stonesoup.simulator.platform import PlatformDetectionSimulator
from stonesoup.tracker.simple import MultiTargetMixtureTracker
from stonesoup.types.groundtruth import GroundTruthState
from stonesoup.types.state import State
from stonesoup.updater.particle import ParticleUpdater

from integration.soup_scenes import (
    MOTION,
    SITES,
    alive,
    at,
    initiator,
    passive,
    place,
    position,
    radar,
    run,
    seen,
    simulate,
    tracker,
)

FEEDS = ["together", "in turn", "staggered"]
SCANS = 14
STEADY = [(0, SCANS, [300, 8, -200, -5]), (0, SCANS, [-500, 5, 100, 10])]
# One target leaves, one comes later, and one appears 50 m from a known one.
CHANGING = [
    STEADY[0],
    (0, 4, STEADY[1][2]),
    (3, SCANS, [100, -10, 650, 0]),
    (9, SCANS, [350, 8, -200, -5]),
]


def assert_one_track_each(history, targets, late=1, within=30):
    """Each target has its track from `late` scans after it appears, and no other ever starts."""
    tracks = set().union(*history)
    assert len(tracks) == len(targets)
    for target in targets:
        scans = range(target[0] + late, min(target[1] + 1, len(history)))
        truths = {scan: alive([target], scan)[0][::2] for scan in scans}
        (follower,) = (
            track
            for track in tracks
            if all(
                np.linalg.norm(history[scan].get(track, np.inf) - truth) < within
                for scan, truth in truths.items()
            )
        )
        tracks.remove(follower)
    assert len(history[-1]) == len(alive(targets, len(history) - 1))


@pytest.mark.parametrize("feed", FEEDS)
@pytest.mark.parametrize("make", [radar, passive, position])
def test_with_default_arguments_as_targets_come_and_go(make, feed):
    scans = simulate(make, CHANGING, SCANS, feed, detection=1)
    assert_one_track_each(run(tracker(initiator()), scans), CHANGING)


@pytest.mark.parametrize("feed", FEEDS[:2])
@pytest.mark.parametrize(("make", "density"), [(radar, 3e-4), (passive, 0.6)])
def test_in_clutter_and_with_misses(make, density, feed):
    scans = simulate(make, STEADY, SCANS, feed, detection=0.9, clutter=1)
    started = initiator(clutter_spatial_density=density, birth_rate=0.1)
    assert_one_track_each(run(tracker(started), scans), STEADY, late=3)


@pytest.mark.parametrize("feed", FEEDS)
@pytest.mark.parametrize("make", [radar, passive])
def test_on_platforms_that_make_a_new_model_every_scan(make, feed):
    scans = simulate(make, CHANGING[:3], 9, feed, speed=20, detection=1)
    assert_one_track_each(run(tracker(initiator()), scans), CHANGING[:3])


@pytest.mark.parametrize("declared", [False, True])
@pytest.mark.parametrize("period", [0.25, 5.0])
def test_with_stone_soups_own_platforms_and_simulator(period, declared):
    straight = CombinedLinearGaussianTransitionModel([ConstantVelocity(0)] * 2)
    noise = radar(SITES[0]).covar()
    platforms = [
        MovingPlatform(
            State([x, y / 100, y, -x / 100], at(0)),
            position_mapping=(0, 2),
            transition_model=straight,
            sensors=[RadarBearingRange((0, 2), noise, ndim_state=4, seed=seed)],
        )
        for seed, (x, y) in enumerate(SITES[:3])
    ]
    times = period * np.arange(3)
    truth = [(at(t), {GroundTruthState(x, at(t)) for x in alive(STEADY, t)}) for t in times]
    sensors = [platform.sensors[0] for platform in platforms] if declared else None
    host = tracker(initiator(sensors=sensors))
    host.deleter.time_since_update = timedelta(seconds=3 * period)
    host.detector = PlatformDetectionSimulator(truth, platforms, platforms_detectable=False)
    tracks = {track for _, held in host for track in held}
    found = sorted(place(track).tolist() for track in tracks)
    expected = sorted(state[::2].tolist() for state in alive(STEADY, times[-1]))
    np.testing.assert_allclose(found, expected, atol=20)


@pytest.mark.parametrize("feed", FEEDS)
def test_with_the_sensors_declared_a_track_starts_in_its_first_scan(feed):
    started = initiator(sensors=[passive(site) for site in SITES])
    scans = simulate(passive, CHANGING[:3], 9, feed, detection=1)
    assert_one_track_each(run(tracker(started), scans), CHANGING[:3], late=0)


@pytest.mark.parametrize("feed", FEEDS[:2])
def test_a_target_whose_track_was_deleted_gets_a_new_one(feed):
    host = tracker(initiator())
    scans = list(simulate(radar, STEADY[:1], 8, feed))
    before = run(host, scans[:4])
    host.tracks.clear()
    after = run(host, scans[4:])
    assert [len(tracks) for tracks in before + after] == [1] * 8
    assert before[-1].keys() != after[0].keys()


@pytest.mark.parametrize("feed", FEEDS[:2])
def test_a_track_that_strays_from_its_gate_is_not_doubled(feed):
    models, host = [radar(site) for site in SITES], tracker(initiator())
    history = []
    for scan in range(9):
        state = [300 + 30 * (scan > 5), 0, -200, 0]  # a jump of some six standard deviations
        groups = [models] if feed == "together" else [[model] for model in models]
        history += run(host, [[(at(scan), seen(each, state, time=at(scan))) for each in groups]])
    assert [len(tracks) for tracks in history] == [1] * 9


@pytest.mark.parametrize("update_tracks", [True, False])
def test_tracks_are_updated_with_every_sensor_only_if_that_is_wanted(update_tracks):
    scans = simulate(radar, STEADY, 6, "together", detection=1)
    history = run(tracker(initiator(update_tracks=update_tracks)), scans)
    assert_one_track_each(history, STEADY)
    for track in history[-1]:
        assert len(track) == 1 + 5 * (len(SITES) if update_tracks else 1)
        assert len({state.hypothesis.measurement for state in track}) == len(track)


def test_its_updates_are_those_of_stone_soups_own_updater():
    host = tracker(initiator())
    (track,) = run(host, simulate(position, STEADY[:1], 2, "together", detection=1))[-1]
    assert len(track) == 1 + len(SITES)
    for before, after in pairwise(track[1:]):
        assert after.hypothesis.prediction is before
        expected = host.updater.update(after.hypothesis)
        np.testing.assert_allclose(after.mean, expected.mean)
        np.testing.assert_allclose(after.covar, expected.covar, atol=1e-9)


def test_sensors_that_take_turns_seconds_apart():
    models, host = [radar(site) for site in SITES[:3]], tracker(initiator())
    host.deleter.time_since_update = timedelta(seconds=10)
    steps = [
        (at(time), seen([models[time % 3]], *alive(STEADY, time), time=at(time)))
        for time in range(12)
    ]
    assert_one_track_each(run(host, ([step] for step in steps)), STEADY, late=6)


def test_a_single_sensor():
    scans = simulate(radar, STEADY, 8, "in turn", sites=SITES[:1], detection=1)
    history = run(tracker(initiator(clutter_spatial_density=1e-6)), scans)
    assert_one_track_each(history, STEADY, late=3)


@pytest.mark.parametrize("feed", FEEDS[:2])
def test_in_a_mixture_tracker(feed):
    host = tracker(initiator())
    hypothesiser = PDAHypothesiser(KalmanPredictor(MOTION), host.updater, 1e-4, 0.9, 0.9999)
    host = MultiTargetMixtureTracker(
        host.initiator, host.deleter, None, JPDA(hypothesiser), host.updater
    )
    assert_one_track_each(run(host, simulate(radar, STEADY, 6, feed)), STEADY)


@pytest.mark.parametrize("feed", FEEDS[:2])
def test_in_a_particle_tracker(feed):
    np.random.seed(0)  # noqa: NPY002 (Stone Soup's resampler draws from the global generator)
    host = tracker(initiator(MultiSensorParticleInitiator, number_particles=500))
    host.updater = ParticleUpdater(None, SystematicResampler())
    host.data_associator.hypothesiser.predictor = ParticlePredictor(MOTION)
    host.data_associator.hypothesiser.updater = host.updater
    assert_one_track_each(run(host, simulate(radar, STEADY[:1], 5, feed)), STEADY[:1])
