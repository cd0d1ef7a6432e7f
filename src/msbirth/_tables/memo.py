"""Values that are worked out once for an object, and live as long as it does."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

Owner = TypeVar("Owner")
Value = TypeVar("Value")


def once_each(function: Callable[[Owner], Value]) -> Callable[[Owner], Value]:
    """Remember a function's value for each argument. The value must not refer to the argument."""
    known: WeakKeyDictionary[Owner, Value] = WeakKeyDictionary()

    @wraps(function)
    def remembered(owner: Owner) -> Value:
        if (value := known.get(owner)) is None:
            value = known[owner] = function(owner)
        return value

    return remembered
