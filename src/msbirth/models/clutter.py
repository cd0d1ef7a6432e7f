"""False alarms: spread evenly, or with patches where they are denser.

    ClutterMap(10, bounds, [Patch(2.5, [3000, 4000], [200, 200], ground=True)])

Give one to `Sensor(clutter=...)`. `msbirth.calibration` learns a map from a recording.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import attrs
import numpy as np

from msbirth._base import checks
from msbirth._base.checks import Bools, Floats
from msbirth._base.errors import InputError
from msbirth._base.limits import MAGNITUDE
from msbirth._base.within import share_within
from msbirth.models.measurement import Linear
from msbirth.models.protocols import MeasurementModel


class Viewer(Protocol):
    """What a map needs of the `Sensor` that it belongs to, at its pose."""

    @property
    def model(self) -> MeasurementModel: ...
    @property
    def noise(self) -> Floats: ...
    @property
    def periods(self) -> Floats: ...
    def linearize(self, states: Floats, scale: Floats, /) -> tuple[Floats, Floats]: ...
    def residuals(self, measured: Floats, predicted: Floats, /) -> Floats: ...


@attrs.frozen(eq=False)
class UniformClutter:
    """False alarms spread evenly. A measurement just outside the bounds has the same intensity."""

    rate: float = attrs.field(validator=checks.between(0))
    """The expected number of false alarms a look."""
    bounds: Floats = attrs.field(converter=checks.frozen)
    """One [low, high] pair for each entry of the measurement."""

    def __attrs_post_init__(self) -> None:
        checks.require_bounds(self.bounds, "clutter bounds")
        checks.require_finite(self.bounds, "clutter bounds")

    @cached_property
    def log_volume(self) -> float:
        return float(np.log(self.bounds[:, 1] - self.bounds[:, 0]).sum())

    def __call__(self, measurements: Floats, /) -> Floats:
        return np.full(len(measurements), self.rate * np.exp(-self.log_volume))


@attrs.frozen(eq=False)
class Patch:
    """A Gaussian heap of false alarms."""

    rate: float = attrs.field(validator=checks.between(0))
    """The expected number a look, were all of the patch in view."""
    centre: Floats = attrs.field(converter=checks.frozen)
    """A measurement; or x, y (, z) for a patch on the ground."""
    std: Floats = attrs.field(converter=checks.frozen)
    """Along each entry of `centre`. On the ground, the sensor's noise comes on top."""
    ground: bool = attrs.field(default=False, kw_only=True)
    """Whether it stays where it is when the sensor moves, as a shore does."""
    recurrence: float = attrs.field(default=1.0, validator=checks.between(1), kw_only=True)
    """How much denser its false alarms are where one has just been. It multiplies κ, so that those
    which come again and again do not add up to a track."""

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.ground, bool | np.bool_):
            raise InputError(f"a patch's ground must be true or false; got {self.ground!r}")
        if self.centre.ndim != 1 or (self.ground and len(self.centre) not in (2, 3)):
            wanted = "x, y (, z)" if self.ground else "one measurement"
            raise InputError(f"a patch's centre must be {wanted}; got {self.centre.tolist()}")
        checks.require_finite(self.centre, "a patch's centre")
        checks.require_shape(self.std, self.centre.shape, "a patch's std")
        checks.require_finite(self.std, "a patch's std")
        if not (self.std >= 1 / MAGNITUDE).all():
            raise InputError(f"a patch's std must be positive; got {self.std.tolist()}")


class Seen(NamedTuple):
    """Patches as one sensor measures them."""

    means: Floats
    """(patches, d)"""
    covariances: Floats
    """(patches, d, d)"""


class _Stacked(NamedTuple):
    rates: Floats
    recurrences: Floats
    grounded: Bools
    fixed: Seen
    """With zeros for the patches on the ground."""
    states: Floats
    """(grounded, 2 × axes) each centre as a state at rest."""
    spreads: Floats
    """Of each entry of those states."""


