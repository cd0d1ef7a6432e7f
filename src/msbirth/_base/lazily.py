"""`@lazily`: a cached property for values that each scan makes anew.

Before Python 3.12, `functools.cached_property` takes a lock, which costs more than most of them.
"""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


class lazily(Generic[Value]):
    def __init__(self, function: Callable[[Any], Value]) -> None:
        self.func, self.__doc__ = function, function.__doc__

    def __get__(self, owner: Any, _: type | None = None) -> Value:
        if owner is None:
            return self  # type: ignore[return-value]
        value = owner.__dict__[self.func.__name__] = self.func(owner)
        return value
