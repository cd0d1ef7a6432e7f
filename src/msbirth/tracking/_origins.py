"""Which track made each measurement of a scan, for `Tracks.origins`. Worked out only on demand."""

from typing import NamedTuple

import numpy as np

from msbirth import Births, Scan
from msbirth._base.checks import Bools, Floats, Ints
from msbirth.tracking._association import Heard


class Claims(NamedTuple):
    heard: Heard
    existence: Floats
    """Of each track that was updated."""
    alive: Bools
    """Which of those were kept."""
    newborn: Births | None
    """The tracks that the scan started."""
    ids: Ints
    """Of the tracks kept and then of the new ones; 0 for one that is not reported."""


def origins_of(scan: Scan, claims: Claims) -> Ints:
    """By measurement number, the id of the likeliest track that probably took it if it exists."""
    heard, existence, alive, newborn, ids = claims
    updated, kept = np.zeros(len(alive), np.int64), np.count_nonzero(alive)
    updated[alive] = ids[:kept]
    numbers, owners, weights = [ids[:0]], [ids[:0]], [existence[:0]]
    if newborn is not None:
        births, looks = np.nonzero(newborn.tuples)
        numbers.append(scan.starts[looks] + newborn.tuples[births, looks] - 1)
        owners.append(ids[kept + births])
        weights.append(newborn.existence[births])
    for look, (evidence, shares, *_) in heard.items():
        likely = shares > 0.5
        numbers.append(scan.starts[look] + evidence.rows[likely])
        owners.append(updated[evidence.tracks[likely]])
        weights.append(existence[evidence.tracks[likely]] * shares[likely])
    order, origins = np.argsort(np.concatenate(weights)), np.zeros(scan.size, np.int64)
    origins[np.concatenate(numbers)[order]] = np.concatenate(owners)[order]
    return origins
