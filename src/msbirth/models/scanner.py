"""Detections that come as they are made, each sensor on its own clock, gathered into scans.

    scanner = Scanner(sensors, period=1.0)
    for name, time, measurements in feed:
        scanner.add(name, time, measurements)
        for scan in scanner.ready():
            born = birth(scan.looks, scan=scan.number)

A sensor's looks follow from its `period`, or else are inferred from its rows. Each look goes to the
scan nearest to its middle, and each detection keeps its own time.
"""

import math
import warnings
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from msbirth._base import checks
from msbirth._base.checks import Floats, Ints
from msbirth._base.errors import InputError, blaming, unknown
from msbirth._base.limits import MAGNITUDE
from msbirth.models import _cadence as cadence
from msbirth.models._grid import offsets_from, steady_grid
from msbirth.models._grouping import Found, Grouped, Grouping
from msbirth.models._lanes import Lane, Stamp
from msbirth.models._pose_log import packed, unpacked
from msbirth.models.look import Look
from msbirth.models.pose import Pose, as_pose
from msbirth.models.sensor import Sensor

_MOST_BLANKS = 100  # scans without a row that are handed out in a row
_DROPOUTS_KEPT = 1_000
_UNSTATED = {"association": 0.0, "scores": math.nan, "ratios": math.nan}


@attrs.frozen(eq=False)
class ScanOfLooks:
    """The looks that are weighed together."""

    number: int
    """0 for the first."""
    time: float
    looks: tuple[Look, ...]
    """By sensor, then by time. A sensor that did not look has one without measurements."""
    tags: tuple[tuple[Any, ...], ...]
    """For each look, the tag of each measurement."""


class _Rows(NamedTuple):
    times: Floats
    tags: list[Any]
    extras: dict[str, Floats]


