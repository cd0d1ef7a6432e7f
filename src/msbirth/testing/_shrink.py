"""`simpler(case)`: smaller scans, to cut a counter-example down to what the fault needs."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import attrs
import numpy as np

import msbirth
from msbirth.testing._case import Case, selected
from msbirth.testing._fields import KEEP, fields_of, rewritten
from msbirth.testing._source import is_default, is_ours

# Without one of these, a model is not whole or the measurements are in other units.
_NEEDED = ("model.angles", "model.noise_std", "model.covariance", "scan.sources")


def simpler(case: Case) -> Iterator[Case]:
    """Valid cases with one thing less, the largest cuts first."""
    for make in _cuts(case):
        with suppress(msbirth.InputError):
            if (other := make()) is not case:
                other.prepare()
                yield other


def _cuts(case: Case) -> Iterator[Callable[[], Case]]:
    everything: dict[int, Any] = dict(enumerate(map(range, case.counts)))
    size = len(everything) // 2
    while size:
        for start in range(0, len(everything), size):
            gone = range(start, start + size)
            kept = {key: rows for key, rows in everything.items() if key not in gone}
            yield partial(selected, case, kept)
        size //= 2
    size = max(case.counts)
    while size:
        for look, rows in everything.items():
            for start in range(0, len(rows), size):
                rest = [*rows[:start], *rows[start + size :]]
                yield partial(selected, case, everything | {look: rest})
        size //= 2
    if case.sources:
        yield partial(_one_sensor_a_look, case)
    for name, field in {name: field for name, field, _ in fields_of(case)}.items():
        if field.default is not attrs.NOTHING and name not in _NEEDED:
            yield partial(rewritten, case, name, partial(_default, field))
    for name, plainer in _PLAINER.items():
        yield partial(rewritten, case, name, plainer)


def _one_sensor_a_look(case: Case) -> Case:
    sensors = [case.sensors[index] for index in case.sources or ()]
    if len(set(sensors)) < len(sensors):
        sensors = [attrs.evolve(one, name=f"s{look + 1}") for look, one in enumerate(sensors)]
    return attrs.evolve(case, sensors=sensors, sources=None)


def _default(field: "attrs.Attribute[Any]", _holder: object, _look: object, old: object) -> Any:
    return KEEP if is_default(field, old) else field.default


def _plain_prior(_case: Case, _look: object, old: Any) -> Any:
    is_plain = type(old) is msbirth.GaussianPrior and not np.triu(old.covariance, 1).any()
    return KEEP if is_plain else msbirth.GaussianPrior(old.mean, np.diagonal(old.covariance) ** 0.5)


def _plain_model(_sensor: msbirth.Sensor, _look: object, old: Any) -> Any:
    if not (is_ours(old) and old.covariance is not None):
        return KEEP
    return attrs.evolve(old, covariance=None, noise_std=np.diagonal(old.covariance) ** 0.5)


def _plain_clutter(sensor: msbirth.Sensor, _look: object, old: object) -> Any:
    bounds = np.outer(np.diagonal(sensor.noise) ** 0.5, [-10, 10])
    return KEEP if type(old) is msbirth.UniformClutter else msbirth.UniformClutter(1.0, bounds)


_PLAINER: dict[str, Callable[[Any, Any, Any], Any]] = {
    "scan.prior": _plain_prior,
    "sensor.model": _plain_model,
    "sensor.clutter": _plain_clutter,
    "sensor.detection": lambda _sensor, _look, old: 0.9 if callable(old) else KEEP,
}
