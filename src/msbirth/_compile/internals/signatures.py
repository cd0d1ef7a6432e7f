"""`with remembering(known):` has Numba work out the type of each built-in operation once.

It would otherwise try some twenty templates for every `+` and `[]`, at each of several passes.
"""

# ruff: noqa: SLF001

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core.types.functions import BaseFunction

Known = dict[tuple[Any, ...], tuple[Any, Any]]

_Function: Any = BaseFunction
_resolve = _Function.get_call_type


@contextmanager
def remembering(known: Known) -> Iterator[None]:
    """Call it under Numba's compiler lock, with one `known` for each set of compiler flags."""

    def resolve_once(function: Any, context: Any, given: Any, named: Any) -> Any:
        if named:
            return _resolve(function, context, given, named)
        if (key := (function, *given)) not in known:
            signature = _resolve(function, context, given, named)
            known[key] = signature, function._impl_keys[signature.args]
        # Other code may have compiled the same operation since, with flags of its own.
        signature, implementation = known[key]
        function._impl_keys[signature.args] = implementation
        return signature

    outer, _Function.get_call_type = _Function.get_call_type, resolve_once
    try:
        yield
    finally:
        _Function.get_call_type = outer
