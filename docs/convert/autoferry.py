"""A run of the Autoferry sensor fusion data set, as a scene, detections, poses and truth.

python docs/convert/autoferry.py sensor_fusion_dataset/scenario2 autoferry2
"""

import json
import math
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

import msbirth
from msbirth import files

# By sensorID: name, noise, detection, false alarms a look, and range. These are rough.
SENSORS = {
    1: ("lidar", [0.055, 4.0], 0.85, 0.3, (130, 120)),
    2: ("radar", [0.07, 5.0], 0.8, 3.0, (500, 500)),
    3: ("camera3", [0.05], 0.4, 2.5, None),
    4: ("camera4", [0.04], 0.65, 6.0, None),
}
ALL_ROUND = [-3.1416, 3.1416]


def sensor(name, noise, detection, rate, ranges):
    model = (msbirth.BearingRange if ranges else msbirth.Bearing)(
        noise_std=noise, bearing_from="north"
    )
    bounds, coverage = ([ALL_ROUND, [0, far]] for far in ranges) if ranges else ([ALL_ROUND], None)
    clutter = msbirth.UniformClutter(rate, bounds)
    return msbirth.Sensor(name, model, detection=detection, clutter=clutter, coverage=coverage)


def cells(look):
    """Bearing, range and `looked`. Radar and lidar give a row of norths and a row of easts."""
    values = np.array(look["measurement"], float)
    if not values.size:
        return [["", "", 1]]
    if look["sensorID"] > 2:
        return [[round(bearing, 5), "", ""] for bearing in values.ravel().tolist()]
    pairs = values.reshape(2, -1).T
    return [[round(math.atan2(e, n), 5), round(math.hypot(e, n), 2), ""] for n, e in pairs]


def main(source, folder):
    looks, truth = (
        json.loads((source / f"{source.name}_{kind}.json").read_text())
        for kind in ("detections", "groundTruth")
    )
    start = math.floor(looks[0]["time"])
    scene = msbirth.Scene(
        sensors=[sensor(*each) for each in SENSORS.values()],
        prior=msbirth.UniformPrior([[-1200, 200], [-1000, 500]], 3),
        motion=msbirth.ConstantVelocity(acceleration_std=0.67, period=0.5, survival=0.995),
        rate=0.01,
    )
    folder.mkdir(exist_ok=True)
    files.save_scene(scene, folder / "scene.toml")
    titles = ["time", "sensor", "bearing", "range", "looked"]
    with (
        files.table_writer(folder / "detections.csv", titles) as detections,
        files.table_writer(folder / "poses.csv", ["time", "sensor", "x", "y", "heading"]) as poses,
    ):
        for look in looks:
            who = [round(look["time"] - start, 4), SENSORS[look["sensorID"]][0]]
            detections(who + each for each in cells(look))
            poses([[*who, *np.round(look["ownshipPosition"][::-1], 2), 0]])
    boats = defaultdict(dict)
    for fix in (fix for fixes in truth for fix in fixes):
        boats[fix["targetID"]][fix["time"] - start] = fix["position"][1::-1]
    times = (
        np.arange(math.ceil(2 * (looks[0]["time"] - start)), 2 * (looks[-1]["time"] - start)) / 2
    )
    with files.table_writer(folder / "truth.csv", ["time", "id", "x", "y"]) as write:
        for name, fixes in boats.items():
            stamps, places = zip(*sorted(fixes.items()), strict=True)
            x, y = (np.interp(times, stamps, axis).round(2) for axis in np.transpose(places))
            write(zip(times, [name] * len(times), x, y, strict=True))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
