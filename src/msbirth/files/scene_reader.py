"""Reading a scene file."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from msbirth._base import limits
from msbirth._base.checks import require_number
from msbirth._base.errors import unknown
from msbirth._pipeline.presets import PRESETS
from msbirth._pipeline.scene import Scene
from msbirth._plugins.registry import load_plugin
from msbirth.files._placement import placed, read_frame, with_height
from msbirth.files._sections import Section, read_toml, takes
from msbirth.files.problems import FilePath
from msbirth.models._echoes import Echoes
from msbirth.models.camera import CameraBox, CameraPoint
from msbirth.models.clutter import Patch, UniformClutter, with_patches
from msbirth.models.earth import Frame
from msbirth.models.motion import ConstantVelocity, LinearMotion
from msbirth.models.priors import GaussianPrior, UniformPrior
from msbirth.models.protocols import BirthPrior, Clutter
from msbirth.models.sensor import Sensor

if TYPE_CHECKING:
    from msbirth._pipeline.birth import AdaptiveBirth

VERSION = 1
MOTIONS = {"constant-velocity": ConstantVelocity, "linear": LinearMotion}
PRIORS = {"gaussian": GaussianPrior, "uniform": UniformPrior}
CHOICES = {"evaluator": "evaluators", "sampler": "samplers", "existence": "existence"}
"""The kind of plugin that each key of [algorithm] names."""

SENSOR_OPTIONS: dict[str, Any] = {
    "period": float,
    "clock_offset": float,
    "bias": Any,
    "falloff": Any,
    "starts_births": bool,
    "persistence": float,
    "score_ratios": Any,
    "echoes": Echoes,
}
"""The keys of [[sensor]] that are keywords of `Sensor`, with their types; Any is an array."""

_SENSOR_KEYS = ("name", "model", "detection", "clutter_rate", "clutter_bounds", "coverage")


def load_scene(path: FilePath) -> Scene:
    """The models in a TOML file, and the algorithm if it chooses one."""
    root = read_toml(path)
    if (version := root.get("version", int, VERSION)) != VERSION:
        raise root.error(
            f"this msbirth reads scenes of version {VERSION}, not {version}", "version"
        )
    root.allow(["version", "frame", "scan", "motion", "birth", "sensor", "algorithm"])
    scan, birth = root.table("scan", "[scan]"), root.table("birth", "[birth]")
    scan.allow(["period"])
    birth.allow(["rate", "max_existence", "prior"])
    period = _number(scan, "period", 1 / limits.MAGNITUDE, limits.MAGNITUDE)
    ceiling = _number(birth, "max_existence", 0, 1) if "max_existence" in birth.values else 1.0
    motion = _model(root.table("motion", "[motion]"), MOTIONS, period=period)
    rate = _number(birth, "rate", 0, limits.MAGNITUDE)
    prior = _model(birth.table("prior", "[birth.prior]"), PRIORS)
    frame, (prior, motion) = read_frame(root), with_height(root, prior, motion)
    return Scene(
        motion=motion,
        rate=rate,
        max_existence=ceiling,
        prior=prior,
        sensors=_sensors(root, frame, prior),
        frame=frame,
        **_algorithm(root.table("algorithm", "[algorithm]", required=False)),
    )


def load_birth(path: FilePath, **overrides: Any) -> "AdaptiveBirth":
    """The `AdaptiveBirth` of a scene file. Any argument of the class overrides the file's."""
    from msbirth._pipeline.birth import AdaptiveBirth

    return AdaptiveBirth.from_scene(load_scene(path), **overrides)


def _number(section: Section, key: str, low: float, high: float) -> float:
    value: float = section.get(key, float)
    with section.blamed(key):
        require_number(value, low, high, key)
    return value


def _model(section: Section, models: Mapping[str, Callable[..., Any]], **given: Any) -> Any:
    name = section.get("model", str)
    if name not in models:
        raise section.error(unknown("model", name, models), "model")
    return section.build(models[name], ["model"], **given)


