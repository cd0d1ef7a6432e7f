"""Frames as msbirth's looks: `Translator.problem` prepares any set of them for the birth step.

One `AdaptiveBirth` serves every scan, since each look carries its pose, times and noise. It is
built anew only for a sensor that it lacks, or when a setting has changed.
"""

import copy
import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from datetime import datetime
from functools import partial
from typing import Any, NamedTuple

import attrs
import numpy as np
from stonesoup.types.detection import Detection

import msbirth
from msbirth_stonesoup._frames import Frame, frames_of
from msbirth_stonesoup._layout import Floats, Layout
from msbirth_stonesoup._models import View, convert, noise_of
from msbirth_stonesoup._sensors import Roster

_SAME_TIME = 1e-3  # seconds
_FEW_TIMES = 8  # of one sensor in a step; more than that are stamps of single plots


class _Converted(NamedTuple):
    sensor: "msbirth.Sensor"
    order: list[int]
    view: Any
    inputs: object


class Problem(NamedTuple):
    time: datetime
    layout: Layout
    frames: list[Frame]
    birth: "msbirth.AdaptiveBirth"
    scan: "msbirth.Scan"
    """With one look for each frame."""


class Translator:
    def __init__(self, settings: Any) -> None:
        self._settings, self._made, self._models = settings, 0, dict[Any, Any]()
        self._declared: object = None
        self._inputs: object = None

    def frames(self, association: Mapping[Detection, float], time: datetime) -> list[Frame]:
        """The looks of one step, from how likely each of its detections is to have a track."""
        settings, views = self._settings, []
        if (declared := (copy.copy(settings.sensors) or (), settings.sensor_key)) != self._declared:
            self.roster, self._declared = Roster(*declared), declared
            views = [source.home for source in self.roster.sources]
        wholes = frames_of(association, time, self.roster, settings.measurement_model)
        for model in (view.model for view in views + [each.view for each in wholes] if view):
            if model.ndim_state != settings.prior_state.ndim:
                raise msbirth.InputError(
                    f"a {type(model).__name__} has ndim_state {model.ndim_state}, but prior_state "
                    f"has {settings.prior_state.ndim} entries"
                )
            self._models.setdefault((type(model), *model.mapping), model)
        frames = [frame for whole in wholes for frame in self._split(whole)]
        for frame in frames:
            frame.source.hear(time, frame.view, frame.values)
            frame.association[:] = [association[each] for each in frame.detections]
        return frames

    def layout(self) -> Layout:
        """By all models so far."""
        settings, prior = self._settings, self._settings.prior_state
        mappings = settings.position_mapping, settings.velocity_mapping
        self._options = {"rate": float(settings.birth_rate), **(settings.birth_options or {})}
        moments = [np.asarray(each, float).tolist() for each in (prior.mean, prior.covar)]
        if (inputs := (moments, repr(mappings), len(self._models), self._options)) != self._inputs:
            self._layout = Layout.of(list(self._models.values()), prior, *mappings)
            self._prior, self._inputs, self._sensors = self._layout.prior(prior), inputs, set[Any]()
            for source in self.roster.sources:
                source.converted = None
        return self._layout

    def problem(self, frames: Iterable[Frame], time: datetime | None = None) -> Problem:
        """At the given time, or else at that of the latest detection."""
        layout, frames = self.layout(), sorted(frames, key=_content)
        time = time or max(frame.latest for frame in frames if frame.detections)
        looks = [self._look(frame, time) for frame in frames]
        if not layout.certain and any((abs(f.offsets(time)) > _SAME_TIME).any() for f in frames):
            raise msbirth.InputError(f"detections differ in time, and {Layout.DOUBT}")
        if not self._sensors.issuperset(frame.converted.sensor for frame in frames):
            kept = [frame.converted for frame in frames]
            kept += [source.converted for source in self.roster.sources if source.gaps]
            sensors = list(dict.fromkeys(each.sensor for each in kept if each))
            self._birth = msbirth.AdaptiveBirth(sensors, self._prior, layout, **self._options)
            self._sensors = set(sensors)
        return Problem(time, layout, frames, self._birth, self._birth.prepare(looks))

    def _split(self, whole: Frame) -> list[Frame]:
        """A feeder may put several looks in one step, and a sensor may move within one."""
        poses = [view and view.placement for view in whole.views]
        if poses[1:] == poses[:-1] and not whole.lags.any():
            return [whole]
        self.layout()
        values = np.asarray(self._look(whole, whole.latest).measurements)
        looks = msbirth.Scanner.split(whole.converted.sensor, whole.lags, values)
        parts = defaultdict[Hashable, dict[Detection, Any]](dict)
        few = len(set(whole.lags)) <= _FEW_TIMES
        for number, rows in enumerate(looks):
            for row in rows:
                part = parts[whole.lags[row] if few else number, poses[row]]
                part[whole.detections[row]] = whole.views[row]
        share = whole.share * len(looks) / len(parts)
        return [Frame(whole.source, whole.time, part, share) for part in parts.values()]

    def _look(self, frame: Frame, time: datetime) -> "msbirth.Look":
        sensor, order, first, _ = frame.converted = frame.source.converted = self._convert(frame)
        view, values, extras = frame.view, frame.values[:, order], dict[str, Any]()
        if not frame.source.is_of_scene:
            if view.placement != first.placement:
                extras["pose"] = view.pose()
            if any(own.noise != first.noise for own in frame.views):
                noise = np.array([noise_of(own.model) for own in frame.views])
                extras["noise"] = noise[:, order][:, :, order]
        elif view and view.site:
            values, extras["pose"] = _as_in_scene(sensor, view, values)
        if sensor.score_ratios is not None:
            extras["scores"] = [(d.metadata or {}).get("score", np.nan) for d in frame.detections]
        return msbirth.Look(sensor.name, values, offsets=frame.offsets(time), **extras)

    def _convert(self, frame: Frame) -> _Converted:
        """The frame's sensor. That of an earlier frame serves if only pose and noise differ."""
        source, view = frame.source, frame.view
        names = () if source.is_of_scene else ("prob_detect", "clutter_spatial_density")
        rates = [frame.share * self._setting(name, frame) for name in names]
        inputs = self._prior, frame.share, rates, view and (view.form, view.is_tilted)
        old: _Converted | None = frame.converted or source.converted
        if old and old.inputs == inputs:
            can_move = not isinstance(old.sensor.model, msbirth.Nonlinear) or old.view == view
            if frame.converted or source.is_of_scene or (view.is_stock and can_move):
                return old
        self._made += 1
        name = f"{source.label} ({self._made})"
        if source.is_of_scene:
            sensor = attrs.evolve(source.declared, name=name)
            if not callable(sensor.detection):
                sensor = attrs.evolve(sensor, detection=frame.share * sensor.detection)
            order = view.compiled[2] if view and view.compiled else list(range(sensor.size))
            return _Converted(sensor, order, view, inputs)
        example = frame.detections[0].state_vector if frame.detections else ()
        model, order = convert(view, self._layout, self._prior, frame.time, example)
        coverage = _coverage(source.declared, getattr(model, "columns", ()))
        clutter = partial(_everywhere, rates[1])
        sensor = msbirth.Sensor(name, model, detection=rates[0], clutter=clutter, coverage=coverage)
        return _Converted(sensor, order, view, inputs)

    def _setting(self, name: str, frame: Frame) -> float:
        given, source = getattr(self._settings, name), frame.source
        if isinstance(given, list | tuple | np.ndarray):
            return float(given[self.roster.sources.index(source)])
        if not isinstance(given, Mapping):
            return float(given)
        for key in (source.name, source.declared, source.latest and source.latest.model):
            if key is not None and key in given:
                return float(given[key])
        for key, value in given.items():
            model = getattr(key, "measurement_model", key)
            if hasattr(model, "mapping") and View.of(model) in (frame.view, source.home):
                return float(value)
        raise msbirth.InputError(f"{name} has no value for the sensor {source.label!r}")


