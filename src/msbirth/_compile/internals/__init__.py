"""Every use of an interface that Numba does not document. Only `jit` imports this.

The import fails if one of them is missing, and `jit` then falls back to plain `njit`. What each
buys in time to run or to compile is measured by `tests/benchmarks/numba_internals.py`.
"""

from typing import Any

import numba
from numba.core.caching import Cache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase
from numba.core.cpu import CPUTargetOptions
from numba.core.dispatcher import Dispatcher
from numba.core.types.functions import BaseFunction

from msbirth._compile.internals.cache import keep_on_disk
from msbirth._compile.internals.compilers import Compact, Unrolling
from msbirth._compile.internals.pointers import pass_by_reference

__all__ = [
    "OPTIONS",
    "Compact",
    "Unrolling",
    "ignore_constants",
    "keep_on_disk",
    "pass_by_reference",
]

# Kernels allocate nothing, so they need none of the atomic updates of reference counting.
OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True}


def ignore_constants(routine: Any) -> None:
    """Numba would otherwise compile a routine anew for each constant that is passed to it."""
    resolve = routine.get_call_template
    routine.get_call_template = lambda given, named: resolve(
        tuple(map(numba.types.unliteral, given)), named
    )


def _require(owner: type, *names: str) -> None:
    """Each is an attribute of the class, or one that its `__init__` sets."""
    initializers = [vars(base).get("__init__") for base in owner.__mro__]
    assigned = [each.__code__.co_names for each in initializers if hasattr(each, "__code__")]  # type: ignore[union-attr]
    for name in names:
        if not (hasattr(owner, name) or any(name in each for each in assigned)):
            raise AttributeError(f"it has no {owner.__name__}.{name}")


_require(CPUTargetOptions, *OPTIONS, "no_cpython_wrapper")
_require(Dispatcher, "get_call_template", "_cache")
_require(Cache, "save_overload", "_cache_file")
_require(CompilerBase, "compile_extra", "state")
_require(BaseFunction, "_impl_keys")
_require(JITCodeLibrary, "add_ir_module", "enable_object_caching", "get_pointer_to_function")
_require(JITCodeLibrary, "finalize", "_optimize_final_module", "_finalize_final_module")
_require(JITCodeLibrary, "_finalized", "_codegen")