def _sensors(root: Section, frame: Frame | None, prior: BirthPrior) -> tuple[Sensor, ...]:
    tables = root.values.get("sensor")
    if not isinstance(tables, list) or not tables:
        raise root.error("each sensor needs a table [[sensor]], in double brackets")
    if len(tables) > limits.SENSORS:
        raise root.error(f"{len(tables):,} sensors are past the limit of {limits.SENSORS:,}")
    sensors: dict[str, Sensor] = {}
    for values, start in zip(tables, root.lines_of("sensor"), strict=False):
        name = root.within(values, "[[sensor]]", start).get("name", str)
        section = root.within(values, f"sensor {name!r}", start)
        if name in sensors:
            raise section.error("an earlier sensor has the same name", "name")
        section = placed(section, _plugin(section, "models", "model"), frame, prior)
        sensors[name] = _sensor(section, name)
    return tuple(sensors.values())


def _sensor(section: Section, name: str) -> Sensor:
    factory = _plugin(section, "models", "model")
    # A plugin's own settings come first.
    keys = [key for key in (*SENSOR_OPTIONS, "clutter_patches") if not takes(factory, key)]
    model = section.build(factory, [*_SENSOR_KEYS, *keys])
    options = {key: _option(section, key) for key in keys if key in section.values}
    detection = _number(section, "detection", 0, 1)
    rate = _number(section, "clutter_rate", 0, limits.MAGNITUDE)
    coverage = section.get("coverage", default=None)
    section.require_numbers("clutter_bounds")
    section.require_numbers("coverage")
    if isinstance(model, CameraBox | CameraPoint) and "clutter_bounds" not in section.values:
        clutter: Clutter = model.clutter(rate)
    else:
        bounds = section.get("clutter_bounds")
        with section.blamed("clutter_bounds"):
            clutter = UniformClutter(rate, bounds)
    if "clutter_patches" in options:
        with section.blamed("clutter_patches"):
            clutter = with_patches(clutter, options.pop("clutter_patches"))
    with section.blamed():
        return Sensor(
            name, model, detection=detection, clutter=clutter, coverage=coverage, **options
        )


def _option(sensor: Section, key: str) -> Any:
    given, title, line = sensor.values[key], f"{sensor.title}: {key}", sensor.line_of(key)
    if key == "clutter_patches":
        if not isinstance(given, list):
            raise sensor.error(f"{key} must be a list of tables; got {given!r}", key)
        return [
            sensor.within(patch, f"{title}, patch {number}", line).build(Patch)
            for number, patch in enumerate(given, 1)
        ]
    if (kind := SENSOR_OPTIONS[key]) is Echoes:
        return sensor.within(given, title, line).build(Echoes)
    if kind is Any:
        sensor.require_numbers(key)
    return sensor.get(key, kind)


def _plugin(section: Section, kind: str, key: str) -> Callable[..., Any]:
    name = section.get(key, str)
    with section.blamed(key):
        return load_plugin(kind, name)


def _algorithm(section: Section) -> dict[str, Any]:
    section.allow(["preset", "seed", *CHOICES, "enhancements"])
    preset, seed = section.get("preset", str, "default"), section.get("seed", int, 0)
    if preset not in PRESETS:
        raise section.error(unknown("preset", preset, PRESETS), "preset")
    if seed < 0:
        raise section.error(f"seed must not be negative; got {seed}", "seed")
    chosen = {"preset": preset, "seed": seed}
    for key, kind in CHOICES.items():
        if key in section.values:
            chosen[key] = _choice(section, key, kind, section.values[key])
    if (listed := section.values.get("enhancements")) is not None:
        if not isinstance(listed, list):
            raise section.error(f"enhancements must be a list; got {listed!r}", "enhancements")
        chosen["enhancements"] = tuple(
            _choice(section, "enhancements", "enhancements", given) for given in listed
        )
    return chosen


def _choice(algorithm: Section, key: str, kind: str, given: Any) -> Any:
    """A checked name, which takes the preset's settings, or an object built from its own."""
    values = {"name": given} if isinstance(given, str) else given
    section = algorithm.within(values, key, algorithm.line_of(key))
    factory, name = _plugin(section, kind, "name"), values["name"]
    if len(values) == 1:
        return name
    return algorithm.within(values, f"{key} {name!r}", algorithm.line_of(key)).build(
        factory, ["name"]
    )
