"""Array types, and the converters and validators that turn users' values into checked ones."""

import math
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from msbirth._base.errors import InputError, unknown
from msbirth._base.limits import MAGNITUDE

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Validator = Callable[[Any, "attrs.Attribute[Any]", Any], None]


def numbers(value: ArrayLike, what: str = "values") -> Floats:
    """`value` as floats, without a copy where it is floats already."""
    try:
        if np.ma.is_masked(value):
            raise ValueError("some are masked")
        array = np.asarray(value)
        if array.dtype.kind == "c":
            raise ValueError("they are complex")
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{what} must be a rectangular array of real numbers: {error}") from None


def rows_of_numbers(value: ArrayLike, what: str, least: int = 0, exactly: bool = False) -> Floats:
    """A batch for a model's formula: an (n, width) array."""
    array = numbers(value, what)
    if array.ndim != 2 or array.shape[1] < least or (exactly and array.shape[1] > least):
        width = least if exactly else f"{least} or more" if least else "entries"
        raise InputError(f"{what} must have shape (n, {width}); got {array.shape}")
    return array


def rectangular(value: ArrayLike, what: str) -> NDArray[Any]:
    try:
        return np.asarray(value)
    except ValueError:
        raise InputError(f"{what} must have rows of equal length") from None


def require_instance(value: object, kind: type, what: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{what} must be of class {kind.__name__}; got {type(value).__name__}")


def frozen(value: ArrayLike) -> Floats:
    """A read-only copy, so that a model cannot change after it was checked."""
    array = np.array(numbers(value), order="C")
    array.flags.writeable = False
    return array


def frozen_or_none(value: ArrayLike | None) -> Floats | None:
    return None if value is None else frozen(value)


def require_finite(array: Floats, what: str) -> None:
    wrong = ~(np.abs(array) <= MAGNITUDE)
    if wrong.any():
        value = array[wrong][0]
        cause = "NaN" if np.isnan(value) else f"{value:g}"
        where = f" in row {np.argwhere(wrong)[0, 0]}" if array.ndim else ""
        raise InputError(f"{what} must be finite and within ±{MAGNITUDE:g}; got {cause}{where}")


def require_shape(array: NDArray[Any], shape: tuple[int, ...], what: str) -> None:
    if array.shape != shape:
        raise InputError(f"{what} must have shape {shape}; got {array.shape}")


def checked_mask(value: ArrayLike, size: int, what: str) -> Bools:
    try:
        mask = np.asarray(value)
    except ValueError:
        mask = np.empty((), object)
    if mask.shape != (size,) or (size and mask.dtype != np.bool_):
        raise InputError(
            f"{what} must be a boolean mask of shape ({size},); "
            f"got {mask.dtype} of shape {mask.shape}"
        )
    return mask.astype(np.bool_, copy=False)


def require_probabilities(array: Floats, what: str) -> None:
    wrong = ~((array >= 0) & (array <= 1))
    if wrong.any():
        value = array[wrong][0]
        cause = "NaN" if np.isnan(value) else f"{value:g}"
        raise InputError(f"{what} must be a probability in [0, 1]; got {cause}")


def checked_log_weights(value: ArrayLike, size: int) -> Floats:
    require_shape(log_weights := numbers(value, "log_weights"), (size,), "log_weights")
    if not (log_weights < np.inf).all():
        raise InputError("log_weights must not be NaN or +inf")
    return log_weights


def require_bounds(bounds: Floats, what: str) -> None:
    if bounds.ndim != 2 or bounds.shape[1] != 2 or not len(bounds):
        raise InputError(f"{what} must be one [low, high] pair a dimension; got {bounds.tolist()}")
    if not (bounds[:, 0] < bounds[:, 1]).all():
        raise InputError(f"{what} must have each low below its high; got {bounds.tolist()}")


def cholesky(covariance: Floats, what: str) -> Floats:
    """The lower factor of one covariance matrix or of a stack of them."""
    if covariance.ndim < 2 or covariance.shape[-1] != covariance.shape[-2]:
        raise InputError(f"{what} must be a square matrix; got shape {covariance.shape}")
    if not (np.abs(covariance) <= MAGNITUDE**2).all():
        raise InputError(f"{what} must be finite and within ±{MAGNITUDE**2:g}, without NaN")
    spread = np.sqrt(np.abs(np.diagonal(covariance, axis1=-2, axis2=-1)))
    scale = spread[..., None] * spread[..., None, :]
    if (np.abs(covariance - covariance.swapaxes(-1, -2)) > 1e-8 * scale).any():
        raise InputError(f"{what} must be symmetric and positive definite; it is not symmetric")
    try:
        factor = np.linalg.cholesky(covariance).astype(np.float64, copy=False)
    except np.linalg.LinAlgError:
        raise InputError(f"{what} is not positive definite") from None
    if (spread < 1 / MAGNITUDE).any():
        raise InputError(f"{what} must have variances of at least {MAGNITUDE**-2:g}")
    return factor


def covariance_from(std: Floats | None, covariance: Floats | None, size: int, what: str) -> Floats:
    """A checked covariance from whichever of the two was given. `what` is the name of `std`."""
    if std is not None and covariance is None:
        if std.ndim:
            require_shape(std, (size,), what)
        if not (std > 0).all():
            raise InputError(
                f"{what} must be positive, for a positive definite covariance; got {std.tolist()}"
            )
        require_finite(std, what)
        covariance = frozen(np.eye(size) * std**2)
    elif std is not None or covariance is None:
        raise InputError(f"give either {what} or covariance")
    require_shape(covariance, (size, size), "covariance")
    cholesky(covariance, "covariance")
    return covariance


def require_number(value: object, low: float, high: float, what: str, whole: bool = False) -> None:
    kind = (int, Integral) if whole else (float, int, Real)  # built-in types are quicker to check
    if isinstance(value, bool) or not isinstance(value, kind) or not low <= value <= high:  # type: ignore[operator]
        noun = "a whole number" if whole else "a number"
        span = f"of at least {low:g}" if math.isinf(high) else f"in [{low:.10g}, {high:.10g}]"
        raise InputError(f"{what} must be {noun} {span}; got {value!r}")


def between(low: float, high: float = MAGNITUDE, *, whole: bool = False) -> Validator:
    """An attrs validator for a number in [low, high]."""
    return lambda _, field, value: require_number(value, low, high, field.name, whole)


def one_of(*choices: str) -> Validator:
    """An attrs validator for a word from a short list."""

    def validate(_: Any, field: "attrs.Attribute[Any]", value: Any) -> None:
        if value not in choices:
            raise unknown(field.name, value, choices)

    return validate
