"""Fixed cameras: `CameraBox` for boxes round upright objects, and `CameraPoint` for a pixel.

Give a camera its 3×4 `projection`, or OpenCV's `intrinsics`, `rotation`, `translation` and
`distortion`. Lengths are metres, the ground is z = 0, and pixels count from the top left. A camera
detects only what is before it and within `image_size`.
"""

import math
from functools import cached_property
from typing import ClassVar

import attrs
import numpy as np

from msbirth._base import checks
from msbirth._base.checks import Floats, frozen, frozen_or_none
from msbirth._base.errors import InputError
from msbirth._base.limits import MAGNITUDE
from msbirth.models import _pixels as pixels
from msbirth.models._lens import Optics, optics_of
from msbirth.models._rows import ROW, Rows
from msbirth.models.measurement import Compiled
from msbirth.models.sensor import UniformClutter

# From the errors of a box's centre, top, width and bottom to those of its columns.
_EDGES = np.array([[1, 0, -0.5, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, -1, 0, 1]])
# From the left, top, right and bottom being cut to the errors of the centre, top, width and bottom.
_CUTS = np.array([[0.5, 0, 1, 0], [0, 1, 0, 0], [0.5, 0, 1, 0], [0, 0, 0, 1]])
_BITS = np.array([1, 2, 4, 8])
_BOX_NOISE = (0.05, 0.035, 0.11, 0.04)
_AT_THE_EDGE = 2.0  # pixels
_CUT_OFF = 0.25  # of a box's size: the spread of a side that the image's edge has cut
_ASPECT_SPREAD = 0.6  # of the log of a false box's width over its height
_HEIGHTS = 0.02, 1.0  # of the image's: where the heights of false boxes mostly lie


@attrs.frozen(eq=False, kw_only=True)
class Camera(Compiled):
    """What both kinds of camera share."""

    _quantities: ClassVar[tuple[int, ...]]

    image_size: Floats = attrs.field(converter=frozen)
    """Width and height, in pixels."""
    projection: Floats | None = attrs.field(default=None, converter=frozen_or_none)
    """(3, 4) from x, y, z, 1 to homogeneous pixels, at any scale."""
    intrinsics: Floats | None = attrs.field(default=None, converter=frozen_or_none)
    """OpenCV's (3, 3) camera matrix."""
    rotation: Floats | None = attrs.field(default=None, converter=frozen_or_none)
    """From the world's axes to the camera's: OpenCV's `rvec`, or a (3, 3) matrix."""
    translation: Floats | None = attrs.field(default=None, converter=frozen_or_none)
    """OpenCV's `tvec`."""
    distortion: Floats | None = attrs.field(default=None, converter=frozen_or_none)
    """OpenCV's k1, k2, p1, p2 (, k3 (, k4, k5, k6))."""

    def __attrs_post_init__(self) -> None:
        checks.require_shape(self.image_size, (2,), "image_size, a width and a height,")
        for extent in self.image_size:
            checks.require_number(extent, 1, 1e9, "each of image_size")
        self.rows()

    @cached_property
    def _optics(self) -> Optics:
        parts = self.intrinsics, self.rotation, self.translation, self.distortion
        return optics_of(self.projection, *parts, isinstance(self, CameraBox))

    @property
    def size(self) -> int:
        return len(self._quantities)

    @property
    def position(self) -> Floats:
        """The x, y, z of its lens."""
        return self._optics.site

    def rows(self) -> Rows:
        rows = np.zeros(self.size, ROW)
        rows["quantity"], rows["space"], rows["scale"] = self._quantities, 2, 1.0
        rows["site"], rows["turn"], rows["lens"] = self._optics
        rows["image"] = self.image_size
        return rows


@attrs.frozen(eq=False, kw_only=True)
class CameraPoint(Camera):
    """The pixel of a point. `noise_std` is in pixels: by default, a thousandth of the image."""

    columns: ClassVar = ("u", "v")
    _quantities: ClassVar = (pixels.PIXEL_X, pixels.PIXEL_Y)

    plane: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(checks.between(-MAGNITUDE))
    )
    """For a state without z, the height at which targets move."""

    @cached_property
    def noise(self) -> Floats:
        is_default = self.noise_std is None and self.covariance is None
        std = np.array(1e-3 * self.image_size.max()) if is_default else self.noise_std
        return checks.covariance_from(std, self.covariance, 2, "noise_std")

    @property
    def observed(self) -> tuple[int, ...]:
        return (0, 2, 4) if self.plane is None else (0, 2)

    def rows(self) -> Rows:
        rows = super().rows()
        if self.plane is None:
            rows["space"], rows["third"] = 3, pixels.ALTITUDE
        else:
            rows["body"][:, 2] = self.plane
        return rows

    def clutter(self, rate: float) -> UniformClutter:
        """So many false alarms a frame, anywhere in the image."""
        return UniformClutter(rate, np.column_stack([np.zeros(2), self.image_size]))


