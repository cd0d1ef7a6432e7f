"""A Stone Soup measurement model as one of msbirth's: `View.of` reads it, and `convert` makes one.

A compiled model is used only if it agrees with the Stone Soup model's own `function` at a few
states drawn from the prior. So a subclass that measures differently is never mistaken for its
parent: it goes through its `function` instead.
"""

import math
from collections.abc import Callable, Hashable
from datetime import datetime
from functools import partial
from typing import Any, Self

import attrs
import numpy as np
from stonesoup.models.base import LinearModel
from stonesoup.models.measurement import MeasurementModel, nonlinear
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.types.angle import Angle
from stonesoup.types.array import StateVector, StateVectors
from stonesoup.types.state import State

import msbirth
from msbirth_stonesoup._layout import Floats, Layout

_PROBES = 4
_TOLERANCE = 1e-4  # of the noise's standard deviation
_PLACEMENT = ("translation_offset", "rotation_offset", "velocity")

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
class View:
    """A model's values at one moment. Stone Soup's sensors make a new model for every look."""

    form: tuple[Any, ...]
    """Its class, and all properties but the noise and the pose."""
    noise: Hashable
    placement: tuple[Any, ...]
    """Its site, rotation and velocity."""
    model: MeasurementModel = attrs.field(eq=False)

    @classmethod
    def of(cls, model: MeasurementModel) -> Self:
        values = {name: _comparable(getattr(model, name)) for name in type(model).properties}
        values.pop("seed", None)
        noise, *placement = (values.pop(name, None) for name in ("noise_covar", *_PLACEMENT))
        return cls((type(model), *values.values()), noise, tuple(placement), model)

    @property
    def site(self) -> Any:
        return self.placement[0]

    @property
    def is_stock(self) -> bool:
        """Whether the values say all. A user's own class may keep more, or depend on the time."""
        return type(self.model) in _COMPILED or type(self.model) is LinearGaussian

    @property
    def is_tilted(self) -> bool:
        return any((self.placement[1] or ())[:2])

    @property
    def compiled(self) -> tuple[str, int, list[int]] | None:
        return next((_COMPILED[c] for c in type(self.model).__mro__ if c in _COMPILED), None)

    def pose(self) -> "msbirth.Pose":
        assert self.compiled
        (site, rotation, velocity), axes = self.placement, self.compiled[1]
        site, velocity = site[:axes], velocity and velocity[:axes]
        if self.is_tilted:
            return msbirth.Pose(site, 0, velocity, horizon=self.model.rotation_matrix)
        return msbirth.Pose(site, rotation[2], velocity)


def convert(
    view: View, layout: Layout, prior: "msbirth.GaussianPrior", time: datetime, example: Any = ()
) -> tuple[Any, list[int]]:
    """msbirth's model, and where Stone Soup's measurement has each of its entries.

    `example` is a measurement: its types show the angles, if the function's do not.
    """
    model, states = view.model, prior.sample(_PROBES, np.random.default_rng(0))
    noise, outputs = noise_of(model), _one_by_one(model, layout, time, states, object)
    periods, same = np.zeros(len(noise)), list(range(len(noise)))
    for entry, value in (*enumerate(outputs[0]), *enumerate(np.ravel(example))):
        periods[entry] = math.tau if isinstance(value, Angle) else periods[entry]

    def matches(measure: Callable[[Floats], Floats], order: list[int] = same) -> bool:
        try:
            error = measure(states).reshape(outputs.shape) - outputs.astype(float)[:, order]
        except Exception:  # Any failure on a batch only means that the slower way is needed.
            return False
        error -= periods[order] * np.rint(error / math.tau)
        return bool((np.abs(error) <= _TOLERANCE * np.sqrt(noise.diagonal()[order])).all())

    if isinstance(model, LinearModel) and not periods.any():
        matrix = np.asarray(model.matrix(), float) @ layout.selection.T
        if matches((linear := msbirth.Linear(matrix, covariance=noise)).measure):
            return linear, same
    elif view.compiled and len(view.compiled[2]) == len(noise):
        name, axes, order = view.compiled
        sited = getattr(msbirth, name)(covariance=noise[np.ix_(order, order)]).at(view.pose())
        if axes <= len(layout.position) and matches(sited.measure, order):
            return sited, order

    # `_function` is `function` without the angle objects, which cost most of its time.
    functions = getattr(model, "_function", model.function), model.function
    batched = (partial(_all_at_once, function, layout, time) for function in functions)
    measure = next(filter(matches, batched), partial(_one_by_one, model, layout, time))
    mapped = layout.selection[:, [i for i in model.mapping if i is not None]].sum(axis=1)
    values, swaps = measure(states), np.eye(len(mapped))
    changed = [(measure(np.where(swap, states[::-1], states)) != values).any() for swap in swaps]
    observed = tuple(np.flatnonzero(mapped + changed).tolist())
    return msbirth.Nonlinear(measure, covariance=noise, periods=periods, observed=observed), same


def noise_of(model: MeasurementModel) -> Floats:
    try:
        return np.array(model.covar(), float, ndmin=2)
    except (AttributeError, NotImplementedError):
        name = type(model).__name__
        raise msbirth.InputError(f"a {name} has no fixed Gaussian noise, `covar()`") from None


def _all_at_once(function: Any, layout: Layout, time: datetime, states: Floats) -> Floats:
    vectors = (states @ layout.selection).T.view(StateVectors)
    return np.asarray(function(State(vectors, time)), float).T


def _one_by_one(
    model: MeasurementModel, layout: Layout, time: datetime, states: Floats, kind: Any = float
) -> Floats:
    vectors = states @ layout.selection
    values = [np.ravel(model.function(State(StateVector(vector), time))) for vector in vectors]
    return np.array(values, kind).reshape(len(states), model.ndim_meas)


def _comparable(value: Any) -> Any:
    if value is None or isinstance(value, int):
        return value
    try:
        return tuple(np.asarray(value, float).ravel().tolist())
    except (TypeError, ValueError):
        return value if isinstance(value, Hashable) else repr(value)
