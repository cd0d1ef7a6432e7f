"""Hashing for kernels, in 63 bits so that plain Python and compiled code agree."""

from typing import Any

import numpy as np
from numba.extending import overload

from msbirth._base.checks import Ints
from msbirth._compile.jit import inline

_MASK = 2**63 - 1


def _times(first: int, second: int) -> int:
    return (int(first) * second) & _MASK


@overload(_times, strict=False)  # type: ignore[untyped-decorator]
def _times_unsigned(first: Any, second: Any) -> Any:
    """LLVM may assume that a signed product never overflows, and so drop the mask."""
    return lambda first, second: np.int64(np.uint64(first) * np.uint64(second) & np.uint64(_MASK))


@inline
def mix(key: int, value: int) -> int:
    """`key` with `value` folded in. The result is never negative."""
    mixed = _times(int(key) ^ int(value) ^ 0x2545F4914F6CDD1D, 0x5851F42D4C957F2D)
    mixed = _times(mixed ^ (mixed >> 31), 0x14057B7EF767814F)
    return mixed ^ (mixed >> 29)


def new_table(capacity: int) -> Ints:
    """An empty table for `place_of`, with room for `capacity` rows."""
    return np.zeros(2 << int(capacity).bit_length(), np.int64)


@inline
def place_of(table: Ints, rows: Ints, wanted: Ints) -> int:
    """Where the table holds 1 + the index of the row equal to `wanted`, or else a 0 to replace."""
    key = 0
    for value in wanted:
        key = _times(key, 0x5851F42D4C957F2D) ^ int(value)
    place = mix(key, 0) & (len(table) - 1)
    while table[place]:
        same = True
        for column in range(len(wanted)):
            same &= rows[table[place] - 1, column] == wanted[column]
        if same:
            break
        place = (place + 1) & (len(table) - 1)
    return place
