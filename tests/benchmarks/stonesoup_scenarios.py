"""Scenarios with the sensors, trackers and settings of Stone Soup's examples.

Each function takes a seed and the folder of the real data, and gives a `Scenario`. msbirth's
settings state the scenario's own region, clutter and births. They are not tuned.
"""

from collections.abc import Callable
from datetime import datetime, timedelta
from functools import cache
from itertools import islice
from typing import NamedTuple

import numpy as np
import utm
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment, NearestNeighbour
from stonesoup.dataassociator.probability import JPDA
from stonesoup.deleter.error import CovarianceBasedDeleter
from stonesoup.deleter.time import UpdateTimeDeleter, UpdateTimeStepsDeleter
from stonesoup.feeder.filter import MetadataReducer
from stonesoup.feeder.geo import LongLatToUTMConverter
from stonesoup.feeder.multi import MultiDataFeeder
from stonesoup.feeder.time import TimeSyncFeeder
from stonesoup.feeder.track import Tracks2GaussianDetectionFeeder
from stonesoup.gater.filtered import FilteredDetectionsGater
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.hypothesiser.gaussianmixture import GaussianMixtureHypothesiser
from stonesoup.hypothesiser.probability import PDAHypothesiser
from stonesoup.initiator import simple as initiators
from stonesoup.measures import Euclidean, Mahalanobis
from stonesoup.mixturereducer.gaussianmixture import GaussianMixtureReducer
from stonesoup.models.clutter import ClutterModel
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition import linear as motions
from stonesoup.platform import FixedPlatform, MovingPlatform, MultiTransitionMovingPlatform
from stonesoup.plugins import msbirth as ours
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.predictor.particle import ParticlePredictor
from stonesoup.reader.generic import CSVDetectionReader, CSVGroundTruthReader
from stonesoup.resampler.particle import SystematicResampler
from stonesoup.sensor.passive import PassiveElevationBearing
from stonesoup.sensor.radar import radar as radars
from stonesoup.tracker import simple as trackers
from stonesoup.tracker.pointprocess import PointProcessMultiTargetTracker
from stonesoup.types.array import StateVector
from stonesoup.types.detection import Detection
from stonesoup.types.groundtruth import GroundTruthState
from stonesoup.types.state import GaussianState, State, TaggedWeightedGaussianState
from stonesoup.updater.chernoff import ChernoffUpdater
from stonesoup.updater.kalman import ExtendedKalmanUpdater
from stonesoup.updater.particle import ParticleUpdater
from stonesoup.updater.pointprocess import LCCUpdater, PHDUpdater

START, SECOND = datetime(2024, 1, 1), timedelta(seconds=1)
FLAT, SOLID = (0, 2), (0, 2, 4)


class Scenario(NamedTuple):
    tracker: Callable
    """From an initiator to an iterable of (time, tracks)."""
    own: object
    """The example's initiator."""
    settings: dict
    """msbirth's, but for `sensors`."""
    sensors: list
    truth: dict | None = None
    """The targets' states by time."""
    cutoff: float = 100.0


def two_radar_fusion(seed, folder):
    def radar():
        noise, clutter = np.diag([np.radians(0.1), 5]), _clutter(1, (0, 150), (-105, 105))
        return radars.RadarBearingRange(FLAT, noise, ndim_state=4, clutter_model=clutter)

    truth = _fly(_straight(0, 0), [[25, 1, 50, -0.5], [25, 1, -50, 0.5]], 50)
    platforms = [_fixed([10, 0, 5, 0], radar()), _moving([120, 0, -50, 1.5], radar())]
    steps, associator = _sense(truth, platforms), _gnn(_straight(0.1, 0.1), 5)
    deleter = UpdateTimeDeleter(3 * SECOND)
    return Scenario(
        _host(trackers.MultiTargetTracker, deleter, steps, associator),
        _m_of_n(_gaussian([10, 0, 10, 0], [1] * 4), deleter, associator, 5),
        _settings(_gaussian([75, 0, 0, 0], [45, 1, 60, 1]), 80 / (150 * 210), 0.05),
        _sensors(platforms),
        truth,
        cutoff=40,
    )


