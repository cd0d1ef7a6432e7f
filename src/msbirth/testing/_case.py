"""`Case`: models and one scan, which print as the code that makes them.

`Case(sensors, prior, measurements, ...)` takes what `AdaptiveBirth` and a call to it take, and
holds the scan in one form: lists with one item a look.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import product
from typing import Any

import attrs
import numpy as np

import msbirth
from msbirth._base.checks import Floats, frozen
from msbirth._base.errors import InputError, unknown
from msbirth.models.pose import as_pose
from msbirth.testing._source import arguments_of, source

Entries = tuple[int, ...]
Arrays = tuple[Floats | None, ...]
PER_MEASUREMENT = ("measurements", "association", "offsets", "noise", "scores", "ratios")
PER_LOOK = (*PER_MEASUREMENT, "poses")
_MODELS = ("sensors", "prior", "motion", "rate", "max_existence", "seed")


@attrs.frozen(eq=False, repr=False, init=False)
class Case:
    """The arguments of an `AdaptiveBirth` and of one call to it, without a choice of algorithm.

    The scan is given as to a call: lists with one item a sensor, dicts by name, or a list of
    `Look`. It is kept as lists with one item a look, each with one row a measurement.
    """

    sensors: tuple[msbirth.Sensor, ...]
    prior: msbirth.BirthPrior
    measurements: Arrays
    association: Arrays | None = None
    offsets: Arrays | None = None
    noise: Arrays | None = None
    scores: Arrays | None = None
    ratios: Arrays | None = None
    poses: tuple[msbirth.Pose | None, ...] | None = None
    sources: tuple[int, ...] | None = None
    """For each look, the index of its sensor. None if each sensor has one look, in order."""
    motion: msbirth.Motion | None = None
    rate: float = 1.0
    max_existence: float = 1.0
    scan: int = 0
    seed: int = 0

    def __init__(
        self,
        sensors: Sequence[msbirth.Sensor],
        prior: msbirth.BirthPrior,
        measurements: Any,
        association: Any = None,
        *,
        offsets: Any = None,
        noise: Any = None,
        scores: Any = None,
        ratios: Any = None,
        poses: Any = None,
        sources: Sequence[int] | None = None,
        motion: msbirth.Motion | None = None,
        rate: float = 1.0,
        max_existence: float = 1.0,
        scan: int = 0,
        seed: int = 0,
    ) -> None:
        given = [measurements, association, offsets, noise, scores, ratios, poses]
        if isinstance(measurements, list | tuple) and msbirth.Look in map(type, measurements):
            sources, given = _from_looks(sensors, measurements, given)
        if sources is not None and not all(index in range(len(sensors)) for index in sources):
            raise msbirth.InputError(f"sources must be indices of the {len(sensors)} sensors")
        lookers = sensors if sources is None else [sensors[index] for index in sources]
        self.__attrs_init__(
            tuple(sensors),
            prior,
            *_by_look(lookers, given),
            None if sources is None else tuple(map(int, sources)),  # type: ignore[call-arg]
            motion,
            rate,
            max_existence,
            scan,
            seed,
        )

    @cached_property
    def posed(self) -> tuple[msbirth.Sensor, ...]:
        """The sensor of each look, at its pose."""
        pairs = zip(sources_of(self), column(self, "poses"), strict=True)
        return tuple(self.sensors[index].at(pose) for index, pose in pairs)

    @property
    def counts(self) -> list[int]:
        """The number of measurements of each look."""
        return [0 if rows is None else len(rows) for rows in self.measurements]

    @property
    def size(self) -> int:
        """The number of tuples."""
        return math.prod(count + 1 for count in self.counts)

    @property
    def is_linear(self) -> bool:
        """Whether ψ̄ has a closed form."""
        return type(self.prior) is msbirth.GaussianPrior and all(
            type(sensor.model) in (msbirth.Linear, msbirth.Position)
            and sensor.coverage is None
            and not callable(sensor.detection)
            for sensor in self.sensors
        )

    @property
    def evaluator(self) -> msbirth.Evaluator:
        """The quickest that serves these models."""
        return msbirth.Gaussian() if self.is_linear else msbirth.Laplace()

    @property
    def arguments(self) -> dict[str, Any]:
        """The scan, as the keyword arguments of a call."""
        if not (self.sources or self.scores or self.ratios):
            names = ("measurements", "scan", "association", "offsets", "noise", "poses")
            return {name: getattr(self, name) for name in names}
        looks = []
        for place, index in enumerate(sources_of(self)):
            items = {name.replace("poses", "pose"): column(self, name)[place] for name in PER_LOOK}
            rows = items.pop("measurements")
            own = {name: item for name, item in items.items() if item is not None}
            looks.append(msbirth.Look(self.sensors[index].name, rows, **own))
        return {"measurements": looks, "scan": self.scan}

    @property
    def tuples(self) -> list[Entries]:
        """Every tuple in lexicographic order, so the all-missed one first."""
        return list(product(*(range(count + 1) for count in self.counts)))

    def birth(self, **choices: Any) -> msbirth.AdaptiveBirth:
        """For these models. Unless told otherwise: exhaustive, normalized, no enhancement."""
        plain = {"sampler": "exhaustive", "existence": "normalized", "enhancements": []}
        own = {"rate": self.rate, "max_existence": self.max_existence, "seed": self.seed}
        given: dict[str, Any] = own | plain | {"evaluator": self.evaluator} | choices
        return msbirth.AdaptiveBirth(self.sensors, self.prior, self.motion, **given)

    def prepare(self) -> msbirth.Scan:
        """The scan as plugins see it."""
        return self._plain.prepare(**self.arguments)

    def run(self, **choices: Any) -> msbirth.Births:
        """The births of the scan, with the choices of `birth`."""
        return self.birth(**choices)(**self.arguments)

    @cached_property
    def _plain(self) -> msbirth.AdaptiveBirth:
        return self.birth()

    @cached_property
    def _scan(self) -> msbirth.Scan:
        return self.prepare()

    def __repr__(self) -> str:
        sensors = "".join(f"        {source(sensor)},\n" for sensor in self.sensors)
        rest = "".join(f"    {argument},\n" for argument in arguments_of(self)[1:])
        return f"Case(\n    sensors=[\n{sensors}    ],\n{rest})"

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        """Hypothesis would otherwise print the fields in its own way."""
        printer.text(repr(self))


def scan_of(case: Case) -> msbirth.Scan:
    """The same `Scan` at each call, so that what is worked out about it is kept."""
    return case._scan  # noqa: SLF001


def column(case: Case, name: str) -> Sequence[Any]:
    """One item a look of a field that may be None as a whole."""
    return getattr(case, name) or [None] * len(case.measurements)


def sources_of(case: Case) -> Sequence[int]:
    return case.sources or range(len(case.sensors))


def selected(case: Case, rows: Mapping[int, Sequence[int]]) -> Case:
    """Only these rows of only these looks, both in the order given."""
    changes: dict[str, Any] = {"poses": [column(case, "poses")[look] for look in rows]}
    for name in PER_MEASUREMENT:
        chosen = ((column(case, name)[look], list(kept)) for look, kept in rows.items())
        changes[name] = [None if array is None else array[kept] for array, kept in chosen]
    if case.sources:
        changes["sources"] = [case.sources[look] for look in rows]
    else:
        changes["sensors"] = [case.sensors[look] for look in rows]
    return attrs.evolve(case, **changes)


def as_weighed(case: Case) -> Case:
    """Without the looks that a sensor's `persistence` leaves out, so that its tuples are valid."""
    if all(sensor.persistence == 1 for sensor in case.sensors):
        return case
    sensors = [attrs.evolve(sensor, persistence=1.0) for sensor in case.sensors]
    return attrs.evolve(case, sensors=sensors, measurements=case.prepare().measurements)


