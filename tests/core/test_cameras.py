"""Cameras: their geometry, what they cannot see, and people tracked by boxes."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose

import msbirth
from core.cameras import IMAGE, INTRINSICS, aimed, projection, room
from msbirth import files
from msbirth.tracking import Tracker, mot_scores


def sensor_of(model):
    return msbirth.Sensor("eye", model, detection=0.9, clutter=model.clutter(1))


def states_at(points):
    return np.kron(points, [1, 0])


@pytest.mark.parametrize(
    "distortion",
    [
        None,
        [-0.3, 0.1, 0.002, -0.001],
        [-0.2, 0.05, 0, 0.003, -0.01],
        [0.4, 0.1, 0, 0, 0, 0.7, 0.1, 0.01],
    ],
)
def test_pixels_are_those_of_opencv(distortion):
    cv2 = pytest.importorskip("cv2")
    matrix, translation = aimed([-3, -2, 4])
    vector = cv2.Rodrigues(matrix)[0]
    points = np.random.default_rng(0).uniform([1, 1, 0], [7, 5, 2], (50, 3))
    terms = None if distortion is None else np.array(distortion, float)
    wanted = cv2.projectPoints(points, vector, translation, INTRINSICS, terms)[0][:, 0]
    for rotation in (vector, matrix):
        parts = {"intrinsics": INTRINSICS, "rotation": rotation, "translation": translation}
        camera = msbirth.CameraPoint(**parts, distortion=distortion, image_size=IMAGE)
        assert_allclose(sensor_of(camera).measure(states_at(points)), wanted, atol=1e-6)


@pytest.mark.parametrize("scale", [1, -1, 1e-3])
def test_a_projection_at_any_scale_sees_only_what_is_before_it_and_in_the_image(scale):
    eye = sensor_of(msbirth.CameraPoint(projection=scale * projection(0), image_size=IMAGE))
    ahead, site = np.array([4, 3, 1.0]), np.array([-1, -1, 2.8])
    pixel = projection(0) @ [*ahead, 1]
    assert_allclose(eye.measure(states_at([ahead]))[0], pixel[:2] / pixel[2])
    places = states_at([ahead, 2 * site - ahead, [4, -9, 1]])
    assert eye.detection_probability(places).tolist() == [0.9, 0, 0]


def test_a_box_ends_at_the_near_side_of_the_body():
    box = msbirth.CameraBox(projection=projection(0), image_size=IMAGE, object_size=[0.5, 0.4, 1.8])
    [[_, top, _, height]] = sensor_of(box).measure(np.array([[3.0, 0, 2, 0]]))
    head, foot = (projection(0) @ point for point in ([3, 2, 1.8, 1], [2.84, 1.88, 0, 1]))
    assert_allclose([top, top + height], [head[1] / head[2], foot[1] / foot[2]])


@pytest.mark.parametrize("shown", [1.0, 0.5])
def test_a_person_is_placed_though_the_feet_are_hidden(shown):
    scene, person = room(2), np.array([[3, 0, 4, 0, 1.75]])
    boxes = [sensor.measure(person) for sensor in scene.sensors]
    boxes[0][:, 3] *= shown
    born = msbirth.AdaptiveBirth.from_scene(scene)(boxes).disjoint()
    assert (born.tuples[0].tolist(), born.existence[0] > 0.9) == ([1, 1], True)
    assert_allclose(born.means[0, [0, 2, 4]], [3, 4, 1.75], atol=0.1)


@pytest.mark.parametrize("region", [[[0, 8], [0, 6]], [[-30, 8], [-30, 6]]])
def test_a_late_frame_is_hardly_noisier_though_the_priors_middle_be_behind_the_camera(region):
    scene = attrs.evolve(room(1), prior=msbirth.UniformPrior(region, 0.7, height=[1.7, 0.1]))
    box = scene.sensors[0].measure(np.array([[3, 0, 4, 0, 1.75]]))
    birth = msbirth.AdaptiveBirth.from_scene(scene)
    now, late = (birth.prepare([box], offsets=[offset]).noise[0][0] for offset in (0, 0.1))
    assert 1 < (late.diagonal() / now.diagonal()).max() < 1.1


def test_people_are_tracked_through_cut_and_false_boxes():
    scene, generator = room(), np.random.default_rng(1)
    people = generator.uniform([1, -0.3, 1, -0.2, 1.55], [7, 0.3, 5, 0.2, 1.9], (5, 5))
    tracker, tracks, truth = Tracker(msbirth.AdaptiveBirth.from_scene(scene)), [], []
    for _ in range(16):
        people[:, [0, 2]] += 0.25 * people[:, [1, 3]]
        scan = []
        for sensor in scene.sensors:
            boxes = sensor.measure(people)[
                generator.random(5) < sensor.detection_probability(people)
            ]
            boxes += 0.015 * boxes[:, 3:] * generator.normal(size=boxes.shape)
            boxes[:, 3] *= np.where(generator.random(len(boxes)) < 0.2, 0.6, 1)
            scan.append([*boxes, generator.uniform([0, 0, 50, 150], [1700, 700, 150, 350])])
        tracks.append(tracker(scan).positions)
        truth.append(dict(enumerate(people[:, [0, 2]])))
    scores = mot_scores(tracks, truth, radius=0.3)
    assert min(scores.mota, scores.idf1) > 0.95


def test_a_scene_of_cameras_survives_its_file(tmp_path):
    scene = room(2)
    point = msbirth.CameraPoint(projection=projection(2), image_size=IMAGE, plane=1.0)
    scene = attrs.evolve(scene, sensors=[*scene.sensors, sensor_of(point)])
    files.save_scene(scene, tmp_path / "scene.toml")
    boxes = [sensor.measure(np.array([[3, 0, 4, 0, 1.75]])) for sensor in scene.sensors]
    with files.detections_writer(tmp_path / "d.csv", scene) as write:
        write(0, boxes)
    loaded = files.load_scene(tmp_path / "scene.toml")
    [scan] = files.read_scans(loaded, tmp_path / "d.csv")
    wanted = msbirth.AdaptiveBirth.from_scene(scene)(boxes)
    assert_allclose(msbirth.AdaptiveBirth.from_scene(loaded)(scan.looks).means, wanted.means)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"projection": np.ones((3, 4))}, "projection is singular"),
        ({"projection": np.eye(3)}, "projection must have shape"),
        ({"intrinsics": INTRINSICS}, "either projection, or intrinsics"),
        ({"projection": INTRINSICS @ np.column_stack(aimed([0, 0, -2]))}, "not above ground"),
        ({"projection": projection(0), "distortion": [1]}, "distortion must be"),
        ({"projection": projection(0), "image_size": [0, 5]}, "image_size"),
    ],
)
def test_a_broken_camera_is_refused(settings, message):
    with pytest.raises(msbirth.InputError, match=message):
        msbirth.CameraBox(**{"image_size": IMAGE} | settings)
