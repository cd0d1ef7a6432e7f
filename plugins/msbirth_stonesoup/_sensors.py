"""Which sensor each detection comes from, and what the user has said about that sensor."""

import copy
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any

import attrs
import numpy as np
from stonesoup.models.base import LinearModel
from stonesoup.models.measurement import MeasurementModel
from stonesoup.types.detection import Detection

import msbirth


@attrs.frozen(eq=False)
class Look:
    """One sensor's part in one step."""

    sensor: Hashable
    """Equal for the looks of one sensor, as far as it can be known."""
    model: MeasurementModel
    time: datetime
    detections: list[Detection]
    """Those that no track has taken, in an order that depends on their values alone."""
    prob_detect: float
    clutter: float
    limits: Mapping[str, tuple[float, float]]
    """The field of view, by the name of a measured quantity."""


class Roster:
    """The initiator's sensor settings at one step. A moving sensor's model is read anew."""

    def __init__(self, settings: Any) -> None:
        self._settings = settings
        sensors = settings.sensors or {}
        self._declared = dict(sensors if isinstance(sensors, Mapping) else enumerate(sensors))
        self._models = {
            name: getattr(sensor, "measurement_model", sensor)
            for name, sensor in self._declared.items()
        }
        self._values_seen: dict[MeasurementModel, Hashable] = {}

    def __len__(self) -> int:
        return len(self._declared)

    def looks(
        self, free: Iterable[Detection], taken: Iterable[Detection], time: datetime
    ) -> list[Look]:
        """One look for each sensor of which there is a sign: a free detection or a taken one."""
        groups: dict[Hashable, dict[Hashable, list[Detection]]] = {}
        for detection in free:
            sensor = self.sensor_of(detection)
            model = self._model_of(detection, sensor)
            part = self._values(model) if isinstance(model, LinearModel) else self._identity(model)
            groups.setdefault(sensor, {}).setdefault(part, []).append(detection)
        looks = [
            self._look(sensor, self._model_of(found[0], sensor), time, found, len(parts))
            for sensor, parts in groups.items()
            for found in parts.values()
        ]
        signs = {self.sensor_of(detection): detection for detection in taken}
        return looks + [
            self._look(sensor, self._model_of(detection, sensor), time)
            for sensor, detection in signs.items()
            if sensor not in groups
        ]

    def silent(self, heard: Iterable[Hashable], time: datetime) -> list[Look]:
        """An empty look for each declared sensor that was not heard from."""
        missing = self._models.keys() - set(heard)
        return [self._look(name, self._models[name], time) for name in missing]

    def sensor_of(self, detection: Detection) -> Hashable:
        key = self._settings.sensor_key
        name: Hashable = None if key is None else (detection.metadata or {}).get(key)
        if name is not None and (not self._declared or name in self._named):
            return name
        if key is not None and not self._declared:
            raise msbirth.InputError(f"a detection has no {key!r} in its metadata, the sensor_key")
        model = self._model_of(detection)
        if not self._declared:
            return self._identity(model)
        names = [name for name, known in self._models.items() if known is model] or [
            name
            for name, known in self._models.items()
            if self._identity(known) == self._identity(model)
        ]
        if len(names) != 1:
            raise msbirth.InputError(
                f"a detection's {type(model).__name__} matches {len(names)} of `sensors`: give "
                "them by name, and the metadata key that holds the name as sensor_key"
            )
        return names[0]

    @property
    def _named(self) -> Mapping[Hashable, Any]:
        return self._declared if isinstance(self._settings.sensors, Mapping) else {}

    def _model_of(self, detection: Detection, sensor: Hashable = None) -> MeasurementModel:
        model = detection.measurement_model or self._models.get(sensor)
        model = model or self._settings.measurement_model
        if model is None:
            raise msbirth.InputError(
                "a detection has no measurement_model, and the initiator has none either"
            )
        return model

    def _identity(self, model: MeasurementModel) -> Hashable:
        """Equal models at one site are one sensor's. A model with no site stands for itself."""
        return self._values(model) if hasattr(model, "translation_offset") else model

    def _values(self, model: MeasurementModel) -> Hashable:
        if model not in self._values_seen:
            values = (getattr(model, name) for name in type(model).properties if name != "seed")
            self._values_seen[model] = (type(model), *map(_comparable, values))
        return self._values_seen[model]

    def _look(
        self,
        sensor: Hashable,
        model: MeasurementModel,
        time: datetime,
        detections: Iterable[Detection] = (),
        parts: int = 1,
    ) -> Look:
        """A sensor with several models in one step is shared out among `parts` looks."""
        found = [detection for detection in detections if detection]  # not a MissedDetection
        for detection in found:
            if detection.state_vector.shape != (model.ndim_meas, 1):
                raise msbirth.InputError(
                    f"a detection has shape {detection.state_vector.shape}, but its "
                    f"{type(model).__name__} measures {model.ndim_meas} entries"
                )
            if not all(map(math.isfinite, values_of(detection))):
                raise msbirth.InputError(f"a detection is NaN or infinite: {values_of(detection)}")
        found.sort(key=lambda each: (values_of(each), each.timestamp or time))
        return Look(
            sensor,
            copy.copy(model),  # the caller may move it before the scan ends
            time,
            found,
            self._setting("prob_detect", sensor, model) / parts,
            self._setting("clutter_spatial_density", sensor, model) / parts,
            _limits(self._declared.get(sensor)),
        )

    def _setting(self, name: str, sensor: Hashable, model: MeasurementModel) -> float:
        given = getattr(self._settings, name)
        if isinstance(given, Mapping):
            for key in (sensor, self._declared.get(sensor), model):
                if key in given:
                    return float(given[key])
            label = sensor if isinstance(sensor, str | int) else type(model).__name__
            raise msbirth.InputError(f"{name} has no value for the sensor {label!r}")
        if isinstance(given, Sequence | np.ndarray):
            return float(given[list(self._declared).index(sensor)])
        return float(given)


def values_of(detection: Detection) -> list[float]:
    return [float(value) for value in detection.state_vector.flat]


def _comparable(value: Any) -> Hashable:
    try:
        return tuple(np.asarray(value, float).flat) if value is not None else None
    except (TypeError, ValueError):
        return value if isinstance(value, Hashable) else repr(value)


def _limits(sensor: Any) -> dict[str, tuple[float, float]]:
    reach, width, height = (
        float(getattr(sensor, name, np.inf))
        for name in ("max_range", "fov_angle", "vertical_extent")
    )
    limits = {"range": (0.0, reach), "elevation": (-height / 2, height / 2)}
    if width < math.tau:
        limits["bearing"] = limits["azimuth"] = (-width / 2, width / 2)
    return limits
