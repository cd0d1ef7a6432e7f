"""A Stone Soup measurement model as one of msbirth's.

A compiled model is used only if it agrees with the Stone Soup model's own `function` at a few
states drawn from the prior. So a tilted sensor, or a subclass that measures differently, is never
mistaken for a plain one: it goes through its `function` instead.
"""

import math
from collections.abc import Callable
from datetime import datetime
from functools import partial

import attrs
import numpy as np
from stonesoup.models.base import GaussianModel, LinearModel
from stonesoup.models.measurement import MeasurementModel, nonlinear
from stonesoup.types.angle import Angle
from stonesoup.types.array import StateVector, StateVectors
from stonesoup.types.state import State

import msbirth
from msbirth_stonesoup._layout import Floats, Layout

_PROBES = 4
_TOLERANCE = 1e-4  # of the noise's standard deviation

# For each: msbirth's model, its number of axes, and where Stone Soup has each of its entries.
_COMPILED = {
    nonlinear.Cartesian2DToBearing: ("Bearing", 2, [0]),
    nonlinear.CartesianToBearingRange: ("BearingRange", 2, [0, 1]),
    nonlinear.CartesianToBearingRangeRate2D: ("BearingRangeRate", 2, [0, 1, 2]),
    nonlinear.CartesianToBearingRangeRate: ("BearingRangeRate", 3, [0, 1, 2]),
    nonlinear.CartesianToElevationBearing: ("AzimuthElevation", 3, [1, 0]),
    nonlinear.CartesianToElevationBearingRange: ("AzimuthElevationRange", 3, [1, 0, 2]),
    nonlinear.CartesianToElevationBearingRangeRate: ("AzimuthElevationRangeRate", 3, [1, 0, 2, 3]),
}


@attrs.frozen
class Conversion:
    model: "msbirth.MeasurementModel"
    order: list[int]
    """Where Stone Soup's measurement has each entry of msbirth's."""


@attrs.frozen
class _Reference:
    """What a model's `function` gives, one state at a time, as Stone Soup's filters call it."""

    states: Floats
    values: Floats
    periods: Floats
    noise: Floats

    def matches(self, measure: Callable[[Floats], Floats], order: list[int]) -> bool:
        try:
            values = measure(self.states)
        except Exception:  # Any failure on a batch only means that the slower way is needed.
            return False
        if values.shape != self.values.shape:
            return False
        error = values - self.values[:, order]
        error -= self.periods[order] * np.rint(error / math.tau)
        return bool((np.abs(error) <= _TOLERANCE * np.sqrt(self.noise.diagonal()[order])).all())


def convert(
    model: MeasurementModel,
    layout: Layout,
    prior: "msbirth.GaussianPrior",
    time: datetime | None = None,
    example: StateVector | None = None,
) -> Conversion:
    """`example` is a measurement: its types show the angles, if the function's do not."""
    if model.ndim_state != layout.size:
        raise msbirth.InputError(
            f"a {type(model).__name__} has ndim_state {model.ndim_state}, but prior_state has "
            f"{layout.size} entries"
        )
    noise = _noise(model)
    states = prior.sample(_PROBES, np.random.default_rng(0))
    outputs = _one_by_one(model, layout, time, states)
    typed = zip(outputs[0], outputs[0] if example is None else example.ravel(), strict=True)
    periods = np.array([math.tau * any(isinstance(v, Angle) for v in pair) for pair in typed])
    reference = _Reference(states, outputs.astype(float), periods, noise)
    compiled = _compiled(model, layout, reference)
    if compiled and reference.matches(compiled.model.measure, compiled.order):
        return compiled
    return _through_function(model, layout, time, reference)


def _noise(model: MeasurementModel) -> Floats:
    try:
        if isinstance(model, GaussianModel) or hasattr(model, "covar"):
            return np.array(model.covar(), float, ndmin=2)
    except NotImplementedError:
        pass
    raise msbirth.InputError(f"a {type(model).__name__} has no fixed Gaussian noise, `covar()`")


def _compiled(model: MeasurementModel, layout: Layout, reference: _Reference) -> Conversion | None:
    noise = reference.noise
    if isinstance(model, LinearModel) and not reference.periods.any():
        matrix = np.asarray(model.matrix(), float) @ layout.selection.T
        return Conversion(msbirth.Linear(matrix, covariance=noise), list(range(len(noise))))
    kind = next((kind for kind in type(model).__mro__ if kind in _COMPILED), None)
    if kind is None:
        return None
    name, axes, order = _COMPILED[kind]
    if len(order) != len(noise) or axes > len(layout.position):
        return None
    velocity = getattr(model, "velocity", None)
    sited = getattr(msbirth, name)(
        position=np.asarray(model.translation_offset, float).ravel()[:axes],
        velocity=None if velocity is None else np.asarray(velocity, float).ravel()[:axes],
        heading=float(np.ravel(model.rotation_offset)[2]),
        covariance=noise[np.ix_(order, order)],
    )
    return Conversion(sited, order)


def _through_function(
    model: MeasurementModel, layout: Layout, time: datetime | None, reference: _Reference
) -> Conversion:
    order = list(range(len(reference.noise)))
    # `_function` is `function` without the angle objects, which cost most of its time.
    functions = [getattr(model, "_function", model.function), model.function]
    batched = (partial(_all_at_once, function, layout, time) for function in functions)
    measure = next(
        (measure for measure in batched if reference.matches(measure, order)),
        lambda states: _one_by_one(model, layout, time, states).astype(float),
    )
    converted = msbirth.Nonlinear(
        measure,
        covariance=reference.noise,
        periods=reference.periods,
        observed=_observed(model, layout, measure, reference.states),
    )
    return Conversion(converted, order)


def _observed(
    model: MeasurementModel, layout: Layout, measure: Callable[[Floats], Floats], states: Floats
) -> tuple[int, ...]:
    """The entries in the model's mapping, and any other that changes what it measures."""
    mapped = layout.selection[:, [i for i in model.mapping if i is not None]].sum(axis=1)
    values = measure(states)
    return tuple(
        entry
        for entry, swapped in enumerate(np.eye(len(mapped)))
        if mapped[entry] or (measure(np.where(swapped, states[::-1], states)) != values).any()
    )


def _all_at_once(
    function: Callable[[State], StateVectors], layout: Layout, time: datetime | None, states: Floats
) -> Floats:
    vectors = (states @ layout.selection).T.view(StateVectors)
    return np.asarray(function(State(vectors, time)), float).T


def _one_by_one(
    model: MeasurementModel, layout: Layout, time: datetime | None, states: Floats
) -> Floats:
    vectors = states @ layout.selection
    values = [np.ravel(model.function(State(StateVector(vector), time))) for vector in vectors]
    return np.array(values).reshape(len(states), model.ndim_meas)
