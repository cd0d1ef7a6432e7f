"""`@by_reference` lets kernels pass a named tuple of arrays as one pointer.

Numba flattens a tuple into one argument for each word of each array. With the tables of a scan that
is hundreds a call, which costs time in the inner loops and far more in the compiler.
"""

from typing import TypeVar

from msbirth._compile.jit import internals

Class = TypeVar("Class", bound=type)


def by_reference(cls: Class) -> Class:
    """Mark a `NamedTuple`. Kernels can then read its fields by name, and nothing else."""
    if internals:
        internals.pass_by_reference(cls)
    return cls