@attrs.frozen(eq=False, kw_only=True)
class CameraBox(Camera):
    """The box round an upright object that stands on the ground.

    `noise_std` is that of the box's centre, top, width and bottom, as shares of its height.
    """

    columns: ClassVar = ("left", "top", "width", "height")
    _quantities: ClassVar = (pixels.LEFT, pixels.TOP, pixels.WIDTH, pixels.HEIGHT)

    object_size: Floats = attrs.field(default=(0.5, 0.4, 1.7), converter=frozen)
    """Width, depth and height. The default is a person's."""
    hidden: float = attrs.field(default=0.15, validator=checks.between(0, 0.9))
    """The probability that something hides the object's foot, so that its box is cut short."""
    height_in_state: bool = False
    """Whether the state is x, vx, y, vy and the object's own height."""

    def __attrs_post_init__(self) -> None:
        checks.require_shape(self.object_size, (3,), "object_size, a width, depth and height,")
        for least, length in zip((1e-9, 0, 1e-9), self.object_size, strict=True):
            checks.require_number(length, least, MAGNITUDE, "each of object_size")
        super().__attrs_post_init__()
        if self.position[2] <= 0:
            key = "translation" if self.projection is None else "projection"
            raise InputError(
                f"{key} puts the camera at z = {self.position[2]:.3g}, not above ground"
            )

    @cached_property
    def _shares(self) -> Floats:
        """The covariance of the centre, top, width and bottom of a box of height 1."""
        is_default = self.noise_std is None and self.covariance is None
        std = np.array(_BOX_NOISE) if is_default else self.noise_std
        return checks.covariance_from(std, self.covariance, 4, "noise_std")

    @cached_property
    def noise(self) -> Floats:
        """That of a box a third as high as the image. `noise_of` has each box's own."""
        return frozen(_EDGES @ self._shares @ _EDGES.T * (self.image_size[1] / 3) ** 2)

    def noise_of(self, boxes: Floats, /) -> Floats:
        boxes = checks.rows_of_numbers(boxes, "boxes", 4, exactly=True)
        corners, extents = boxes[:, :2], boxes[:, 2:]
        if not (extents > 0).all():
            raise InputError("the width and height of a box must be above 0")
        margins = np.concatenate([corners, corners + extents - self.image_size], axis=1)
        cuts = (np.abs(margins) <= _AT_THE_EDGE) @ _BITS
        # A box that is cut short still shows the object's size by its width.
        slender = self.object_size[2] / self.object_size[0]
        size = np.maximum(extents[:, 1], slender * extents[:, 0])
        return np.asarray(self._noise_by_cuts[cuts] * (size * size)[:, None, None])

    @cached_property
    def _noise_by_cuts(self) -> Floats:
        """That of a box of height 1, for each set of its sides that the image's edges may cut."""
        at_edge = np.arange(16)[:, None] & _BITS > 0
        return np.asarray(
            _EDGES
            @ (self._shares + np.eye(4) * (_CUT_OFF * at_edge @ _CUTS)[:, None] ** 2)
            @ _EDGES.T
        )

    @property
    def observed(self) -> tuple[int, ...]:
        return (0, 2, 4) if self.height_in_state else (0, 2)

    def rows(self) -> Rows:
        rows = super().rows()
        rows["body"], rows["hidden"][-1] = self.object_size, self.hidden
        rows["third"] = pixels.LAST_ENTRY if self.height_in_state else pixels.FIXED
        return rows

    def clutter(self, rate: float) -> "BoxClutter":
        """So many false boxes a frame: anywhere, of any size, and roughly of the object's shape."""
        return BoxClutter(rate, self.image_size, self.object_size[0] / self.object_size[2])


@attrs.frozen(eq=False)
class BoxClutter:
    rate: float = attrs.field(validator=checks.between(0))
    image_size: Floats
    aspect: float

    @property
    def bounds(self) -> Floats:
        return np.column_stack([np.zeros(4), np.tile(self.image_size, 2)])

    def __call__(self, boxes: Floats, /) -> Floats:
        width, height = np.maximum(boxes[:, 2:].T, 1e-9)
        # Cauchy in the log of the shape: no box is too odd to be a false alarm.
        oddness = np.log(width / (height * self.aspect))
        return np.asarray(self._scale / (width * height * (_ASPECT_SPREAD**2 + oddness * oddness)))

    @cached_property
    def _scale(self) -> float:
        sizes = math.log(_HEIGHTS[1] / _HEIGHTS[0])
        return float(self.rate * _ASPECT_SPREAD / (math.pi * sizes * self.image_size.prod()))
