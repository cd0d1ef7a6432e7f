"""What fitting found out about one key of a scene, and how findings make a new scene."""

import math
from collections.abc import Iterable
from typing import Any, Literal

import attrs
import numpy as np

from msbirth import CameraBox, ClutterMap, Echoes, Patch, Scene, Sensor, UniformClutter
from msbirth._base.checks import Floats, Ints
from msbirth.models.clutter import with_patches

SIGNIFICANT = 3.5
"""Standard errors. Fitting makes dozens of tests, and a right scene should pass them all."""
LASTING = 2.0
"""Looks. Errors that last longer pass for the targets' own motion."""
OF_BOXES = "a box's errors follow its object's pose and what hides it"

Verdict = Literal["changed", "agrees", "undetermined"]
_BLOCKS = 8, 32, 128, 512


@attrs.frozen(eq=False)
class Finding:
    """What the recording says of one key of the scene."""

    sensor: str | None
    """None for a key outside the sensors."""
    key: str
    """As in a scene file."""
    verdict: Verdict
    """"changed"; "agrees", if the data bear the scene out; or "undetermined", if they can't say."""
    old: Any = None
    new: Any = None
    """The value in the fitted scene: `old`, unless it was changed."""
    error: Any = None
    """The standard error, in the shape of `new`, if there is one."""
    note: str = ""
    """The evidence, or why there is none."""

    def __str__(self) -> str:
        title = self.key if self.sensor is None else f"{self.sensor}: {self.key}"
        note = f" ({self.note})" if self.note else ""
        if self.verdict == "changed":
            error = "" if self.error is None else f" ± {shown(self.error, 2)}"
            return f"{title} {shown(self.old)} -> {shown(self.new)}{error}{note}"
        return f"{title} {'agrees' if self.verdict == 'agrees' else 'is left alone'}{note}"


def shown(value: Any, digits: int = 4) -> str:
    if value is None:
        return "none"
    if isinstance(value, bool | str):
        return str(value).lower() if isinstance(value, bool) else f'"{value}"'
    if isinstance(value, Echoes):
        return f"{{rate {value.rate:g}, std {shown(value.std)}}}"
    if isinstance(value, tuple) and all(isinstance(item, Patch) for item in value):
        return f"{len(value)} patch{'es' * (len(value) != 1)}" if value else "none"
    if np.ndim(value):
        return f"[{', '.join(shown(item, digits) for item in value)}]"
    return f"{rounded(value, digits) + 0:.10g}"


def rounded(values: Any, digits: int = 3) -> Any:
    """To so many significant digits, as plain Python."""
    if np.ndim(values):
        return [rounded(value, digits) for value in values]
    return float(f"{values:.{digits}g}")


def rounded_to(values: Floats, precisions: Floats) -> list[float]:
    """Each to a tenth of its precision, or finer."""
    places = 1 - np.floor(np.log10(np.maximum(precisions, 1e-300))).astype(int)
    return list(map(round, values.tolist(), places.tolist()))


def dependence(deviations: Floats, tracks: Ints, nodes: Ints) -> Floats:
    """For each column, how many values in a row of one track are worth one independent value."""
    order = np.argsort(nodes, kind="stable")
    deviations, tracks = deviations[order], tracks[order]
    places = np.arange(len(tracks)) - tracks.searchsorted(tracks)
    factors, grows = np.ones(deviations.shape[1:]), np.ones(deviations.shape[1:], np.bool_)
    squares = np.maximum((deviations**2).sum(axis=0), 1e-300)
    for block in _BLOCKS:
        if len(tracks) < 2 * block:
            break
        sums = np.add.reduceat(deviations, np.flatnonzero(places % block == 0))
        ratio = (sums**2).sum(axis=0) / squares
        grows &= ratio > 1 + SIGNIFICANT * math.sqrt(2 * block / len(tracks))
        factors = np.where(grows, np.maximum(ratio, factors), factors)
    return factors


def applied(scene: Scene, findings: Iterable[Finding]) -> Scene:
    changes: dict[str | None, dict[str, Any]] = {}
    for finding in findings:
        if finding.verdict == "changed":
            changes.setdefault(finding.sensor, {})[finding.key] = finding.new
    own = changes.get(None, {})
    prior: Any = scene.prior
    if "birth.prior.region" in own:
        prior = attrs.evolve(prior, region=own["birth.prior.region"])
    motion: Any = scene.motion
    if "motion.acceleration_std" in own:
        motion = attrs.evolve(motion, acceleration_std=own["motion.acceleration_std"])
    sensors = [with_keys(one, **changes.get(one.name, {})) for one in scene.sensors]
    rate = own.get("birth.rate", scene.rate)
    return attrs.evolve(scene, sensors=sensors, prior=prior, motion=motion, rate=rate)


def with_keys(sensor: Sensor, **keys: Any) -> Sensor:
    """With these keys of a scene file changed, whether its own, its model's or its clutter's."""
    if not keys:
        return sensor
    clutter: Any = sensor.clutter
    if "clutter_rate" in keys:
        clutter = attrs.evolve(clutter, rate=keys.pop("clutter_rate"))
    if (patches := keys.pop("clutter_patches", None)) is not None:
        clutter = with_patches(clutter, patches)
    model: Any = sensor.model
    if settings := {key: keys.pop(key) for key in keys.keys() - attrs.fields_dict(Sensor).keys()}:
        model = attrs.evolve(model, **settings)
    return attrs.evolve(sensor, model=model, clutter=clutter, **keys)


def has_rate(sensor: Sensor) -> bool:
    """Whether its clutter is of a kind that a scene file holds, and not a function."""
    own = getattr(sensor.model, "clutter", None)
    kinds = (UniformClutter, ClutterMap, *([type(own(1.0))] if callable(own) else []))
    return isinstance(sensor.clutter, kinds)


def is_box(sensor: Sensor) -> bool:
    return isinstance(sensor.model, CameraBox)


def bounds_of(sensor: Sensor) -> Floats:
    """Of the clutter of a sensor that `has_rate`."""
    clutter: Any = sensor.clutter
    return np.asarray(clutter.bounds)
