"""Stored files of version 1 open, and are what the writers write. Never change them."""

from types import SimpleNamespace

import numpy as np

import msbirth
from files.helpers import VERSION_1, lists
from msbirth import files


def test_the_scene_opens():
    birth = files.load_birth(VERSION_1 / "scene.toml")
    assert [sensor.name for sensor in birth.sensors] == ["mast", "=drone", "камера"]
    assert (birth.rate, birth.max_existence, birth.seed) == (0.5, 0.999, 7)
    assert (birth.motion.period, birth.motion.survival) == (0.5, 0.98)
    assert (birth.sampler.chains, birth.sampler.sweeps) == (10, 4)
    assert [each.name for each in birth.enhancements] == ["memoize", "prune-cap"]
    assert birth.enhancements[1].cap == 5


def test_detections_and_poses_open():
    scene = msbirth.load_scene(VERSION_1 / "scene.toml")
    first, gap, last = files.read_scans(
        scene, VERSION_1 / "detections.csv", VERSION_1 / "poses.csv"
    )
    assert (first.time, gap.time, last.time) == (10, 10.5, 11)
    assert lists(first.measurements) == [[[-120.5, 700], [45, 1414.2]], [[0.5]], [[1001, 999]]]
    assert lists(first.association) == [[0.25, 0], [0], [0]]
    assert lists(first.offsets) == [[0, 0.01], [0], [0]]
    assert first.noise[0][1].tolist() == [[0.0625, 2.5], [2.5, 400]]
    assert first.poses[1].velocity.tolist() == [4, 0]
    assert lists(gap.measurements) == [[], None, []]
    assert lists(last.measurements) == [[[45.2, 1420]], [], None]


def test_tracks_and_truth_open():
    tracks, truth = files.read_tracks_and_truth(VERSION_1 / "tracks.csv", VERSION_1 / "truth.csv")
    assert tracks[10]["1"].tolist() == [1000.5, 999.5]
    assert truth[10.5]["@heron"].tolist() == [1002, 1001]


def test_the_writers_write_version_1(tmp_path):
    scene = msbirth.load_scene(VERSION_1 / "scene.toml")
    born = SimpleNamespace(
        existence=np.array([0.75]),
        means=np.array([[1000.5, 0.25, 999.5, -0.5]]),
        covariances=np.diag([4.0, 400, 9, 400])[None],
        tuples=np.array([[2, 1, 1]]),
    )
    with files.births_writer(tmp_path / "births.csv", scene) as write:
        write(files.RecordedScan(0, 10, ()), born)
    with files.tracks_writer(tmp_path / "tracks.csv", scene) as write:
        write(10, [1], [0.99], [[1000.5, 0, 999.5, 0]])
        write(10.5, np.array([1]), [1], [[1002, 3, 1001, 3]])
        write(11, [], [], [])
    with files.truth_writer(tmp_path / "truth.csv", scene) as write:
        write(10, ["@heron"], [[1000, 4, 1000, 2]])
        write(10.5, ["@heron"], [[1002, 4, 1001, 2]])
    for name in ("births.csv", "tracks.csv", "truth.csv"):
        assert (tmp_path / name).read_bytes() == (VERSION_1 / name).read_bytes()
