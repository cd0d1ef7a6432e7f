"""The tables of a TOML file: they know their lines, and build objects from their keys."""

import inspect
import io
import re
import tomllib
import typing
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from itertools import repeat
from pathlib import Path
from typing import Any, Self, TypeVar

import attrs
import cattrs

from msbirth._base.errors import InputError, PluginError, unknown
from msbirth.files._decoding import find_encoding
from msbirth.files.problems import FilePath, Place

Built = TypeVar("Built")

LARGEST_FILE = 1 << 24  # bytes
NONE = "none"  # TOML has no word of its own for a setting that is switched off

_NOUNS = {bool: "true or false", int: "a whole number", float: "a number", str: "text in quotes"}


def _strictly(value: Any, kind: type) -> Any:
    """cattrs would take 2.5 for an int, and "no" for True."""
    if kind in _NOUNS and type(value) is not kind and (kind, type(value)) != (float, int):
        raise TypeError(f"must be {_NOUNS[kind]}")
    return kind(value)


_converter = cattrs.Converter(
    forbid_extra_keys=True,
    detailed_validation=False,
    structure_fallback_factory=lambda _: lambda value, _: value,
)
for _kind in _NOUNS:
    _converter.register_structure_hook(_kind, _strictly)


@attrs.frozen
class Section:
    """One table, and the lines of the file from its heading on."""

    values: Mapping[str, Any]
    title: str
    _file: str
    _lines: list[str]
    _start: int = 0

    def get(self, key: str, kind: Any = Any, default: Any = attrs.NOTHING) -> Any:
        if key not in self.values:
            if default is attrs.NOTHING:
                for typo in get_close_matches(key, self.values, 1, 0.7):
                    raise self.error(f"unknown key {typo!r}; did you mean {key!r}?", typo)
                raise self.error(f"the key {key!r} is missing")
            return default
        if self.values[key] == NONE and type(None) in typing.get_args(kind):
            return None
        try:
            return _converter.structure(self.values[key], kind)
        except Exception as error:  # cattrs lets through whatever a type's own code raises
            cause = str(error) if str(error).startswith("must be") else f"is wrong ({error})"
            raise self.error(f"{key} {cause}; got {self.values[key]!r}", key) from None

    def require_numbers(self, key: str) -> None:
        """NumPy would take "5" and true for numbers."""
        if not _is_numeric(self.values.get(key, 0)):
            raise self.error(f"{key} must hold only numbers; got {self.values[key]!r}", key)

    def table(self, key: str, title: str, required: bool = True) -> Self:
        if required and key not in self.values:
            raise self.error(f"the table {title} is missing")
        return self.within(self.values.get(key, {}), title, self.line_of(key))

    def within(self, values: Any, title: str, start: int) -> Self:
        section = attrs.evolve(self, values=values, title=title, start=start)
        if not isinstance(values, dict):
            raise section.error(f"it must be a table; got {values!r}")
        return section

    def allow(self, keys: Collection[str]) -> None:
        for key in self.values:
            if key not in keys:
                raise self.error(unknown("key", key, keys), key)

    def build(
        self, factory: Callable[..., Built], others: Collection[str] = (), **given: Any
    ) -> Built:
        """Call `factory` with the keys that are not among the `others`, and with `given`."""
        parameters, open_ended = _parameters(factory)
        is_own = getattr(factory, "__module__", "").startswith("msbirth.models.")
        settings = {name: each for name, each in parameters.items() if name not in given}
        if not open_ended:
            self.allow([*settings, *others])
        extra = {key: self.values[key] for key in self.values.keys() - {*others, *settings}}
        for name, (kind, required) in settings.items():
            if required and name not in self.values:
                raise self.error(f"the key {name!r} is missing")
            if name in self.values:
                given[name] = self.get(name, kind)
                if is_own and kind is Any:
                    self.require_numbers(name)
        with self.blamed():
            return factory(**extra | given)

    @contextmanager
    def blamed(self, key: str | None = None) -> Iterator[None]:
        """Give an error the place of `key`, or else of the first key that its message names."""
        try:
            yield
        except Exception as error:
            ours = isinstance(error, InputError | PluginError)
            cause = str(error) if ours else f"{type(error).__name__}: {error}"
            words = re.findall(r"\w+", cause.replace("clutter bounds", "clutter_bounds"))
            key = key or next((word for word in words if word in self.values), None)
            located = self.error(cause, key)
            if isinstance(error, PluginError):
                raise PluginError(str(located)) from error
            raise located from None if ours else error

    def error(self, cause: object, key: str | None = None) -> InputError:
        line = self._start if key is None else self.line_of(key)
        place = Place(self._file, line + 1 if self.title or key else None)
        named = not self.title or str(cause).startswith(self.title)
        return place.error(cause if named else f"{self.title}: {cause}")

    def line_of(self, word: str) -> int:
        return next(self.lines_of(word))

    def lines_of(self, word: str) -> Iterator[int]:
        """The indices of the lines with that key or heading, and after those the section's own.

        tomllib keeps no lines, so they are searched for.
        """
        pattern = re.compile(rf"""(?:[^#]*[{{,.]|[\s\[]*)\s*["']?{re.escape(word)}["']?\s*[=\].]""")
        for index in range(self._start, len(self._lines)):
            if word in self._lines[index] and pattern.match(self._lines[index]):
                yield index
        yield from repeat(self._start)


