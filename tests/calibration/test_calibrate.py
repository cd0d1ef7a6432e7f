"""Each fitted key against the value that the simulator used."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose

import msbirth
from calibration.recordings import SCENE, changed, run, with_object
from msbirth import InputError, Look, files
from msbirth.calibration import LiveClutter, calibrate

pytestmark = [pytest.mark.slow, pytest.mark.compiled]
NAMES = [sensor.name for sensor in SCENE.sensors]


def keys(fitted):
    return {finding.key for finding in fitted.changes} - {"birth.rate"}


def test_a_right_scene_stays_as_it_is():
    passes = []
    fitted = calibrate(SCENE, run().measurements, progress=passes.append)
    assert not keys(fitted)
    assert not fitted.warnings
    assert fitted.scene.sensors == SCENE.sensors
    assert passes


def test_flaws_together_are_found_within_their_stated_errors(tmp_path):
    made = run(30, bias=5, echoes=0.3, patches=1)
    fitted = calibrate(SCENE, made.looks)
    files.save_scene(fitted.scene, tmp_path / "fitted.toml")
    errors = {one.sensor: one.error for one in fitted.changes if one.key == "bias"}
    read = files.load_scene(tmp_path / "fitted.toml")
    for true, sensor in zip(made.sensors, read.sensors, strict=True):
        assert (np.abs(sensor.bias - true.bias) < 4 * np.array(errors[sensor.name])).all()
        assert (errors[sensor.name] < 0.3 * true.model.noise_std).all()
        assert sensor.echoes.rate == pytest.approx(0.3, abs=0.12)
        assert [patch.rate for patch in sensor.clutter.patches] == pytest.approx([2.5], abs=1)


def test_noise_detection_and_clutter():
    fitted = calibrate(SCENE, run(40, noise=3, clutter=3, detection=0.75).looks)
    assert keys(fitted) == {"noise_std", "detection", "clutter_rate"}
    for sensor in fitted.scene.sensors:
        assert_allclose(sensor.model.noise_std, [0.75, 30], rtol=0.2)
        assert sensor.detection == pytest.approx(0.75, abs=0.08)
        assert sensor.clutter.rate == pytest.approx(9, rel=0.2)


def test_clocks_are_measured_against_the_first():
    made = run(clock=1.5)
    fitted = calibrate(SCENE, made.looks)
    offsets = [[one.clock_offset for one in own] for own in (fitted.scene.sensors, made.sensors)]
    assert_allclose(*offsets, atol=0.1)
    assert keys(fitted) == {"clock_offset"}


def test_falloff():
    fitted = calibrate(SCENE, run(60, falloff=8000).looks)
    ranges = [one.falloff[0] for one in fitted.scene.sensors if one.falloff is not None]
    assert len(ranges) >= 3
    assert_allclose(ranges, 8000, rtol=0.25)


def test_acceleration():
    stated = attrs.evolve(SCENE, motion=msbirth.ConstantVelocity(acceleration_std=12))
    fitted = calibrate(stated, run().looks)
    assert fitted.scene.motion.acceleration_std == pytest.approx(5, rel=0.25)


def test_a_lone_sensor_has_no_bias_to_find_and_says_so():
    alone = attrs.evolve(SCENE, sensors=SCENE.sensors[:1])
    fitted = calibrate(alone, run(40, alone, bias=5).looks)
    assert fitted.tracks >= 5
    assert fitted.scene.sensors[0].bias is None
    assert "bias of s1: no other sensor sees its targets" in str(fitted)


def test_what_is_kept_does_not_change():
    fitted = calibrate(SCENE, run(15, bias=2, clutter=4).looks, keep=["s1:bias", "clutter"])
    assert fitted.scene.sensors[0].bias is None
    assert "bias" in keys(fitted)
    assert {one.clutter.rate for one in fitted.scene.sensors} == {3}


@pytest.mark.parametrize(("seers", "learned"), [(NAMES, []), (NAMES[:1], NAMES[:1])])
def test_what_stands_still_is_clutter_unless_another_sensor_confirms_it(seers, learned):
    fitted = calibrate(SCENE, with_object(run().looks, [4000, 6000], seers))
    assert [one.sensor for one in fitted.changes if one.key == "clutter_patches"] == learned


def test_scores_become_likelihood_ratios():
    made, generator, scans = run(40), np.random.default_rng(0), []
    for looks, states in zip(made.looks, made.states, strict=True):
        scans.append([])
        for sensor, look in zip(SCENE.sensors, looks, strict=True):
            truth = sensor.measure(np.array(list(states.values())))
            steps = sensor.residuals(look.measurements[:, None], truth) / sensor.model.noise_std
            is_true = (np.abs(steps) < 5).all(axis=2).any(axis=1)
            scans[-1].append(attrs.evolve(look, scores=generator.normal(is_true - 0.5)))
    for sensor in calibrate(SCENE, scans).scene.sensors:
        scores, ratios = sensor.score_ratios.T
        assert np.abs(np.log(ratios) - scores).mean() < 0.4  # the log of the ratio is the score


def test_a_moving_sensor_gets_a_patch_on_the_ground():
    scene = changed(SCENE, [0], model={"position": None})
    made, generator, scans = run(40), np.random.default_rng(0), []
    for number, (looks, states) in enumerate(zip(made.looks, made.states, strict=True)):
        pose = msbirth.Pose([200.0 * number, -1000], 5.0 * number)
        sensor = scene.sensors[0].at(pose)
        shore = generator.normal([7000, 0, 2000, 0], [150, 0, 150, 0], (generator.poisson(3), 4))
        values = sensor.measure(np.array([*states.values(), *shore]))
        noisy = generator.normal(values, sensor.model.noise_std)
        scans.append([Look("s1", noisy, pose=pose), *looks[1:]])
    (patch,) = calibrate(scene, scans).scene.sensors[0].clutter.patches
    assert patch.ground
    assert_allclose([*patch.centre, *patch.std], [7000, 2000, 150, 150], atol=50)
    assert patch.rate == pytest.approx(3, abs=0.9)


def test_a_camera_whose_false_alarms_last_starts_nothing_and_is_heard_less():
    lens = msbirth.Bearing(position=[0, 0], noise_std=[0.004])
    clutter = msbirth.UniformClutter(1, [[-np.pi, np.pi]])
    camera = msbirth.Sensor("eye", lens, detection=0.9, clutter=clutter, period=0.25)
    scene = attrs.evolve(SCENE, sensors=[*SCENE.sensors[:2], camera])
    scans = run(20, scene).looks
    assert not keys(calibrate(scene, scans))
    moored = [
        [
            attrs.evolve(one, measurements=[*one.measurements, [2.0], [-1.0]])
            if one.sensor == "eye"
            else one
            for one in looks
        ]
        for looks in scans
    ]
    eye = calibrate(scene, moored).scene.sensors[-1]
    assert (eye.starts_births, eye.persistence) == (False, 4)


def test_sites_on_the_earth_stay_sites(tmp_path):
    frame = msbirth.Frame([52, 4, 0])
    sensors = []
    for sensor in SCENE.sensors:
        site = frame.geodetic([*sensor.model.position, 0])
        model = attrs.evolve(sensor.model, horizon=frame.horizon(site))
        sensors.append(attrs.evolve(sensor, model=model))
    scene = attrs.evolve(SCENE, sensors=sensors, frame=frame)
    made = run(15, scene, bias=3)
    files.save_scene(calibrate(scene, made.looks).scene, tmp_path / "fitted.toml")
    assert (tmp_path / "fitted.toml").read_text().count("\nsite = ") == 4
    read = files.load_scene(tmp_path / "fitted.toml")
    for true, sensor in zip(made.sensors, read.sensors, strict=True):
        assert (np.abs(sensor.bias - true.bias) < 0.6 * true.model.noise_std).all()


def test_a_slip_is_mended_and_false_alarms_alone_change_nothing():
    stated = changed(SCENE, model={"bearing_from": "east"})
    mended = calibrate(stated, run(8).looks)
    assert {one.model.bearing_from for one in mended.scene.sensors} == {"north"}
    empty = calibrate(SCENE, run(8, detection=0).looks)
    assert empty.scene is SCENE
    assert "no track could be trusted" in empty.warnings[0]


def test_a_live_map_learns_a_patch_spares_a_target_and_forgets():
    patchy, clean = (run(50, patches=count).looks for count in (1, 0))
    live = LiveClutter(SCENE, memory=20, every=10)
    scans = with_object(patchy[:20] + clean[20:], [4000, 6000], NAMES)
    scenes = [live.add(looks) for looks in scans]
    assert scenes[18] is None
    for sensor in scenes[19].sensors:
        assert [patch.rate for patch in sensor.clutter.patches] == pytest.approx([2.5], abs=1.2)
    assert live.scene is SCENE


@pytest.mark.parametrize(
    ("scans", "options", "cause"),
    [
        ([], {}, "no detections"),
        ([[Look("s9", [[1, 2]])]], {}, "unknown sensor"),
        ([[Look("s1", [[1, np.nan]])]], {}, "s1.*finite"),
        ([], {"keep": ["nois"]}, "did you mean 'noise'"),
        ([], {"keep": ["s9:bias"]}, "s9"),
        ([], {"keep": "bias"}, "must be a list"),
    ],
)
def test_bad_input_is_named(scans, options, cause):
    with pytest.raises(InputError, match=cause):
        calibrate(SCENE, scans, **options)
