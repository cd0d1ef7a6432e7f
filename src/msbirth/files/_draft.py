"""A commented scene to start from, drafted from detections alone: `draft_scene(paths, poses)`.

It takes the sensors' names, models, units, rates and extents from the rows. What rows cannot tell,
such as where a sensor stands, is marked CHECK.
"""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import attrs
import numpy as np
import tomli_w

from msbirth._base.checks import Floats
from msbirth._base.errors import InputError
from msbirth.files._census import Census, take_census
from msbirth.files._detections import BOX
from msbirth.files.problems import FilePath, display_name
from msbirth.models.earth import Frame

# The first whose columns a sensor fills is its model.
_MODELS = {
    "camera-box": BOX,
    "camera-point": ("u", "v"),
    "azimuth-elevation-range-rate": ("bearing", "elevation", "range", "range_rate"),
    "azimuth-elevation-range": ("bearing", "elevation", "range"),
    "azimuth-elevation": ("bearing", "elevation"),
    "bearing-range-rate": ("bearing", "range", "range_rate"),
    "bearing-range": ("bearing", "range"),
    "bearing": ("bearing",),
    "position 3": ("x", "y", "z"),
    "position": ("x", "y"),
    "range": ("range",),
    "range-rate": ("range_rate",),
    "tdoa": ("range_difference",),
    "bistatic-range": ("bistatic_range",),
    "fdoa": ("range_rate_difference",),
}
_ANGLES, _SPEEDS = ("bearing", "elevation"), ("range_rate", "range_rate_difference")
_USUAL_REACH, _ROOM = 10_000.0, 10.0  # metres, where nothing shows a length


@attrs.frozen
class _Plan:
    axes: int
    reach: float
    """About how far from the sensors the targets are."""
    frame: Frame | None
    moving: dict[str, Census]


def draft_scene(detections: Sequence[FilePath], poses: FilePath | None) -> str:
    sensors = take_census(detections, {name for each in _MODELS.values() for name in each})
    if not sensors:
        raise InputError(f"{display_name(detections[0])}: it has no rows to draft a scene from")
    moving = take_census([poses], set("xyz")) if poses else {}
    sited = [each for each in (*sensors.values(), *moving.values()) if "latitude" in each.values]
    frame = Frame([*sited[0].first_site, 0]) if sited else None
    for each in sited:
        assert frame
        each.place_in(frame)
    models = {name: _model_of(name, each) for name, each in sensors.items()}
    is_3d = any({"elevation", "z"} & set(_MODELS[model]) for model in models.values())
    are_cameras = all(model.startswith("camera") for model in models.values())
    plan = _Plan(2 + is_3d, _ROOM if are_cameras else _reach(sensors), frame, moving)
    period = _rounded(float(np.median([each.period or 1.0 for each in sensors.values()])))
    lines = [*_preamble(plan, period, _region(sensors, plan), detections)]
    for name, census in sensors.items():
        lines += ["", *_sensor(name, models[name], census, plan)]
    return "\n".join(lines) + "\n"


def _model_of(name: str, census: Census) -> str:
    for model, columns in _MODELS.items():
        if census.values.keys() >= set(columns):
            return model
    raise InputError(
        f"sensor {name!r} fills no columns that a built-in model measures, such as bearing and "
        "range, or x and y; docs/files.md lists them"
    )


def _reach(sensors: dict[str, Census]) -> float:
    values = [each.values for each in sensors.values()]
    lengths = [own["range"].max() for own in values if "range" in own]
    lengths += [np.ptp(own[axis]) for own in values for axis in "xy" if axis in own]
    return float(max(lengths, default=0)) or _USUAL_REACH


def _region(sensors: dict[str, Census], plan: _Plan) -> list[list[float]]:
    region = []
    for axis in "xyz"[: plan.axes]:
        seen = [each.values[axis] for each in sensors.values() if axis in each.values]
        sites = [each.values[axis] for each in plan.moving.values() if axis in each.values]
        margin = plan.reach / 10 if seen else plan.reach
        region.append(_span(np.concatenate(seen or sites or [np.zeros(1)]), margin))
    return region


