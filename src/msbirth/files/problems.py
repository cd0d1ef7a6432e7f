"""How a reader says where a file is wrong."""

import os
import warnings
from typing import TypeAlias

import attrs

from msbirth._base.errors import InputError

FilePath: TypeAlias = str | os.PathLike[str]

_LONGEST_QUOTATION = 60


class InputWarning(UserWarning):
    """A file was read, but something in it looks like a mistake."""


@attrs.frozen
class Place:
    """A file, and as much as is known of where in it."""

    file: str
    line: int | None = None
    column: str | None = None

    def __str__(self) -> str:
        line = "" if self.line is None else f", line {self.line}"
        column = "" if self.column is None else f", column {quoted(self.column)}"
        return f"{self.file}{line}{column}"

    def error(self, cause: object) -> InputError:
        return InputError(f"{self}: {cause}")

    def warn(self, cause: str) -> None:
        warnings.warn(f"{self}: {cause}", InputWarning, stacklevel=2)


def display_name(path: FilePath) -> str:
    return "standard input" if str(path) == "-" else str(path)


def shortened(text: str) -> str:
    text = text.strip()
    return text if len(text) <= _LONGEST_QUOTATION else text[:_LONGEST_QUOTATION] + "…"


def quoted(text: str) -> str:
    """A file's own text, short enough and safe enough for a terminal."""
    return repr(shortened(text))
