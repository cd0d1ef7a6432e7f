"""The Numba type behind `by_reference`: a pointer to a named tuple."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed, lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, models, register_model, typeof_impl, unbox


def pass_by_reference(cls: type) -> None:
    as_tuple = typeof_impl.dispatch(tuple)
    typeof_impl.register(cls, lambda value, context: _Reference(as_tuple(value, context)))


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
    value = builder.load(cgutils.gep_inbounds(builder, pointer, 0, place))
    return impl_ret_borrowed(context, builder, reference.target[place], value)


def _unbox(reference: _Reference, value: Any, call: Any) -> Any:
    """The tuple lives in the frame of the call from Python, which outlasts the kernel."""
    native = call.unbox(reference.target, value)
    pointer = cgutils.alloca_once_value(call.builder, native.value)
    return NativeValue(pointer, is_error=native.is_error, cleanup=native.cleanup)


register_model(_Reference)(_Model)
infer_getattr(_Fields)
lower_getattr_generic(_Reference)(_read)
unbox(_Reference)(_unbox)