def _preamble(
    plan: _Plan, period: float, region: list[list[float]], detections: Sequence[FilePath]
) -> Iterator[str]:
    speed = _rounded(max(plan.reach / 300, 1))
    yield f"# Drafted from {', '.join(ascii(Path(path).name)[1:-1] for path in detections)}."
    yield "# Correct each line marked CHECK. Then `msbirth calibrate` fits the noise, the"
    yield "# detection probabilities, the clutter and the birth rate, which are guesses here."
    yield "# Lengths are metres and times seconds. docs/files.md lists every key."
    yield "version = 1\n"
    if plan.frame:
        yield "[frame]"
        yield _key(
            "origin", plan.frame.origin.tolist(), "latitude, longitude, height of x = y = 0\n"
        )
    yield "[scan]"
    yield _key("period", period, "results are given this often\n")
    yield '[motion]\nmodel = "constant-velocity"'
    yield _key("dimensions", plan.axes)
    yield _key(
        "acceleration_std", _rounded(max(speed / 7, 1)), "CHECK: how hard targets turn, m/s²"
    )
    yield _key("survival", 0.99, "from one scan to the next\n")
    yield "[birth]"
    yield _key("rate", 0.1, "new targets a scan\n")
    yield '[birth.prior]\nmodel = "uniform"'
    yield _key("region", region, "CHECK: where targets appear")
    yield _key("velocity_std", speed, "CHECK: about half of the top speed")


def _sensor(name: str, model: str, census: Census, plan: _Plan) -> Iterator[str]:
    columns, kind = _MODELS[model], model.removesuffix(" 3")
    yield "[[sensor]]"
    yield _key("name", name)
    yield _key("model", kind)
    if kind.startswith("camera"):
        yield "# projection = [[...], [...], [...]]  # CHECK: 3×4, from metres to pixels"
        yield _key("image_size", [1920, 1080], "CHECK")
    elif name in plan.moving:
        yield "# It moves, so the poses say where it is."
    elif kind != "position" and plan.frame:
        yield _key("site", plan.frame.origin.tolist(), "CHECK: latitude, longitude, height")
    elif kind != "position":
        yield _key("position", [0.0] * plan.axes, "CHECK: where it stands; leave out if it moves")
    if kind in ("tdoa", "fdoa", "bistatic-range"):
        second = [_rounded(plan.reach), 0.0, 0.0][: plan.axes]
        yield _key("reference", second, "CHECK: its second site")
    degrees = "bearing" in columns and census.is_in_degrees
    if "bearing" in columns:
        yield _key("angles", "degrees" if degrees else "radians")
        yield _key("bearing_from", "north", 'CHECK: clockwise; "east" is anticlockwise from +x')
    if not kind.startswith("camera"):
        half = 180.0 if degrees else round(math.pi, 5)
        fixed = {"bearing": [-half, half], "elevation": [-half / 2, half / 2]}
        noise = [half / 180 if each in _ANGLES else plan.reach / 500 for each in columns]
        noise = [1.0 if each in _SPEEDS else std for each, std in zip(columns, noise, strict=True)]
        bounds = [fixed.get(each) or _span(census.values[each], 1.0) for each in columns]
        yield _key("noise_std", list(map(_rounded, noise)), ", ".join(columns))
        yield _key("clutter_bounds", bounds, "where false alarms fall")
    yield _key("detection", 0.9, "the probability of seeing a target in one look")
    yield _key("clutter_rate", _rounded(census.rows_a_look / 2), "false alarms a look")
    if census.period:
        yield "# " + _key("period", _rounded(census.period, 3), "from one look to the next")


def _key(name: str, value: object, comment: str = "") -> str:
    spelled = (
        tomli_w.dumps({name: value}).strip() if isinstance(value, str) else f"{name} = {value}"
    )
    return f"{spelled}  # {comment}" if comment else spelled


def _span(values: Floats, margin: float) -> list[float]:
    """Round bounds about all values."""
    low, high = values.min() - margin, values.max() + margin
    step = 10.0 ** math.floor(math.log10(high - low) - 1)
    return [round(math.floor(low / step) * step, 9), round(math.ceil(high / step) * step, 9)]


def _rounded(value: float, digits: int = 2) -> float:
    return float(f"{value:.{digits}g}")
