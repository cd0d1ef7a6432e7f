"""Hashing for kernels, in 63 bits so that plain Python and compiled code agree."""

import numpy as np

from msbirth._base.checks import Ints
from msbirth._compile.jit import inline

_MASK = 2**63 - 1


@inline
def mix(key: int, value: int) -> int:
    """`key` with `value` folded in. The result is never negative."""
    mixed = ((int(key) ^ int(value) ^ 0x2545F4914F6CDD1D) * 0x5851F42D4C957F2D) & _MASK
    mixed = ((mixed ^ (mixed >> 31)) * 0x14057B7EF767814F) & _MASK
    return mixed ^ (mixed >> 29)


def new_table(capacity: int) -> Ints:
    """An empty table for `place_of`, with room for `capacity` rows."""
    return np.zeros(2 << int(capacity).bit_length(), np.int64)


@inline
def place_of(table: Ints, rows: Ints, wanted: Ints) -> int:
    """Where the table holds 1 + the index of the row equal to `wanted`, or else a 0 to replace."""
    key = 0
    for value in wanted:
        key = (key * 0x5851F42D4C957F2D ^ int(value)) & _MASK
    place = mix(key, 0) & (len(table) - 1)
    while table[place]:
        same = True
        for column in range(len(wanted)):
            same &= rows[table[place] - 1, column] == wanted[column]
        if same:
            break
        place = (place + 1) & (len(table) - 1)
    return place
