"""Places on the Earth, for sensors and targets that are known by latitude and longitude.

A `Frame` makes the state east, north and up from one origin. Those are straight axes, so far from
the origin they differ from the north and the horizon there: put a sensor at `frame.pose(site)`, or
give it `position=frame.local(site)` and `horizon=frame.horizon(site)`.
"""

import attrs
import numpy as np
import pymap3d
from numpy.typing import ArrayLike

from msbirth._base import checks
from msbirth._base.checks import Floats
from msbirth._base.errors import InputError
from msbirth.models.pose import Pose

# A flat state leaves out the ground's drop below its plane, which `geodetic` finds in a few steps.
_STEPS_TO_GROUND = 4
HEIGHTS = -12_000, 1e9


def checked_sites(given: ArrayLike, what: str) -> Floats:
    """(..., 3) latitudes, longitudes and heights."""
    sites = checks.numbers(given, what)
    if sites.shape[-1:] != (3,):
        raise InputError(f"{what} must be latitude, longitude and height; got shape {sites.shape}")
    checks.require_finite(sites, what)
    for entry, (name, low, high) in enumerate(
        [("latitude", -90, 90), ("longitude", -180, 360), ("height", *HEIGHTS)]
    ):
        if (wrong := (sites[..., entry] < low) | (sites[..., entry] > high)).any():
            hint = "; are latitude and longitude swapped?" * (entry == 0)
            raise InputError(
                f"{what} has the {name} {sites[wrong][0, entry]:g}, outside [{low}, {high:g}]{hint}"
            )
    return sites


@attrs.frozen(eq=False)
class Frame:
    """East, north and up in metres. Sites are degrees, degrees and metres above WGS 84."""

    origin: Floats = attrs.field(converter=checks.frozen)
    """Latitude, longitude and height."""

    def __attrs_post_init__(self) -> None:
        checks.require_shape(checked_sites(self.origin, "origin"), (3,), "origin")

    def local(self, sites: ArrayLike) -> Floats:
        """(..., 3) x, y, z of (..., 3) sites."""
        given = checked_sites(sites, "site")
        found = pymap3d.geodetic2enu(*given.reshape(-1, 3).T, *self.origin)
        return np.column_stack(found).reshape(given.shape)

    def geodetic(self, positions: ArrayLike) -> Floats:
        """(..., 3) sites of positions. Those without z are taken at the origin's height."""
        given = checks.numbers(positions, "positions")
        if given.shape[-1:] not in ((2,), (3,)):
            raise InputError(f"positions must be x, y (, z); got shape {given.shape}")
        checks.require_finite(given, "positions")
        points = np.zeros((given[..., 0].size, 3))
        points[:, : given.shape[-1]] = given.reshape(-1, given.shape[-1])
        for _ in range(1 if given.shape[-1] == 3 else _STEPS_TO_GROUND):
            sites = np.column_stack(pymap3d.enu2geodetic(*points.T, *self.origin))
            points[:, 2] -= sites[:, 2] - self.origin[2]
        return sites.reshape(*given.shape[:-1], 3)

    def horizon(self, site: ArrayLike) -> Floats:
        """(3, 3) from the frame's axes to east, north and up at a site."""
        checks.require_shape(given := checked_sites(site, "site"), (3,), "site")
        global_axes = pymap3d.enu2uvw(*np.eye(3), *self.origin[:2])
        return np.array(pymap3d.ecef2enuv(*global_axes, *given[:2]))

    def pose(
        self,
        site: ArrayLike,
        heading: float = 0.0,
        velocity: ArrayLike | None = None,
        *,
        pitch: float | None = None,
        roll: float | None = None,
        dimensions: int = 3,
    ) -> Pose:
        """A pose whose angles, and east, north (, up) `velocity`, are taken at its own site."""
        checks.require_number(dimensions, 2, 3, "dimensions", whole=True)
        horizon, moving = self.horizon(site), None
        if velocity is not None:
            own = checks.numbers(velocity, "velocity")
            if own.shape not in ((2,), (3,)):
                raise InputError(f"velocity must be east, north (, up); got shape {own.shape}")
            moving = (own @ horizon[: len(own)])[:dimensions]
        position = self.local(site)[:dimensions]
        return Pose(position, heading, moving, pitch=pitch, roll=roll, horizon=horizon)
