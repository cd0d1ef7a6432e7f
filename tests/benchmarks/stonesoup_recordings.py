"""The simulated scenarios as Stone Soup objects, and its stock tracker to run on them."""

import time
from datetime import datetime, timedelta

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

from msbirth import tracking

START = datetime(2020, 1, 1)
# Stone Soup's deleter counts distinct times, so each sensor's step needs one of its own.
STAGGER = timedelta(microseconds=1)
MODELS = {1: Cartesian2DToBearing, 2: CartesianToBearingRange}


class Recording:
    """The first `scans` scans of a scenario whose sensors are all alike."""

    def __init__(self, name, scans=None, seed=0):
        self.run = tracking.simulate(name, seed, scans)
        scene = self.run.scene
        self.models = {sensor.name: _model(sensor) for sensor in scene.sensors}
        sensor, self.rate, self.period = scene.sensors[0], scene.rate, scene.motion.period
        self.detection = sensor.detection
        self.clutter = sensor.clutter(np.zeros((1, sensor.size)))[0] / _radians(sensor)
        self.prior = GaussianState(scene.prior.mean.copy(), scene.prior.covariance.copy())
        axis = ConstantVelocity(scene.motion.acceleration_std**2 * self.period)
        self.motion = CombinedLinearGaussianTransitionModel([axis, axis])
        self.scans = len(self.run.measurements)

    def steps(self, scan, together):
        """One scan as the tracker's steps: a single one, or one for each sensor."""
        steps, start = [], START + timedelta(seconds=scan * self.period)
        for index, sensor in enumerate(self.run.scene.sensors):
            when, model = start + (0 if together else index) * STAGGER, self.models[sensor.name]
            rows = self.run.measurements[scan][index]
            steps.append((when, {Detection(_values(sensor, row), when, model) for row in rows}))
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
        """The positions by track after each scan, and the CPU milliseconds that a scan took."""
        scans = [self.steps(scan, together) for scan in range(self.scans)]
        steps = [step for scan in scans for step in scan]
        tracker = iter(
            MultiTargetTracker(
                initiator, deleter, steps, self.associator(), ExtendedKalmanUpdater()
            )
        )
        estimates, began = [], time.process_time()
        for scan in scans:
            for _ in scan:
                _, tracks = next(tracker)
            estimates.append({t.id: np.asarray(t.state_vector, float)[::2, 0] for t in tracks})
        return estimates, 1e3 * (time.process_time() - began) / len(scans)

    def ospa2(self, estimates):
        return tracking.ospa2(estimates, self.run.truth).mean()


def baseline(name, seed=0, points=4, patience=5, scans=None):
    """OSPA(2) and CPU milliseconds a scan of Stone Soup alone, fed one sensor at a time."""
    recording = Recording(name, scans, seed)
    initiator = recording.m_of_n(points, patience)
    estimates, milliseconds = recording.track(initiator, UpdateTimeStepsDeleter(patience))
    return recording.ospa2(estimates), milliseconds


def _radians(sensor):
    return 2 * np.pi / sensor.periods[0]


def _model(sensor):
    scale = np.array([_radians(sensor), 1.0])[: sensor.size]
    noise, site = sensor.noise * np.outer(scale, scale), np.array(sensor.model.position)[:, None]
    return MODELS[sensor.size](4, (0, 2), noise, translation_offset=site)


def _values(sensor, row):
    angle = _radians(sensor) * (row[0] + sensor.model.heading)
    return [Bearing(np.pi / 2 - angle if sensor.model.bearing_from == "north" else angle), *row[1:]]
