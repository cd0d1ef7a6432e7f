"""Stone Soup's GNN tracker on Autoferry's radar and lidar, with M-of-N and with msbirth.

python tests/benchmarks/stonesoup_ferry.py RECORDING... [--points N] [--patience SECONDS]

Each RECORDING is a folder with scene.toml, detections.csv, poses.csv and truth.csv.
"""

import argparse
import csv
from bisect import bisect_right
from collections import defaultdict
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.deleter.time import UpdateTimeDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.initiator.simple import MultiMeasurementInitiator
from stonesoup.measures import Mahalanobis
from stonesoup.models.measurement.nonlinear import CartesianToBearingRange
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
)
from stonesoup.plugins.msbirth import MultiSensorInitiator
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.tracker.simple import MultiTargetTracker
from stonesoup.types.angle import Bearing
from stonesoup.types.detection import Detection
from stonesoup.updater.kalman import ExtendedKalmanUpdater

import msbirth

START, CUTOFF = datetime(2021, 1, 1), 20.0
ROW = "| {} | {:.1f} | {:.1f} | {:.1f} |"


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def steps_of(folder, sensors):
    """One step a look. The recording's bearings are clockwise from north."""
    looks, steps = defaultdict(list), []
    for row in rows(folder / "detections.csv"):
        looks[row["time"], row["sensor"]] += [row] * bool(row["range"])
    for pose in rows(folder / "poses.csv"):
        if sensor := sensors.get(pose["sensor"]):
            site = np.array([[pose["x"]], [pose["y"]]], float)
            model = CartesianToBearingRange(4, (0, 2), sensor.noise, translation_offset=site)
            time, name = START + timedelta(seconds=float(pose["time"])), {"sensor": sensor.name}
            values = [
                [Bearing(np.pi / 2 - float(row["bearing"])), float(row["range"])]
                for row in looks[pose["time"], sensor.name]
            ]
            steps.append((time, {Detection(each, time, model, name) for each in values}))
    return steps


def gospa(tracker, folder):
    """The root mean square over the truth's times, with the latest tracks moved on to each."""
    reports = {(time - START).total_seconds(): [t.mean for t in held] for time, held in tracker}
    times, boats, squares = sorted(reports), defaultdict(list), []
    for row in rows(folder / "truth.csv"):
        boats[float(row["time"])].append([float(row["x"]), float(row["y"])])
    for time, true in boats.items():
        last = times[max(bisect_right(times, time) - 1, 0)]
        states = np.array(reports[last], float).reshape(-1, 4)
        found = states[:, ::2] + (time - last) * states[:, 1::2]
        costs = np.minimum(np.linalg.norm(found[:, None] - true, axis=2), CUTOFF) ** 2
        unpaired = abs(len(found) - len(true))
        squares.append(costs[linear_sum_assignment(costs)].sum() + CUTOFF**2 / 2 * unpaired)
    return np.sqrt(np.mean(squares))


def compare(folder, points, patience):
    scene = msbirth.load_scene(folder / "scene.toml")
    sensors = {each.name: each for each in scene.sensors if "range" in each.columns}
    axis = ConstantVelocity(scene.motion.acceleration_std**2 * scene.motion.period)
    predictor = KalmanPredictor(CombinedLinearGaussianTransitionModel([axis, axis]))
    updater, deleter = ExtendedKalmanUpdater(), UpdateTimeDeleter(timedelta(seconds=patience))
    associator = GNNWith2DAssignment(DistanceHypothesiser(predictor, updater, Mahalanobis(), 4))
    both, either = (
        MultiSensorInitiator.from_scene(scene, sensors=sensors, sensor_key="sensor", min_sensors=n)
        for n in (2, None)
    )
    own = MultiMeasurementInitiator(both.prior_state, deleter, associator, updater, None, points)
    steps = steps_of(folder, sensors)
    return [
        gospa(MultiTargetTracker(initiator, deleter, steps, associator, updater), folder)
        for initiator in (own, both, either)
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", nargs="+", type=Path, metavar="RECORDING")
    parser.add_argument("--points", type=int, default=4, help="at which M-of-N confirms")
    parser.add_argument("--patience", type=float, default=1.2, help="of both deleters")
    arguments, scores = parser.parse_args(), []
    print("| Recording | M-of-N | msbirth, min_sensors=2 | msbirth |")
    for folder in arguments.folders:
        scores.append(compare(folder, arguments.points, arguments.patience))
        print(ROW.format(folder.name, *scores[-1]), flush=True)
    print(ROW.format("mean", *np.mean(scores, axis=0)))


if __name__ == "__main__":
    main()
