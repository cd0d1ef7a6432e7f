"""Each conversion against the Stone Soup model's own `function`, and against a birth."""

import numpy as np
import pytest

pytest.importorskip("stonesoup")

from numpy.testing import assert_allclose
from stonesoup.models.measurement import nonlinear
from stonesoup.models.measurement.gas import IsotropicPlume
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.types.angle import Bearing
from stonesoup.types.array import StateVector, StateVectors
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState, State

import msbirth
from integration.soup_scenes import PRIOR, SITES, START, at, detect, initiator, place, radar, seen
from msbirth_stonesoup._layout import Layout
from msbirth_stonesoup._models import View, convert

ANGLE, DISTANCE, RATE = 0.003, 5.0, 1.0
# For each model: the number of axes that it reads, and its noise.
SITED = {
    nonlinear.Cartesian2DToBearing: (2, [ANGLE]),
    nonlinear.CartesianToBearingRange: (2, [ANGLE, DISTANCE]),
    nonlinear.CartesianToBearingRangeRate2D: (2, [ANGLE, DISTANCE, RATE]),
    nonlinear.CartesianToBearingRangeRate: (3, [ANGLE, DISTANCE, RATE]),
    nonlinear.CartesianToElevationBearing: (3, [2 * ANGLE, ANGLE]),
    nonlinear.CartesianToElevationBearingRange: (3, [2 * ANGLE, ANGLE, DISTANCE]),
    nonlinear.CartesianToElevationBearingRangeRate: (3, [2 * ANGLE, ANGLE, DISTANCE, RATE]),
    nonlinear.CartesianToAzimuthElevationRange: (3, [ANGLE, ANGLE, DISTANCE]),
    nonlinear.CartesianToElevationRateBearingRateRangeRate: (3, [ANGLE, ANGLE, DISTANCE] * 2),
}
COMPILED = list(SITED)[:7]
# The size of the state, and where it has positions and velocities.
LAYOUTS = {
    "interleaved": (6, (0, 2, 4), (1, 3, 5)),
    "blocked": (6, (0, 1, 2), (3, 4, 5)),
    "accelerating": (9, (0, 3, 6), (1, 4, 7)),
    "shuffled": (7, (5, 0, 3), (2, 6, 1)),
}
YAW, TILT = (0, 0, 2.1), (0.3, -0.2, 2.1)


def sited(kind, layout, site, rotation):
    (axes, spread), (size, position, velocity) = SITED[kind], LAYOUTS[layout]
    correlation = 0.8 * np.eye(len(spread)) + 0.2
    options = {"velocity_mapping": velocity[:axes], "velocity": StateVector([3, -4, 1][:axes])}
    return kind(
        ndim_state=size,
        mapping=position[:axes],
        noise_covar=correlation * np.outer(spread, spread),
        translation_offset=StateVector([*site, site[0] - site[1]][:axes]),
        rotation_offset=StateVector(rotation),
        **(options if "velocity" in kind.properties else {}),
    )


def prior_and_target(layout):
    size, position, velocity = LAYOUTS[layout]
    spread, target = np.ones(size), np.zeros(size)
    spread[[position, velocity]] = [[1000], [15]]
    target[[position, velocity]] = [[300, -200, 700], [5, -8, 2]]
    return GaussianState(np.zeros(size), np.diag(spread**2)), target


def check(model, prior):
    """Convert a model, and compare likelihoods at states that the conversion has not seen."""
    layout = Layout.of([model], prior, None, None)
    converted, order = convert(View.of(model), layout, layout.prior(prior), START)
    sensor = msbirth.Sensor("s", converted, detection=1, clutter=np.ones_like)
    generator = np.random.default_rng(1)
    states = generator.multivariate_normal(np.ravel(prior.mean), prior.covar, 20)
    measured = detect(model, states[0], generator=generator).state_vector
    expected = np.hstack([measured - model.function(State(state)) for state in states])
    expected = np.asarray(expected, float)
    values = np.asarray(measured, float).ravel()[order]
    found = sensor.residuals(values, sensor.measure(states @ layout.selection.T)).T
    assert_allclose(
        (found * np.linalg.solve(sensor.noise, found)).sum(axis=0),
        (expected * np.linalg.solve(model.covar(), expected)).sum(axis=0),
        rtol=1e-7,
    )
    return converted


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("rotation", [YAW, TILT])
@pytest.mark.parametrize("kind", SITED)
def test_a_conversion_has_the_likelihood_of_the_models_function(kind, rotation, layout):
    model = sited(kind, layout, SITES[0], rotation)
    if "Elevation" in kind.__name__:  # Stone Soup folds a difference in elevation at ±90°
        model.translation_offset[0] -= 20_000
    converted = check(model, prior_and_target(layout)[0])
    is_flattened = rotation == TILT and SITED[kind][0] == 2 and model.ndim_meas > 1
    assert isinstance(converted, msbirth.Nonlinear) == (kind not in COMPILED or is_flattened)


