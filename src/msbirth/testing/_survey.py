"""Guess from a plugin's settings where it acts, so that generated scans can be aimed there."""

import inspect
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice, pairwise
from numbers import Integral, Real

import numpy as np

from msbirth.testing._simulate import EXTENTS, LINEAR, MODELS, Layout

_MOST_VALUES = 200
_NOT_SETTINGS = ("builtins", "types", "typing", "numpy")
_FAMILIES = (("position",), ("position",), LINEAR, ("position", "bearing-range"), MODELS)


def values_in(plugin: object) -> list[float | str]:
    """The numbers and words among a plugin's settings, in order, or else those in its code."""

    def walk(value: object, depth: int) -> Iterator[float | str]:
        if isinstance(value, str):
            yield value
        elif isinstance(value, Real) and not isinstance(value, bool):
            if abs(float(value)) < 1e12:
                yield int(value) if isinstance(value, Integral) else float(value)
        elif depth:
            for part in _parts(value):
                yield from walk(part, depth - 1)

    found = list(islice(walk(plugin, 5), _MOST_VALUES))
    return found or list(islice(walk(_constants(plugin), 5), _MOST_VALUES))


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
            start, step = rng.integers(len(numbers) - 1), rng.choice([1, 1, 2])
            point = [*numbers[start::step], 0.0][: rng.choice([2, 2, 3])]
            centre = np.array(point) if max(map(abs, point)) < 1e6 * extent else centre
        kinds = _FAMILIES[rng.integers(len(_FAMILIES))]
        yield Layout(
            kinds=kinds,
            # A strongly nonlinear scan costs ten times as much, and tells little more of a plugin.
            mild=not set(kinds) <= set(LINEAR) and rng.random() < 0.9,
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
    classes = [kind for kind in type(value).__mro__ if kind.__module__ not in _NOT_SETTINGS]
    names = [*getattr(value, "__dict__", ()), *(name for kind in classes for name in vars(kind))]
    return [
        getattr(value, name, None)
        for name in dict.fromkeys(names)
        if name not in ("name", "truncation")
        and not name.startswith(("__", "_abc", "example_"))
        and not isinstance(getattr(type(value), name, None), property)
    ]


def _constants(plugin: object) -> list[object]:
    """The literals and globals that its methods use, but for docstrings and mere indices."""
    found: list[object] = []
    for _, method in inspect.getmembers(type(plugin), inspect.isfunction):
        if not method.__name__.startswith("__"):
            code = method.__code__
            found += [method.__globals__.get(name) for name in code.co_names]
            found += [value for value in code.co_consts if value not in (method.__doc__, 0, 1, -1)]
    return found