class Scanner:
    """Groups detections into looks, and looks into scans, in flat memory.

    Args:
        sensors: Those of the birth step.
        period: The seconds from one scan to the next.
        origin: The time of any one scan.
        lateness: How many seconds a detection may arrive after a later one. A scan is held back so
            long; what comes later still is left out, and counted in `late`.
        pose_gap: The most seconds between two poses that are interpolated. By default 10, or two
            scans if that is longer.
    """

    def __init__(
        self,
        sensors: Iterable[Sensor],
        period: float,
        *,
        origin: float = 0.0,
        lateness: float = 0.0,
        pose_gap: float | None = None,
    ) -> None:
        checks.require_number(period, 1 / MAGNITUDE, MAGNITUDE, "period")
        checks.require_number(origin, -MAGNITUDE, MAGNITUDE, "origin")
        checks.require_number(lateness, 0, math.inf, "lateness")
        checks.require_number(pose_gap or 0, 0, math.inf, "pose_gap")
        self._sensors, self._lateness = tuple(sensors), lateness
        for sensor in self._sensors:
            checks.require_instance(sensor, Sensor, "each of sensors")
        self._indices = {sensor.name: index for index, sensor in enumerate(self._sensors)}
        if len(self._indices) < len(self._sensors):
            raise InputError("two sensors have the same name")
        self._grouping = Grouping(steady_grid(period, origin), pose_gap, _warn)
        self._grouping.dropouts = deque(maxlen=_DROPOUTS_KEPT)
        for sensor in self._sensors:
            self._grouping.join(sensor)
        self._latest, self._following = -math.inf, 0
        self.late = 0
        """The number of detections that came too late for their scans."""

    @property
    def inferred(self) -> dict[str, str]:
        """In words, how each sensor without a `period` is taken to look, if not once a scan."""
        return self._grouping.inferred

    def add(
        self,
        sensor: str,
        times: ArrayLike,
        measurements: ArrayLike | None,
        *,
        tags: Sequence[Any] | None = None,
        association: ArrayLike | None = None,
        noise: ArrayLike | None = None,
        scores: ArrayLike | None = None,
        ratios: ArrayLike | None = None,
    ) -> None:
        """Take some detections of one sensor, with one time or one each, by the sensor's clock.

        No measurements say that it looked and saw nothing, and None that it did not look. `tags`
        are anything, one a detection, and come back with the scan. The rest is as in `Look`.
        """
        index = self._index(sensor)
        own = self._sensors[index]
        with blaming(f"sensor {sensor!r}"):
            values, stamps = _checked(own, times, measurements)
            count = len(values)
            tags = [None] * count if tags is None else list(tags)
            if len(tags) != count:
                raise InputError(f"tags must be one for each of the {count} measurements")
            given = {"association": association, "scores": scores, "ratios": ratios, "noise": noise}
            extras = {
                name: _one_each(each, (count, *own.noise.shape * (name == "noise")), name)
                for name, each in given.items()
                if each is not None
            }
        self._require_resolution(stamps)
        for time in np.unique(stamps).tolist():
            at = np.flatnonzero(stamps == time)[:count]
            picked = {name: each[at] for name, each in extras.items()}
            rows = _Rows(stamps[at], [tags[row] for row in at], picked)
            stamp = Stamp(
                time - own.clock_offset, index, measurements is not None, values[at], rows
            )
            self._latest = max(self._latest, stamp.time)
            if not self._grouping.add(stamp) and len(at):
                if not self.late:
                    _warn(f"sensor {sensor!r}: time {time} came too late; raise the lateness")
                self.late += len(at)

    def add_pose(self, sensor: str, time: float, pose: Pose | ArrayLike) -> None:
        """Say where a moving sensor was at a true time. Poses may come at any rate."""
        index = self._index(sensor)
        checks.require_number(time, -MAGNITUDE, MAGNITUDE, "a pose's time")
        self._require_resolution(np.array([time]))
        self._sensors[index].at(pose)
        self._grouping.add_pose(index, float(time), packed(as_pose(pose)))

    def ready(self, now: float | None = None) -> list[ScanOfLooks]:
        """The scans that are complete at the true time `now`, by default the latest row's.

        Of a silence, only the first 100 scans are handed out.
        """
        if now is not None:
            checks.require_number(now, -MAGNITUDE, MAGNITUDE, "now")
        time = (self._latest if now is None else now) - self._lateness
        return list(self._scans(self._grouping.until(time))) if time > -math.inf else []

    def finish(self) -> list[ScanOfLooks]:
        """The scans that are left at the end of the input."""
        return list(self._scans(self._grouping.finish()))

    @staticmethod
    def split(sensor: Sensor, times: ArrayLike, measurements: ArrayLike) -> list[Ints]:
        """The rows of each look, among some detections of one sensor, taken by themselves.

        Without a `period`, rows that share a time are a look, unless each has a time of its own
        and they show no target twice.
        """
        checks.require_instance(sensor, Sensor, "sensor")
        with blaming(f"sensor {sensor.name!r}"):
            values, stamps = _checked(sensor, times, measurements)
        order = np.argsort(stamps, kind="stable")[: len(values)]
        sample = cadence.Sample(stamps[order], values[order])
        if len(sample.stamps) < 2:
            return [order] if len(order) else []
        period = sensor.period or cadence.turning_period(sensor, sample)
        if period is None:
            framed = sample.is_framed or cadence.repeats_targets(sensor, sample, math.inf)
            return np.split(order, sample.starts[1:]) if framed else [order]
        if sample.stamps[-1] - sample.stamps[0] < 0.95 * period and not sample.is_framed:
            return [order]
        looks: list[Ints] = []
        lane = Lane(
            cadence.Cadence(cadence.SWEEP, period),
            0.0,
            lambda _, found: looks.append(np.concatenate([stamp.rows for stamp in found])),
        )
        for time, rows in zip(sample.stamps, np.split(order, sample.starts[1:]), strict=True):
            lane.take(Stamp(time, 0, True, values[rows], rows))
        lane.close()
        return looks

    def _index(self, sensor: str) -> int:
        if not isinstance(sensor, str) or sensor not in self._indices:
            raise unknown("sensor", sensor, self._indices)
        return self._indices[sensor]

    def _require_resolution(self, times: Floats) -> None:
        period, largest = self._grouping.grid.period, np.abs(times).max(initial=0)
        if np.spacing(largest) > period / 100:
            raise InputError(
                f"the time {largest:g} is too large to tell scans of {period:g} s apart"
            )

    def _scans(self, found: Iterator[Grouped]) -> Iterator[ScanOfLooks]:
        for scan in found:
            blanks = range(self._following, scan.number)[:_MOST_BLANKS]
            self._following = scan.number + 1
            for each in (*map(self._grouping.blank, blanks), scan):
                pairs = [
                    self._look(sensor, look, each.time)
                    for sensor, looks in zip(self._sensors, each.looks, strict=True)
                    for look in (*looks,) or (None,)
                ]
                looks, tags = (tuple(pair[part] for pair in pairs) for part in (0, 1))
                yield ScanOfLooks(each.number, each.time, looks, tags)

    def _look(self, sensor: Sensor, found: Found | None, time: float) -> tuple[Any, Any]:
        if found is None:
            return Look(sensor.name, None), ()
        parts: list[_Rows] = [stamp.rows for stamp in found.stamps]
        values = np.concatenate([np.empty((0, sensor.size)), *(s.values for s in found.stamps)])
        own = found.time + sensor.clock_offset
        times = np.concatenate([part.times for part in parts]) if len(values) else own
        extras = {}
        for name in {name for part in parts for name in part.extras}:
            unstated = sensor.noise if name == "noise" else np.array(_UNSTATED[name])
            extras[name] = np.concatenate(
                [
                    part.extras.get(name, np.repeat(unstated[None], len(part.times), axis=0))
                    for part in parts
                ]
            )
        look = Look(
            sensor.name,
            values,
            offsets=offsets_from(time, times, self._grouping.grid.period),
            pose=None if found.pose is None else unpacked(found.pose),
            **extras,
        )
        return look, tuple(tag for part in parts for tag in part.tags)


def _checked(
    sensor: Sensor, times: ArrayLike, measurements: ArrayLike | None
) -> tuple[Floats, Floats]:
    """The (m, d) measurements, and their m times, or the one time of a look without any."""
    values = checks.frozen([] if measurements is None else measurements)
    if not values.size or (values.ndim == 1 and sensor.size == 1):
        values = values.reshape(-1, sensor.size)
    if values.shape[1:] != (sensor.size,):
        raise InputError(f"measurements must have shape (m, {sensor.size}); got {values.shape}")
    checks.require_finite(values, "measurements")
    stamps = checks.frozen(times)
    if stamps.shape != values.shape[:1]:
        stamps = _one_each(stamps, (max(len(values), 1),), "times")
    checks.require_finite(stamps, "times")
    return values, stamps


def _one_each(given: ArrayLike, shape: tuple[int, ...], what: str) -> Floats:
    array = checks.frozen(given)
    if array.shape != shape[1:]:
        checks.require_shape(array, shape, what)
    return np.broadcast_to(array, shape)


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=2)
