"""Writing a scene file that `load_scene` reads back."""

import inspect
import re
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
import tomli_w

from msbirth._base.checks import require_instance
from msbirth._base.errors import InputError, blaming
from msbirth._pipeline.scene import Scene
from msbirth._plugins.registry import installed_plugins
from msbirth.files._placement import as_sited
from msbirth.files._sections import NONE, takes
from msbirth.files.output import atomic_output
from msbirth.files.problems import FilePath
from msbirth.files.scene_reader import CHOICES, MOTIONS, PRIORS, SENSOR_OPTIONS, VERSION
from msbirth.models._echoes import Echoes
from msbirth.models.camera import BoxClutter
from msbirth.models.clutter import ClutterMap, Patch, UniformClutter
from msbirth.models.sensor import Sensor


def save_scene(scene: Scene, path: FilePath) -> None:
    """Write a scene as TOML. One that holds a Python function cannot be written."""
    require_instance(scene, Scene, "scene")
    motion = _model(scene.motion, MOTIONS)
    document = {
        "version": VERSION,
        **({} if scene.frame is None else {"frame": _settings(scene.frame)}),
        "scan": {"period": motion.pop("period")},
        "motion": motion,
        "birth": {
            "rate": float(scene.rate),
            "max_existence": float(scene.max_existence),
            "prior": _model(scene.prior, PRIORS),
        },
        "algorithm": _algorithm(scene),
    }
    tables = [_with_arrays_inline(tomli_w.dumps(document))]
    tables += [_sensor_text(as_sited(_sensor(sensor), scene.frame)) for sensor in scene.sensors]
    with atomic_output(path) as stream:
        stream.write("\n".join(tables).encode())


def _sensor_text(table: Mapping[str, Any]) -> str:
    """One key a line, and one line a patch, where tomli-w would give each a table of its own."""
    return "[[sensor]]\n" + "".join(f"{_pair(key, value)}\n" for key, value in table.items())


def _pair(key: str, value: Any) -> str:
    if isinstance(value, dict):
        return f"{key} = {_inline(value)}"
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return f"{key} = [\n" + "".join(f"    {_inline(item)},\n" for item in value) + "]"
    return _with_arrays_inline(tomli_w.dumps({key: value})).rstrip("\n")


def _inline(table: Mapping[str, Any]) -> str:
    return "{ " + ", ".join(_pair(key, value) for key, value in table.items()) + " }"


def _with_arrays_inline(text: str) -> str:
    """tomli-w gives each number a line. It escapes the line ends in strings, so those are safe."""
    return re.sub(r",\n +", ", ", re.sub(r"(?<=\[)\n +|,\n *(?=\])", "", text))


def _model(model: object, models: Mapping[str, type]) -> dict[str, Any]:
    for name, kind in models.items():
        if type(model) is kind:
            return {"model": name, **_settings(model)}
    raise InputError(f"a scene file cannot hold a {type(model).__name__}")


def _sensor(sensor: Sensor) -> dict[str, Any]:
    with blaming(f"sensor {sensor.name!r}"):
        clutter = sensor.clutter
        if callable(sensor.detection) or not isinstance(
            clutter, UniformClutter | ClutterMap | BoxClutter
        ):
            raise InputError(
                "a scene file holds only a constant detection and uniform clutter, or a ClutterMap"
            )
        patches = {}
        if isinstance(clutter, ClutterMap):
            patches = {"clutter_patches": _plain(clutter.patches, "clutter_patches")}
        coverage = {} if sensor.coverage is None else {"coverage": sensor.coverage.tolist()}
        bounds = {"clutter_bounds": clutter.bounds.tolist()}
        even = clutter.even if isinstance(clutter, ClutterMap) else clutter
        return {
            "name": sensor.name,
            "model": _registered_name(sensor.model, "models"),
            **_settings(sensor.model),
            "detection": float(sensor.detection),
            "clutter_rate": float(clutter.rate),
            **({} if isinstance(even, BoxClutter) else bounds),
            **coverage,
            **_options(sensor),
            **patches,
        }


def _options(sensor: Sensor) -> dict[str, Any]:
    """The optional keys that are not at their defaults."""
    options = {}
    for key in SENSOR_OPTIONS:
        default: Any = attrs.fields_dict(Sensor)[key].default
        if not np.array_equal(value := getattr(sensor, key), default):
            if takes(type(sensor.model), key):
                raise InputError(f"a scene file cannot hold its {key}, a key that its model takes")
            options[key] = _plain(value, key)
    return options


def _algorithm(scene: Scene) -> dict[str, Any]:
    table: dict[str, Any] = {"preset": scene.preset, "seed": int(scene.seed)}
    for key, kind in CHOICES.items():
        if (given := getattr(scene, key)) is not None:
            table[key] = _choice(given, kind)
    if scene.enhancements is not None:
        table["enhancements"] = [_choice(given, "enhancements") for given in scene.enhancements]
    return table


def _choice(given: object, kind: str) -> str | dict[str, Any]:
    if isinstance(given, str):
        return given
    return {"name": _registered_name(given, kind), **_settings(given)}


def _registered_name(part: object, kind: str) -> str:
    package = type(part).__module__.partition(".")[0]
    for plugin in installed_plugins():
        # Only the object's own package is imported: a stranger's may be broken.
        related = plugin.kind == kind and plugin.target.startswith((f"{package}.", f"{package}:"))
        if related and plugin.load() is type(part):
            return plugin.name
    raise InputError(f"{type(part).__name__} is not registered under a name in msbirth.{kind}")


def _settings(part: Any) -> dict[str, Any]:
    """The keyword arguments that build the object again."""
    settings = {}
    for name, parameter in inspect.signature(type(part)).parameters.items():
        if not hasattr(part, name):
            if attrs.has(type(part)) and parameter.default is None:
                continue  # another way to give a field, as `std` is for `covariance`
            raise InputError(f"{type(part).__name__} does not keep its setting {name!r}")
        if (value := getattr(part, name)) is not None:
            settings[name] = _plain(value, name)
        elif parameter.default is not None:
            settings[name] = NONE
    return settings


def _plain(value: Any, name: str) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Echoes | Patch):
        fields = attrs.fields_dict(type(value))
        return {key: item for key, item in _settings(value).items() if item != fields[key].default}
    if isinstance(value, list | tuple):
        return [_plain(item, name) for item in value]
    if isinstance(value, bool | int | float | str):
        return value
    raise InputError(f"a scene file cannot hold the setting {name} = {value!r}")
