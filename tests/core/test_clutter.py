"""Clutter maps, echoes and persistence, against their definitions."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

import msbirth
from msbirth import ClutterMap, Echoes, Look, Patch, files

BOUNDS = [[-np.pi, np.pi], [0, 1000]]
RADAR = msbirth.Sensor(
    "radar",
    msbirth.BearingRange(position=[0, 0], noise_std=[0.01, 5]),
    detection=0.9,
    clutter=msbirth.UniformClutter(2, BOUNDS),
)
EVEN = 2 / (2000 * np.pi)
PRIOR = msbirth.UniformPrior([[-700, 700]] * 2, 5)


def test_a_patch_wraps_round_and_its_recurrence_multiplies_it():
    clutter = ClutterMap(2, BOUNDS, [Patch(3, [3.1, 500], [0.1, 20], recurrence=4)])
    sensor = attrs.evolve(RADAR, clutter=clutter)
    heap = multivariate_normal([3.1, 500], [0.01, 400]).pdf([2 * np.pi - 3.1, 510])
    assert_allclose(sensor.clutter_intensity(np.array([[-3.1, 510]])), EVEN + 12 * heap)
    assert clutter.total(sensor) == pytest.approx(5)


def test_a_patch_on_the_ground_stays_as_the_sensor_moves():
    clutter = ClutterMap(2, BOUNDS, [Patch(3, [300, 400], [20, 20], ground=True)])
    for pose, distance in (([0, 0, 0], 500), ([300, 200, 1], 200)):
        sensor = attrs.evolve(RADAR, clutter=clutter).at(pose)
        peak = 3 / (2 * np.pi * np.hypot(20 / distance, 0.01) * np.hypot(20, 5))
        there = sensor.measure(np.array([[300.0, 0, 400, 0]]))
        assert_allclose(sensor.clutter_intensity(there), EVEN + peak)


def test_two_returns_of_one_target_start_one_track_whatever_their_order():
    look, counts = np.array([[1.0, 500], [1.01, 504]]), []
    for echoes in (None, Echoes(0.3, [0.014, 7])):
        sensor = attrs.evolve(RADAR, clutter=msbirth.UniformClutter(0.1, BOUNDS), echoes=echoes)
        counts.append(msbirth.AdaptiveBirth([sensor], PRIOR, rate=1)([look]).existence.sum())
    assert counts[0] > 1.8
    assert 0.9 < counts[1] < 1.02
    assert_allclose(sensor.clutter_intensity(look), sensor.clutter_intensity(look[::-1])[::-1])


@pytest.mark.parametrize("looks", [1, 3, 10])
def test_one_look_in_each_persistence_is_weighed(looks):
    birth = msbirth.AdaptiveBirth([attrs.evolve(RADAR, persistence=4)], PRIOR, rate=1)
    scan = [Look("radar", [[1.0, 500]])] * looks
    heard = [sum(birth.prepare(scan, scan=number).looked) for number in range(200)]
    assert heard[0] >= 1
    assert np.mean(heard) == pytest.approx(looks / 4, abs=0.02)
    assert np.ptp(heard) <= 1


def test_a_scene_file_keeps_patches_and_the_shape_of_false_boxes(tmp_path):
    projection = [[900, 600, 0, 0], [0, 400, -900, 2700], [0, 1, 0, 0]]
    lens = msbirth.CameraBox(projection=projection, image_size=[1200, 800])
    camera = msbirth.Sensor("eye", lens, detection=0.9, clutter=lens.clutter(2), persistence=3)
    motion = msbirth.ConstantVelocity(acceleration_std=1)
    path = tmp_path / "scene.toml"
    files.save_scene(msbirth.Scene(sensors=[camera], prior=PRIOR, motion=motion, rate=1), path)
    patch = f"{{ rate = 1.0, centre = {[9.0] * 4}, std = {[1.0] * 4}, recurrence = 2.0 }}"
    path.write_text(f"{path.read_text()}clutter_patches = [{patch}]\n")
    files.save_scene(files.load_scene(path), path)
    assert patch in path.read_text()
    (read,), box = files.load_scene(path).sensors, np.array([[500.0, 300, 60, 170]])
    assert read.persistence == 3
    assert_allclose(read.clutter_intensity(box), camera.clutter_intensity(box))
