"""Guess from a plugin's settings where it acts, so that generated scans can be aimed there."""

import inspect
from collections.abc import Iterator, Mapping, Sequence
from itertools import count, islice, pairwise
from numbers import Integral, Real
from types import FunctionType

import numpy as np

from msbirth.testing._simulate import CAMERAS, EXTENTS, LINEAR, MODELS, Layout, far_centre

_MOST_VALUES = 200
_NOT_SETTINGS = ("builtins", "types", "typing", "numpy")
_FAMILIES = (
    ("position",),
    ("bearing-range",),
    ("position",),
    MODELS,
    LINEAR,
    ("position", "bearing-range", "bearing"),
    CAMERAS,
    ("position",),
    ("bearing-range-rate", "azimuth-elevation-range"),
    ("bearing-range",),
    ("bearing", "tdoa", "fdoa", "camera-point"),
)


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


def names_in(plugin: object) -> set[str]:
    """The attributes and functions that its methods name, and those of its helper functions."""
    names: set[str] = set()
    functions, seen = _methods(plugin), set()
    while functions:
        seen.add(function := functions.pop())
        codes = [function.__code__]
        for code in codes:
            codes += filter(inspect.iscode, code.co_consts)
            names.update(code.co_names)
            helpers = filter(inspect.isfunction, map(function.__globals__.get, code.co_names))
            functions += [
                f for f in helpers if f.__module__ == function.__module__ and f not in seen
            ]
    return names


def _methods(plugin: object) -> list[FunctionType]:
    members = (member for kind in type(plugin).__mro__ for member in vars(kind).values())
    inner = (getattr(member, "fget", getattr(member, "__func__", member)) for member in members)
    functions = (each for each in inner if inspect.isfunction(each))
    homes = {kind.__module__ for kind in type(plugin).__mro__}
    return [f for f in functions if f.__module__ in homes and not f.__name__.startswith("__")]


def layouts_near(plugin: object) -> Iterator[Layout]:
    """Endless layouts that try each number as a coordinate, a length, a count and a probability,
    and each word as a sensor's name."""
    rng, numbers = np.random.default_rng(0), numbers_in(plugin)
    words = [value for value in values_in(plugin) if isinstance(value, str) and value]
    spans = [*numbers, *(second - first for first, second in pairwise(numbers))]
    lengths = [abs(span) for span in spans if abs(span) >= 1e-3]
    many = [number + 3 for number in numbers if isinstance(number, int) and 1 < number <= 32]
    for turn in count():
        extent = float(rng.choice(lengths if lengths and rng.random() < 0.6 else EXTENTS))
        extent *= float(rng.choice([0.5, 1, 2]))
        centre = np.round(rng.choice([0, 1, 10]) * rng.uniform(-1, 1, 2), 1) * extent
        if turn % 4 == 2:
            centre = np.array(far_centre(extent, 2e4))
        elif len(numbers) > 1 and rng.random() < 0.7:
            # x, y, z follow each other in a point, and alternate with the upper bounds in a box.
            start, step = rng.integers(len(numbers) - 1), rng.choice([1, 1, 2])
            point = [*numbers[start::step], 0.0][: rng.choice([2, 2, 3])]
            centre = np.array(point) if max(map(abs, point)) < 1e6 * extent else centre
        kinds = _FAMILIES[turn % len(_FAMILIES)]
        usual = [2, 3] if kinds is CAMERAS else [1, 2, 2, 3, 3, 4, 4, 6]
        yield Layout(
            kinds=kinds,
            mild=not set(kinds) <= set(LINEAR) and turn % 3 == 0,
            near=turn % 3 == 1,
            tall=turn % 7 == 6,
            centre=tuple(map(float, centre)),
            extent=extent,
            sensors=int(rng.choice(many if many and rng.random() < 0.5 else usual)),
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
    for method in _methods(plugin):
        code = method.__code__
        found += [method.__globals__.get(name) for name in code.co_names]
        found += [value for value in code.co_consts if value not in (method.__doc__, 0, 1, -1)]
    return found
