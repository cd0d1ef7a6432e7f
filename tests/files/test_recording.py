"""Poses, sensors that did not look, and measurements with their own time and noise."""

import numpy as np
import pytest

import msbirth
from files.helpers import HEADER, in_file_order, lists, scans, scene, sensor
from msbirth import files

MOVING = scene(sensor("a"), sensor("b", position=None))
POSES = "time,sensor,x,y,heading\n"


def test_a_moving_sensor_looks_only_where_it_has_a_pose(tmp_path):
    found = scans(tmp_path, HEADER + "1,b,1,2\n", MOVING, POSES + "0,b,1,2,3\n1,b,4,5,6\n3,b,0,0,0")
    assert [lists(scan.measurements) for scan in found] == [
        [[], []],
        [[], [[1, 2]]],
        [[], None],
        [[], []],
    ]
    fixed, moving = found[1].poses
    assert (fixed, moving.position.tolist(), moving.heading) == (None, [4, 5], 6)
    assert moving.velocity is None


def test_poses_take_units_and_jitter(tmp_path):
    poses = "Heading (rad);Y [km];X [km];Sensor;Time\n0,5;2;1;b;0,97\n"
    [scan] = scans(tmp_path, HEADER + "1,b,1,2\n", MOVING, poses.encode("utf-16"))
    assert scan.poses[1].position.tolist() == [1000, 2000]
    assert scan.poses[1].heading == pytest.approx(np.degrees(0.5))


@pytest.mark.parametrize("step", [1, 7, 20])
def test_poses_at_any_rate_are_interpolated_to_each_look(tmp_path, step):
    poses = POSES + "".join(f"{n / 10},b,{n},0,{(350 + n) % 360}\n" for n in range(0, 22, step))
    found = scans(tmp_path, HEADER + "1.05,b,1,2\n1.95,b,1,2\n", MOVING, poses)
    poses = [scan.poses[1] for scan in found if scan.size]
    assert [pose.position[0] for pose in poses] == pytest.approx([10.5, 19.5])
    assert [pose.heading % 360 for pose in poses] == pytest.approx([0.5, 9.5])


@pytest.mark.parametrize(
    ("poses", "message"),
    [
        (None, "detections.csv, line 3, column 'sensor': sensor 'b' has no position in the scene"),
        (POSES + "0,b,0,0,0\n", "line 3, column 'sensor': sensor 'b' has no pose for time 1.0 in"),
        (POSES + "1,b,0,0,0\n1,a,0,0,0\n", "line 2, column 'sensor': sensor 'a' has no pose"),
        (POSES + "1,b,0,0,0\n1,b,0,1,0\n", "poses.csv, line 3, column 'time': sensor 'b' has ano"),
        (POSES + "1,b,0,0,\n", "poses.csv, line 2, column 'heading': a number is needed"),
        ("time,sensor,x,y\n1,b,0,0\n", "there is no column 'heading', which sensor 'b' needs"),
        ("time,sensor,x,y,heading,vx\n1,b,0,0,0,1\n", "there is no column 'vy'"),
    ],
)
def test_a_missing_or_broken_pose_is_refused(tmp_path, poses, message):
    with pytest.raises(msbirth.InputError) as raised:
        scans(tmp_path, HEADER + "0,a,1,2\n1,b,1,2\n", MOVING, poses)
    assert message in str(raised.value)


def test_a_row_can_say_whether_a_sensor_looked(tmp_path):
    content = "time,sensor,bearing,range,looked\n0,a,,,1\n1,a,,,0\n1,b,,,1\n1,b,1,2,\n"
    assert [lists(scan.measurements) for scan in scans(tmp_path, content)] == [
        [[], []],
        [None, [[1, 2]]],
    ]


def test_a_measurement_may_carry_association_time_and_noise(tmp_path):
    content = (
        "time,sensor,bearing,range,association (%),time_offset (ms),range_std (km),"
        "bearing_range_correlation\n0,a,1,2,25,-30,0.02,0.5\n0,a,3,4,,,,\n0,b,5,6,,,,\n"
    )
    [scan] = scans(tmp_path, content)
    assert lists(scan.association) == [[0.25, 0], [0]]
    assert lists(scan.offsets) == [[-0.03, 0], [0]]
    assert lists(scan.noise) == [[[[0.0625, 2.5], [2.5, 400]], [[0.0625, 0], [0, 100]]], None]


def test_measurements_are_sorted_with_all_that_they_carry(tmp_path):
    content = "time,sensor,bearing,range,association,looked\n"
    [scan] = scans(tmp_path, content + "0,a,9,1,0.1,\n0,a,,,,1\n0,a,2,7,0.3,\n0,a,2,7,0.2,\n")
    assert scan.measurements[0].tolist() == [[2, 7], [2, 7], [9, 1]]
    assert (scan.association[0].tolist(), scan.places[0].tolist()) == ([0.2, 0.3, 0.1], [3, 2, 1])


def test_correlations_must_make_a_covariance(tmp_path):
    clutter = msbirth.UniformClutter(1, [[0, 1]] * 3)
    camera = msbirth.Sensor("a", msbirth.Position(noise_std=[1] * 3), detection=1, clutter=clutter)
    content = "time,sensor,x,y,z,x_y_correlation,x_z_correlation\n0,a,1,2,3,0.9,0.9\n"
    with pytest.raises(msbirth.InputError, match=r"line 2: .* not positive definite"):
        scans(tmp_path, content, scene(camera, dimensions=3))


def test_every_kind_of_sensor_round_trips_in_one_file(tmp_path):
    generator, sensors = np.random.default_rng(4), []
    for plugin in msbirth.installed_plugins():
        if plugin.kind == "models" and plugin.distribution == "built in":
            kind = plugin.load()
            if plugin.name.startswith("camera"):  # their own tests read and write them
                continue
            settings = {"linear": {"matrix": np.eye(2, 6)}, "position": {}}.get(
                plugin.name, {"position": [1, 2, 3]}
            )
            if plugin.name in ("tdoa", "fdoa", "bistatic-range"):
                settings["reference"] = [4, 5, 6]
            model = kind(noise_std=[1, 1, 1] if plugin.name == "position" else 1, **settings)
            clutter = msbirth.UniformClutter(1, [[-1, 1]] * len(model.noise))
            sensors.append(msbirth.Sensor(plugin.name, model, detection=0.5, clutter=clutter))
    measurements = [generator.uniform(-1, 1, (2, each.size)) for each in sensors]
    files.save_scene(scene(*sensors, dimensions=3), tmp_path / "scene.toml")
    models = files.load_scene(tmp_path / "scene.toml")
    with files.detections_writer(tmp_path / "d.csv", models) as write:
        write(3, measurements)
    [scan] = files.read_scans(models, tmp_path / "d.csv")
    assert len(sensors) > 10
    assert in_file_order(scan) == lists(measurements)


@pytest.mark.slow
def test_the_shared_recordings_are_read_whole(shared):
    for folder in (shared / "data").iterdir():
        detections, poses = folder / "detections.csv", folder / "poses.csv"
        models = files.load_scene(folder / "scene.toml")
        lines = [line for line in detections.read_text().split()[1:] if not line.endswith(",,,1")]
        times = [float(line.split(",")[0]) for line in lines]
        recording = files.read_scans(models, detections, poses if poses.exists() else None)
        found = [
            scan.time + np.broadcast_to(look.offsets, len(look.measurements))
            for scan in recording
            for look in scan.looks
            if look.measurements is not None
        ]
        assert np.sort(np.concatenate(found)) == pytest.approx(sorted(times))
