"""The times of the scans, recovered from times that jitter about them or drift."""

import math
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal

import attrs
import numpy as np

from msbirth._base.checks import Floats, Ints
from msbirth.files.problems import Place
from msbirth.models._grid import DriftingGrid, Grid, SteadyGrid, nearest_scans, phases, steady_grid
from msbirth.models.sensor import Sensor

SCANS = 100_000_000  # the most that may lie between the first time and the last

_LARGEST_JITTER = 0.45  # of a period
_LEAST_AGREEMENT = 0.2  # the length of the mean phase; even jitter of ±0.4 periods gives 0.23
_LARGEST_DRIFT, _LARGEST_SLIP = 0.05, 0.3  # of a period, from scan to scan: on average, and ever
_MOST_DECIMALS = 9
_MANY_SCANS = 8
_SPREADSHEET_DAYS = (30_000, 70_000)  # how a spreadsheet numbers the days from 1982 to 2091

Blocks = Callable[[], Iterable[tuple[Floats, Ints]]]
"""Gives the times as the files state them, and the sensor of each, some at a time."""


def fit_grid(blocks: Blocks, period: float, sensors: Sequence[Sensor], place: Place) -> Grid:
    """The roundest grid that the times jitter about, or one that follows them, or the plain one."""
    grid, agreement, scatter = _centred(blocks, period, len(sensors))
    centre = float(grid.origin)
    early, late, stride, distinct, decimals = 0.0, 0.0, 0, 0, 0
    for times, _ in blocks():
        off = phases(grid, times)
        if np.abs(off).max() > _LARGEST_JITTER or agreement < _LEAST_AGREEMENT:
            drifting = None if any(each.period for each in sensors) else _follow(blocks, period)
            if drifting:
                place.warn(
                    f"the times drift from the period of {period:g}; each scan keeps its own"
                )
            return drifting or steady_grid(period)
        early, late = min(early, period * off.min()), max(late, period * off.max())
        scans = np.unique(nearest_scans(grid, times))
        stride, distinct = math.gcd(stride, int(np.gcd.reduce(scans))), distinct + len(scans)
        while decimals <= _MOST_DECIMALS and (np.round(times, decimals) != times).any():
            decimals += 1
    slowest = max(each.period or period for each in sensors)
    if stride * period > 1.5 * slowest and distinct >= _MANY_SCANS:
        place.warn(
            f"only one scan in {stride} has rows; check the scene's period of {period:g}, and "
            "give the unit in the title if it is not seconds, as in 'time (ms)'"
        )
    if not stride and late > early and _SPREADSHEET_DAYS[0] < centre < _SPREADSHEET_DAYS[1]:
        place.warn("all times fall in one scan; if they count days, use the title 'time (days)'")
    out_of_step = scatter > max(0.1, (late - early) / period / 2)
    origin = _roundest(centre, early, late, distinct, grid.step, out_of_step)
    rounded = decimals <= _MOST_DECIMALS and 0 < late - early < 10.0**-decimals < period / 2
    return attrs.evolve(grid, origin=origin, decimals=decimals if rounded else grid.decimals)


def _centred(blocks: Blocks, period: float, sensors: int) -> tuple[SteadyGrid, float, float]:
    """The grid through the mean phase, how well the rows agree on it, from 0 to 1, and how many
    periods the sensors' own mean phases span."""
    first = float(next(iter(blocks()))[0][0])
    grid, count, pulls = steady_grid(period, first), 0, np.zeros(sensors, complex)
    for times, owners in blocks():
        count += len(times)
        np.add.at(pulls, owners, np.exp(1j * math.tau * phases(grid, times)))
    pull = pulls.sum()
    centre = first + period * float(np.angle(pull)) / math.tau
    own = np.angle(pulls[pulls != 0] * pull.conjugate()) / math.tau
    return steady_grid(period, centre), abs(pull) / count, float(np.ptp(own)) if len(own) else 0.0


def _follow(blocks: Blocks, period: float) -> DriftingGrid | None:
    """A grid through each bunch of times, if those are nearly whole periods apart."""
    ends = [np.concatenate(_bunches(times, period)) for times, _ in blocks()]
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
        period,
        np.array([times[0] - SCANS * period, *times, times[-1] + SCANS * period]),
        np.array([-SCANS, *numbers, numbers[-1] + SCANS], np.float64),
    )


def _bunches(times: Floats, period: float) -> tuple[Floats, Floats]:
    """The first and the last of each run of times that are at most half a period apart."""
    times = np.unique(times)
    gaps = np.flatnonzero(np.diff(times) > period / 2)
    return times[np.append(0, gaps + 1)], times[np.append(gaps, -1)]


def _roundest(
    centre: float, early: float, late: float, scans: int, period: Decimal, out_of_step: bool
) -> Decimal:
    """The time of a scan whose rows come from `early` to `late` about their mean, `centre`.

    A multiple of the period or a whole second is taken anywhere near the jitter, which may be a
    delay and so all on one side, and anywhere at all if the sensors are out of step. Any other time
    has to agree with the mean.
    """
    exact, spread, noise = Decimal(repr(centre)), late - early, 4 * math.ulp(centre)
    near = early - spread / 4 - noise, late + spread / 4 + noise
    near = (-math.inf, math.inf) if out_of_step else near
    error = min(1.5 / math.sqrt(scans), 0.5) * spread + noise + 1e-12 * float(period)
    candidates = [(round(exact / period) * period, *near), (Decimal(round(exact)), *near)]
    candidates += [(Decimal(repr(round(centre, places))), -error, error) for places in range(16)]
    for time, low, high in candidates:
        shift = float(time - exact)
        moves_no_row = max(late - shift, shift - early) < 0.49 * float(period)
        if low <= shift <= high and moves_no_row:
            return time
    return exact
