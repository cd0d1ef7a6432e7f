"""One look of a scan, as both kinds of density read it."""

from typing import NamedTuple

import numpy as np

from msbirth import Motion, Scan, Sensor
from msbirth._base.checks import Floats, Ints

GATE = 50.0
"""A squared Mahalanobis distance. A true 4-D measurement lies beyond it once in 10⁹."""

_LEAST_CLUTTER = 1e-100


class Sighting(NamedTuple):
    sensor: Sensor
    """At its pose for this scan."""
    values: Floats
    """(m, d)"""
    noise: Floats
    """(m, d, d), or (1, d, d) for all."""
    clutter: Floats
    """(m,) values of κ over the score's likelihood ratio, above 0."""
    shifts: Floats | None
    """(times, state, state) F from the scan's time to each time at which the sensor measured.

    The first is the scan's own. None if there is no other.
    """
    times: Ints
    """(m,) each measurement's index into `shifts`."""


def sightings(scan: Scan, motion: Motion) -> dict[int, Sighting]:
    """By the index of each look that took place."""
    clutter = np.exp(scan.log_clutter)
    if scan.ratios is not None:
        clutter /= scan.ratios
    np.maximum(clutter, _LEAST_CLUTTER, out=clutter)
    times, starts, found = np.zeros(scan.size, np.int64), scan.starts.tolist(), {}
    for index, (sensor, values) in enumerate(zip(scan.sensors, scan.measurements, strict=True)):
        if values is not None:
            span, own, shifts = slice(starts[index], starts[index + 1]), scan.noise[index], None
            if scan.offsets is not None and np.count_nonzero(scan.offsets[span]):
                shifts, times[span] = _shifts(scan.offsets[span].tolist(), motion)
            # Fresh copies have one memory layout, so the kernels compile once.
            noise = (sensor.noise[None] if own is None else own).copy()
            found[index] = Sighting(
                sensor, values.copy(), noise, clutter[span], shifts, times[span]
            )
    return found


def _shifts(offsets: list[float], motion: Motion) -> tuple[Floats, list[int]]:
    places = {offset: place for place, offset in enumerate(set(offsets), 1)}
    moves = [motion.transition(offset)[0] for offset in places]
    return np.array([np.eye(len(moves[0])), *moves]), [places[offset] for offset in offsets]
