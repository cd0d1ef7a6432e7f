"""Two values for `njit`'s `pipeline_class`, which spare Numba and LLVM work that buys nothing."""

# ruff: noqa: SLF001

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, ClassVar

from numba.core.compiler import Compiler

from msbirth._compile.internals.signatures import Known, remembering

# Kernels hold no closure and no array expression, and no reference that must be released.
_NEEDLESS_PASSES = {"InlineClosureLikes", "NopythonRewrites", "IRLegalization"}


class Unrolling(Compiler):  # type: ignore[misc]
    """Optimizes as Numba does, but makes machine code only for what Python can call."""

    signatures: ClassVar[Known] = {}

    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [
            (step, description)
            for step, description in pipeline.passes
            if step.__name__ not in _NEEDLESS_PASSES
        ]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        library = self.state.targetctx.codegen().create_library(function.__qualname__)
        library.enable_object_caching()
        self.adjust(library, is_routine=self.state.flags.no_cpython_wrapper)
        self.state.library = library
        with remembering(self.signatures):
            return super().compile_extra(function)

    def adjust(self, library: Any, is_routine: bool) -> None:
        if is_routine:
            _leave_as_bitcode(library)


class Compact(Unrolling):
    """Asks for small code: unrolling loops of two or three turns slows both LLVM and them.

    A routine is optimized with the kernel that calls it, and not at each level on the way there.
    """

    signatures: ClassVar[Known] = {}

    def adjust(self, library: Any, is_routine: bool) -> None:
        super().adjust(library, is_routine)
        _prefer_small_code(library)
        if is_routine:
            _put_off_optimizing(library)


def _leave_as_bitcode(library: Any) -> None:
    """Each kernel links its own copy of a routine, so its own machine code would never run."""

    def finish() -> None:
        library._finalized = True
        library._codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def no_address(name: str) -> int:
        library.finalize()
        return 0

    library._finalize_final_module = finish
    library.get_pointer_to_function = no_address


def _put_off_optimizing(library: Any) -> None:
    library._optimize_final_module = lambda: None


def _prefer_small_code(library: Any) -> None:
    add = library.add_ir_module

    def add_compactly(module: Any) -> None:
        # The wrapper unpacks Python's arguments: long, and with no loop.
        wishes = ("noinline", "optnone") if module.name == "wrapper" else ("optsize",)
        for defined in module.functions:
            for wish in wishes if defined.blocks else ():
                defined.attributes.add(wish)
        add(module)

    library.add_ir_module = add_compactly
