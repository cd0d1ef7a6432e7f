"""Sensors at a site, which measure angles, distances and their rates.

A model is 2-D or 3-D as its `position` is. Leave `position` out for a sensor that moves, and give
a pose with each scan.
"""

import math
from typing import ClassVar, Self

import attrs
import numpy as np

from msbirth._base.checks import (
    Floats,
    between,
    frozen,
    frozen_or_none,
    one_of,
    require_finite,
    require_shape,
)
from msbirth._base.errors import InputError
from msbirth._base.limits import MAGNITUDE
from msbirth.models._rows import BEARING, DISTANCE, ELEVATION, RATE, ROW, Rows
from msbirth.models.measurement import Compiled
from msbirth.models.pose import Pose, as_pose, checked_horizon, copy_with

_VECTORS = ("position", "velocity", "reference", "reference_velocity")
_QUANTITIES = {
    "bearing": BEARING,
    "azimuth": BEARING,
    "elevation": ELEVATION,
    "range": DISTANCE,
    "range_difference": DISTANCE,
    "bistatic_range": DISTANCE,
    "range_rate": RATE,
    "range_rate_difference": RATE,
}


@attrs.frozen(eq=False, kw_only=True)
class Sited(Compiled):
    """What all sensors at a site share."""

    columns: ClassVar[tuple[str, ...]]

    position: Floats | None = attrs.field(default=None, converter=frozen_or_none)
    """The sensor's x, y (, z)."""
    velocity: Floats | None = attrs.field(default=None, converter=frozen_or_none)
    """The sensor's own velocity, for rates. At rest if left out."""

    def __attrs_post_init__(self) -> None:
        self._check_shapes()
        for name in _VECTORS:
            if (vector := getattr(self, name, None)) is not None:
                require_finite(vector, name)

    def _check_shapes(self) -> None:
        if self.position is None:
            return
        shapes = ((3,),) if "elevation" in self.columns else ((2,), (3,))
        if self.position.shape not in shapes:
            wanted = "x, y, z" if len(shapes) == 1 else "x, y (, z)"
            raise InputError(f"position must be {wanted}; got {self.position.tolist()}")
        for name in _VECTORS:
            if (vector := getattr(self, name, None)) is not None:
                require_shape(vector, self.position.shape, name)

    @property
    def size(self) -> int:
        return len(self.columns)

    @property
    def _space(self) -> int:
        """How many axes it tells of. A level bearing tells nothing of height, even from a mast."""
        is_flat = self.columns == ("bearing",) and not self._is_turned
        return 2 if self.position is None or is_flat else len(self.position)

    @property
    def _is_turned(self) -> bool:
        return False

    @property
    def observed(self) -> tuple[int, ...]:
        has_rate = any(_QUANTITIES[column] == RATE for column in self.columns)
        return tuple(range(0, 2 * self._space, 1 if has_rate else 2))

    def at(self, pose: Pose) -> Self:
        pose = as_pose(pose)
        changes: dict[str, object] = {"position": pose.position}
        if pose.velocity is not None:
            changes["velocity"] = pose.velocity
        if isinstance(self, _Angular):
            changes["heading"] = pose.heading
            attitude = {name: getattr(pose, name) for name in ("roll", "pitch", "horizon")}
            changes |= {name: value for name, value in attitude.items() if value is not None}
        moved = copy_with(self, changes, keep=("noise",))
        Sited._check_shapes(moved)
        return moved

    def rows(self) -> Rows:
        if self.position is None:
            raise InputError("it has no position and no pose was given")
        rows = np.zeros(self.size, ROW)
        rows["quantity"] = [_QUANTITIES[column] for column in self.columns]
        rows["space"], rows["scale"] = self._space, 1.0
        rows["site"][:, : len(self.position)] = self.position
        if self.velocity is not None:
            rows["site_velocity"][:, : len(self.position)] = self.velocity
        return rows