def _content(frame: Frame) -> tuple[object, ...]:
    """A sort key that owes nothing to the order in which a set gave up its detections."""
    site = (frame.view and frame.view.site) or ()
    return frame.latest, site, frame.values.tobytes(), str(frame.source.name)


def _everywhere(density: float, measurements: Floats) -> Floats:
    return np.full(len(measurements), density)


def _coverage(sensor: Any, columns: Sequence[str]) -> list[tuple[float, float]] | None:
    """A Stone Soup sensor's field of view."""
    reach, width, height = (
        float(getattr(sensor, name, np.inf))
        for name in ("max_range", "fov_angle", "vertical_extent")
    )
    half = min(width / 2, math.pi)
    limits = {"range": (0, reach), "elevation": (-height / 2, height / 2)}
    bounds = [(-half, half), *(limits.get(name, (-np.inf, np.inf)) for name in columns[1:])]
    return bounds if columns and min(reach, width, height) < np.inf else None


def _as_in_scene(sensor: "msbirth.Sensor", view: View, values: Floats) -> tuple[Floats, Any]:
    """Radians from the x axis in a scene's own angles, and the pose if the scene gives no site."""
    model: Any = sensor.model
    if not view.compiled or view.compiled[0] != type(model).__name__ or view.is_tilted:
        raise msbirth.InputError(
            f"the scene's sensor {sensor.name!r} measures {', '.join(sensor.columns)} on a level "
            f"mount, which a detection's {type(view.model).__name__} does not"
        )
    unit, pose = sensor.periods[0] / math.tau, view.pose()
    values[:, : 1 + ("elevation" in sensor.columns)] *= unit
    heading = unit * pose.heading
    if model.bearing_from == "north":
        values[:, 0], heading = -values[:, 0], unit * math.pi / 2 - heading
    if model.position is None:
        return values, attrs.evolve(pose, heading=heading)
    values[:, 0] += heading - model.heading
    return values, None
