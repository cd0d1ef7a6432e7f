"""`Case`: models and one scan, which print as the code that makes them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import product
from typing import Any

import attrs
import numpy as np

import msbirth
from msbirth._base.checks import Floats, frozen_or_none

Entries = tuple[int, ...]
Arrays = tuple[Floats | None, ...]
_PER_MEASUREMENT = ("association", "offsets", "noise")


def _arrays(values: Sequence[Any] | None) -> Arrays | None:
    return None if values is None else tuple(frozen_or_none(value) for value in values)


def _measurements(values: Sequence[Any]) -> Arrays:
    arrays = (frozen_or_none(value) for value in values)
    return tuple(rows[:, None] if rows is not None and rows.ndim == 1 else rows for rows in arrays)


@attrs.frozen(eq=False, repr=False)
class Case:
    """The arguments of an `AdaptiveBirth` and of one call to it, without a choice of algorithm.

    The scan is given as lists with one item a sensor, each with one row a measurement.
    """

    sensors: tuple[msbirth.Sensor, ...] = attrs.field(converter=tuple[msbirth.Sensor, ...])
    prior: msbirth.BirthPrior
    measurements: Arrays = attrs.field(converter=_measurements)
    association: Arrays | None = attrs.field(default=None, converter=_arrays)
    offsets: Arrays | None = attrs.field(default=None, converter=_arrays, kw_only=True)
    noise: Arrays | None = attrs.field(default=None, converter=_arrays, kw_only=True)
    motion: msbirth.Motion | None = attrs.field(default=None, kw_only=True)
    rate: float = attrs.field(default=1.0, kw_only=True)
    max_existence: float = attrs.field(default=1.0, kw_only=True)
    scan: int = attrs.field(default=0, kw_only=True)
    seed: int = attrs.field(default=0, kw_only=True)

    @property
    def counts(self) -> list[int]:
        """The number of measurements of each sensor."""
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
        return {name: getattr(self, name) for name in ("measurements", "scan", *_PER_MEASUREMENT)}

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

    def __repr__(self) -> str:
        sensors = "".join(f"        {_source(sensor)},\n" for sensor in self.sensors)
        rest = "".join(f"    {argument},\n" for argument in _arguments(self)[1:])
        return f"Case(\n    sensors=[\n{sensors}    ],\n{rest})"

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        """Hypothesis would otherwise print the fields in its own way."""
        printer.text(repr(self))


def selected(case: Case, rows: Mapping[int, Sequence[int]]) -> Case:
    """Only these rows of only these sensors, both in the order given."""

    def pick(arrays: Arrays | None) -> list[Floats | None] | None:
        if arrays is None:
            return None
        chosen = ((arrays[sensor], list(kept)) for sensor, kept in rows.items())
        return [None if array is None else array[kept] for array, kept in chosen]

    picked = {name: pick(getattr(case, name)) for name in ("measurements", *_PER_MEASUREMENT)}
    changes: dict[str, Any] = {"sensors": [case.sensors[sensor] for sensor in rows], **picked}
    return attrs.evolve(case, **changes)


def seeing(case: Case, measurements: Arrays, association: Arrays) -> Case:
    """Other values in a scan of the same shape, without checking the models again."""
    other = attrs.evolve(case, measurements=measurements, association=association)
    object.__setattr__(other, "_plain", case._plain)  # noqa: SLF001
    return other


def simpler(case: Case) -> Iterator[Case]:
    """Cases with one thing less, the largest cuts first."""
    everything: dict[int, Sequence[int]] = dict(enumerate(map(range, case.counts)))
    size = len(everything) // 2
    while size:
        for start in range(0, len(everything), size):
            gone = range(start, start + size)
            yield selected(case, {key: rows for key, rows in everything.items() if key not in gone})
        size //= 2
    size = max(case.counts)
    while size:
        for sensor, rows in everything.items():
            for start in range(0, len(rows), size):
                yield selected(case, everything | {sensor: [*rows[:start], *rows[start + size :]]})
        size //= 2
    defaults: dict[str, Any] = dict.fromkeys(_PER_MEASUREMENT)
    defaults |= {"rate": 1.0, "max_existence": 1.0, "scan": 0, "seed": 0}
    if case.offsets is None:
        defaults["motion"] = None
    for name, default in defaults.items():
        if getattr(case, name) != default:
            yield attrs.evolve(case, **{name: default})
    if type(case.prior) is msbirth.GaussianPrior and np.triu(case.prior.covariance, 1).any():
        spread = np.sqrt(np.diagonal(case.prior.covariance))
        yield attrs.evolve(case, prior=msbirth.GaussianPrior(case.prior.mean, spread))
    if any(_is_built_in(each.model) and np.triu(each.noise, 1).any() for each in case.sensors):
        yield attrs.evolve(case, sensors=[_uncorrelated(sensor) for sensor in case.sensors])


def _uncorrelated(sensor: msbirth.Sensor) -> msbirth.Sensor:
    model: Any = sensor.model
    if _is_built_in(model):
        model = attrs.evolve(model, covariance=None, noise_std=np.sqrt(np.diagonal(sensor.noise)))
    return attrs.evolve(sensor, model=model)


def _is_built_in(value: object) -> bool:
    return type(value).__module__.startswith("msbirth.models") and attrs.has(type(value))


def _source(value: object) -> str:
    if isinstance(value, np.ndarray):
        return repr(value.tolist()) if value.size or value.ndim < 2 else f"np.empty({value.shape})"
    if isinstance(value, tuple):
        return f"[{', '.join(map(_source, value))}]"
    if isinstance(value, msbirth.GaussianPrior):
        spread = np.sqrt(np.diagonal(value.covariance))
        if np.array_equal(np.diag(spread**2), value.covariance):
            return f"msbirth.GaussianPrior(mean={_source(value.mean)}, std={_source(spread)})"
    if _is_built_in(value):
        return f"msbirth.{type(value).__name__}({', '.join(_arguments(value))})"
    return repr(value)


def _arguments(instance: Any) -> list[str]:
    values = ((field, getattr(instance, field.name)) for field in attrs.fields(type(instance)))
    return [
        f"{field.alias}={_source(value)}"
        for field, value in values
        if isinstance(value, np.ndarray) or value != field.default
    ]
