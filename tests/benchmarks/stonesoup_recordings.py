"""The shared recordings as Stone Soup objects, and Stone Soup's stock tracker to run on them."""

import csv
import runpy
import tempfile
import time
import tomllib
from collections import defaultdict
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.deleter.time import UpdateTimeStepsDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.initiator.simple import MultiMeasurementInitiator
from stonesoup.measures import Mahalanobis
from stonesoup.models.measurement.nonlinear import Cartesian2DToBearing, CartesianToBearingRange
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
)
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.tracker.simple import MultiTargetTracker
from stonesoup.types.angle import Bearing
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState
from stonesoup.updater.kalman import ExtendedKalmanUpdater

SHARED = Path(__file__).parents[3] / "shared"
START = datetime(2020, 1, 1)
# Stone Soup's deleter counts distinct times, so each sensor's step needs one of its own.
STAGGER = timedelta(microseconds=1)
MODELS = {"bearing": Cartesian2DToBearing, "bearing-range": CartesianToBearingRange}


class Recording:
    """The first `scans` scans of one of the simulated recordings, whose sensors are all alike."""

    def __init__(self, name, scans=None):
        self.folder = SHARED / "data" / name
        scene = tomllib.loads((self.folder / "scene.toml").read_text())
        self.sensors = scene["sensor"]
        self.models = {sensor["name"]: _model(sensor) for sensor in self.sensors}
        sensor, prior = scene["sensor"][0], scene["birth"]["prior"]
        self.detection, self.rate = sensor["detection"], scene["birth"]["rate"]
        volume = np.radians(np.diff(sensor["clutter_bounds"]).prod())
        self.clutter = sensor["clutter_rate"] / volume
        self.prior = GaussianState(
            np.kron(np.mean(prior["region"], axis=1), [1, 0]),
            np.diag(
                [
                    variance
                    for low, high in prior["region"]
                    for variance in ((high - low) ** 2 / 12, prior["velocity_std"] ** 2)
                ]
            ),
        )
        axis = ConstantVelocity(scene["motion"]["acceleration_std"] ** 2 * scene["scan"]["period"])
        self.motion = CombinedLinearGaussianTransitionModel([axis, axis])
        self.rows = defaultdict(lambda: defaultdict(list))
        for row in _rows(self.folder / "detections.csv"):
            self.rows[float(row["time"])][row["sensor"]].append(row)
        self.times = sorted(self.rows)[:scans]

    def redraw(self, seed):
        """Replace the detections with new ones of the same targets, by the scene's own models."""
        generator, truth = np.random.default_rng(seed), _rows(self.folder / "truth.csv")
        for seconds in self.times:
            places = [(row["x"], row["y"]) for row in truth if float(row["time"]) == seconds]
            for sensor in self.sensors:
                east, north = (np.array(places, float).reshape(-1, 2) - sensor["position"]).T
                exact = np.column_stack(
                    [np.degrees(np.arctan2(east, north)), np.hypot(east, north)]
                )
                low, high = np.transpose(sensor["clutter_bounds"])
                seen = exact[generator.random(len(exact)) < sensor["detection"], : len(low)]
                false = generator.uniform(
                    low, high, (generator.poisson(sensor["clutter_rate"]), len(low))
                )
                self.rows[seconds][sensor["name"]] = [
                    dict(zip(("bearing", "range"), values, strict=False))
                    for values in (*generator.normal(seen, sensor["noise_std"]), *false)
                ]

    def steps(self, seconds, together):
        """One scan as the tracker's steps: a single one, or one for each sensor."""
        steps = []
        for index, (name, model) in enumerate(self.models.items()):
            when = START + timedelta(seconds=seconds) + (0 if together else index) * STAGGER
            steps.append((when, {_detection(row, model, when) for row in self.rows[seconds][name]}))
        return [(when, set().union(*(found for _, found in steps)))] if together else steps

    def associator(self, gate=4):
        return GNNWith2DAssignment(
            DistanceHypothesiser(
                KalmanPredictor(self.motion), ExtendedKalmanUpdater(), Mahalanobis(), gate
            )
        )

    def m_of_n(self, points, patience, gate=4):
        """Stone Soup's initiator: it confirms at `points`, and gives up after `patience` steps."""
        return MultiMeasurementInitiator(
            self.prior,
            UpdateTimeStepsDeleter(patience),
            self.associator(gate),
            ExtendedKalmanUpdater(),
            min_points=points,
        )

    def track(self, initiator, deleter, together=False):
        """(time, track, x, y) after each scan, and the CPU milliseconds that a scan took."""
        scans = [self.steps(seconds, together) for seconds in self.times]
        steps = [step for scan in scans for step in scan]
        tracker = iter(
            MultiTargetTracker(
                initiator, deleter, steps, self.associator(), ExtendedKalmanUpdater()
            )
        )
        estimates, began = [], time.process_time()
        for seconds, scan in zip(self.times, scans, strict=True):
            for _ in scan:
                _, tracks = next(tracker)
            estimates += [(seconds, track.id, *track.state_vector[::2, 0]) for track in tracks]
        return estimates, 1e3 * (time.process_time() - began) / len(scans)

    def ospa2(self, estimates):
        """The mean OSPA(2) of (time, track, x, y) rows, by the shared scorer."""
        truth = [
            (row["time"], row["id"], row["x"], row["y"])
            for row in _rows(self.folder / "truth.csv")
            if float(row["time"]) <= self.times[-1]
        ]
        score = runpy.run_path(str(SHARED / "tools" / "score.py"))["score_tracks"]
        with tempfile.TemporaryDirectory() as folder:
            for key, rows in (("track", estimates), ("id", truth)):
                with Path(folder, key).open("w", newline="") as file:
                    csv.writer(file).writerows([("time", key, "x", "y"), *rows])
            return score(Path(folder, "track"), Path(folder, "id"))["ospa2"]


def baseline(name, points=4, patience=5, scans=None):
    """OSPA(2) and CPU milliseconds a scan of Stone Soup alone, fed one sensor at a time."""
    recording = Recording(name, scans)
    initiator = recording.m_of_n(points, patience)
    estimates, milliseconds = recording.track(initiator, UpdateTimeStepsDeleter(patience))
    return recording.ospa2(estimates), milliseconds


def _rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def _model(sensor):
    spread = [np.radians(sensor["noise_std"][0]), *sensor["noise_std"][1:]]
    return MODELS[sensor["model"]](
        ndim_state=4,
        mapping=(0, 2),
        noise_covar=np.diag(np.square(spread)),
        translation_offset=np.array(sensor["position"])[:, None],
    )


def _detection(row, model, when):
    # The recordings give degrees clockwise from north.
    values = [Bearing(np.radians(90 - float(row["bearing"])))]
    values += [float(row["range"])] if "range" in row else []
    return Detection(values, timestamp=when, measurement_model=model)
