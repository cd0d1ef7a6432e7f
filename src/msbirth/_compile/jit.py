"""The Numba settings that every kernel shares.

Kernels work in arrays that their caller allocates. That lets them run without Numba's reference
counting, whose atomic updates would otherwise cost more than the small-matrix arithmetic.
"""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler import Compiler

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from (msbirth[\w.]*) import (\([^)]*|.*)", re.MULTILINE)
_SHARED = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
# Reordering and fusing are allowed; assuming that nothing is infinite is not, for log 0 is.
_ARITHMETIC = {"contract", "reassoc", "arcp", "nsz"}


class _Compact(Compiler):  # type: ignore[misc]
    """Asks LLVM for small code. Unrolling loops of two or three turns slows both it and them."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        library = self.state.targetctx.codegen().create_library(function.__qualname__)
        library.enable_object_caching()
        add = library.add_ir_module

        def add_compactly(module: Any) -> None:
            for defined in module.functions:
                if defined.blocks:
                    defined.attributes.add("optsize")
            add(module)

        library.add_ir_module = add_compactly
        self.state.library = library
        return super().compile_extra(function)


_SCALAR = {"fastmath": {"contract"}, "pipeline_class": _Compact}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, cached on disk where there is a place to write."""
    options = {**_SHARED, **_SCALAR, "nogil": True}
    # Numba names a cache file after the function, and notices changes to that one's file alone.
    function.__qualname__ += f"_{_digest(function.__module__)}"
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Numba's way to say that no cache folder is writable
        return cast(Function, numba.njit(**options)(function))


@cache
def _digest(module: str) -> str:
    """Of a module's source, and of all in the package that it imports, however indirectly."""
    reached, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) not in reached:
            reached.add(name)
            waiting += _imports(name)
    return hashlib.sha256("".join(map(_source, sorted(reached))).encode()).hexdigest()[:12]


@cache
def _source(module: str) -> str:
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    return path.read_text("utf-8") if path.is_file() else ""


@cache
def _imports(module: str) -> list[str]:
    """What follows `from`, and each name after `import`, which may be a module too."""
    return [
        name
        for parent, names in _IMPORT.findall(_source(module))
        for name in (parent, *(f"{parent}.{word}" for word in re.findall(r"\w+", names)))
    ]


def routine(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return _inner(function, **_SCALAR)


def inline(function: Function) -> Function:
    """A small `routine`, expanded where it is called."""
    return _inner(function, **_SCALAR, forceinline=True)


def view(function: Function) -> Function:
    """A `routine` that returns a slice, which only works if it is expanded before it is typed."""
    return _inner(function, inline="always")


def vectorized(function: Function) -> Function:
    """A `routine` whose loops may reorder their sums to use SIMD."""
    return _inner(function, fastmath=_ARITHMETIC)


def _inner(function: Function, **options: Any) -> Function:
    compiled = numba.njit(no_cpython_wrapper=True, **_SHARED, **options)(function)
    if resolve := getattr(compiled, "get_call_template", None):
        # Numba would otherwise compile the function anew for each constant that is passed to it.
        compiled.get_call_template = lambda given, named: resolve(
            tuple(map(numba.types.unliteral, given)), named
        )
    return cast(Function, compiled)
