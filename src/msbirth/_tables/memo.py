"""Values that are worked out once for an object, and live as long as it does."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar

from msbirth.models.scan import Scan, unassociated

Owner = TypeVar("Owner")
Value = TypeVar("Value")


def once_each(function: Callable[[Owner], Value]) -> Callable[[Owner], Value]:
    """`cached_property` from outside a class, which must have no slots."""
    key = f"_{function.__module__}.{function.__name__}"

    @wraps(function)
    def remembered(owner: Owner) -> Value:
        known: dict[str, Value] = owner.__dict__
        if key not in known:
            known[key] = function(owner)
        return known[key]

    return remembered


def whatever_the_association(function: Callable[[Scan], Value]) -> Callable[[Scan], Value]:
    """`once_each`, for a value that a scan shares with its copies that differ only in r_A."""
    remembered = once_each(function)
    return wraps(function)(lambda scan: remembered(unassociated(scan)))
