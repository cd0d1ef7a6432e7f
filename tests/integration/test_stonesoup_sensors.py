"""Sensors that move, turn, take turns or see a part of the region, and those of a scene."""

import warnings
from datetime import timedelta
from unittest import mock

import numpy as np
import pytest

pytest.importorskip("stonesoup")

from numpy.testing import assert_allclose
from stonesoup.feeder.time import TimeSyncFeeder
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.measurement.nonlinear import CartesianToElevationBearingRange
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
)
from stonesoup.platform import FixedPlatform, MovingPlatform
from stonesoup.plugins.msbirth import MultiSensorInitiator
from stonesoup.sensor.radar.radar import RadarBearingRange, RadarRotatingBearingRange
from stonesoup.simulator.platform import PlatformDetectionSimulator
from stonesoup.types.array import StateVector
from stonesoup.types.groundtruth import GroundTruthState
from stonesoup.types.state import GaussianState, State

import msbirth
from integration.soup_scenes import (
    BEARING_STD,
    SITES,
    START,
    at,
    detect,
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

HERE, NOISE = [300, 0, -200, 0], radar((0, 0)).covar()
STRAIGHT = CombinedLinearGaussianTransitionModel([ConstantVelocity(0)] * 2)


def tracks_of(started, steps):
    host = tracker(started)
    host.deleter.time_since_update = timedelta(minutes=1)
    return set().union(*run(host, ([step] for step in steps)))


def simulator(platforms, times, state=HERE):
    truth = [(at(seconds), {GroundTruthState(state, at(seconds))}) for seconds in times]
    return PlatformDetectionSimulator(truth, platforms, platforms_detectable=False)


def fixed_radars(sites, **options):
    return [
        RadarBearingRange((0, 2), NOISE, ndim_state=4, position=StateVector(site), **options)
        for site in sites
    ]


@pytest.mark.parametrize("declared", [False, True])
@pytest.mark.parametrize(
    "feed", [list, TimeSyncFeeder, lambda steps: TimeSyncFeeder(steps, timedelta(seconds=3))]
)
def test_moving_sensors_behind_a_feeder_or_a_list(feed, declared):
    radars = [RadarBearingRange((0, 2), NOISE, ndim_state=4, seed=seed) for seed in (1, 2)]
    platforms = [
        MovingPlatform(
            State([x, 20, y, 5], START), (0, 2), transition_model=STRAIGHT, sensors=[own]
        )
        for own, (x, y) in zip(radars, SITES, strict=False)
    ]
    started = initiator(sensors=radars if declared else None, min_sensors=2)
    (track,) = tracks_of(started, feed(simulator(platforms, range(7))))
    assert_allclose(place(track), HERE[::2], atol=20)


@pytest.mark.parametrize("declared", [False, True])
def test_beams_that_never_meet_on_the_target(declared):
    beam = {"ndim_state": 4, "dwell_centre": StateVector([0.0]), "rpm": 15, "fov_angle": np.pi / 4}
    radars = [RadarRotatingBearingRange((0, 2), NOISE, seed=seed, **beam) for seed in (1, 2)]
    platforms = []
    for own, (x, y) in zip(radars, SITES[::2], strict=True):
        own.timestamp = START
        platforms.append(FixedPlatform(State([x, 0, y, 0], START), (0, 2), sensors=[own]))
    started = initiator(sensors=radars if declared else None, clutter_spatial_density=1e-6)
    (track,) = tracks_of(started, simulator(platforms, np.arange(24) / 2))
    assert_allclose(place(track), HERE[::2], atol=20)


def test_alike_sensors_that_take_slow_turns_are_not_taken_for_one_that_moves():
    steps = [(at(10 * k), seen([radar(SITES[k % 2])], HERE, time=at(10 * k))) for k in range(8)]
    assert len(tracks_of(initiator(min_sensors=2, clutter_spatial_density=1e-6), steps)) == 1


def test_a_setting_is_found_by_an_equal_model():
    radars = fixed_radars(SITES[:2])
    detections = seen([each.measurement_model for each in radars], HERE)
    for value, count in ((1e-6, 1), (1.0, 0)):
        clutter = {each.measurement_model: value for each in radars}
        assert len(initiator(clutter_spatial_density=clutter).initiate(detections, START)) == count


def test_each_detection_may_have_its_own_noise():
    def report(variance, x, name):
        return detect(LinearGaussian(4, (0, 2), variance * np.eye(2)), [x, 0, 0, 0], source=name)

    detections = {report(1, 0, "a"), report(99, 10, "b"), report(99, 500, "a"), report(1, 510, "b")}
    started = initiator(sensor_key="source", clutter_spatial_density=1e-7)
    found = sorted(place(track)[0] for track in started.initiate(detections, START))
    assert_allclose(found, [0.1, 509.9], atol=0.01)


def test_one_birth_step_serves_sensors_that_move_and_tilt():
    prior = GaussianState([0] * 6, np.diag([1000, 15] * 3) ** 2)
    started, target = initiator(prior_state=prior), [*HERE, 400, 0]
    with mock.patch.object(msbirth, "AdaptiveBirth", wraps=msbirth.AdaptiveBirth) as built:
        for scan in range(4):
            models = [
                CartesianToElevationBearingRange(
                    6,
                    (0, 2, 4),
                    np.diag([1e-5, 1e-5, 25]),
                    rotation_offset=StateVector([0.1, 0.1 * scan, scan]),
                    translation_offset=StateVector([x + 20 * scan, y, 0]),
                )
                for x, y in SITES[:2]
            ]
            (track,) = started.initiate(seen(models, target, time=at(scan)), at(scan))
            assert_allclose(np.ravel(track.mean), target, atol=1)
    assert built.call_count == 1


def test_a_setting_may_change_between_calls():
    started, detections = initiator(), seen(map(radar, SITES[:2]), HERE)
    assert started.initiate(detections, START)
    started.clutter_spatial_density = 1.0
    assert not started.initiate(detections, START)
    started.clutter_spatial_density, started.birth_rate = 1e-4, 1e-9
    assert not started.initiate(detections, START)


def in_one_view(radars, scans):
    """Each radar has a target 500 m from it."""
    for scan in range(scans):
        for own in radars:
            x, y = own.position.ravel()
            targets = [[x + 500, 0, y + 5 * scan, 5]]
            yield at(scan), seen([own.measurement_model], *targets, time=at(scan))


@pytest.mark.parametrize("declared", [False, True])
def test_a_target_that_only_one_sensor_can_see_starts(declared):
    radars = fixed_radars(SITES[:2], max_range=1000)
    started = initiator(sensors=radars if declared else None, clutter_spatial_density=1e-5)
    assert len(tracks_of(started, in_one_view(radars, 4))) == 2


def test_it_warns_of_a_target_that_the_others_are_said_to_see():
    radars = fixed_radars(SITES[:2])
    with pytest.warns(UserWarning, match="max_range.*min_sensors=1"):
        assert not tracks_of(initiator(sensors=radars), in_one_view(radars, 7))
    assert len(tracks_of(initiator(sensors=radars, min_sensors=1), in_one_view(radars, 4))) == 2


def test_it_warns_of_a_prior_that_misses_the_targets():
    started = initiator(prior_state=GaussianState([0] * 4, 100 * np.eye(4)))
    steps = [(at(s), seen([radar(SITES[0])], HERE, time=at(s))) for s in range(17)]
    with pytest.warns(UserWarning, match="prior_state"):
        assert not tracks_of(started, steps)


def test_it_warns_if_each_detection_has_a_model_of_its_own():
    detections = {detect(position(0), [200 * (k // 2), 0, 0, 0]) for k in range(12)}
    with pytest.warns(UserWarning, match="sensor_key"):
        assert not initiator().initiate(detections, START)


@pytest.mark.slow
@pytest.mark.parametrize("feed", ["together", "in turn"])
def test_a_sound_setup_gets_no_warning(feed):
    scans = simulate(radar, [(0, 20, HERE)], 17, feed, sites=SITES[:3], clutter=1, detection=0.9)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        history = run(tracker(initiator(clutter_spatial_density=1e-4, birth_rate=0.1)), scans)
    assert len(set().union(*history)) == 1


@pytest.mark.parametrize(("wait", "count"), [(2, 1), (3, 0)])
def test_a_tentative_detection_is_dropped_after_two_more_looks(wait, count):
    model = position(0)
    steps = [(at(s), seen([model], [2500, 0, 900 * s, 0], time=at(s))) for s in range(2)]
    steps += [
        (at(2 + s), seen([model], *[HERE] * (s in (0, wait)), time=at(2 + s))) for s in range(5)
    ]
    assert len(tracks_of(initiator(sensors=[model], clutter_spatial_density=1e-6), steps)) == count


@pytest.mark.parametrize("moves", [False, True])
def test_a_scenes_sensors_bring_their_units_and_biases(moves):
    shared = {"angles": "degrees", "bearing_from": "north", "noise_std": [0.2, 5]}
    sensors = [
        msbirth.Sensor(
            name,
            msbirth.BearingRange(position=None if moves else site, heading=40, **shared),
            detection=0.9,
            clutter=msbirth.UniformClutter(1, [[-180, 180], [0, 5000]]),
            bias=[2, 60],
        )
        for name, site in zip("abc", SITES, strict=False)
    ]
    prior = msbirth.UniformPrior([[-2000, 2000]] * 2, 15)
    motion = msbirth.ConstantVelocity(period=1, acceleration_std=1, survival=1)
    scene = msbirth.Scene(sensors=sensors, prior=prior, motion=motion, rate=1)
    detections = set()
    for name, site in zip("abc", SITES, strict=False):
        found = detect(radar(site, rotation_offset=StateVector([0, 0, 1])), HERE, source=name)
        found.state_vector += [[-np.radians(2)], [60]]
        detections.add(found)
    started = MultiSensorInitiator.from_scene(scene, sensor_key="source" if moves else None)
    (track,) = started.initiate(detections, START)
    assert_allclose(place(track), HERE[::2], atol=0.5)
    assert len(track.metadata["detections"]) == 3


def test_a_scenes_sensor_must_measure_what_the_detection_does():
    model = msbirth.Range(position=SITES[0], noise_std=BEARING_STD)
    sensor = msbirth.Sensor("a", model, detection=0.9, clutter=np.ones_like)
    with pytest.raises(msbirth.InputError, match="measures range"):
        initiator(sensors=[sensor]).initiate(seen([passive(SITES[0])], HERE), START)
