"""From the arguments of a call to a checked `Scan`. The caller's arrays are copied, never kept."""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from msbirth._base import checks, limits
from msbirth._base.checks import Floats, Ints
from msbirth._base.errors import InputError, blaming, unknown
from msbirth._pipeline.offset_noise import with_offset_noise
from msbirth._pipeline.thinning import thinned
from msbirth.models._setup import Setup, require_within_state
from msbirth.models.look import Look
from msbirth.models.pose import Pose
from msbirth.models.scan import Scan, with_association
from msbirth.models.sensor import Sensor, form_of

Array = TypeVar("Array", bound=NDArray[Any])
PerSensor = Sequence[ArrayLike | None] | Mapping[str, ArrayLike | None]
Poses = Sequence[Pose | ArrayLike | None] | Mapping[str, Pose | ArrayLike | None]
Measurements = PerSensor | Sequence[Look] | Scan
Sensors = tuple[Sensor, ...]


class Given(NamedTuple):
    """The arguments of a call. Each has one item a look, or is a dict by name, or is None."""

    measurements: Any
    association: Any
    poses: Any
    offsets: Any
    noise: Any
    scores: Any = None
    ratios: Any = None


def take_in(setup: Setup, given: Given, *, rate: float, number: int, seed: int) -> Scan:
    if isinstance(given.measurements, Scan):
        return _associated_anew(setup, given)
    sensors, sources = setup.sensors, setup.indices
    if _holds_looks(given.measurements):
        sources, given = _from_looks(setup, given)
        sensors = tuple(setup.sensors[source] for source in sources.tolist())
    listed = _listed(sensors, given.measurements, "measurements")
    arrays = [_as_rows(sensor, rows) for sensor, rows in zip(sensors, listed, strict=True)]
    starts = [0, *accumulate(0 if rows is None else len(rows) for rows in arrays)]
    if starts[-1] > limits.MEASUREMENTS:
        raise InputError(
            f"{starts[-1]:,} measurements in one scan are past the limit of {limits.MEASUREMENTS:,}"
        )
    if given.poses is not None:
        placed = zip(sensors, _listed(sensors, given.poses, "poses"), strict=True)
        sensors = tuple(sensor.at(pose) for sensor, pose in placed)
    for sensor in () if sensors is setup.sensors else set(sensors).difference(setup.sensors):
        require_within_state(sensor, len(setup.prior.mean))  # a pose may add an axis
    values, measurements = _gathered(sensors, arrays, starts)
    offsets = _offsets(setup, sensors, given.offsets, starts)
    noise = _noise(setup, sensors, given.noise, measurements)
    scan = Scan(
        measurements=measurements,
        starts=_sealed(np.array(starts)),
        association=_association(sensors, given.association, starts),
        offsets=offsets,
        noise=with_offset_noise(setup, sensors, measurements, offsets, noise),
        ratios=_ratios(sensors, given, starts),
        rate=rate,
        number=number,
        seed=seed,
        sensors=sensors,
        sources=sources,
        values=values,
        setup=setup,
    )
    return thinned(scan) if setup.has_persistence else scan


def _associated_anew(setup: Setup, given: Given) -> Scan:
    scan: Scan = given.measurements
    if scan.setup is not setup:
        raise InputError("the scan was prepared by another AdaptiveBirth")
    _refuse_beside(given, "a prepared scan")
    if given.association is None:
        return scan
    association = _association(scan.sensors, given.association, scan.starts.tolist())
    return with_association(scan, association)


def _holds_looks(measurements: Any) -> bool:
    if not isinstance(measurements, list | tuple):
        return False
    return not measurements or Look in map(type, measurements)


def _from_looks(setup: Setup, given: Given) -> tuple[Ints, Given]:
    """The index of each look's sensor, and the looks' fields as the arguments of a call."""
    looks = given.measurements or [Look(sensor.name, None) for sensor in setup.sensors]
    _refuse_beside(given, "looks")
    if not all(isinstance(look, Look) for look in looks):
        raise InputError("measurements must be all looks, or all arrays")
    checks.require_number(len(looks), 1, limits.SENSORS, "the number of looks in a scan")
    for look in looks:
        if not isinstance(look.sensor, str) or look.sensor not in setup.index_of:
            raise unknown("sensor in a look:", look.sensor, setup.index_of)

    def column(name: str) -> list[Any] | None:
        items = [getattr(look, name) for look in looks]
        return None if all(item is None for item in items) else items

    return _sealed(np.array([setup.index_of[look.sensor] for look in looks])), Given(
        [look.measurements for look in looks],
        column("association") if given.association is None else given.association,
        *map(column, ("pose", "offsets", "noise", "scores", "ratios")),
    )


def _refuse_beside(given: Given, what: str) -> None:
    for name in ("poses", "offsets", "noise"):
        if getattr(given, name) is not None:
            raise InputError(f"{name} cannot be given beside {what}: each look carries its own")


