"""Leaving out the looks that only repeat others: all but one in each sensor's `persistence`."""

import math

import numpy as np

from msbirth.models.scan import Scan

# Its multiples spread evenly, and fall in step with no sensor's own period.
_GOLDEN = (math.sqrt(5) - 1) / 2


def thinned(scan: Scan) -> Scan:
    """As if those looks had not taken place. Which they are follows from the scan's number."""
    phase, looked = scan.number * _GOLDEN % 1, np.flatnonzero(scan.looked)
    kept: list[int] = []
    for source, sensor in enumerate(scan.setup.sensors):
        own = looked[scan.sources[looked] == source]
        count = math.ceil(len(own) / sensor.persistence - phase)
        kept += [own[(2 * rank + 1) * len(own) // (2 * count)] for rank in range(count)]
    return scan.only(kept)
