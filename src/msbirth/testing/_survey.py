"""Guess from a plugin's settings where it acts, so that generated scans can be aimed there."""

import inspect
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice, pairwise
from numbers import Integral, Real

import numpy as np

from msbirth.testing._simulate import EXTENTS, LINEAR, MODELS, Layout

_MOST_VALUES = 200
_FAMILIES = (("position",), LINEAR, ("position", "bearing-range"), ("bearing-range",), MODELS)


def values_in(plugin: object) -> list[float | str]:
    """The numbers and words among a plugin's settings, in order. Counts stay integers."""

    def walk(value: object, depth: int) -> Iterator[float | str]:
        if isinstance(value, str):
            yield value
        elif isinstance(value, Real) and not isinstance(value, bool):
            if abs(float(value)) < 1e12:
                yield int(value) if isinstance(value, Integral) else float(value)
        elif depth:
            for part in _parts(value):
                yield from walk(part, depth - 1)

    return list(islice(walk(plugin, 5), _MOST_VALUES))


def numbers_in(plugin: object) -> list[float]:
    return [value for value in values_in(plugin) if not isinstance(value, str)]


def layouts_near(plugin: object) -> Iterator[Layout]:
    """Endless layouts that try each number as a coordinate, a length, a count and a probability,
    and each word as a sensor's name."""
    rng, numbers = np.random.default_rng(0), numbers_in(plugin)
    words = [value for value in values_in(plugin) if isinstance(value, str) and value]
    spans = [*numbers, *(second - first for first, second in pairwise(numbers))]
    lengths = [abs(span) for span in spans if abs(span) >= 1e-3]
    many = [number + 3 for number in numbers if isinstance(number, int) and 1 < number <= 32]
    while True:
        extent = float(rng.choice(lengths if lengths and rng.random() < 0.6 else EXTENTS))
        extent *= float(rng.choice([0.5, 1, 2]))
        centre = np.round(rng.choice([0, 1, 10]) * rng.uniform(-1, 1, 2), 1) * extent
        if len(numbers) > 1 and rng.random() < 0.6:
            # x, y, z follow each other in a point, and alternate with the upper bounds in a box.
            start, step = rng.integers(len(numbers) - 1), rng.integers(1, 3)
            point = [*numbers[start::step], 0.0][: rng.choice([2, 2, 3])]
            centre = np.array(point) if max(map(abs, point)) < 1e6 * extent else centre
        yield Layout(
            kinds=_FAMILIES[rng.integers(len(_FAMILIES))],
            centre=tuple(map(float, centre)),
            extent=extent,
            sensors=int(rng.choice(many if many and rng.random() < 0.5 else [1, 2, 3, 3, 4, 4, 6])),
            probabilities=tuple(number for number in numbers if 0 < number < 1),
            names=tuple(dict.fromkeys(words)),
        )


def _parts(value: object) -> list[object]:
    if isinstance(value, np.ndarray):
        return list(value.flat[:_MOST_VALUES])
    if isinstance(value, Mapping):
        return [*value.keys(), *value.values()]
    if isinstance(value, Sequence):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if isinstance(value, type) or inspect.ismodule(value) or inspect.isroutine(value):
        return []
    names = dict.fromkeys([*getattr(value, "__dict__", ()), *vars(type(value))])
    return [
        getattr(value, name, None)
        for name in names
        if name != "name"
        and not name.startswith(("__", "example_"))
        and not isinstance(getattr(type(value), name, None), property)
    ]