def jpda_in_3d(seed, folder):
    motion = _straight(0.5, 0.5, 0.1)
    born = _gaussian([0, 0, 0, 0, 9000, 0], np.sqrt([2000, 50, 2000, 50, 100, 1]))
    truth = _fly(motion, [_draw(born) for _ in range(3)], 120, 0.05, lambda: _draw(born), 0.02)
    radar = radars.RadarElevationBearingRange(
        SOLID,
        np.diag([np.radians(0.15), np.radians(0.15), 25]) ** 2,
        ndim_state=6,
        clutter_model=_clutter(0.5, (-1e4, 1e4), (-1e4, 1e4), (8000, 10_000)),
    )
    steps = _sense(truth, [_fixed([0] * 6, radar)])
    hypothesiser = PDAHypothesiser(KalmanPredictor(motion), ExtendedKalmanUpdater(), 1e-9, 0.95)
    deleter = UpdateTimeStepsDeleter(3)
    return Scenario(
        _host(trackers.MultiTargetMixtureTracker, deleter, steps, JPDA(hypothesiser)),
        _m_of_n(_gaussian([0] * 6, [0, 50] * 3), deleter, NearestNeighbour(hypothesiser), 3),
        # A cubic metre is r² cos(elevation) square radians by a metre.
        _settings(_gaussian(born.mean, [1000, 10, 1000, 10, 200, 2]), 0.5 / 8e11 * 9e7, 0.05),
        [radar],
        truth,
    )


def radar_and_imager(seed, folder):
    radar = radars.RadarElevationBearingRangeRate(
        position_mapping=SOLID,
        velocity_mapping=(1, 3, 5),
        noise_covar=np.diag([np.radians(3), np.radians(3), 100, 25]),
        mounting_offset=StateVector([10, 0, 0]),
    )
    imager = PassiveElevationBearing(
        6, SOLID, np.radians(0.05) * np.eye(2), mounting_offset=StateVector([0, 8, -1])
    )
    legs = {"transition_models": [_straight(0, 0, 0), _turning(np.pi / 32, 0)]}
    target = MultiTransitionMovingPlatform(
        State([0, -40, 1800, 0, 8000, 0], START), SOLID, transition_times=[8 * SECOND] * 2, **legs
    )
    truth = {}
    for time in (START + step * SECOND for step in range(24)):
        target.move(time)
        truth[time] = [target.state_vector]
    steps = _sense(truth, [_moving([0, 0, 0, 50, 8000, 0], radar, imager)])
    updater = ParticleUpdater(None, SystematicResampler())
    associator = GNNWith2DAssignment(
        DistanceHypothesiser(ParticlePredictor(_straight(5, 5, 1)), updater, Mahalanobis())
    )
    prior = _gaussian([0, -40, 2000, 0, 8000, 0], np.sqrt([10_000, 1000] * 3))
    host = _host(trackers.SingleTargetTracker, UpdateTimeStepsDeleter(10), steps, associator)
    return Scenario(
        lambda inner: host(initiators.GaussianParticleInitiator(inner, 500), updater),
        initiators.SinglePointInitiator(prior),
        _settings(prior, 1e-9, 1.0),
        [radar, imager],
        truth,
        cutoff=500,
    )


def moving_bearing_only(seed, folder):
    motion, prior = _straight(1, 1), _gaussian([50, 0, 50, 0], [1] * 4)
    truth = _fly(motion, [_draw(prior)], 100)
    radar = radars.RadarBearing(FLAT, np.array([[np.radians(0.025) ** 2]]), ndim_state=4)
    steps = _sense(truth, [_moving([0, -5, 0, -7], radar)])
    associator = NearestNeighbour(_gate(motion, 5))
    return Scenario(
        _host(trackers.SingleTargetTracker, UpdateTimeStepsDeleter(3), steps, associator),
        initiators.SinglePointInitiator(prior),
        _settings(prior, 1e-9, 1.0),
        [radar],
        truth,
    )


