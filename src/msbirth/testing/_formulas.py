"""The factors of D2 for one look, computed the slow and obvious way, for the oracle.

A model's own code is asked only for what the specification takes as given: h of a camera or of a
user's model, a camera's edges, κ that is not uniform, and a nonlinear sensor's process noise.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import attrs
import numpy as np

import msbirth
from msbirth._base.checks import Floats
from msbirth.testing._case import Case, column

FLOOR = 1e-100
_CAMERAS = (msbirth.CameraBox, msbirth.CameraPoint)


class Detection(NamedTuple):
    value: Floats
    """Less the sensor's bias."""
    noise: Floats
    transition: Floats
    log_scale: float
    """log(ρ / κ)"""


def measure(model: Any, states: Floats) -> Floats:
    """h: by its formula for a built-in model, and by the model's own code for any other."""
    if type(model) is msbirth.Position:
        return states[:, : 2 * len(model.noise) : 2]
    if type(model) is msbirth.Linear:
        return states @ model.matrix.T
    if type(model).__module__ != msbirth.Range.__module__:
        return np.reshape(model.measure(states), (len(states), -1))
    return np.column_stack([_quantity(model, name, states) for name in model.columns])


def _quantity(model: Any, name: str, states: Floats) -> Floats:
    end = 2 * len(model.position)
    positions, velocities = states[:, :end:2], states[:, 1:end:2]

    def distance(site: Floats) -> Any:
        return np.linalg.norm(positions - site, axis=1)

    def rate(site: Floats, own: Floats | None) -> Any:
        relative = velocities - (0 if own is None else own)
        return ((positions - site) * relative).sum(axis=1) / distance(site)

    formulas: dict[str, Callable[[], Floats]] = {
        "bearing": lambda: _angles(model, positions)[0],
        "azimuth": lambda: _angles(model, positions)[0],
        "elevation": lambda: _angles(model, positions)[1],
        "range": lambda: distance(model.position),
        "range_difference": lambda: distance(model.position) - distance(model.reference),
        "bistatic_range": lambda: distance(model.position) + distance(model.reference),
        "range_rate": lambda: rate(model.position, model.velocity),
        "range_rate_difference": lambda: (
            rate(model.position, model.velocity) - rate(model.reference, model.reference_velocity)
        ),
    }
    return formulas[name]()


def _angles(model: Any, positions: Floats) -> tuple[Floats, Floats]:
    """Bearing and elevation, from the target's parts along the sensor's nose, left side and top."""
    unit = math.pi / 180 if model.angles == "degrees" else 1.0
    heading, pitch, roll = (unit * angle for angle in (model.heading, model.pitch, model.roll))
    sense = -1 if model.bearing_from == "north" else 1
    course = math.pi / 2 - heading if sense < 0 else heading
    nose, top = np.array([math.cos(course), math.sin(course), 0]), np.array([0.0, 0, 1])
    left = np.cross(top, nose)
    nose, top = _turn(nose, top, pitch)
    left, top = _turn(left, top, roll)
    apart = np.pad(positions - model.position, [(0, 0), (0, 3 - len(model.position))])
    apart = apart if model.horizon is None else apart @ model.horizon.T
    ahead, aside = apart @ nose, apart @ left
    elevation = np.arctan2(apart @ top, np.hypot(ahead, aside))
    return sense * np.arctan2(aside, ahead) / unit, elevation / unit


def _turn(first: Floats, second: Floats, angle: float) -> tuple[Floats, Floats]:
    """Two axes, turned so that the first moves towards the second."""
    cosine, sine = math.cos(angle), math.sin(angle)
    return cosine * first + sine * second, cosine * second - sine * first


def detection_probability(sensor: msbirth.Sensor, states: Floats) -> Floats:
    model: Any = sensor.model
    own = sensor.detection(states) if callable(sensor.detection) else sensor.detection
    chance = np.zeros(len(states)) + own
    if isinstance(model, _CAMERAS):
        bare = attrs.evolve(sensor, detection=1.0, falloff=None, coverage=None)
        chance *= bare.detection_probability(states)
    if sensor.falloff is not None:
        axes = 3 if 4 in model.observed and not isinstance(model, msbirth.CameraBox) else 2
        distance = np.linalg.norm(states[:, : 2 * axes : 2] - model.position[:axes], axis=1)
        chance /= 1 + (distance / sensor.falloff[0]) ** sensor.falloff[1]
    if sensor.coverage is not None:
        low, high = sensor.coverage.T
        above = measure(model, states) + _bias(sensor) - low
        above = np.where(sensor.periods > 0, above % _turns(sensor), above)
        chance[((above < 0) | (above > high - low)).any(axis=1)] = 0
    return np.asarray(chance)


