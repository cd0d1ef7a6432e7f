"""The decorators of compiled code: `@kernel` if Python calls it, and else usually `@routine`.

Kernels work in arrays that their caller allocates. That lets them run without Numba's reference
counting, whose atomic updates would otherwise cost more than the small-matrix arithmetic.
"""

import warnings
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from msbirth._compile.digest import digest

Function = TypeVar("Function", bound=Callable[..., Any])

_SCALAR = {"contract"}
# Reordering and fusing are allowed; assuming that nothing is infinite is not, for log 0 is.
_SIMD = {"contract", "reassoc", "arcp", "nsz"}


def _load_internals() -> Any:
    if numba.config.DISABLE_JIT:
        return None
    try:
        from msbirth._compile import internals as found
    except (ImportError, AttributeError, TypeError) as error:
        warnings.warn(
            f"msbirth cannot tune Numba {numba.__version__}: {error}. Results are the same, but "
            "kernels compile and run more slowly. Upgrade msbirth, or install an earlier Numba.",
            RuntimeWarning,
            stacklevel=2,
        )
        return None
    return found


internals = _load_internals()


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, cached on disk where there is a place to write."""
    # Cache files are named after the function, and Numba's key leaves all of this out.
    function.__qualname__ += f"_{digest(function.__module__)}"
    function.__qualname__ += "_checked" if numba.config.BOUNDSCHECK else ""
    function.__qualname__ += "" if internals else "_plain"
    if internals:
        compiled = _njit(function, nogil=True)
        internals.keep_on_disk(compiled)
        return compiled
    try:
        return _njit(function, nogil=True, cache=True)
    except RuntimeError:  # Numba's way to say that no cache folder is writable
        return _njit(function, nogil=True)


def routine(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return _inner(function)


def inline(function: Function) -> Function:
    """A small `routine`, expanded where it is called."""
    return _inner(function, forceinline=True)


def view(function: Function) -> Function:
    """A `routine` that returns a slice, which only works if it is expanded before it is typed."""
    return _inner(function, inline="always")


def vectorized(function: Function) -> Function:
    """A `routine` whose loops may reorder their sums to use SIMD."""
    return _inner(function, simd=True)


def _inner(function: Function, **options: Any) -> Function:
    # Left unsaid, it is inherited from the first caller, and large routines are copied all over.
    options.setdefault("forceinline", False)
    if not internals:
        return _njit(function, **options)
    compiled = _njit(function, no_cpython_wrapper=True, **options)
    internals.ignore_constants(compiled)
    return compiled


def _njit(function: Function, simd: bool = False, **options: Any) -> Function:
    if internals:
        options |= internals.OPTIONS
        options["pipeline_class"] = internals.Unrolling if simd else internals.Compact
    decorate = numba.njit(error_model="numpy", fastmath=_SIMD if simd else _SCALAR, **options)
    return cast(Function, decorate(function))