def _listed(sensors: Sensors, given: Any, what: str) -> Sequence[Any]:
    if type(given) is not list and isinstance(given, Mapping):
        names = [sensor.name for sensor in sensors]
        for name in given.keys() - names:
            raise unknown(f"sensor in {what}:", name, names)
        return [given.get(name) for name in names]
    try:
        found: object = len(given)
    except TypeError:
        found = repr(given)
    if found != len(sensors):
        raise InputError(
            f"{what} must have one item for each of the {len(sensors)} sensors; got {found}"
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
    sensors: Sensors, arrays: list[Floats | None], starts: list[int]
) -> tuple[Floats, tuple[Floats | None, ...]]:
    """All measurements in one array padded with zeros, and a read-only view for each sensor."""
    values = np.zeros((starts[-1], max([sensor.size for sensor in sensors])))
    sealed = _sealed(values.view())
    views: list[Floats | None] = []
    for sensor, rows, start, end in zip(sensors, arrays, starts, starts[1:], strict=False):
        if rows is not None:
            if form_of(sensor).needs_pose:
                raise InputError(
                    f"sensor {sensor.name!r} looked, but it has no position and no pose was given"
                )
            values[start:end, : sensor.size] = rows
        views.append(None if rows is None else sealed[start:end, : sensor.size])
    if not np.vdot(values, values) <= limits.MAGNITUDE**2:
        _blame(sensors, values, starts, checks.require_finite, "measurements")
    return values, tuple(views)


def _one_each(
    sensors: Sensors, given: PerSensor | None, starts: list[int], what: str, absent: float = 0.0
) -> Floats:
    """One number a measurement, `absent` where none was given."""
    flat = np.full(starts[-1], absent) if absent else np.zeros(starts[-1])
    if given is None:
        return flat
    listed = _listed(sensors, given, what)
    for sensor, own, start, end in zip(sensors, listed, starts, starts[1:], strict=False):
        if own is None:
            continue
        if type(own) is not np.ndarray or own.dtype != np.float64 or own.shape != (end - start,):
            with blaming(f"sensor {sensor.name!r}"):
                own = checks.numbers(own, what)
                if own.ndim or what != "offsets":
                    checks.require_shape(own, (end - start,), what)
        flat[start:end] = own
    return flat


def _association(sensors: Sensors, given: PerSensor | None, starts: list[int]) -> Floats:
    probabilities = _one_each(sensors, given, starts, "association")
    if given is not None and not ((probabilities >= 0) & (probabilities <= 1)).all():
        _blame(sensors, probabilities, starts, checks.require_probabilities, "association")
    return _sealed(probabilities)


def _offsets(
    setup: Setup, sensors: Sensors, given: PerSensor | None, starts: list[int]
) -> Floats | None:
    """On the scan's clock."""
    if given is None and not setup.has_clock_offsets:
        return None
    offsets = _one_each(sensors, given, starts, "offsets")
    if setup.has_clock_offsets:
        offsets -= np.repeat([float(sensor.clock_offset) for sensor in sensors], np.diff(starts))
    if not offsets.any():
        return None
    if not np.abs(offsets).max() <= limits.MAGNITUDE:
        _blame(sensors, offsets, starts, checks.require_finite, "offsets")
    if setup.motion is None:
        raise InputError("measurements with time offsets need a motion: give motion=...")
    return _sealed(offsets)


def _ratios(sensors: Sensors, given: Given, starts: list[int]) -> Floats | None:
    if given.scores is None and given.ratios is None:
        return None
    scores = _one_each(sensors, given.scores, starts, "scores", np.nan)
    ratios = _one_each(sensors, given.ratios, starts, "ratios", np.nan)
    for sensor, start, end in zip(sensors, starts, starts[1:], strict=False):
        own = ratios[start:end]
        if ((own < 0) | (own > limits.MAGNITUDE)).any():
            raise InputError(
                f"sensor {sensor.name!r}: ratios must be in [0, {limits.MAGNITUDE:g}], not logs"
            )
        if sensor.score_ratios is not None:
            knots, heights = sensor.score_ratios.T
            mapped = np.exp(np.interp(scores[start:end], knots, np.log(heights)))
            np.copyto(own, mapped, where=np.isnan(own) & ~np.isnan(scores[start:end]))
    ratios = np.maximum(np.nan_to_num(ratios, nan=1.0), limits.IMPOSSIBLE)
    return None if (ratios == 1).all() else _sealed(ratios)


def _noise(
    setup: Setup, sensors: Sensors, given: PerSensor | None, measurements: tuple[Floats | None, ...]
) -> tuple[Floats | None, ...]:
    """The call's own covariances, or else those of a model whose noise follows the measurement."""
    if given is None and not setup.has_varying_noise:
        return (None,) * len(sensors)
    stacks: list[Floats | None] = []
    listed = [None] * len(sensors) if given is None else _listed(sensors, given, "noise")
    for sensor, own, values in zip(sensors, listed, measurements, strict=True):
        noise_of: Any = getattr(sensor.model, "noise_of", None)
        if (own is None and noise_of is None) or values is None or not len(values):
            stacks.append(None)
            continue
        with blaming(f"sensor {sensor.name!r}"):
            stack = checks.frozen(noise_of(values) if own is None else own)
            if own is None and form_of(sensor).is_camera:
                stacks.append(stack)
                continue
            shape = (len(values), sensor.size, sensor.size)
            stack = np.broadcast_to(stack, shape) if stack.shape == shape[1:] else stack
            checks.require_shape(stack, shape, "noise")
            checks.cholesky(stack, "a measurement's own noise covariance")
        stacks.append(stack)
    return tuple(stacks)


def _blame(sensors: Sensors, flat: Floats, starts: list[int], require: Any, what: str) -> None:
    """Run a check sensor by sensor, so that its error names the one at fault."""
    for sensor, start, end in zip(sensors, starts, starts[1:], strict=False):
        with blaming(f"sensor {sensor.name!r}"):
            require(flat[start:end], what)


def _sealed(array: Array) -> Array:
    array.setflags(write=False)
    return array
