"""The one source of random numbers, which makes a call a pure function of its seed."""

import zlib

import numpy as np


def random_stream(seed: int, scan: int, purpose: str) -> np.random.Generator:
    return np.random.default_rng([zlib.crc32(purpose.encode()), scan, seed])