@attrs.frozen(eq=False, kw_only=True)
class _Angular(Sited):
    angles: str = attrs.field(default="radians", validator=one_of("radians", "degrees"))
    """The unit of every angle of this sensor: measurements, noise, bounds and heading."""
    bearing_from: str = attrs.field(default="east", validator=one_of("east", "north"))
    """"east" is anticlockwise from +x, "north" is clockwise from +y."""
    heading: float = attrs.field(default=0.0, validator=between(-MAGNITUDE))
    """Subtracted from the bearing."""
    pitch: float = attrs.field(default=0.0, validator=between(-MAGNITUDE))
    """How far the direction of bearing 0 is raised. It applies after the heading."""
    roll: float = attrs.field(default=0.0, validator=between(-MAGNITUDE))
    """How far its right side is lowered, about that direction. It applies last."""
    horizon: Floats | None = attrs.field(default=None, converter=checked_horizon)
    """(3, 3) from the state's axes to its own east, north and up. `Frame.horizon` gives it."""

    @property
    def _is_turned(self) -> bool:
        return bool(self.pitch or self.roll) or self.horizon is not None

    def _axes(self, ahead: float) -> Floats:
        """From the state's axes to its own, but for the heading, which points `ahead` of east."""
        pitch, roll = (angle * math.tau / self._turn for angle in (self.pitch, self.roll))
        tilt = _about(2, -ahead) @ _about(0, roll) @ _about(1, -pitch) @ _about(2, ahead)
        return tilt if self.horizon is None else tilt @ self.horizon

    @property
    def _turn(self) -> float:
        return 360.0 if self.angles == "degrees" else math.tau

    @property
    def periods(self) -> Floats:
        return np.array([self._turn * (_QUANTITIES[name] == BEARING) for name in self.columns])

    def rows(self) -> Rows:
        rows, per_radian = super().rows(), self._turn / math.tau
        bearing, from_north = rows[0], self.bearing_from == "north"
        bearing["scale"] = -per_radian if from_north else per_radian
        bearing["offset"] = from_north * self._turn / 4 - self.heading
        bearing["period"] = self._turn
        if self._is_turned:
            rows["is_turned"], rows["turn"] = 1, self._axes(-bearing["offset"] / bearing["scale"])
        if "elevation" in self.columns:
            rows[1]["scale"] = per_radian
        if "range" in self.columns:
            place = self.columns.index("range")
            rows["near"] = 0.5 * math.sqrt(self.noise[place, place])
        return rows


def _about(axis: int, angle: float) -> Floats:
    """What a vector's coordinates become when the axes turn right-handedly about one of them."""
    matrix, first, second = np.eye(3), (axis + 1) % 3, (axis + 2) % 3
    matrix[first, first] = matrix[second, second] = math.cos(angle)
    matrix[first, second], matrix[second, first] = math.sin(angle), -math.sin(angle)
    return matrix


@attrs.frozen(eq=False, kw_only=True)
class _TwoSites(Sited):
    _sign: ClassVar[float]

    reference: Floats = attrs.field(converter=frozen)
    """The second site: the other receiver, or the transmitter."""

    def rows(self) -> Rows:
        rows = super().rows()
        rows["second_sign"] = self._sign
        rows["second"][:, : len(self.reference)] = self.reference
        return rows


@attrs.frozen(eq=False)
class Bearing(_Angular):
    """Bearing alone."""

    columns = ("bearing",)


@attrs.frozen(eq=False)
class BearingRange(_Angular):
    """Bearing and range."""

    columns = ("bearing", "range")


@attrs.frozen(eq=False)
class BearingRangeRate(_Angular):
    """Bearing, range and range rate."""

    columns = ("bearing", "range", "range_rate")


@attrs.frozen(eq=False)
class AzimuthElevation(_Angular):
    """A direction in 3-D: a bearing, and the angle above the x-y plane."""

    columns = ("azimuth", "elevation")


@attrs.frozen(eq=False)
class AzimuthElevationRange(_Angular):
    """A direction in 3-D, and slant range."""

    columns = ("azimuth", "elevation", "range")


@attrs.frozen(eq=False)
class AzimuthElevationRangeRate(_Angular):
    """A direction in 3-D, slant range and range rate."""

    columns = ("azimuth", "elevation", "range", "range_rate")


@attrs.frozen(eq=False)
class Range(Sited):
    """Distance alone."""

    columns = ("range",)


@attrs.frozen(eq=False)
class RangeRate(Sited):
    """The rate at which the distance grows."""

    columns = ("range_rate",)


@attrs.frozen(eq=False)
class TDOA(_TwoSites):
    """The distance to `position` minus the distance to `reference`."""

    columns = ("range_difference",)
    _sign = -1.0


@attrs.frozen(eq=False)
class BistaticRange(_TwoSites):
    """The distance to `position` plus the distance to `reference`; no baseline is subtracted."""

    columns = ("bistatic_range",)
    _sign = 1.0


@attrs.frozen(eq=False)
class FDOA(_TwoSites):
    """The range rate from `position` minus the range rate from `reference`, as a speed."""

    columns = ("range_rate_difference",)
    _sign = -1.0

    reference_velocity: Floats | None = attrs.field(
        default=None, converter=frozen_or_none, kw_only=True
    )
    """The velocity of the second site. At rest if left out."""

    def rows(self) -> Rows:
        rows = super().rows()
        if self.reference_velocity is not None:
            rows["second_velocity"][:, : len(self.reference)] = self.reference_velocity
        return rows
