"""From the arguments of a call to a checked `Scan`. The caller's arrays are copied, never kept."""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any, TypeVar

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from msbirth._base import checks, limits
from msbirth._base.checks import Floats
from msbirth._base.errors import InputError, blaming, unknown
from msbirth.models._setup import Setup
from msbirth.models.pose import Pose
from msbirth.models.scan import Scan
from msbirth.models.sensor import Sensor, form_of

Array = TypeVar("Array", bound=NDArray[Any])
PerSensor = Sequence[ArrayLike | None] | Mapping[str, ArrayLike | None]
Poses = Sequence[Pose | ArrayLike | None] | Mapping[str, Pose | ArrayLike | None]


def take_in(
    rig: Setup,
    measurements: PerSensor,
    *,
    association: PerSensor | None,
    poses: Poses | None,
    offsets: PerSensor | None,
    noise: PerSensor | None,
    rate: float,
    number: int,
    seed: int,
) -> Scan:
    setup = rig
    given = _listed(rig, measurements, "measurements")
    arrays = [_as_rows(sensor, rows) for sensor, rows in zip(rig.sensors, given, strict=True)]
    counts = [0 if rows is None else len(rows) for rows in arrays]
    starts = [0, *accumulate(counts)]
    if starts[-1] > limits.MEASUREMENTS:
        raise InputError(
            f"{starts[-1]:,} measurements in one scan are past the limit of {limits.MEASUREMENTS:,}"
        )
    if poses is not None:
        placed = zip(rig.sensors, _listed(rig, poses, "poses"), strict=True)
        rig = attrs.evolve(rig, sensors=tuple(sensor.at(pose) for sensor, pose in placed))
    values, copies = _gathered(rig, arrays, starts)
    probabilities = _one_each(rig, association, starts, "association")
    if association is not None and not ((probabilities >= 0) & (probabilities <= 1)).all():
        _blame(rig, probabilities, starts, checks.require_probabilities, "association")
    return Scan(
        measurements=copies,
        starts=_sealed(np.array(starts)),
        association=probabilities,
        offsets=None if offsets is None else _offsets(rig, offsets, starts),
        noise=(None,) * len(counts) if noise is None else _noise(rig, noise, counts),
        rate=rate,
        number=number,
        seed=seed,
        setup=setup,
        sensors=rig.sensors,
        values=values,
    )


def _listed(rig: Setup, given: Any, what: str) -> Sequence[Any]:
    if isinstance(given, Mapping):
        names = [sensor.name for sensor in rig.sensors]
        for name in given.keys() - names:
            raise unknown(f"sensor in {what}:", name, names)
        return [given.get(name) for name in names]
    if not hasattr(given, "__len__") or len(given) != len(rig.sensors):
        found = len(given) if hasattr(given, "__len__") else repr(given)
        raise InputError(
            f"{what} must have one item for each of the {len(rig.sensors)} sensors; got {found}"
        )
    return list(given)


def _as_rows(sensor: Sensor, given: ArrayLike | None) -> Floats | None:
    if given is None:
        return None
    if type(given) is not np.ndarray or given.dtype != np.float64:
        with blaming(f"sensor {sensor.name!r}"):
            given = checks.numbers(given, "measurements")
    if given.shape[1:] == (sensor.size,):
        return given
    if (given.ndim == 1 and sensor.size == 1) or (given.ndim and not given.size):
        return given.reshape(given.size, sensor.size)
    raise InputError(
        f"sensor {sensor.name!r}: measurements must have shape (m, {sensor.size}); "
        f"got {given.shape}"
    )


def _gathered(
    rig: Setup, arrays: list[Floats | None], starts: list[int]
) -> tuple[Floats, tuple[Floats | None, ...]]:
    """All measurements in one array padded with zeros, and a read-only view for each sensor."""
    values = np.zeros((starts[-1], max(sensor.size for sensor in rig.sensors)))
    sealed = _sealed(values.view())
    views: list[Floats | None] = []
    for sensor, rows, start, end in zip(rig.sensors, arrays, starts, starts[1:], strict=False):
        if rows is not None:
            if form_of(sensor).needs_pose:
                raise InputError(
                    f"sensor {sensor.name!r} looked, but it has no position and no pose was given"
                )
            values[start:end, : sensor.size] = rows
        views.append(None if rows is None else sealed[start:end, : sensor.size])
    if not np.abs(values).max(initial=0) <= limits.MAGNITUDE:
        _blame(rig, values, starts, checks.require_finite, "measurements")
    return values, tuple(views)


def _one_each(rig: Setup, given: PerSensor | None, starts: list[int], what: str) -> Floats:
    """One number a measurement, 0 where none was given."""
    flat = np.zeros(starts[-1])
    listed = () if given is None else _listed(rig, given, what)
    for sensor, own, start, end in zip(rig.sensors, listed, starts, starts[1:], strict=False):
        if own is None:
            continue
        if type(own) is not np.ndarray or own.dtype != np.float64 or own.shape != (end - start,):
            with blaming(f"sensor {sensor.name!r}"):
                own = checks.numbers(own, what)
                if own.ndim or what != "offsets":
                    checks.require_shape(own, (end - start,), what)
        flat[start:end] = own
    return _sealed(flat)


def _offsets(rig: Setup, given: PerSensor, starts: list[int]) -> Floats | None:
    offsets = _one_each(rig, given, starts, "offsets")
    if not offsets.any():
        return None
    _blame(rig, offsets, starts, checks.require_finite, "offsets")
    if rig.motion is None:
        raise InputError("measurements with time offsets need a motion: give motion=...")
    return offsets


def _noise(rig: Setup, given: PerSensor, counts: list[int]) -> tuple[Floats | None, ...]:
    stacks: list[Floats | None] = []
    for sensor, own, count in zip(rig.sensors, _listed(rig, given, "noise"), counts, strict=True):
        if own is None or not count:
            stacks.append(None)
            continue
        with blaming(f"sensor {sensor.name!r}"):
            stack, shape = checks.frozen(own), (count, sensor.size, sensor.size)
            stack = np.broadcast_to(stack, shape) if stack.shape == shape[1:] else stack
            checks.require_shape(stack, shape, "noise")
            checks.cholesky(stack, "a measurement's own noise covariance")
        stacks.append(stack)
    return tuple(stacks)


def _blame(rig: Setup, flat: Floats, starts: list[int], require: Any, what: str) -> None:
    """Run a check sensor by sensor, so that its error names the one at fault."""
    for sensor, start, end in zip(rig.sensors, starts, starts[1:], strict=False):
        with blaming(f"sensor {sensor.name!r}"):
            require(flat[start:end], what)


def _sealed(array: Array) -> Array:
    array.flags.writeable = False
    return array
