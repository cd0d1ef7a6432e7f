"""Where a moving sensor is during one scan."""

import copy
from collections.abc import Iterable, Mapping
from typing import TypeVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from msbirth._base.checks import (
    Floats,
    between,
    frozen,
    frozen_or_none,
    numbers,
    require_finite,
    require_shape,
)
from msbirth._base.errors import InputError
from msbirth._base.limits import MAGNITUDE

Model = TypeVar("Model")

_angle = attrs.validators.optional(between(-MAGNITUDE))


def _heading(value: float) -> float:
    require_shape(angle := numbers(value, "heading"), (), "heading")
    return float(angle)


def checked_horizon(value: ArrayLike | None) -> Floats | None:
    if value is None:
        return None
    matrix = frozen(value)
    if matrix.shape != (3, 3) or not np.abs(matrix @ matrix.T - np.eye(3)).max() < 1e-6:
        raise InputError("horizon must be a 3×3 rotation matrix")
    return matrix


@attrs.frozen(eq=False)
class Pose:
    """A sensor's place and attitude. A plain (x, y, heading) or (x, y, z, heading) serves too."""

    position: Floats = attrs.field(converter=frozen)
    """x, y (, z)."""
    heading: float = attrs.field(default=0.0, converter=_heading)
    """Subtracted from the bearing, in the sensor's unit and sense of angle."""
    velocity: Floats | None = attrs.field(default=None, converter=frozen_or_none)
    """Matters to range rate and FDOA. None keeps the model's own."""
    pitch: float | None = attrs.field(default=None, validator=_angle, kw_only=True)
    """Nose up, in the sensor's unit. Here and below, None keeps the model's own."""
    roll: float | None = attrs.field(default=None, validator=_angle, kw_only=True)
    """Right side down."""
    horizon: Floats | None = attrs.field(default=None, converter=checked_horizon, kw_only=True)
    """From the state's axes to east, north and up at its place. `Frame.pose` gives it."""

    def __attrs_post_init__(self) -> None:
        if self.position.shape not in ((2,), (3,)):
            raise InputError(f"a pose's position must be x, y (, z); got {self.position.tolist()}")
        require_finite(frozen([*self.position, self.heading]), "a pose")
        if self.velocity is not None:
            require_shape(self.velocity, self.position.shape, "a pose's velocity")
            require_finite(self.velocity, "a pose's velocity")


def as_pose(pose: Pose | ArrayLike) -> Pose:
    if isinstance(pose, Pose):
        return pose
    values = frozen(pose)
    if values.shape not in ((3,), (4,)):
        raise InputError(f"a pose must be x, y (, z), heading; got {values.tolist()}")
    return Pose(values[:-1], values[-1])


def copy_with(original: Model, changes: Mapping[str, object], keep: Iterable[str]) -> Model:
    """`attrs.evolve` without its checks, which a pose cannot upset. It keeps some cached values."""
    copied = copy.copy(original)
    for name, value in [*((name, getattr(original, name)) for name in keep), *changes.items()]:
        object.__setattr__(copied, name, value)
    return copied