def track_to_track(seed, folder):
    """The initiator serves an airborne radar's JPDA, whose tracks are fused with a GM-LCC's."""
    motion, volume = _straight(0.5, 0.5, 0.5), 1200 * 1200 * 500
    truth = _fly(motion, [[-100, 4, -200, 0.5, 500, 0], [0, 5, 300, -0.5, 500, 0]], 50)
    airborne, grounded = (
        radars.RadarElevationBearingRange(
            SOLID,
            np.diag([np.radians(0.005), np.radians(0.005), 0.05]),
            ndim_state=6,
            clutter_model=_clutter(2, (-600, 600), (-600, 600), (250, 750)),
            max_range=reach,
        )
        for reach in (3500, 3000)
    )
    from_air = _sense(truth, [_moving([-250, 1, 50, 5, 3000, 0], airborne, noise=0.3)])
    from_ground = _sense(truth, [_fixed([2000, 0, 50, 0, 0, 0], grounded)])
    extended, chernoff = ExtendedKalmanUpdater(), ChernoffUpdater(None)
    associator = JPDA(PDAHypothesiser(KalmanPredictor(motion), extended, 2 / volume, 0.9))
    deleter, centre = CovarianceBasedDeleter(500), [0, 0, 0, 0, 500, 0]
    local = _host(trackers.MultiTargetMixtureTracker, deleter, from_air, associator)

    def fused(initiator):
        ground = PointProcessMultiTargetTracker(
            from_ground,
            LCCUpdater(extended, 2 / volume, True, 0.9, 0.9, 2, 100),
            GaussianMixtureHypothesiser(_gate(motion, 15), True),
            GaussianMixtureReducer(1e-3, 200),
            birth_component=_birth(_gaussian(centre, [1e4, 10] * 3), 0.5),
        )
        by_distance = DistanceHypothesiser(KalmanPredictor(motion), chernoff, Euclidean(), 300)
        reports = [Tracks2GaussianDetectionFeeder(each) for each in (local(initiator), ground)]
        return PointProcessMultiTargetTracker(
            MultiDataFeeder([list(each) for each in reports]),
            PHDUpdater(chernoff, 1e-15, True, 0.9, 0.9),
            GaussianMixtureHypothesiser(by_distance, True),
            GaussianMixtureReducer(1e-10, 200),
            birth_component=_birth(_gaussian(centre, [1e5, 100] * 3), 0.5),
        )

    return Scenario(
        fused,
        _m_of_n(_gaussian(centre, np.sqrt([0, 50] * 3)), deleter, _gnn(motion, 3), 2),
        _settings(_gaussian(centre, [350, 5, 350, 5, 150, 2]), 2 / volume * 2550**2 * 0.2, 0.05),
        [airborne],
        truth,
    )