@pytest.mark.parametrize("mapping", [(0, 2), (2, 0), (1,), (0, 1, 2, 3), (0, None, 2)])
def test_a_linear_model_stays_linear(mapping):
    model = LinearGaussian(4, mapping, np.diag(np.arange(1.0, len(mapping) + 1)))
    assert isinstance(check(model, PRIOR), msbirth.Linear)


def test_a_subclass_that_measures_differently_is_not_taken_for_its_parent():
    class Biased(nonlinear.CartesianToBearingRange):
        def function(self, state, noise=False, **kwargs):
            return super().function(state, noise, **kwargs) + np.array([[0], [30]])

    class Scaled(LinearGaussian):
        def function(self, state, noise=False, **kwargs):
            return 2 * super().function(state, noise, **kwargs)

    for kind in (Biased, Scaled):
        assert isinstance(check(kind(4, (0, 2), np.diag([1e-4, 25])), PRIOR), msbirth.Nonlinear)


def test_a_combined_model_goes_through_its_function():
    parts = [radar(SITES[0]), LinearGaussian(4, (1, 3), np.eye(2))]
    model = nonlinear.CombinedReversibleGaussianMeasurementModel(parts)
    assert check(model, PRIOR).observed == (0, 1, 2, 3)


@pytest.mark.parametrize(
    ("kind", "layout", "rotation"),
    [(kind, list(LAYOUTS)[index % 4], YAW) for index, kind in enumerate(list(SITED)[:-1])]
    + [(nonlinear.CartesianToElevationBearing, "shuffled", TILT)],
)
def test_each_model_starts_a_track_at_the_target(kind, layout, rotation):
    prior, target = prior_and_target(layout)
    models = [sited(kind, layout, site, rotation) for site in SITES[:3]]
    (track,) = initiator(prior_state=prior).initiate(seen(models, target), START)
    position = list(LAYOUTS[layout][1][: SITED[kind][0]])
    assert_allclose(np.ravel(track.mean)[position], target[position], atol=2)
    assert (track.covar.diagonal()[position] < 30**2).all()
    assert len(track.metadata["detections"]) == 3


class Distance(nonlinear.NonLinearGaussianMeasurement):
    """Cannot be inverted, and takes one state at a time."""

    ndim_meas = 1
    site = (0, 0)

    def function(self, state, noise=False, **kwargs):
        x, y = (state.state_vector[index, 0] for index in self.mapping)
        return StateVector([np.hypot(x - self.site[0], y - self.site[1])])


class PlainBearing(Distance):
    """Returns floats, so only its detections show that it measures an angle."""

    def function(self, state, noise=False, **kwargs):
        x, y = np.asarray(state.state_vector)[list(self.mapping)]
        return np.arctan2(y - self.site[1], x - self.site[0])[None].view(StateVectors)


def own_models(kind, sites, noise):
    models = [kind(4, (0, 2), [[noise]]) for _ in sites]
    for model, site in zip(models, sites, strict=True):
        model.site = site
    return models


def test_a_model_of_the_users_own_needs_only_function_and_covar():
    detections = seen(own_models(Distance, SITES, 25.0), [300, 0, -200, 0])
    (track,) = initiator(clutter_spatial_density=1e-5).initiate(detections, START)
    assert_allclose(place(track), [300, -200], atol=2)


def test_the_types_of_a_detection_show_which_entries_wrap():
    models = own_models(PlainBearing, [(1500, 0.5), *SITES[:2]], 1e-5)
    detections = seen(models[1:], [0, 0, 0, 0])
    detections.add(Detection([Bearing(np.pi - 0.002)], START, models[0]))  # the truth is near -π
    (track,) = initiator().initiate(detections, START)
    assert len(track.metadata["detections"]) == 3


def test_a_state_of_position_alone():
    models = [radar(site) for site in SITES]
    for model in models:
        model.ndim_state, model.mapping = 2, (0, 1)
    prior = GaussianState([0, 0], 1e6 * np.eye(2))
    (track,) = initiator(prior_state=prior).initiate(seen(models, [300, -200]), START)
    assert_allclose(np.ravel(track.mean), [300, -200], atol=1)


