"""Small scenes, and recordings as plain lists that can be compared."""

from pathlib import Path

import numpy as np

import msbirth
from msbirth import files

VERSION_1 = Path(__file__).parent / "version1"
HEADER = "time,sensor,bearing,range\n"


def sensor(name, model=msbirth.BearingRange, **settings):
    settings = {"position": [0, 0], "angles": "degrees"} | settings
    bounds = [[-180, 180], [0, 20_000]][: len(model.columns)]
    return msbirth.Sensor(
        name,
        model(noise_std=[0.25, 10][: len(bounds)], **settings),
        detection=0.9,
        clutter=msbirth.UniformClutter(1, bounds),
    )


def scene(*sensors, period=1.0, dimensions=2):
    return msbirth.Scene(
        sensors=sensors or [sensor("a"), sensor("b")],
        prior=msbirth.UniformPrior([[0, 10_000]] * dimensions, 30),
        motion=msbirth.ConstantVelocity(acceleration_std=1, period=period, dimensions=dimensions),
        rate=0.5,
    )


def written(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def scans(folder, detections, models=None, poses=None):
    detections = written(folder / "detections.csv", detections)
    poses = poses and written(folder / "poses.csv", poses)
    with files.read_scans(models or scene(), detections, poses) as recording:
        return list(recording)


def lists(arrays):
    return [None if array is None else np.asarray(array).tolist() for array in arrays]


def in_file_order(scan):
    places = scan.places or [None] * len(scan.measurements)
    pairs = zip(scan.measurements, places, strict=True)
    return lists(values if at is None else values[np.argsort(at)] for values, at in pairs)


def read(*arguments, **keywords):
    """The time and the measurements of each scan."""
    return [(scan.time, in_file_order(scan)) for scan in scans(*arguments, **keywords)]
