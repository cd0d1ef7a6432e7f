"""Models and arrays as the Python that makes them, for counter-examples: `source(value)`."""

import inspect
from typing import Any

import attrs
import numpy as np

import msbirth
from msbirth.testing import _own_models


def is_ours(value: object) -> bool:
    """Whether it is a built-in model or one of the kit's, whose fields say all about it."""
    homes = ("msbirth.models", _own_models.__name__)
    return type(value).__module__.startswith(homes) and attrs.has(type(value))


def is_default(field: "attrs.Attribute[Any]", value: object) -> bool:
    if isinstance(value, np.ndarray):
        return isinstance(field.default, tuple) and np.array_equal(value, field.default)
    return bool(value == field.default)


def source(value: object) -> str:
    if isinstance(value, np.ndarray):
        if not value.size and value.ndim > 1:
            return f"np.empty({value.shape})"
        return repr(value.tolist()).replace("nan", "np.nan").replace("inf", "np.inf")
    if isinstance(value, tuple):
        return f"[{', '.join(map(source, value))}]"
    if inspect.ismethod(value) and is_ours(value.__self__):
        return f"{source(value.__self__)}.{value.__name__}"
    if isinstance(value, msbirth.GaussianPrior):
        spread = np.sqrt(np.diagonal(value.covariance))
        if np.array_equal(np.diag(spread**2), value.covariance):
            return f"msbirth.GaussianPrior(mean={source(value.mean)}, std={source(spread)})"
    if is_ours(value):
        kind = type(value)
        home = "msbirth" if hasattr(msbirth, kind.__name__) else kind.__module__
        return f"{home}.{kind.__name__}({', '.join(arguments_of(value))})"
    return repr(value)


def arguments_of(instance: Any) -> list[str]:
    """`name=value` for each field that is not at its default."""
    values = ((field, getattr(instance, field.name)) for field in attrs.fields(type(instance)))
    return [
        f"{field.alias}={source(value)}" for field, value in values if not is_default(field, value)
    ]
