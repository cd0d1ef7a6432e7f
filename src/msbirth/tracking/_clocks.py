"""When simulated sensors look, and where the targets are between two scans."""

import math
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from msbirth import Look, Motion
from msbirth._base.checks import Floats
from msbirth._base.state import position_entries
from msbirth.tracking._flaws import Device


@attrs.frozen
class Paths:
    """The targets' states at any time. Scan k is at k periods."""

    scans: Sequence[dict[int, Floats]]
    motion: Motion
    dimension: int

    def alive(self, time: float) -> list[int]:
        """The targets of the nearest scan."""
        return list(self.scans[self._scan(round(time / self.motion.period))])

    def states(self, keys: Sequence[int], time: float) -> Floats:
        periods = time / self.motion.period
        if abs(periods - round(periods)) < 1e-9 and 0 <= round(periods) < len(self.scans):
            known = self.scans[round(periods)]
            if all(key in known for key in keys):
                return np.array([known[key] for key in keys]).reshape(len(keys), self.dimension)
        return np.array([self._state(key, periods) for key in keys]).reshape(-1, self.dimension)

    def _scan(self, number: int) -> int:
        return min(max(number, 0), len(self.scans) - 1)

    def _state(self, key: int, periods: float) -> Floats:
        period, before = self.motion.period, self._scan(math.floor(periods))
        if 0 <= periods < len(self.scans) - 1:
            start, end = self.scans[before].get(key), self.scans[before + 1].get(key)
            if start is not None and end is not None:
                return _between(start, end, periods - before, period)
        known = (
            number for number in _outwards(before, len(self.scans)) if key in self.scans[number]
        )
        nearest = next(known)
        return self.motion.transition((periods - nearest) * period)[0] @ self.scans[nearest][key]


def _outwards(start: int, count: int) -> Iterator[int]:
    for step in range(count):
        yield from (number for number in (start + step, start - step) if 0 <= number < count)


def _between(start: Floats, end: Floats, share: float, period: float) -> Floats:
    """The cubic through both states, which is exact under a constant acceleration."""
    state, places = start + share * (end - start), np.array(position_entries(len(start)), np.int64)
    moved = end[places] - start[places]
    early, late = period * start[places + 1] - moved, period * end[places + 1] - moved
    state[places] += share * (1 - share) * ((1 - share) * early - share * late)
    return state


@attrs.frozen
class Clock:
    """One sensor's looks. Without a `period` of its own, it looks at each scan's time."""

    device: Device
    paths: Paths
    phase: float
    """The time of its first look, as a share of its period."""
    turning: bool

    @property
    def _turns(self) -> bool:
        sensor = self.device.sensor
        is_slow = (sensor.period or 0.0) > self.paths.motion.period
        return self.turning and is_slow and bool(sensor.periods[0])

    def looks(self, scan: int, generator: np.random.Generator) -> list[Look]:
        """Those whose middle is nearest to this scan, by the sensor's own clock."""
        step, period = self.paths.motion.period, self.device.sensor.period
        if period is None:
            return [self._look(scan * step, 0.0, generator)]
        first, end = (math.ceil((scan + side) * step / period - self.phase) for side in (-0.5, 0.5))
        first = max(first, int(self._turns and self.phase < 0.5))  # no stamp is before 0
        stamps = [(number + self.phase) * period for number in range(first, end)]
        return [self._look(scan * step, stamp - scan * step, generator) for stamp in stamps]

    def _look(self, time: float, offset: float, generator: np.random.Generator) -> Look:
        sensor = self.device.sensor
        middle = time + offset - sensor.clock_offset
        keys = self.paths.alive(middle)
        states = self.paths.states(keys, middle)
        if not self._turns:
            return Look(sensor.name, self.device.detect(states, generator)[0], offsets=offset)
        delays = self._delays(sensor.measure(states))
        for row, key in enumerate(keys):
            states[row] = self.paths.states([key], middle + delays[row])[0]
        values, origins = self.device.detect(states, generator)
        stamped = self._delays(values)
        stamped[origins >= 0] = delays[origins[origins >= 0]]
        return Look(sensor.name, values, offsets=offset + stamped)

    def _delays(self, values: Floats) -> Floats:
        """From the middle of a turn until the beam points at each measurement."""
        sensor = self.device.sensor
        return np.asarray((values[:, 0] / sensor.periods[0] % 1 - 0.5) * (sensor.period or 0.0))
