"""Lets kernels pass a named tuple of arrays as one pointer.

Numba flattens a tuple into one argument for each word of each array. With the tables of a scan that
is hundreds a call, which costs time in the inner loops and far more in the compiler.
"""

from typing import Any, TypeVar

from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, models, register_model, typeof_impl, unbox

Class = TypeVar("Class", bound=type)


def by_reference(cls: Class) -> Class:
    """Mark a `NamedTuple`. Kernels can then read its fields by name, and nothing else."""
    as_tuple = typeof_impl.dispatch(tuple)
    typeof_impl.register(cls, lambda value, context: _Reference(as_tuple(value, context)))
    return cls


class _Reference(types.Type):  # type: ignore[misc]
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"&{target.name}")


class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, reference: _Reference) -> None:
        pointer = manager.lookup(reference.target).get_value_type().as_pointer()
        super().__init__(manager, reference, pointer)


class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _Reference

    def generic_resolve(self, reference: _Reference, field: str) -> Any:
        return dict(zip(reference.target.fields, reference.target, strict=True)).get(field)


def _read(context: Any, builder: Any, reference: _Reference, pointer: Any, field: str) -> Any:
    place = reference.target.fields.index(field)
    return builder.load(cgutils.gep_inbounds(builder, pointer, 0, place))


def _unbox(reference: _Reference, value: Any, call: Any) -> Any:
    """The tuple lives in the frame of the call from Python, which outlasts the kernel."""
    native = call.unbox(reference.target, value)
    pointer = cgutils.alloca_once_value(call.builder, native.value)
    return NativeValue(pointer, is_error=native.is_error, cleanup=native.cleanup)


register_model(_Reference)(_Model)
infer_getattr(_Fields)
lower_getattr_generic(_Reference)(_read)
unbox(_Reference)(_unbox)
