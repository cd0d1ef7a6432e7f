"""Array types, and the check of a plugin's settings."""

import math
from numbers import Integral, Real

import numpy as np
from numpy.typing import NDArray

from msbirth import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def require(value: object, what: str, *, most: float = math.inf, whole: bool = False) -> None:
    """Raise unless `value` is a number from 0 to `most`."""
    is_number = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    if not (is_number and 0 <= value <= most):  # type: ignore[operator]
        noun = "a whole number" if whole else "a number"
        span = "of at least 0" if math.isinf(most) else f"in [0, {most:g}]"
        raise InputError(f"{what} must be {noun} {span}; got {value!r}")
