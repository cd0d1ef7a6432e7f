"""One sensor's part of a scan, as both kinds of density read it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from msbirth import Motion, Scan, Sensor
from msbirth._checks import Floats, Ints

GATE = 50.0
"""A squared Mahalanobis distance. A true 4-D measurement lies beyond it once in 10⁹."""

_LEAST_CLUTTER = 1e-100


class Look(NamedTuple):
    sensor: Sensor
    """At its pose for this scan."""
    values: Floats
    """(m, d)"""
    noise: Floats
    """(m, d, d), or (1, d, d) for all."""
    clutter: Floats
    """(m,) values of κ, above 0."""
    shifts: Floats | None
    """(times, state, state) F from the scan's time to each time at which the sensor measured.

    The first is the scan's own. None if there is no other.
    """
    times: Ints
    """(m,) each measurement's index into `shifts`."""


def looks(scan: Scan, motion: Motion) -> Iterator[Look]:
    """One for each sensor that looked."""
    for index, (sensor, given) in enumerate(zip(scan.sensors, scan.measurements, strict=True)):
        if given is None:
            continue
        shifts, times = None, np.zeros(len(given), np.int64)
        if scan.offsets is not None:
            offsets = scan.offsets[scan.starts[index] : scan.starts[index + 1]]
            if offsets.any():
                distinct, times = np.unique(offsets, return_inverse=True)
                shifts = np.array([motion.transition(offset)[0] for offset in (0.0, *distinct)])
                times += 1
        own = scan.noise[index]
        # Fresh copies have one memory layout, so the kernels compile once.
        noise = np.array(sensor.noise[None] if own is None or not len(own) else own, order="C")
        clutter = np.maximum(sensor.clutter_intensity(given), _LEAST_CLUTTER)
        yield Look(sensor, np.array(given, order="C"), noise, clutter, shifts, times)


def root(covariances: Floats) -> Floats:
    """S with SᵀS = covariance to nine digits, for singular ones too."""
    variances = np.diagonal(covariances, axis1=-2, axis2=-1)[..., None]
    padding = (1e-9 * variances + 1e-300) * np.eye(covariances.shape[-1])
    return np.linalg.cholesky(covariances + padding).swapaxes(-1, -2).astype(np.float64)