def shares_models(first: Case, second: Case) -> bool:
    """Whether one `AdaptiveBirth` serves both."""
    return all(getattr(first, name) == getattr(second, name) for name in _MODELS)


def seeing(case: Case, **changes: Any) -> Case:
    """Another call to the same birth step, whose models are not checked again."""
    other = attrs.evolve(case, **changes)
    object.__setattr__(other, "_plain", case._plain)  # noqa: SLF001
    return other


def _from_looks(
    sensors: Sequence[msbirth.Sensor], looks: Sequence[msbirth.Look], given: list[Any]
) -> tuple[list[int], list[Any]]:
    names = [sensor.name for sensor in sensors]
    if not all(isinstance(look, msbirth.Look) for look in looks):
        raise InputError("measurements must be all looks, or all arrays")
    if any(each is not None for each in given[2:]):
        raise InputError("beside looks only association can be given: each look carries the rest")
    for name in {look.sensor for look in looks}.difference(names):
        raise unknown("sensor in a look:", name, names)
    columns = [[getattr(look, name) for look in looks] for name in (*PER_MEASUREMENT, "pose")]
    columns[1] = columns[1] if given[1] is None else given[1]
    columns[2] = [offsets if np.any(offsets) else None for offsets in columns[2]]
    return [names.index(look.sensor) for look in looks], columns


def _by_look(sensors: Sequence[msbirth.Sensor], given: list[Any]) -> list[Any]:
    """The fields of `PER_LOOK`, each with a row for every measurement, or None if it is empty."""
    seen, *rest, poses = (_listed(sensors, *pair) for pair in zip(given, PER_LOOK, strict=True))
    seen = [_rows(sensor, rows) for sensor, rows in zip(sensors, seen, strict=True)]
    columns: list[list[Any]] = [
        [_one_each(name, *pair) for pair in zip(items, seen, strict=True)]
        for name, items in zip(PER_MEASUREMENT[1:], rest, strict=True)
    ]
    columns.append([None if pose is None else as_pose(pose) for pose in poses])
    filled = (
        tuple(items) if any(each is not None for each in items) else None for items in columns
    )
    return [tuple(seen), *filled]


def _listed(sensors: Sequence[msbirth.Sensor], given: Any, what: str) -> Sequence[Any]:
    if given is None:
        return [None] * len(sensors)
    if isinstance(given, Mapping):
        for name in given.keys() - {sensor.name for sensor in sensors}:
            raise unknown(f"sensor in {what}:", name, [sensor.name for sensor in sensors])
        return [given.get(sensor.name) for sensor in sensors]
    if not hasattr(given, "__len__") or len(given) != len(sensors):
        raise InputError(f"{what} must have one item for each of the {len(sensors)} looks")
    return list(given)


def _rows(sensor: msbirth.Sensor, given: Any) -> Floats | None:
    if given is None:
        return None
    rows = frozen(given)
    if not rows.size:
        return rows.reshape(0, sensor.size)
    return rows[:, None] if rows.ndim == 1 else rows


def _one_each(name: str, given: Any, rows: Floats | None) -> Floats | None:
    if given is None or rows is None:
        return None
    values = frozen(given)
    is_for_all = values.ndim == {"offsets": 0, "noise": 2}.get(name)
    return frozen(np.broadcast_to(values, (len(rows), *values.shape))) if is_for_all else values
