"""Stretches of a recording, evenly spread, in bounded memory.

Feed a `Sample` every scan. It counts them all, and keeps as many as its budget of work allows.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from msbirth import AdaptiveBirth, InputError, Look, Scene
from msbirth._base.checks import frozen, require_number

_SCAN_COST, _LOOK_COST = 50, 10  # tracking each takes as long as so many more detections
_PIECES = 8
_LEAST_PIECE = 5_000
_LEAST_SCANS = 6
_ARRAYS = ("measurements", "offsets", "noise", "scores", "ratios")


class Moment(NamedTuple):
    time: float
    looks: tuple[Look, ...]
    """Only those that took place."""
    number: int
    """How many scans came before."""

    @property
    def cost(self) -> int:
        return _SCAN_COST + sum(_LOOK_COST + size_of(look) for look in self.looks)


Stretches = list[list[Moment]]
"""Runs of scans that follow each other."""


def size_of(look: Look) -> int:
    return len(look.measurements)  # type: ignore[arg-type]


def plain_birth(scene: Scene) -> AdaptiveBirth:
    """With the default algorithm: what a recording says of its sensors depends on no other."""
    return AdaptiveBirth(scene.sensors, scene.prior, scene.motion, rate=scene.rate, seed=scene.seed)


class Intake:
    """Turns a scan, in any of the forms that hosts have it in, into a checked copy."""

    def __init__(self, scene: Scene) -> None:
        if not isinstance(scene, Scene):
            raise InputError(f"scene must be a msbirth.Scene; got {type(scene).__name__}")
        unthinned = [attrs.evolve(sensor, persistence=1) for sensor in scene.sensors]
        self._scene, self._birth = scene, plain_birth(attrs.evolve(scene, sensors=unthinned))
        self._time: float | None = None
        self._count = 0

    def glance(self, scan: Any, time: float | None) -> Moment:
        """Neither checked nor copied."""
        time = getattr(scan, "time", None) if time is None else time
        if time is None:
            time = 0.0 if self._time is None else self._time + self._scene.motion.period
        require_number(time, -1e50, 1e50, "time")
        if self._time is not None and time < self._time:
            raise InputError(f"time must not go back; got {time!r} after {self._time!r}")
        looks = getattr(scan, "looks", scan)
        if not isinstance(looks, Sequence) or not all(isinstance(one, Look) for one in looks):
            arrays = self._birth.prepare(looks).measurements
            looks = list(map(Look, (sensor.name for sensor in self._scene.sensors), arrays))
        self._time, self._count = float(time), self._count + 1
        looked = tuple(one for one in looks if one.measurements is not None)
        return Moment(self._time, looked, self._count - 1)

    def kept(self, moment: Moment) -> Moment:
        checked = self._birth.prepare(moment.looks).measurements
        looks = []
        for look, values in zip(moment.looks, checked, strict=False):
            given = {name: getattr(look, name) for name in _ARRAYS} | {"measurements": values}
            copies: Any = {name: frozen(each) for name, each in given.items() if each is not None}
            looks.append(Look(look.sensor, pose=look.pose, **copies))
        return moment._replace(looks=tuple(looks))


class Sample:
    def __init__(self, scene: Scene, budget: int) -> None:
        self._intake, self._budget = Intake(scene), budget
        self._pieces: dict[int, list[Moment]] = {}
        self._stride, self._piece, self._piece_cost, self._piece_scans, self._cost = 1, 0, 0, 0, 0
        self.scans = 0
        self.looks = dict.fromkeys((sensor.name for sensor in scene.sensors), 0)
        self.detections = dict(self.looks)
        self.spans: dict[str, tuple[float, float]] = {}
        """The times of the first and last scans in which each sensor detected anything."""

    def add(self, scan: Any, time: float | None = None) -> None:
        moment = self._intake.glance(scan, time)
        is_known = all(look.sensor in self.looks for look in moment.looks)
        if self._piece % self._stride == 0 or not is_known:
            moment = self._intake.kept(moment)
            self._pieces.setdefault(self._piece, []).append(moment)
            self._cost += moment.cost
        for look in moment.looks:
            self.looks[look.sensor] += 1
            if count := size_of(look):
                self.detections[look.sensor] += count
                first = self.spans.get(look.sensor, (moment.time,))[0]
                self.spans[look.sensor] = first, moment.time
        self.scans, self._piece_scans = self.scans + 1, self._piece_scans + 1
        self._piece_cost += moment.cost
        is_full = self._piece_cost >= max(self._budget / _PIECES, _LEAST_PIECE)
        if is_full and self._piece_scans >= _LEAST_SCANS:
            self._piece, self._piece_cost, self._piece_scans = self._piece + 1, 0, 0
            self._thin()

    def _thin(self) -> None:
        while self._cost > self._budget and len(self._pieces) > 1:
            self._stride *= 2
            self._pieces = {at: one for at, one in self._pieces.items() if at % self._stride == 0}
            self._cost = cost_of(list(self._pieces.values()))

    @property
    def stretches(self) -> Stretches:
        if self._stride > 1:
            return [list(piece) for piece in self._pieces.values()]
        whole = [moment for piece in self._pieces.values() for moment in piece]
        return [whole] if whole else []


def cost_of(stretches: Stretches) -> int:
    return sum(moment.cost for stretch in stretches for moment in stretch)


def opening(stretches: Stretches, budget: int) -> Stretches:
    """The first scans, which cost about `budget`."""
    count = np.cumsum([moment.cost for moment in stretches[0]]).searchsorted(budget)
    return [stretches[0][: max(int(count), _LEAST_SCANS)]]


def shortened(stretches: Stretches, budget: int) -> Stretches:
    """A few windows that together cost about `budget`, each in the middle of its share."""
    total, scans = cost_of(stretches), sum(map(len, stretches))
    if total <= budget:
        return stretches
    allowed = max(scans * budget // total, _LEAST_SCANS)
    count = min(max(allowed // (3 * _LEAST_SCANS), 1), 3)
    starts = np.cumsum([0, *map(len, stretches)])
    windows: dict[tuple[int, int], list[Moment]] = {}
    for middle in (np.arange(count) + 0.5) * scans / count:
        index, length = int(starts.searchsorted(middle, "right")) - 1, allowed // count
        stretch = stretches[index]
        first = max(min(int(middle - starts[index]) - length // 2, len(stretch) - length), 0)
        windows[index, first] = stretch[first : first + length]
    return list(windows.values())


def retimed(stretches: Stretches, changes: Mapping[str, float], period: float) -> Stretches:
    """With each look in the scan that it belongs to once its `clock_offset` has so changed."""
    steps = {name: round(change / period) for name, change in changes.items()}
    if not any(steps.values()):
        return stretches
    moved = []
    for stretch in stretches:
        numbers = [math.floor((one.time - stretch[0].time) / period + 0.5) for one in stretch]
        by_number = dict(zip(numbers, stretch, strict=True))
        looks: dict[int, list[Look]] = {number: [] for number in numbers}
        for number, moment in by_number.items():
            for look in moment.looks:
                if (target := number - steps.get(look.sensor, 0)) in looks:
                    offsets = np.add(look.offsets, moment.time - by_number[target].time)
                    looks[target].append(attrs.evolve(look, offsets=offsets))
        moved.append([by_number[at]._replace(looks=tuple(own)) for at, own in looks.items()])
    return moved
