"""The keys of a scene that depend on the rest of it: sites on the Earth, and cameras' states.

`placed` turns a sensor's table into its model's own arguments, and `as_sited` turns them back.
"""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from msbirth._base.state import position_entries
from msbirth.files._sections import Section, takes
from msbirth.models.camera import CameraBox, CameraPoint
from msbirth.models.earth import Frame, checked_sites
from msbirth.models.motion import ConstantVelocity
from msbirth.models.priors import UniformPrior
from msbirth.models.protocols import BirthPrior, Motion

_SITES = {"site": "position", "reference_site": "reference"}
_GEODETIC_WORDS = ("latitude", "longitude", "lat", "lon", "altitude")
_FARTHEST = 3e6  # metres from the origin, beyond which a site is more likely a slip
_HEIGHT_SPREAD, _HEIGHT_DRIFT = 0.06, 0.01  # of an object's usual height; the second, a second


def read_frame(root: Section) -> Frame | None:
    if "frame" not in root.values:
        return None
    section = root.table("frame", "[frame]")
    section.require_numbers("origin")
    return section.build(Frame)


def with_height(root: Section, prior: BirthPrior, motion: Motion) -> tuple[BirthPrior, Motion]:
    """Boxes tell people apart by their height, so it joins the state unless a camera declines."""
    tables = root.values.get("sensor")
    boxes = [
        table
        for table in (tables if isinstance(tables, list) else ())
        if isinstance(table, dict) and table.get("model") == "camera-box"
        if table.get("height_in_state", True)
    ]
    is_plain = isinstance(prior, UniformPrior) and isinstance(motion, ConstantVelocity)
    if not (boxes and is_plain and len(motion.transition(0.0)[0]) in (4, 5)):
        return prior, motion
    assert isinstance(prior, UniformPrior)
    assert isinstance(motion, ConstantVelocity)
    if prior.height is None and len(prior.region) == 2:
        section = root.within(boxes[0], "[[sensor]]", root.line_of("object_size"))
        with section.blamed("object_size"):
            size: Any = boxes[0].get("object_size", attrs.fields(CameraBox).object_size.default)
            usual = size[-1]
            prior = attrs.evolve(prior, height=[usual, _HEIGHT_SPREAD * usual])
    if prior.height is not None and motion.height_drift is None:
        motion = attrs.evolve(motion, height_drift=float(_HEIGHT_DRIFT * prior.height[0]))
    return prior, motion


def placed(
    section: Section, factory: Callable[..., Any], frame: Frame | None, prior: BirthPrior
) -> Section:
    values, axes = dict(section.values), len(position_entries(len(prior.mean)))
    for key in _GEODETIC_WORDS:
        if key in values and not takes(factory, key):
            raise section.error(
                f"unknown key {key!r}. `position` is x, y in a local plane; for a place on the "
                "Earth give site = [latitude, longitude, height], and the scene a [frame] origin",
                key,
            )
    for key, target in _SITES.items():
        if key in values and not takes(factory, key) and takes(factory, target):
            if target in values:
                raise section.error(f"give either {key} or {target}", key)
            if frame is None:
                raise section.error(f"{key} needs a table [frame] with an origin", key)
            values[target] = _local(section, key, frame)[:axes]
            if key == "site" and takes(factory, "horizon"):
                values["horizon"] = frame.horizon(values[key]).tolist()
            for speed in ("velocity",) if key == "site" else ("reference_velocity",):
                if isinstance(own := values.get(speed), list) and len(own) == axes:
                    section.require_numbers(speed)
                    values[speed] = (own @ frame.horizon(values[key])[:axes])[:axes].tolist()
            del values[key]
    if factory is CameraPoint and axes < 3:
        values.setdefault("plane", 0.0)
    if factory is CameraBox and getattr(prior, "height", None) is not None:
        values.setdefault("height_in_state", True)
    return attrs.evolve(section, values=values)


def _local(section: Section, key: str, frame: Frame) -> list[float]:
    section.require_numbers(key)
    with section.blamed(key):
        site = checked_sites(section.values[key], key)
    if site.ndim != 1:
        raise section.error(f"{key} must be one latitude, longitude and height", key)
    position = frame.local(site)
    distance = float(np.linalg.norm(frame.local([*site[:2], 0])))
    swapped = frame.local([site[1], site[0], 0]) if abs(site[1]) <= 90 else np.inf
    is_swapped = distance > _FARTHEST / 10 and np.linalg.norm(swapped) < distance / 5
    if is_swapped or (distance > _FARTHEST and site[2] < _FARTHEST / 30):
        raise section.error(
            f"{key} lies {distance / 1e3:,.0f} km from the frame's origin; latitude and longitude "
            f"{'are' if is_swapped else 'may be'} swapped in {key} or in origin",
            key,
        )
    return list(position.tolist())


def as_sited(settings: dict[str, Any], frame: Frame | None) -> dict[str, Any]:
    """A model's settings with `site` in place of its position, where its horizon is that site's."""
    if frame is None or not {"position", "horizon"} <= settings.keys() or "velocity" in settings:
        return settings
    site = frame.geodetic(settings["position"])
    if np.abs(frame.horizon(site) - settings["horizon"]).max() > 1e-6:
        return settings
    rest = {key: value for key, value in settings.items() if key not in ("position", "horizon")}
    return {**rest, "site": [*site[:2].round(11).tolist(), round(float(site[2]), 6)]}
