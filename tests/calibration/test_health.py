"""A right scene gets no warning, and each fault the one that names it."""

import re

import attrs
import numpy as np
import pytest

import msbirth
from calibration.recordings import SCENE, changed, run
from msbirth.calibration import Health
from msbirth.tracking import simulate

pytestmark = [pytest.mark.slow, pytest.mark.compiled]


def report(scene, scans):
    health = Health(scene)
    for scan in scans:
        health.add(scan)
    return health.report()


def scaled(scans, factors, names=None):
    return [
        [
            attrs.evolve(one, measurements=one.measurements * factors)
            if names is None or one.sensor in names
            else one
            for one in looks
        ]
        for looks in scans
    ]


@pytest.mark.parametrize("scenario", ["radar", "radar-faint", "passive"])
def test_a_right_scene_has_a_plain_table_and_no_warning(scenario):
    made = simulate(scenario, 1, 20)
    found = report(made.scene, made.measurements)
    assert not found.warnings
    for sensor, row in zip(made.scene.sensors, found.sensors, strict=True):
        assert row.looks == 20
        assert row.found == pytest.approx(1, abs=0.3)
        assert row.false_alarms == pytest.approx(sensor.clutter.rate, rel=0.35)
        assert np.abs([*row.mean, *row.spread - 1]).max() < 0.5


@pytest.mark.parametrize(
    ("flaw", "words"),
    [
        ({"bias": 4}, "set bias"),
        ({"clock": 1}, "set clock_offset"),
        ({"noise": 3}, "raise noise_std"),
        ({"detection": 0.6}, "lower detection"),
        ({"clutter": 4}, "raise clutter_rate"),
        ({"patches": 1}, "set clutter_patches"),
        ({"echoes": 0.5}, "set echoes"),
    ],
)
def test_each_flaw_gets_its_own_warning(flaw, words):
    (warning,) = report(SCENE, run(**flaw).looks).warnings
    assert words in warning
    assert "'s3'" in warning


def geodetic(scene):
    frame = msbirth.Frame([52, 4, 0])
    for index, sensor in enumerate(scene.sensors):
        site = frame.geodetic([*sensor.model.position, 0])[:2]
        scene = changed(scene, [index], model={"position": site})
    return scene


def swapped(scene):
    first, second = (sensor.model.position for sensor in scene.sensors[:2])
    return changed(changed(scene, [0], model={"position": second}), [1], model={"position": first})


FAR = msbirth.UniformPrior([[-12e3, -6e3]] * 2, 35)


@pytest.mark.parametrize(
    ("scene", "words"),
    [
        (changed(SCENE, [1], model={"bearing_from": "east"}), "'s3' .* bearing_from = \"north\""),
        (changed(SCENE, model={"angles": "radians"}), 'never agree; angles = "degrees"'),
        (changed(SCENE, [2], model={"heading": 40}), r"'s5' .* bias = \[(39\.|40)"),
        (swapped(SCENE), "positions are swapped"),
        (geodetic(SCENE), "latitude and longitude"),
        (attrs.evolve(SCENE, prior=FAR), "outside birth.prior.region"),
    ],
)
def test_a_slip_in_the_scene_is_named(scene, words):
    (warning,) = report(scene, run(8).looks).warnings
    assert re.search(words, warning), warning


def test_slips_in_the_detections_are_named():
    scans = run(8).looks
    assert "'range (km)'" in report(SCENE, scaled(scans, [1, 1e-3])).warnings[0]
    assert "'range (ft)'" in report(SCENE, scaled(scans, [1, 1 / 0.3048], ["s3"])).warnings[0]
    silent = [[*arrays[:3], []] for arrays in run(8).measurements]
    assert "'s7' has no row" in report(SCENE, silent).warnings[0]
    twice = [[np.tile(arrays[0], (2, 1)), *arrays[1:]] for arrays in run(8).measurements]
    assert "identical" in report(SCENE, twice).warnings[0]


def test_a_clock_that_is_many_scans_off():
    scans = run(40).measurements
    late = [[*now[:3], then[3]] for now, then in zip(scans[12:], scans, strict=False)]
    assert (
        "'s7' does not agree with the others; clock_offset = 12" in report(SCENE, late).warnings[0]
    )


def test_no_tracks_have_a_reason():
    assert report(SCENE, []).why_no_tracks == "there are no detections"
    found = report(SCENE, run(8, detection=0).looks)
    assert not found.warnings
    assert "pass for false alarms" in found.why_no_tracks
    assert report(attrs.evolve(SCENE, rate=0), run(8).looks).why_no_tracks == "birth.rate is 0"


def test_a_long_feed_is_counted_whole_and_kept_in_part():
    health, scans = Health(SCENE), run(1000).measurements
    for scan in scans:
        health.add(scan)
    kept = sum(map(len, health._sample.stretches))
    assert 50 < kept < 300
    found = health.report()
    assert found.sensors[0].detections == sum(len(scan[0]) for scan in scans)
    assert not found.warnings
