"""The times of the scans, recovered from times that jitter about them or drift."""

import math
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Self

import attrs
import numpy as np

from msbirth._base.checks import Floats, Ints
from msbirth.files._rows import Rows
from msbirth.files.problems import Place

SCANS = 100_000_000  # the most that may lie between the first time and the last

_LARGEST_JITTER = 0.45  # of a period
_LEAST_AGREEMENT = 0.2  # the length of the mean phase; even jitter of ±0.4 periods gives 0.23
_LARGEST_DRIFT, _LARGEST_SLIP = 0.05, 0.3  # of a period, from scan to scan: on average, and ever
_MOST_DECIMALS = 9
_MANY_SCANS = 8
_SPREADSHEET_DAYS = (30_000, 70_000)  # how a spreadsheet numbers the days from 1982 to 2091

Blocks = Callable[[], Iterable[Rows]]


@attrs.frozen
class SteadyGrid:
    """Scan n is at `origin + n * period`."""

    origin: Decimal
    period: Decimal
    decimals: int = 30
    """What the file rounds its times to, where the period has more: 1/30 s as 0.033, 0.067."""

    def position(self, times: Floats) -> Floats:
        """Times as scan numbers with a fraction."""
        return (times - float(self.origin)) / float(self.period)

    def time(self, scan: int) -> float:
        return round(float(self.origin + scan * self.period), self.decimals)

    def renumbered(self, first: int) -> Self:
        return attrs.evolve(self, origin=self.origin + first * self.period)


@attrs.frozen(eq=False)
class DriftingGrid:
    """The scans of a clock that strays from the period, each at its own time."""

    times: Floats
    numbers: Floats

    def position(self, times: Floats) -> Floats:
        return np.asarray(np.interp(times, self.times, self.numbers))

    def time(self, scan: int) -> float:
        return float(np.interp(scan, self.numbers, self.times))

    def renumbered(self, first: int) -> Self:
        return attrs.evolve(self, numbers=self.numbers - first)


Grid = SteadyGrid | DriftingGrid


def nearest_scans(grid: Grid, times: Floats) -> Ints:
    return np.rint(grid.position(times)).astype(np.int64)


def lateness(grid: Grid, times: Floats) -> Floats:
    """Each time minus its scan's, in periods."""
    position = grid.position(times)
    return np.asarray(position - np.rint(position))


def fit_grid(blocks: Blocks, period: float, place: Place) -> Grid:
    """The roundest grid that the rows' times jitter about, or else one that follows them."""
    grid, agreement = _centred(blocks, period)
    centre = float(grid.origin)
    early, late, stride, distinct, decimals = 0.0, 0.0, 0, 0, 0
    for rows in blocks():
        times, off = rows["time"], lateness(grid, rows["time"])
        worst = int(np.abs(off).argmax())
        if abs(off[worst]) > _LARGEST_JITTER or agreement < _LEAST_AGREEMENT:
            if drifting := _follow(blocks, period):
                place.warn(
                    f"the times drift from the period of {period:g}; each scan keeps its own"
                )
                return drifting
            raise attrs.evolve(place, line=int(rows["line"][worst])).error(
                f"the time {float(times[worst])} lies between two scans, for the scene's period "
                f"is {period:g}; correct the period, or give each row the time of its scan and "
                "put the remainder in a column time_offset"
            )
        early, late = min(early, period * off.min()), max(late, period * off.max())
        scans = np.unique(nearest_scans(grid, times))
        stride, distinct = math.gcd(stride, int(np.gcd.reduce(scans))), distinct + len(scans)
        while decimals <= _MOST_DECIMALS and (np.round(times, decimals) != times).any():
            decimals += 1
    if stride > 1 and distinct >= _MANY_SCANS:
        place.warn(
            f"only one scan in {stride} has rows; check the scene's period of {period:g}, and "
            "give the unit in the title if it is not seconds, as in 'time (ms)'"
        )
    if not stride and late > early and _SPREADSHEET_DAYS[0] < centre < _SPREADSHEET_DAYS[1]:
        place.warn("all times fall in one scan; if they count days, use the title 'time (days)'")
    grid = attrs.evolve(grid, origin=_roundest(centre, early, late, distinct, grid.period))
    rounded = decimals <= _MOST_DECIMALS and 0 < late - early < 10.0**-decimals < period / 2
    return attrs.evolve(grid, decimals=decimals) if rounded else grid


def _centred(blocks: Blocks, period: float) -> tuple[SteadyGrid, float]:
    """The grid through the rows' mean phase, and how well they agree on it, from 0 to 1."""
    first = float(next(iter(blocks()))["time"][0])
    grid, count, pull = SteadyGrid(Decimal(repr(first)), Decimal(repr(period))), 0, 0j
    for rows in blocks():
        count += len(rows)
        pull += np.exp(1j * math.tau * lateness(grid, rows["time"])).sum()
    centre = first + period * float(np.angle(pull)) / math.tau
    return attrs.evolve(grid, origin=Decimal(repr(centre))), abs(pull) / count


def _follow(blocks: Blocks, period: float) -> DriftingGrid | None:
    """A grid through each bunch of times, if those are nearly whole periods apart."""
    ends = [np.concatenate(_bunches(rows["time"], period)) for rows in blocks()]
    firsts, lasts = _bunches(np.concatenate(ends), period)
    times = firsts + (lasts - firsts) / 2
    steps = np.diff(times) / period
    slips = steps - np.rint(steps)
    if len(times) < _MANY_SCANS or (lasts - firsts).max() > period / 2:
        return None
    if np.abs(slips).max() > _LARGEST_SLIP or abs(slips.mean()) > _LARGEST_DRIFT:
        return None
    numbers = np.cumsum([0, *np.rint(steps)])
    return DriftingGrid(  # the far ends serve poses from before and after the detections
        np.array([times[0] - SCANS * period, *times, times[-1] + SCANS * period]),
        np.array([-SCANS, *numbers, numbers[-1] + SCANS], np.float64),
    )


def _bunches(times: Floats, period: float) -> tuple[Floats, Floats]:
    """The first and the last of each run of times that are at most half a period apart."""
    times = np.unique(times)
    gaps = np.flatnonzero(np.diff(times) > period / 2)
    return times[np.append(0, gaps + 1)], times[np.append(gaps, -1)]


def _roundest(centre: float, early: float, late: float, scans: int, period: Decimal) -> Decimal:
    """The time of a scan whose rows come from `early` to `late` about their mean, `centre`.

    A multiple of the period or a whole second is taken anywhere near the jitter, which may be a
    delay and so all on one side. Any other time has to agree with the mean.
    """
    exact, spread, noise = Decimal(repr(centre)), late - early, 4 * math.ulp(centre)
    near = early - spread / 4 - noise, late + spread / 4 + noise
    error = min(1.5 / math.sqrt(scans), 0.5) * spread + noise + 1e-12 * float(period)
    candidates = [(round(exact / period) * period, *near), (Decimal(round(exact)), *near)]
    candidates += [(Decimal(repr(round(centre, places))), -error, error) for places in range(16)]
    for time, low, high in candidates:
        shift = float(time - exact)
        moves_no_row = max(late - shift, shift - early) < 0.49 * float(period)
        if low <= shift <= high and moves_no_row:
            return time
    return exact
