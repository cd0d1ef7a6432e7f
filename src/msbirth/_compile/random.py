"""Random numbers for kernels, from a stream that `new_stream` makes.

It is the difference of two multiplicative generators (L'Ecuyer, 1988). No product overflows, so
compiled code and plain Python agree.
"""

import numpy as np

from msbirth._base.checks import Ints
from msbirth._compile.jit import inline

_FIRST, _SECOND = 2_147_483_563, 2_147_483_399


def new_stream(generator: np.random.Generator) -> Ints:
    return generator.integers(1, _SECOND, size=2)


@inline
def uniform(stream: Ints) -> float:
    """Strictly between 0 and 1."""
    stream[0], stream[1] = stream[0] * 40_014 % _FIRST, stream[1] * 40_692 % _SECOND
    difference = stream[0] - stream[1]
    return float(difference if difference > 0 else difference + _FIRST - 1) / _FIRST


@inline
def below(stream: Ints, count: int) -> int:
    return int(uniform(stream) * count)
