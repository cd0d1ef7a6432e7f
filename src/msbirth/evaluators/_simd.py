"""Arithmetic that the compiler runs on many particles at once: exp and atan2 have no branch."""

import math

import numpy as np

from msbirth._base.checks import Floats
from msbirth._compile.jit import inline, vectorized

# Arrays and counted loops, because the compiler unrolls those and not a loop over a tuple.
_EXP_TERMS, _ATAN_TERMS = 11, 8
_EXP_SERIES = np.array([1 / math.factorial(power) for power in reversed(range(_EXP_TERMS))])
_TAN_EIGHTH = math.sqrt(2) - 1  # tan(π / 8)
_NODES = _TAN_EIGHTH * np.cos((np.arange(_ATAN_TERMS) + 0.5) * math.pi / (2 * _ATAN_TERMS))
_ATAN_SERIES = np.linalg.solve(np.vander(_NODES**2), np.arctan(_NODES) / _NODES)
_EXP_HALVINGS = 8
_EXP_LOWEST = -80.0


@vectorized
def inner(first: Floats, second: Floats) -> float:
    total = 0.0
    for index in range(len(first)):
        total += first[index] * second[index]
    return total


@inline
def exp_negative(exponent: float) -> float:
    """exp of a number that is at most 0, to 11 digits; 0 below exp(-80)."""
    small, value = max(exponent, _EXP_LOWEST) * 0.5**_EXP_HALVINGS, 0.0
    for term in range(_EXP_TERMS):
        value = value * small + _EXP_SERIES[term]
    for _ in range(_EXP_HALVINGS):
        value *= value
    return value if exponent > _EXP_LOWEST else 0.0


@inline
def atan2(north: float, east: float) -> float:
    """To within 1e-12."""
    low, high = min(abs(north), abs(east)), max(abs(north), abs(east)) + 1e-300
    is_steep = low > _TAN_EIGHTH * high
    tangent = (low - high if is_steep else low) / (low + high if is_steep else high)
    square, series = tangent * tangent, 0.0
    for term in range(_ATAN_TERMS):
        series = series * square + _ATAN_SERIES[term]
    angle = series * tangent + (math.pi / 4 if is_steep else 0.0)
    angle = math.pi / 2 - angle if abs(north) > abs(east) else angle
    return math.copysign(math.pi - angle if east < 0 else angle, north)
