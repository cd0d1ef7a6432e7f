"""Small Stone Soup scenes, and a stock tracker to run on them."""

from datetime import datetime, timedelta

import numpy as np
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.deleter.time import UpdateTimeDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.measures import Mahalanobis
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.measurement.nonlinear import Cartesian2DToBearing, CartesianToBearingRange
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
)
from stonesoup.plugins.msbirth import MultiSensorInitiator
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.tracker.simple import MultiTargetTracker
from stonesoup.types.array import StateVector
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState, State
from stonesoup.updater.kalman import ExtendedKalmanUpdater

START = datetime(2024, 1, 1)
SITES = [(-1500, -1200), (1600, -1000), (1300, 1500), (-1200, 1400)]
PRIOR = GaussianState([0, 0, 0, 0], np.diag([1000.0, 15, 1000, 15]) ** 2)
MOTION = CombinedLinearGaussianTransitionModel([ConstantVelocity(0.5)] * 2)
BEARING_STD = np.radians(0.2)


def at(seconds):
    return START + timedelta(seconds=seconds)


def radar(site, **options):
    noise = np.diag([BEARING_STD, 5.0]) ** 2
    return CartesianToBearingRange(
        4, (0, 2), noise, translation_offset=StateVector(site), **options
    )


def passive(site, **options):
    noise = np.array([[BEARING_STD**2]])
    return Cartesian2DToBearing(4, (0, 2), noise, translation_offset=StateVector(site), **options)


def position(site):
    return LinearGaussian(4, (0, 2), 25.0 * np.eye(2))


def initiator(kind=MultiSensorInitiator, **options):
    defaults = {"prob_detect": 0.9, "clutter_spatial_density": 1e-4, "birth_rate": 1.0}
    return kind(**{"prior_state": PRIOR, **defaults, **options})


def detect(model, state, time=START, generator=None, **metadata):
    value = model.function(State(state, time))
    if generator is not None:
        noise = generator.multivariate_normal(np.zeros(model.ndim_meas), model.covar())
        value = value + noise[:, None]
    return Detection(StateVector(value), time, model, metadata)


def seen(models, *states, time=START):
    return {detect(model, state, time) for model in models for state in states}


def place(track):
    return np.asarray(track.state.mean, float)[[0, 2], 0]


def alive(targets, seconds):
    """The states at that time, of targets given as (first time, last time, state at time 0)."""
    moved = MOTION.matrix(time_interval=timedelta(seconds=seconds))
    return [moved @ state for first, last, state in targets if first <= int(seconds) <= last]


def simulate(
    make, targets, scans, feed, *, sites=SITES, seed=0, detection=0.95, clutter=0.0, speed=0.0
):
    """The steps of each scan. `feed` is "together", "in turn", or "staggered" in time."""
    generator = np.random.default_rng(seed)
    models = [make(site) for site in sites]
    for scan in range(scans):
        if speed:
            models = [make((x + speed * scan, y - speed * scan)) for x, y in sites]
        steps = []
        for index, model in enumerate(models):
            seconds = scan + (feed == "staggered") * 0.1 * index
            states = [state for state in alive(targets, seconds) if generator.random() < detection]
            states += list(generator.uniform(-2000, 2000, (generator.poisson(clutter), 4)))
            found = {detect(model, state, at(seconds), generator) for state in states}
            steps.append((at(seconds), found))
        together = [(at(scan), {each for _, found in steps for each in found})]
        yield together if feed == "together" else steps


def tracker(initiator, gate=4):
    updater = ExtendedKalmanUpdater()
    hypothesiser = DistanceHypothesiser(KalmanPredictor(MOTION), updater, Mahalanobis(), gate)
    deleter = UpdateTimeDeleter(timedelta(seconds=2.5))
    return MultiTargetTracker(initiator, deleter, None, GNNWith2DAssignment(hypothesiser), updater)


def run(tracker, scans):
    """For each scan, the position of each track that the tracker then holds."""
    history = []
    for steps in scans:
        for time, detections in steps:
            _, tracks = tracker.update_tracker(time, detections)
        history.append({track: place(track) for track in tracks})
    return history