def read_toml(path: FilePath) -> Section:
    place = Place(str(path))
    with Path(path).open("rb") as stream:
        data = stream.read(LARGEST_FILE + 1)
    if len(data) > LARGEST_FILE:
        raise place.error(f"it is past the limit of {LARGEST_FILE:,} bytes for a scene")
    encoding = find_encoding(io.BytesIO(data), place)
    try:
        text = io.TextIOWrapper(io.BytesIO(data), encoding).read()
        values = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        if at := re.fullmatch(r"(.*) \(at (line \d+, column \d+)\)", str(error)):
            raise InputError(f"{path}, {at[2]}: it is not a scene in TOML: {at[1]}") from None
        raise place.error(f"it is not a scene in TOML: {error}") from None
    if not encoding.startswith("utf"):
        place.warn(
            f"it is not UTF-8, so {encoding} is a guess; if names look wrong, save it as UTF-8"
        )
    return Section(values, "", str(path), text.split("\n"))


def takes(factory: Callable[..., Any], key: str) -> bool:
    parameters, open_ended = _parameters(factory)
    return open_ended or key in parameters


def _parameters(factory: Callable[..., Any]) -> tuple[dict[str, tuple[Any, bool]], bool]:
    """Each keyword's type and whether it is required, and whether any other keyword will do."""
    parameters = inspect.signature(factory).parameters.values()
    try:
        hints = typing.get_type_hints(factory.__init__ if isinstance(factory, type) else factory)  # type: ignore[misc]
    except (NameError, TypeError):
        hints = {}
    converted = attrs.fields(factory) if isinstance(factory, type) and attrs.has(factory) else ()
    hints |= {field.alias: Any for field in converted if field.converter}
    named = {
        each.name: (_checkable(hints.get(each.name, Any)), each.default is each.empty)
        for each in parameters
        if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)
    }
    return named, any(each.kind is each.VAR_KEYWORD for each in parameters)


def _is_numeric(value: object) -> bool:
    return all(map(_is_numeric, value)) if isinstance(value, list) else type(value) in (int, float)


def _checkable(kind: Any) -> Any:
    """A union of several types is left for the class itself to check."""
    members = set(typing.get_args(kind)) - {type(None)}
    is_union = typing.get_origin(kind) in (typing.Union, type(int | str))
    if not is_union or len(members) == 1:
        return kind
    return Any | None if type(None) in typing.get_args(kind) else Any