def detections(case: Case, look: int) -> list[Detection]:
    sensor, values = case.posed[look], case.measurements[look]
    if values is None or not len(values):
        return []
    model: Any = sensor.model
    offsets, noise = column(case, "offsets")[look], column(case, "noise")[look]
    offsets = (np.zeros(len(values)) if offsets is None else offsets) - sensor.clock_offset
    if noise is None:
        noise = (
            model.noise_of(values) if hasattr(model, "noise_of") else [model.noise] * len(values)
        )
    is_linear = type(model) in (msbirth.Linear, msbirth.Position)
    if offsets.any() and not is_linear and (widened := case.prepare().noise[look]) is not None:
        noise = widened
    log_scales, found = np.log(_ratios(case, look) / _clutter(sensor, values)), []
    for value, own, offset, log_scale in zip(values, noise, offsets, log_scales, strict=True):
        transition = identity = np.eye(len(case.prior.mean))
        if offset and case.motion is not None:
            transition, process = case.motion.transition(float(offset))
            if is_linear:
                matrix = measure(model, identity).T
                own = own + matrix @ process @ matrix.T
        found.append(Detection(value - _bias(sensor), np.atleast_2d(own), transition, log_scale))
    return found


def _clutter(sensor: msbirth.Sensor, values: Floats) -> Any:
    if isinstance(sensor.clutter, msbirth.UniformClutter) and sensor.echoes is None:
        return max(sensor.clutter.rate, FLOOR) / float(np.diff(sensor.clutter.bounds).prod())
    return np.maximum(sensor.clutter_intensity(values), FLOOR)


def _ratios(case: Case, look: int) -> Floats:
    table, ratios = case.posed[look].score_ratios, np.ones(case.counts[look])
    scores, given = column(case, "scores")[look], column(case, "ratios")[look]
    for row in range(len(ratios)):
        if given is not None and not np.isnan(given[row]):
            ratios[row] = max(given[row], FLOOR)
        elif scores is not None and table is not None and not np.isnan(scores[row]):
            ratios[row] = np.exp(np.interp(scores[row], table[:, 0], np.log(table[:, 1])))
    return ratios


def log_likelihood(sensor: msbirth.Sensor, detection: Detection, states: Floats) -> Floats:
    """log(g ρ / κ) at each state."""
    predicted = measure(sensor.model, states @ detection.transition.T)
    residuals = detection.value - predicted
    residuals -= sensor.periods * np.round(residuals / _turns(sensor))
    logs = log_normal(residuals, detection.noise) + detection.log_scale
    if not (isinstance(sensor.model, msbirth.CameraBox) and (hidden := sensor.model.hidden)):
        return logs
    # Given the box's other sides, its height is Gaussian or, with the feet hidden, any lower one.
    whitener = np.linalg.inv(np.linalg.cholesky(detection.noise))[-1]
    excess, extent = residuals @ whitener, np.maximum(whitener[-1] * predicted[:, -1], 1)
    level = hidden * math.sqrt(math.tau) / (extent + math.sqrt(math.pi / 2))
    cut = np.log(level) + np.minimum(excess, 0) ** 2 / 2
    return np.asarray(logs + np.logaddexp(math.log(1 - hidden), cut))


def log_normal(residuals: Floats, covariance: Floats) -> Floats:
    squares = (residuals @ np.linalg.inv(covariance) * residuals).sum(axis=-1)
    return np.asarray(-0.5 * (squares + np.linalg.slogdet(math.tau * covariance)[1]))


def _bias(sensor: msbirth.Sensor) -> Floats | float:
    return 0.0 if sensor.bias is None else sensor.bias


def _turns(sensor: msbirth.Sensor) -> Floats:
    return np.where(sensor.periods > 0, sensor.periods, 1.0)
