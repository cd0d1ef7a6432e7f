"""Users' names: kept as text in a spreadsheet, and recognised after a trip through one."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from msbirth._base.checks import Ints
from msbirth._base.errors import unknown
from msbirth.files._table import Block, Column
from msbirth.files.problems import FilePath, shortened

# Apostrophes of the name's own are escaped too, so that no two names are written alike.
_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[=+\-@])")


def as_text(name: str) -> str:
    """The cell for a name. A spreadsheet would run one that begins with = + - or @."""
    return f"'{name}" if _FORMULA.match(name) else name


def from_text(cell: str) -> str:
    """The name in a cell, without padding or the mark that `as_text` adds."""
    name = unicodedata.normalize("NFC", cell.strip())
    return name[1:].strip() if name.startswith("'") and _FORMULA.match(name) else name


class SensorNames:
    """Finds the scene's sensor that a cell names."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._indices = {as_text(name): index for index, name in enumerate(names)}
        self._indices = {name: index for index, name in enumerate(names)} | self._indices

    def read(self, block: Block, column: Column) -> Ints:
        cells = block.cells(column)
        for cell in dict.fromkeys(cells):
            if cell not in self._indices:
                self._indices[cell] = self._find(block, column, cell)
        return np.fromiter(map(self._indices.__getitem__, cells), np.int64, len(cells))

    def _find(self, block: Block, column: Column, cell: str) -> int:
        for reading in (from_text, _loosely, _as_number):
            found = [
                index
                for index, name in enumerate(self._names)
                if reading(as_text(name)) == reading(cell)
            ]
            if len(found) == 1:
                return found[0]
        place = block.place(block.cells(column).index(cell), column)
        if not cell.strip():
            raise place.error("the sensor's name is missing")
        raise place.error(unknown("sensor", shortened(cell), self._names))


def named_after(path: FilePath, names: Sequence[str]) -> int | None:
    """The one sensor that a file is named after, or else one of the two folders above it."""
    for part in reversed(Path(path).parts[-3:]):
        words = _loosely(part)
        spans = {
            index: found.span()
            for index, name in enumerate(names)
            if (found := re.search(rf"(?<![^\W_]){re.escape(_loosely(name))}(?![^\W_])", words))
        }
        if spans:  # of "radar" and "radar_2", the file "radar_2.csv" is the latter's
            longest = max(spans, key=lambda index: len(names[index]))
            start, end = spans[longest]
            return longest if all(start <= a and b <= end for a, b in spans.values()) else None
    return None


def _loosely(cell: str) -> str:
    return unicodedata.normalize("NFKC", from_text(cell)).strip("'").casefold()


def _as_number(cell: str) -> float:
    """A numeric matrix or a spreadsheet turns the name 01 into 1 or 1.000e+00."""
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return np.nan
