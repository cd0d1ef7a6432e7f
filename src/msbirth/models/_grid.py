"""When the scans are: on a steady grid, or each at the time of a clock that drifts."""

import math
from decimal import Decimal
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from msbirth._base.checks import Floats, Ints

_HALF = 0.5001  # a time halfway between two scans goes to the later, however it was rounded


@attrs.frozen
class SteadyGrid:
    """Scan n is at `origin + n * step`."""

    origin: Decimal
    step: Decimal
    decimals: int = 30
    """What the file rounds its times to, where the period has more: 1/30 s as 0.033, 0.067."""

    @cached_property
    def period(self) -> float:
        return float(self.step)

    @cached_property
    def _origin(self) -> float:
        return float(self.origin)

    def position(self, times: Any) -> Any:
        """One time or many, as scan numbers with a fraction."""
        return (times - self._origin) / self.period

    def time(self, scan: int) -> float:
        return round(float(self.origin + scan * self.step), self.decimals)


@attrs.frozen(eq=False)
class DriftingGrid:
    """The scans of a clock that strays from the period, each at its own time."""

    period: float
    times: Floats
    numbers: Floats

    def position(self, times: Any) -> Any:
        return np.interp(times, self.times, self.numbers)

    def time(self, scan: int) -> float:
        return float(np.interp(scan, self.numbers, self.times))


Grid = SteadyGrid | DriftingGrid


def steady_grid(period: float, origin: float = 0.0) -> SteadyGrid:
    return SteadyGrid(Decimal(repr(float(origin))), Decimal(repr(float(period))))


def nearest_scan(grid: Grid, time: float) -> int:
    return math.floor(float(grid.position(time)) + _HALF)


def nearest_scans(grid: Grid, times: Floats) -> Ints:
    return np.asarray(np.floor(grid.position(times) + _HALF), np.int64)


def phases(grid: Grid, times: Floats) -> Floats:
    """Each time minus its scan's, in periods."""
    position = grid.position(times)
    return np.asarray(position - np.floor(position + _HALF))


def offsets_from(scan_time: Any, times: Any, period: float) -> Floats:
    """`times - scan_time`, and exactly 0 where only rounding sets them apart."""
    offsets = np.asarray(times - scan_time)
    rounding = 4 * np.spacing(np.abs(scan_time)) + 1e-9 * period
    return np.where(np.abs(offsets) > rounding, offsets, 0.0)
