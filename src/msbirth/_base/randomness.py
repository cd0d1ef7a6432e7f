"""The one source of random numbers, which makes a call a pure function of its seed."""

import zlib

import numpy as np

from msbirth._base.checks import require_instance


def random_stream(seed: int, scan: int, purpose: str) -> np.random.Generator:
    require_instance(purpose, str, "purpose")
    return np.random.default_rng([zlib.crc32(purpose.encode()), scan, seed])
