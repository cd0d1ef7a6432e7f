"""`DirectIndexing`, a compiler pass that reads and writes an array's numbers in few instructions.

Numba's own copies the array's whole description to the stack each time, for LLVM to clear away.
"""

from typing import Any

from numba import types
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering


class _Lower(Lower):  # type: ignore[misc]
    def lower_getitem(self, kind: Any, expression: Any, array: Any, index: Any, call: Any) -> Any:
        if (address := self._address(array, index)) is None:
            return super().lower_getitem(kind, expression, array, index, call)
        return self.context.cast(self.builder, self.builder.load(address), call.return_type, kind)

    def lower_setitem(self, array: Any, index: Any, value: Any, call: Any) -> Any:
        if (address := self._address(array, index)) is None:
            return super().lower_setitem(array, index, value, call)
        kinds = self.typeof(value.name), self.typeof(array.name).dtype
        stored = self.context.cast(self.builder, self.loadvar(value.name), *kinds)
        return self.builder.store(stored, address)

    def _address(self, array: Any, index: Any) -> Any:
        """Of one number in a contiguous array; None for any other kind of indexing."""
        kind, index_kind = self.typeof(array.name), self.typeof(index.name)
        is_tuple = isinstance(index_kind, types.BaseTuple)
        axes = [types.unliteral(each) for each in (index_kind if is_tuple else [index_kind])]
        if self.context.enable_boundscheck or not _is_plain(kind, axes):
            return None
        builder, whole, indices = self.builder, self.loadvar(array.name), self.loadvar(index.name)
        field, offset = self.context.data_model_manager[kind].get_field_position, None
        for axis in range(kind.ndim):
            entry = builder.extract_value(indices, axis) if is_tuple else indices
            length = builder.extract_value(whole, [field("shape"), axis])
            from_end = builder.icmp_signed("<", entry, entry.type(0))
            entry = builder.select(from_end, builder.add(entry, length), entry)
            offset = builder.add(builder.mul(offset, length), entry) if axis else entry
        return builder.gep(builder.extract_value(whole, field("data")), [offset])


def _is_plain(kind: Any, axes: list[Any]) -> bool:
    return (
        type(kind) is types.Array
        and kind.layout == "C"
        and kind.aligned
        and kind.dtype in (types.float64, types.int64)
        and axes == [types.intp] * kind.ndim
    )


@register_pass(mutates_CFG=True, analysis_only=False)
class DirectIndexing(NativeLowering):  # type: ignore[misc]
    _name = "msbirth_direct_indexing"
    lowering_class = _Lower