def opensky(seed, folder):
    def site(latitude, longitude, height=0, speed=0):
        east, north, *_ = utm.from_latlon(latitude, longitude, 30)
        return [east, 0, north, speed, height, 0]

    def radar(degrees, metres, reach):
        noise = np.diag([np.radians(degrees), np.radians(degrees), metres]) ** 2
        return radars.RadarElevationBearingRange(SOLID, noise, ndim_state=6, max_range=reach)

    truth = _flights(folder)
    platforms = [
        _fixed(site(51.47, -0.4543), radar(1, 7, 100e3)),
        _fixed(site(53.35, -2.28), radar(1, 7, 100e3)),
        MultiTransitionMovingPlatform(
            State(site(52.25, -0.9, 5000, 250), min(truth)),
            SOLID,
            transition_models=[_straight(0.01, 0.01, 0.01), _turning(np.radians(3), 0.01)],
            transition_times=[160 * SECOND, 20 * SECOND],
            sensors=[radar(1.2, 8, 60e3)],
        ),
    ]
    steps, in_view = _sense(truth, platforms), {time: {} for time in truth}
    for time, found in steps:
        in_view[time] |= {id(each.groundtruth_path.state_vector): each for each in found}
    deleter = UpdateTimeDeleter(20 * SECOND, delete_last_pred=True)
    prior = _gaussian(site(52.4, -1.4, 6000), [120e3, 150, 150e3, 150, 4000, 10])
    return Scenario(
        _host(trackers.MultiTargetTracker, deleter, steps, _gnn(_straight(20, 20, 2), 5)),
        _m_of_n(
            _gaussian([0] * 6, [15, 100, 15, 100, 15, 20]), deleter, _gnn(_straight(5, 5, 2), 3), 2
        ),
        _settings(prior, 1e-9, 0.5),
        _sensors(platforms),
        {
            time: [each.groundtruth_path.state_vector for each in found.values()]
            for time, found in in_view.items()
        },
        cutoff=5000,
    )


@cache
def _flights(folder):
    """The first five minutes."""
    columns = "lon", "x_speed", "lat", "y_speed", "geoaltitude", "vertrate"
    reader = CSVGroundTruthReader(
        folder / "OpenSky_Plane_States.csv", columns, "time", "icao24", timestamp=True
    )
    return {
        time: [path.state_vector for path in sorted(paths, key=lambda path: path.id)]
        for time, paths in islice(LongLatToUTMConverter(reader, zone_number=30, mapping=FLAT), 30)
    }


def solent_ais(seed, folder):
    columns = "Longitude_degrees", "Latitude_degrees"
    reader = CSVDetectionReader(folder / "SolentAIS_20160112_130211.csv", columns, "Time")
    feeder = LongLatToUTMConverter(MetadataReducer(TimeSyncFeeder(reader, 60 * SECOND), "MMSI"))
    steps = list(islice(feeder, 25))
    model = LinearGaussian(4, FLAT, 15 * np.eye(2))
    motion = _combined(*[motions.OrnsteinUhlenbeck(0.5, 1e-4)] * 2)
    updater = ExtendedKalmanUpdater(model)
    gate = DistanceHypothesiser(KalmanPredictor(motion), updater, Mahalanobis(), 3)
    associator = NearestNeighbour(FilteredDetectionsGater(gate, "MMSI"))
    host = _host(trackers.MultiTargetTracker, UpdateTimeDeleter(600 * SECOND), steps, associator)
    east, north, *_ = utm.from_latlon(50.75, -1.2)
    prior = _gaussian([east, 0, north, 0], [20e3, np.sqrt(10)] * 2)
    return Scenario(
        lambda initiator: host(initiator, updater),
        initiators.SimpleMeasurementInitiator(_gaussian([0] * 4, np.sqrt([0, 10] * 2)), model),
        _settings(prior, 1e-12, 1.0) | {"measurement_model": model},
        [model],
    )


def gm_phd(seed, folder, sensors=1):
    """Both births have the same density and weight."""
    generator = np.random.default_rng(seed)

    def target(low=0, high=120):
        return generator.uniform([low, -1] * 2, [high, 1] * 2)

    motion = _straight(0.3, 0.3)
    truth = _fly(motion, [target(-30, 30) for _ in range(3)], 20, 0.2, target, 0.005)
    models = [LinearGaussian(4, FLAT, 0.75 * np.eye(2)) for _ in range(sensors)]
    steps = []
    for time, states in truth.items():
        for model in models:
            seen = [model.function(State(x), True) for x in states if generator.random() < 0.9]
            seen += list(generator.uniform(-200, 200, (generator.poisson(3), 2)))
            steps.append((time, {Detection(values, time, model) for values in seen}))
    prior, clutter = _gaussian([0] * 4, [1000, 2] * 2), 3 / 400**2

    def tracker(birth):
        parts = (
            steps,
            PHDUpdater(ExtendedKalmanUpdater(), clutter, True, 0.9, 0.995),
            GaussianMixtureHypothesiser(_gate(motion, 3), True),
            GaussianMixtureReducer(1e-8, 5),
        )
        if isinstance(birth, State):
            host = PointProcessMultiTargetTracker(*parts, birth_component=birth)
        else:
            host = ours.MultiSensorPointProcessTracker(*parts, initiator=birth)
        for time, _ in host:
            yield time, [each for each in host.gaussian_mixture if each.weight > 0.25]

    settings = _settings(prior, clutter, 0.25)
    return Scenario(tracker, _birth(prior, 0.25), settings, models, truth, cutoff=10)


