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


def look_of(scan: Scan, index: int, motion: Motion) -> Sighting:
    sensor, own = scan.sensors[index], scan.noise[index]
    # Fresh copies have one memory layout, so the kernels compile once.
    values = np.array(scan.measurements[index], order="C")
    noise = np.array(sensor.noise[None] if own is None else own, order="C")
    shifts, times = None, np.zeros(len(values), np.int64)
    if scan.offsets is not None:
        offsets = scan.offsets[scan.starts[index] : scan.starts[index + 1]]
        if np.count_nonzero(offsets):
            places = {offset: place for place, offset in enumerate({*offsets.tolist()}, 1)}
            moves = [motion.transition(offset)[0] for offset in places]
            shifts = np.array([np.eye(len(moves[0])), *moves])
            times = np.array([places[offset] for offset in offsets.tolist()])
    span = slice(*scan.starts[index : index + 2])
    clutter = np.exp(scan.log_clutter[span])
    if scan.ratios is not None:
        clutter /= scan.ratios[span]
    return Sighting(sensor, values, noise, np.maximum(clutter, _LEAST_CLUTTER), shifts, times)