def test_the_priors_angle_types_and_fixed_entries_are_kept():
    models = [LinearGaussian(5, (0, 2), np.eye(2)) for _ in range(2)]
    prior = GaussianState([0, 7, 0, 0, Bearing(3)], np.diag([1e4, 0, 1e4, 1, 0.1]))
    (track,) = initiator(prior_state=prior).initiate(seen(models, [30, 0, -20, 0, 0]), START)
    assert isinstance(track.state_vector[4], Bearing)
    assert_allclose(np.asarray(track.mean, float).ravel(), [30, 7, -20, 0, 3], atol=0.01)


@pytest.mark.parametrize(
    ("layout", "options"),
    [
        ("interleaved", {}),
        ("blocked", {}),
        ("accelerating", {}),
        ("shuffled", {"velocity_mapping": LAYOUTS["shuffled"][2]}),
    ],
)
def test_detections_at_different_times_reveal_the_velocity(layout, options):
    (prior, target), (size, position, velocity) = prior_and_target(layout), LAYOUTS[layout]
    detections = set()
    for seconds in (-0.8, -0.4, 0):
        state = target.copy()
        state[list(position)] += seconds * target[list(velocity)]
        detections.add(detect(LinearGaussian(size, position, 1e-4 * np.eye(3)), state, at(seconds)))
    (track,) = initiator(prior_state=prior, **options).initiate(detections, START)
    assert track.timestamp == START
    assert_allclose(np.ravel(track.mean), target, atol=0.01)


def test_a_model_without_a_fixed_covariance_is_refused():
    detections = {Detection([1.0], START, IsotropicPlume())}
    prior = GaussianState(np.ones(8), np.eye(8))
    with pytest.raises(msbirth.InputError, match="IsotropicPlume has no fixed Gaussian noise"):
        initiator(prior_state=prior, min_sensors=1).initiate(detections, START)


# The prior's spread, then where the state holds position and velocity.
STATES = {
    "turning": ((500, 20, 500, 20, 0.1), (0, 2), (1, 3)),
    "accelerating": ((500, 20, 1) * 2, (0, 3), (1, 4)),
    "blocked": ((500, 500, 20, 20), (0, 1), (2, 3)),
    "with a size": ((500, 20, 500, 20, 30, 30), (0, 2), (1, 3)),
}


def start_from(spread, position, velocity, mappings, **options):
    """Two exact reports half a second apart. Gives the track's mean and the truth."""
    target = np.zeros(len(spread))
    target[[position, velocity]] = [[100, 200], [10, -6]]
    earlier, detections = target.copy(), set()
    earlier[list(position)] -= 0.5 * target[list(velocity)]
    for mapping, state, seconds in zip(mappings, (earlier, target), (-0.5, 0), strict=True):
        model = LinearGaussian(len(spread), sorted(mapping), 1e-4 * np.eye(len(mapping)))
        detections.add(detect(model, state, at(seconds)))
    prior = GaussianState(np.zeros(len(spread)), np.diag(spread) ** 2)
    started = initiator(prior_state=prior, clutter_spatial_density=1e-12, **options)
    (track,) = started.initiate(detections, START)
    return np.ravel(track.mean), target


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("reads", ["both", "velocity"])
@pytest.mark.parametrize("layout", STATES)
def test_sensors_of_velocity_in_each_layout(layout, reads, named):
    _, position, velocity = STATES[layout]
    mappings = [position + velocity] * 2 if reads == "both" else [position, velocity]
    options = {"position_mapping": position, "velocity_mapping": velocity} if named else {}
    assert_allclose(*start_from(*STATES[layout], mappings, **options), atol=0.01)


def test_sensors_of_boxes():
    assert_allclose(*start_from(*STATES["with a size"], [(0, 2, 4, 5)] * 2), atol=0.01)


@pytest.mark.parametrize("given", [{"position_mapping": (0, 1)}, {"velocity_mapping": (2, 3)}])
def test_a_layout_that_the_models_leave_open_is_asked_for(given):
    arguments = (200,) * 4, (0, 1), (2, 3), [range(4)] * 2
    with pytest.raises(msbirth.InputError, match="position_mapping"):
        start_from(*arguments)
    assert_allclose(*start_from(*arguments, **given), atol=0.01)