def gm_phd_three_sensors(seed, folder):
    return gm_phd(seed, folder, 3)


def _settings(prior, clutter, rate):
    return {
        "prior_state": prior,
        "prob_detect": 0.9,
        "clutter_spatial_density": clutter,
        "birth_rate": rate,
    }


def _gaussian(mean, std):
    return GaussianState(mean, np.diag(np.square(std, dtype=float)), START)


def _draw(state):
    return np.random.multivariate_normal(state.mean.ravel(), state.covar)  # noqa: NPY002


def _birth(state, weight):
    return TaggedWeightedGaussianState(state.mean, state.covar, START, weight, "birth")


def _combined(*axes):
    return motions.CombinedLinearGaussianTransitionModel(axes)


def _straight(*noises):
    return _combined(*map(motions.ConstantVelocity, noises))


def _turning(rate, noise):
    return _combined(motions.KnownTurnRate([noise] * 2, rate), motions.ConstantVelocity(noise))


def _clutter(rate, *box):
    return ClutterModel(rate, np.random.uniform, box)


def _fixed(state, *sensors):
    return FixedPlatform(State(state), SOLID[: len(state) // 2], sensors=list(sensors))


def _moving(state, *sensors, noise=0):
    axes = len(state) // 2
    motion = _straight(*[noise] * axes)
    return MovingPlatform(
        State(state, START), SOLID[:axes], transition_model=motion, sensors=list(sensors)
    )


def _sensors(platforms):
    return [sensor for platform in platforms for sensor in platform.sensors]


def _fly(motion, states, steps, births=0.0, newborn=None, death=0.0):
    """Stone Soup's own simulator keeps its targets in a set, so a seed does not fix it."""
    generator, truth = np.random.default_rng(np.random.randint(2**31)), {}  # noqa: NPY002
    for step in range(steps):
        truth[START + step * SECOND] = states = list(map(StateVector, states))
        alive = (State(state) for state in states if generator.random() >= death)
        states = [motion.function(state, True, time_interval=SECOND) for state in alive]
        states += [newborn() for _ in range(generator.poisson(births))]
    return truth


def _sense(truth, platforms):
    """One step for each time and sensor, as `PlatformDetectionSimulator` gives them."""
    steps = []
    for time, states in truth.items():
        targets = [GroundTruthState(state, time) for state in states]
        for platform in platforms:
            platform.move(time)
            steps += [(time, sensor.measure(targets)) for sensor in platform.sensors]
    return steps


def _gate(motion, distance):
    predictor = KalmanPredictor(motion)
    return DistanceHypothesiser(predictor, ExtendedKalmanUpdater(), Mahalanobis(), distance)


def _gnn(motion, distance):
    return GNNWith2DAssignment(_gate(motion, distance))


def _m_of_n(prior, deleter, associator, points):
    updater = ExtendedKalmanUpdater()
    return initiators.MultiMeasurementInitiator(
        prior, deleter, associator, updater, min_points=points
    )


def _host(kind, deleter, steps, associator):
    def tracker(initiator, updater=None):
        return kind(initiator, deleter, steps, associator, updater or ExtendedKalmanUpdater())

    return tracker
