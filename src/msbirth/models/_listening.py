"""Learning a sensor's cadence from rows as they come, where they cannot be read ahead."""

import numpy as np

from msbirth.models._cadence import SCAN, Cadence, Sample, cadence_of, own_sample
from msbirth.models._grid import Grid, nearest_scans
from msbirth.models._lanes import Stamp
from msbirth.models.sensor import Sensor

_STAMPS, _ROWS, _SCANS, _MOST_ROWS = 64, 2_000, 30, 200_000


def is_enough(rows: int, scans: float) -> bool:
    """Whether a sample is large enough to settle a cadence for good."""
    return rows >= _MOST_ROWS or (rows >= _ROWS and scans >= _SCANS)


class Listening:
    def __init__(self, sensor: Sensor) -> None:
        self.settled = False
        self._sensor, self._rows, self._judged = sensor, 0, -1
        self._stamps: list[Stamp] = []
        self._verdict: Cadence | None = Cadence(SCAN)

    @property
    def latest(self) -> Stamp:
        return self._stamps[-1]

    def hear(self, stamp: Stamp) -> None:
        if stamp.looked and not self.settled:
            self._stamps.append(stamp)
            self._rows += len(stamp.values)

    def verdict(self, grid: Grid, final: bool) -> Cadence | None:
        """The best reading so far. None asks for more rows, or once `settled`, for a `period`."""
        stamps, sensor = self._stamps, self._sensor
        if len(stamps) == self._judged and not final:
            return self._verdict
        self._judged, sample = len(stamps), sample_of(sensor, stamps)
        scans = nearest_scans(grid, sample.stamps)
        span = int(scans[-1] - scans[0]) if len(scans) else 0
        self._verdict = cadence_of(sensor, sample, grid)
        self.settled = final or is_enough(self._rows, span)
        self.settled |= len(scans) >= _STAMPS and span >= _SCANS
        too_soon = span < 2 and not np.diff(scans).all()
        if too_soon and sensor.period is None and not self.settled:
            self._verdict = None
        if self.settled:
            del stamps[:-1]
        return self._verdict


def sample_of(sensor: Sensor, stamps: list[Stamp]) -> Sample:
    nothing = np.full((1, sensor.size), np.nan)
    values = [stamp.values if len(stamp.values) else nothing for stamp in stamps]
    clocks = np.array([(stamp.time, stamp.offset) for stamp in stamps]).reshape(-1, 2)
    times, offsets = np.repeat(clocks, np.array(list(map(len, values)), np.int64), axis=0).T
    return own_sample(times, offsets, np.concatenate([nothing[:0], *values]))