@attrs.frozen(eq=False)
class ClutterMap:
    """False alarms that vary from place to place: an even part, and patches on top of it."""

    rate: float = attrs.field(validator=checks.between(0))
    """The expected number a look of the even part alone."""
    bounds: Floats = attrs.field(converter=checks.frozen)
    """One [low, high] pair for each entry of the measurement."""
    patches: tuple[Patch, ...] = attrs.field(default=(), converter=tuple[Patch, ...])
    _shape: Any = attrs.field(default=None, kw_only=True, repr=False)

    def __attrs_post_init__(self) -> None:
        size = len(self.even.bounds)
        for patch in self.patches:
            if not isinstance(patch, Patch):
                raise InputError(f"patches must be a list of msbirth.Patch; got {patch!r}")
            if not patch.ground:
                checks.require_shape(patch.centre, (size,), "a patch's centre, off the ground,")

    @cached_property
    def even(self) -> UniformClutter:
        if self._shape is not None:
            if not attrs.has(type(self._shape)):
                raise InputError(f"shape must be a camera's clutter; got {self._shape!r}")
            return attrs.evolve(self._shape, rate=self.rate)  # type: ignore[no-any-return]
        return UniformClutter(self.rate, self.bounds)

    @cached_property
    def _stacked(self) -> _Stacked:
        count, size = len(self.patches), len(self.bounds)
        grounded = [patch for patch in self.patches if patch.ground]
        axes = max((len(patch.centre) for patch in grounded), default=0)
        states, spreads = np.zeros((2, len(grounded), 2 * axes))
        for row, patch in enumerate(grounded):
            entries = slice(0, 2 * len(patch.centre), 2)
            states[row, entries], spreads[row, entries] = patch.centre, patch.std
        fixed = Seen(np.zeros((count, size)), np.zeros((count, size, size)))
        for row, patch in enumerate(self.patches):
            if not patch.ground:
                fixed.means[row], fixed.covariances[row] = patch.centre, np.diag(patch.std**2)
        rates = np.array([patch.rate for patch in self.patches], np.float64)
        recurrences = np.array([patch.recurrence for patch in self.patches], np.float64)
        mask = np.array([patch.ground for patch in self.patches], np.bool_)
        return _Stacked(rates, recurrences, mask, fixed, states, spreads)

    def _seen(self, sensor: Viewer) -> Seen:
        """A patch on the ground goes through the tangent of the sensor's model at its centre."""
        *_, grounded, fixed, states, spreads = self._stacked
        means, covariances = fixed.means.copy(), fixed.covariances.copy()
        if len(states):
            whole = np.zeros((2, len(states), max(states.shape[1], _dimension(sensor.model))))
            whole[:, :, : states.shape[1]] = states, spreads
            means[grounded], jacobians = sensor.linearize(whole[0], whole[1].max(axis=0))
            stretched = jacobians * whole[1][:, None]
            covariances[grounded] = stretched @ stretched.swapaxes(1, 2) + sensor.noise
        for entry in np.flatnonzero(sensor.periods):
            # A wrapped angle is never spread more thinly than evenly round the circle.
            widest = sensor.periods[entry] ** 2 / math.tau
            shrink = np.sqrt(np.minimum(widest / covariances[:, entry, entry], 1))[:, None]
            covariances[:, entry] *= shrink
            covariances[:, :, entry] *= shrink
        return Seen(means, covariances)

    def parts(self, sensor: Viewer, measurements: Floats) -> Floats:
        """(m, 1 + patches) intensities: of the even part, then of each patch. κ is their sum."""
        measurements = checks.rows_of_numbers(
            measurements, "measurements", len(self.bounds), exactly=True
        )
        means, covariances = self._seen(sensor)
        factors = np.linalg.cholesky(covariances)
        residuals = sensor.residuals(measurements, means[:, None])
        whitened = residuals @ np.linalg.inv(factors).swapaxes(1, 2)
        rates = self._stacked.rates * self._stacked.recurrences
        peaks = rates / (math.sqrt(math.tau) * factors.diagonal(0, 1, 2)).prod(axis=1)
        heaps = peaks[:, None] * np.exp(-0.5 * (whitened**2).sum(axis=2))
        return np.concatenate([self.even(measurements)[None], heaps]).T

    def __call__(self, _measurements: Floats, /) -> Floats:
        raise InputError("a map needs its sensor's pose: call sensor.false_alarm_intensity")

    def in_view(self, sensor: Viewer) -> Floats:
        """(patches,) the share of each that lies within the bounds."""
        means, covariances = self._seen(sensor)
        return share_within(self.bounds, sensor.periods, means, covariances.diagonal(0, 1, 2))

    def total(self, sensor: Viewer) -> float:
        """The expected number of false alarms in one look of the sensor, at its pose."""
        return float(self.rate + self._stacked.rates @ self.in_view(sensor))


def with_patches(clutter: Any, patches: Sequence[Patch]) -> Any:
    """A built-in clutter's even part, which for boxes is not uniform, under these patches."""
    even = clutter.even if isinstance(clutter, ClutterMap) else clutter
    shape = None if isinstance(even, UniformClutter) else even
    return ClutterMap(even.rate, even.bounds, tuple(patches), shape=shape) if patches else even


def _dimension(model: MeasurementModel) -> int:
    """The fewest entries of a state that the model can measure."""
    if isinstance(model, Linear):
        return int(model.matrix.shape[1])
    return 2 * (int(max(getattr(model, "observed", None) or [0])) // 2 + 1)
