"""The times of the scans, recovered from times that jitter about them."""

import math
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Self

import attrs
import numpy as np

from msbirth._checks import Floats, Ints
from msbirth.files.problems import Place
from msbirth.files.rows import Rows

_LARGEST_JITTER = 0.45  # of a period
_LEAST_AGREEMENT = 0.2  # the length of the mean phase; even jitter of ±0.4 periods gives 0.23
_MOST_DECIMALS = 9
_MANY_SCANS = 8
_SPREADSHEET_DAYS = (30_000, 70_000)  # how a spreadsheet numbers the days from 1982 to 2091


@attrs.frozen
class Grid:
    """Scan n is at `origin + n * period`."""

    origin: Decimal
    period: Decimal
    decimals: int = 30
    """What the file rounds its times to, where the period has more: 1/30 s as 0.033, 0.067."""

    def scans(self, times: Floats) -> Ints:
        """The number of the nearest scan."""
        return np.rint((times - float(self.origin)) / float(self.period)).astype(np.int64)

    def lateness(self, times: Floats) -> Floats:
        """Each time minus its scan's."""
        return times - float(self.origin) - self.scans(times) * float(self.period)

    def time(self, scan: int) -> float:
        return round(float(self.origin + scan * self.period), self.decimals)

    def starting_at(self, time: float) -> Self:
        first = int(self.scans(np.array(time)))
        return attrs.evolve(self, origin=self.origin + first * self.period)


def fit_grid(blocks: Callable[[], Iterable[Rows]], period: float, place: Place) -> Grid:
    """The grid that the rows' times jitter about: the roundest one that fits them."""
    step = Decimal(repr(period))
    grid = Grid(Decimal(repr(float(next(iter(blocks()))["time"][0]))), step)
    count, pull = 0, 0j
    for rows in blocks():
        count += len(rows)
        pull += np.exp(1j * math.tau * grid.lateness(rows["time"]) / period).sum()
    centre = float(grid.origin) + period * float(np.angle(pull)) / math.tau
    grid = Grid(Decimal(repr(centre)), step)

    early, late, stride, distinct, decimals = 0.0, 0.0, 0, 0, 0
    for rows in blocks():
        times, lateness = rows["time"], grid.lateness(rows["time"])
        worst = int(np.abs(lateness).argmax())
        if abs(lateness[worst]) > _LARGEST_JITTER * period or abs(pull) < _LEAST_AGREEMENT * count:
            raise attrs.evolve(place, line=int(rows["line"][worst])).error(
                f"the time {float(times[worst])} lies between two scans, for the scene's period "
                f"is {period:g}; correct the period, or give each row the time of its scan and "
                "put the remainder in a column time_offset"
            )
        early, late = min(early, lateness.min()), max(late, lateness.max())
        scans = np.unique(grid.scans(times))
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
    origin = _roundest(centre, early, late, distinct, step)
    rounded = decimals <= _MOST_DECIMALS and late - early < 10.0**-decimals < period / 2
    return Grid(origin, step, decimals) if rounded and late > early else Grid(origin, step)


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
