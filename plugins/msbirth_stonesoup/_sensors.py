"""Which sensor a detection comes from: `Roster.source_of`.

Stone Soup's detections name no sensor. A metadata key tells, or else the model does: by being a
declared one, by standing where a known sensor stands or could have moved to, or as an object.
"""

import math
from collections import deque
from collections.abc import Hashable, Mapping
from datetime import datetime
from typing import Any

import attrs
from stonesoup.models.measurement import MeasurementModel
from stonesoup.movable import FixedMovable

import msbirth
from msbirth_stonesoup._models import View

_FASTEST = 350.0  # metres a second, of an undeclared sensor that is still taken for the same one
_REMEMBERED = 256  # undeclared sensors
_GAPS = 8
_BEYOND_FARTHEST = 1.1


@attrs.define(eq=False)
class Source:
    """One sensor, over the whole run."""

    name: Hashable = None
    declared: Any = None
    """Its entry in `sensors`: a model, a Stone Soup sensor or a scene's sensor."""
    home: View | None = None
    latest: View | None = None
    seen: datetime | None = None
    """When it had the `latest` view."""
    heard: datetime | None = None
    """The last step that showed a sign of it."""
    gaps: deque[float] = attrs.Factory(lambda: deque(maxlen=_GAPS))
    """The seconds between such steps."""
    looked: datetime | None = None
    """The last step in which it looked, if only in silence."""
    farthest: float = 0.0
    """The greatest range that it has reported."""
    converted: Any = None
    """msbirth's sensor for its latest look."""

    @property
    def is_of_scene(self) -> bool:
        return isinstance(self.declared, msbirth.Sensor)

    @property
    def turn(self) -> float:
        """The seconds in which its beam goes round, or 0."""
        return 60 / (abs(getattr(self.declared, "rpm", 0)) or math.inf)

    @property
    def period(self) -> float:
        """The seconds from one chance to detect a target to the next, or 0 while unknown."""
        return self.turn or getattr(self.declared, "period", 0) or min(self.gaps, default=0)

    @property
    def label(self) -> Hashable:
        return type(self.latest.model).__name__ if self.latest and self.name is None else self.name

    @property
    def scene_site(self) -> Any:
        """Empty if its model needs none, and None if it moves."""
        return getattr(self.declared.model, "position", ())

    def hear(self, time: datetime, view: View | None, values: Any) -> None:
        if self.heard and time > self.heard:
            self.gaps.append((time - self.heard).total_seconds())
        self.heard = self.looked = time
        if self.declared is None and view and view.compiled and "Range" in view.compiled[0]:
            ranges = values[:, 1 + ("Elevation" in view.compiled[0])]
            self.farthest = ranges.max(initial=self.farthest)

    def is_due(self, time: datetime) -> bool:
        """Whether its silence at that time is a look that saw nothing."""
        wait = 0 if self.turn else 0.99 * self.period
        return not self.looked or abs((time - self.looked).total_seconds()) >= wait

    def reaches(self, place: Any, witness: "Source") -> bool:
        """Whether a position that another sensor sees is within its range.

        Undeclared, it reaches as far as it has reported, and as far as the witness evidently does.
        """
        own, other = (_distance(s.latest and s.latest.site, place) for s in (self, witness))
        if self.declared is None and self.farthest:
            return own <= _BEYOND_FARTHEST * max(self.farthest, other)
        return own <= getattr(self.declared, "max_range", math.inf)

    def model_at(self, time: datetime) -> MeasurementModel | None:
        """As declared. None if it has since moved or turned, ahead of a feeder or a stored list."""
        sensor = self.declared
        if (getattr(sensor, "timestamp", None) or time) > time and (
            self.turn or not isinstance(sensor.movement_controller, FixedMovable)
        ):
            return None
        return None if self.is_of_scene else getattr(sensor, "measurement_model", sensor)

    def distance(self, view: View, time: datetime) -> float:
        """From a view's site. A platform keeps its past states, so it may have moved on."""
        site = self.latest and self.latest.site
        if self.is_of_scene:
            site = self.scene_site
        elif (platform := getattr(self.declared, "movement_controller", None)) is not None:
            past = (each for each in reversed(platform.states) if (each.timestamp or time) <= time)
            site = next(past, platform.states[0]).state_vector[list(platform.position_mapping), 0]
        return _distance(site, view.site)


class Roster:
    def __init__(self, sensors: Any, key: str | None) -> None:
        self.key, self.is_declared = key, bool(sensors)
        self.sources = deque[Source](maxlen=None if sensors else _REMEMBERED)
        self._names: dict[Hashable, Source] = {}
        for name, sensor in sensors.items() if isinstance(sensors, Mapping) else enumerate(sensors):
            self.sources.append(source := Source(name, sensor))
            if isinstance(model := getattr(sensor, "measurement_model", sensor), MeasurementModel):
                source.home = source.latest = View.of(model)
            elif not source.is_of_scene:
                raise msbirth.InputError(f"sensors must hold sensors or models; got {sensor!r}")
            elif not isinstance(sensors, Mapping):
                source.name = sensor.name
            if isinstance(sensors, Mapping) or source.is_of_scene:
                self._names[source.name] = source

    def named(self, name: Hashable) -> Source | None:
        """The sensor of a detection that has this value for the key, if that tells."""
        if self.key is not None and not self.is_declared and name not in self._names:
            if name is None:
                raise msbirth.InputError(
                    f"a detection has no {self.key!r} in its metadata, the sensor_key"
                )
            self.sources.append(self._names.setdefault(name, Source(name)))
        return self._names.get(name)

    def source_of(self, view: View, time: datetime) -> Source:
        if self.is_declared:
            return self._declared(view, time)
        for source in self.sources:
            assert source.home
            if source.home.model is view.model if view.site is None else source.latest == view:
                return source
        alike, returned = [], False
        for source in self.sources if view.site else ():
            was, seconds = source.latest or view, (time - (source.seen or time)).total_seconds()
            if source.home == view and was.site != view.site:
                source.home, returned = was, True  # it never left: two sensors take turns
            elif (was.form, was.noise) == (view.form, view.noise):
                alike += [source] * (source.distance(view, time) < _FASTEST * abs(seconds))
        if alike and not returned:
            return min(alike, key=lambda source: source.distance(view, time))
        self.sources.append(Source(home=view))
        return self.sources[-1]

    def _declared(self, view: View, time: datetime) -> Source:
        found = [source for source in self.sources if source.declared is view.model]
        found = found or [source for source in self.sources if _could_be(source, view)]
        for unlikeness in (
            lambda source: not source.home or source.home.noise != view.noise,
            lambda source: source.distance(view, time),
            lambda source: not (now := source.model_at(time)) or View.of(now) != view,
        ):
            if len(found) > 1:
                least = min(ranks := list(map(unlikeness, found)))
                found = [source for source, rank in zip(found, ranks, strict=True) if rank == least]
        if len(found) != 1:
            raise msbirth.InputError(
                f"a detection's {type(view.model).__name__} matches {len(found)} of `sensors`: "
                "give them by name, and the metadata key that holds the name as sensor_key"
            )
        return found[0]


def _could_be(source: Source, view: View) -> bool:
    if source.home is None:
        return bool(source.declared.size == view.model.ndim_meas)
    if isinstance(source.declared, MeasurementModel):
        return View.of(source.declared) == view
    return source.home.form == view.form


def _distance(one: Any, other: Any) -> float:
    if one is None or other is None:
        return math.inf
    return math.hypot(*(a - b for a, b in zip(one, other, strict=False)))
