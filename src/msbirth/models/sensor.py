"""A sensor: a measurement model with its detection probability, coverage and clutter."""

import math
from functools import cached_property
from typing import NamedTuple, Self, cast

import attrs
import numpy as np
from numpy.typing import ArrayLike

from msbirth._base import checks
from msbirth._base.algebra import whiten
from msbirth._base.checks import Floats
from msbirth._base.errors import InputError, blaming
from msbirth._base.limits import IMPOSSIBLE, MAGNITUDE
from msbirth.models._echoes import Echoes, echo_intensity
from msbirth.models._rows import Rows, measure_states, shown_shares
from msbirth.models.clutter import ClutterMap
from msbirth.models.clutter import UniformClutter as UniformClutter
from msbirth.models.geometric import Sited
from msbirth.models.measurement import Compiled, Linear, Position
from msbirth.models.pose import Pose, as_pose, copy_with
from msbirth.models.protocols import Clutter, Detection, MeasurementModel

_DIFFERENCE_STEP = 1e-6


@attrs.frozen(eq=False)
class Sensor:
    """One source of detections. Its methods take one whole state or measurement a row."""

    name: str
    """Stands in errors, reports and files."""
    model: MeasurementModel
    detection: float | Detection = attrs.field(kw_only=True)
    """p_D: a constant, or a function of the state."""
    clutter: Clutter = attrs.field(kw_only=True)
    """κ: a `UniformClutter`, a `ClutterMap`, or a function of the measurement."""
    coverage: Floats | None = attrs.field(
        default=None, converter=checks.frozen_or_none, kw_only=True
    )
    """[low, high] for each entry of the noise-free measurement. Outside, p_D is 0."""
    period: float | None = attrs.field(default=None, kw_only=True)
    """Seconds from one look to the next, for grouping a recording's rows into looks."""
    clock_offset: float = attrs.field(default=0.0, kw_only=True)
    """What its clock reads, minus the true time."""
    bias: Floats | None = attrs.field(default=None, converter=checks.frozen_or_none, kw_only=True)
    """What it adds to each entry of every measurement. `measure` and `coverage` include it."""
    falloff: Floats | None = attrs.field(
        default=None, converter=checks.frozen_or_none, kw_only=True
    )
    """[r, n]: at distance d from its site, p_D is `detection` / (1 + (d / r)ⁿ)."""
    starts_births: bool = attrs.field(default=True, kw_only=True)
    """If False, its detections join a birth only beside one of a sensor that does start them."""
    score_ratios: Floats | None = attrs.field(
        default=None, converter=checks.frozen_or_none, kw_only=True
    )
    """[score, likelihood ratio] pairs by rising score. The log of the ratio is interpolated."""
    echoes: Echoes | None = attrs.field(default=None, kw_only=True)
    """The further returns that a target gives in one look."""
    persistence: float = attrs.field(default=1.0, kw_only=True)
    """For how many looks its false alarms last. Only one look in so many is weighed."""

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InputError(f"a sensor's name must be text, and not empty; got {self.name!r}")
        with blaming(f"sensor {self.name!r}"):
            if not (hasattr(self.model, "measure") and hasattr(self.model, "noise")):
                raise InputError("model must have `noise` and `measure(states)`")
            checks.cholesky(self.noise, "noise covariance")
            checks.require_shape(self.periods, (self.size,), "periods")
            if not callable(self.detection):
                checks.require_number(self.detection, 0, 1, "detection probability")
            if isinstance(self.clutter, UniformClutter | ClutterMap):
                checks.require_shape(self.clutter.bounds, (self.size, 2), "clutter bounds")
            elif not callable(self.clutter):
                raise InputError(
                    "clutter must be a UniformClutter, a ClutterMap or a function of measurements"
                )
            if self.coverage is not None:
                checks.require_shape(self.coverage, (self.size, 2), "coverage")
                checks.require_bounds(self.coverage, "coverage")
                checks.require_finite(self.coverage[self.periods > 0], "coverage of an angle")
            self._check_flaws()

    def _check_flaws(self) -> None:
        if self.period is not None:
            checks.require_number(self.period, 1 / MAGNITUDE, MAGNITUDE, "period")
        checks.require_number(self.clock_offset, -MAGNITUDE, MAGNITUDE, "clock_offset")
        checks.require_number(self.persistence, 1, MAGNITUDE, "persistence")
        if not isinstance(self.starts_births, bool | np.bool_):
            raise InputError(f"starts_births must be true or false; got {self.starts_births!r}")
        if self.bias is not None:
            checks.require_shape(self.bias, (self.size,), "bias")
            checks.require_finite(self.bias, "bias")
        if self.falloff is not None:
            if not self._form.is_sited:
                raise InputError("falloff needs a built-in model with a site")
            checks.require_shape(self.falloff, (2,), "falloff, a range and a power,")
            checks.require_number(self.falloff[0], 1 / MAGNITUDE, MAGNITUDE, "falloff's range")
            checks.require_number(self.falloff[1], 0.1, 100, "falloff's power")
        if self.echoes is not None:
            if not isinstance(self.echoes, Echoes):
                raise InputError(f"echoes must be msbirth.Echoes; got {self.echoes!r}")
            checks.require_shape(self.echoes.std, (self.size,), "the std of echoes")
        if (pairs := self.score_ratios) is not None:
            checks.require_finite(pairs, "score_ratios")
            is_table = pairs.ndim == 2 and pairs.shape[1] == 2 and len(pairs)
            if not (is_table and (np.diff(pairs[:, 0]) > 0).all() and (pairs[:, 1] > 0).all()):
                raise InputError(
                    "score_ratios must be [score, ratio above 0] pairs by rising score"
                )

    @cached_property
    def noise(self) -> Floats:
        """R, (d, d)."""
        return checks.frozen(np.atleast_2d(self.model.noise))

    @cached_property
    def size(self) -> int:
        """d, the number of entries in a measurement."""
        return len(self.noise)

    @cached_property
    def periods(self) -> Floats:
        """The full turn of each entry that is an angle, 0 for the others."""
        periods = getattr(self.model, "periods", None)
        return checks.frozen(np.zeros(self.size) if periods is None else periods)

    @property
    def columns(self) -> tuple[str, ...]:
        """The name of each entry in a detections file: the model's own, or z1, z2 and so on."""
        named = getattr(self.model, "columns", None)
        return tuple(named or (f"z{entry + 1}" for entry in range(self.size)))

    @property
    def detects_evenly(self) -> bool:
        """Whether p_D is the same wherever the sensor has coverage."""
        return not (callable(self.detection) or self._form.fades)

    @cached_property
    def _form(self) -> "Form":
        model = self.model
        # A subclass that measures anew is a user's own model.
        is_sited = isinstance(model, Compiled) and type(model).measure is Compiled.measure
        needs_pose = isinstance(model, Sited) and model.position is None
        is_camera = is_sited and hasattr(model, "image_size")
        log_clutter = None
        if isinstance(self.clutter, UniformClutter) and self.echoes is None:
            log_clutter = math.log(max(self.clutter.rate, IMPOSSIBLE)) - self.clutter.log_volume
        return Form(
            is_sited,
            needs_pose,
            is_camera,
            is_camera or self.falloff is not None,
            *whiten(self.noise),
            log_clutter,
        )

    @cached_property
    def _rows(self) -> Rows | None:
        with blaming(f"sensor {self.name!r}"):
            return cast(Compiled, self.model).rows() if self._form.is_sited else None

    def at(self, pose: Pose | ArrayLike | None) -> Self:
        """This sensor at a pose. None leaves it where it is."""
        if pose is None:
            return self
        with blaming(f"sensor {self.name!r}"):
            if not hasattr(self.model, "at"):
                raise InputError("a pose was given, but its model has no site to move")
            model = self.model.at(as_pose(pose))
        if not self._form.is_sited:
            return attrs.evolve(self, model=model)
        changes = {"model": model, "_form": self._form._replace(needs_pose=False)}
        return copy_with(self, changes, keep=("noise", "size", "periods"))

    def measure(self, states: Floats) -> Floats:
        """The (n, d) noise-free measurements."""
        if self._rows is not None:
            return self._biased(measure_states(self._rows, states)[0])
        with blaming(f"sensor {self.name!r}"):
            predicted = checks.numbers(self.model.measure(states), "what its model measures")
            if self.size == 1 and predicted.ndim == 1:
                predicted = predicted[:, None]
            checks.require_shape(predicted, (len(states), self.size), "what its model measures")
            if np.isnan(predicted).any():
                state = states[np.isnan(predicted).any(axis=1)][0]
                raise InputError(f"its model measures NaN at the state {state.tolist()}")
        return self._biased(predicted)

    def _biased(self, predicted: Floats) -> Floats:
        return predicted if self.bias is None else predicted + self.bias

    def linearize(self, states: Floats, scale: ArrayLike = 1.0) -> tuple[Floats, Floats]:
        """The (n, d) noise-free measurements and their (n, d, state) Jacobians.

        A NumPy model is differenced in steps of a millionth of `scale`, the spread of each entry
        of the state. An entry whose scale is 0 is taken to have no effect.
        """
        if self._rows is not None:
            predicted, jacobians = measure_states(self._rows, states)
            return self._biased(predicted), jacobians
        states = checks.rows_of_numbers(states, "states")
        count, dimension = states.shape
        if (matrix := matrix_of(self, dimension)) is not None:
            return self._biased(states @ matrix.T), np.repeat(matrix[None], count, axis=0)
        scales = np.broadcast_to(checks.numbers(scale), (dimension,))
        varied = np.flatnonzero(scales)
        steps = np.maximum(_DIFFERENCE_STEP * scales[varied], 1e-11 * np.abs(states[:, varied]))
        shifts = steps.T[:, :, None] * np.eye(dimension)[varied, None]
        points = np.concatenate([states[None], states + shifts, states - shifts])
        values = self.measure(points.reshape(-1, dimension)).reshape(len(points), count, self.size)
        ahead, behind = np.split(values[1:], 2)
        jacobians = np.zeros((count, self.size, dimension))
        slopes = self.residuals(ahead, behind) / (2 * steps.T[:, :, None])
        jacobians[:, :, varied] = slopes.transpose(1, 2, 0)
        return values[0], jacobians

    def residuals(self, measured: Floats, predicted: Floats) -> Floats:
        """`measured - predicted`, broadcast, with each angle wrapped to within half a turn."""
        given = checks.numbers(measured, "measured"), checks.numbers(predicted, "predicted")
        try:
            difference = given[0] - given[1]
        except ValueError as error:
            raise InputError(f"measured and predicted do not match: {error}") from None
        if difference.shape[-1:] != (self.size,):
            raise InputError(f"a measurement has {self.size} entries; got shape {difference.shape}")
        for entry in np.flatnonzero(self.periods):
            period = self.periods[entry]
            difference[..., entry] -= period * np.rint(difference[..., entry] / period)
        return difference

    def detection_probability(self, states: Floats) -> Floats:
        """The (n,) values of p_D, falloff and coverage included."""
        states = checks.rows_of_numbers(states, "states")
        if callable(self.detection):
            with blaming(f"sensor {self.name!r}"):
                probability = checks.numbers(self.detection(states), "detection probability")
                checks.require_shape(probability, (len(states),), "detection probability")
                checks.require_probabilities(probability, "detection")
        else:
            probability = np.full(len(states), float(self.detection))
        if self._form.is_camera and self._rows is not None:
            probability = probability * shown_shares(self._rows, states)
        if self.falloff is not None and self._rows is not None:
            space, site = self._rows[0]["space"], self._rows[0]["site"]
            distances = np.linalg.norm(states[:, : 2 * space : 2] - site[:space], axis=1)
            with np.errstate(over="ignore"):
                probability = probability / (1 + (distances / self.falloff[0]) ** self.falloff[1])
        if self.coverage is None:
            return probability
        low, high = self.coverage.T
        predicted = np.array(self.measure(states))
        for entry in np.flatnonzero(self.periods):
            predicted[:, entry] = (
                low[entry] + (predicted[:, entry] - low[entry]) % self.periods[entry]
            )
        return np.where(((low <= predicted) & (predicted <= high)).all(axis=1), probability, 0.0)

    def clutter_intensity(self, measurements: Floats) -> Floats:
        """The (m,) values of κ for one whole look: its false alarms, and its echoes."""
        intensity = self.false_alarm_intensity(measurements)
        if self.echoes is None:
            return intensity
        return intensity + echo_intensity(self.echoes, self._as_look(measurements), self.periods)

    def _as_look(self, measurements: Floats) -> Floats:
        with blaming(f"sensor {self.name!r}"):
            look = checks.numbers(measurements, "measurements")
            checks.require_shape(look, (len(look), self.size), "measurements")
        return look

    def false_alarm_intensity(self, measurements: Floats) -> Floats:
        """The (m,) values of κ without echoes, each of which depends on its own row alone."""
        if isinstance(self.clutter, ClutterMap):
            return np.asarray(self.clutter.parts(self, self._as_look(measurements)).sum(axis=1))
        with blaming(f"sensor {self.name!r}"):
            intensity = checks.numbers(self.clutter(measurements), "clutter intensity")
            checks.require_shape(intensity, (len(measurements),), "clutter intensity")
            if not ((intensity >= 0) & (intensity < np.inf)).all():
                raise InputError("clutter intensity must be finite and not negative, without NaN")
        return intensity


class Form(NamedTuple):
    """What the core needs to know of a sensor in every scan, worked out once."""

    is_sited: bool
    """Whether its model is a built-in one at a site, which kernels evaluate from its rows."""
    needs_pose: bool
    is_camera: bool
    fades: bool
    """Whether p_D falls with range, or at the edges of an image."""
    whitener: Floats
    log_peak: Floats
    log_clutter: float | None
    """log κ, if it is the same everywhere."""


def form_of(sensor: Sensor) -> Form:
    return sensor._form


def rows_of(sensor: Sensor) -> Rows | None:
    """The compiled form of a built-in sited model."""
    return sensor._rows


def matrix_of(sensor: Sensor, dimension: int) -> Floats | None:
    """H, if the model is a built-in linear one."""
    model = sensor.model
    if type(model) is Linear or type(model) is Position:
        return model.matrix_for(dimension)
    return None
