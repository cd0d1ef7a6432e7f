"""Numbers as a table spells them: with decimal points or commas, grouped, or left empty."""

import math
import re
from collections.abc import Iterator, Sequence

import numpy as np

from msbirth._checks import Floats
from msbirth._limits import MAGNITUDE
from msbirth.files.problems import Place, quoted
from msbirth.files.table import Block, Column, Table
from msbirth.files.units import EXAMPLES, find_unit

_ABSENT = {"nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none", "-", "--", "–", "—"}
_RESPELLED = str.maketrans("−–dD\u00a0\u202f\u2009’'", "--ee     ")
_SPELLINGS = {
    mark: re.compile(
        rf"[-+]?(?:\d*|[1-9]\d{{0,2}}(?:[{group} ]\d{{3}})+)(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_MARK_NAMES = {".": "point", ",": "comma"}


class Numbers:
    """Reads the numeric `columns` of one table, which share one decimal mark."""

    def __init__(self, table: Table, columns: Sequence[Column | None]) -> None:
        self._table = table
        self._columns = [column for column in columns if column]
        self._mark: str | None = None

    def read(self, block: Block, column: Column, empty: float = math.nan) -> Floats:
        """The column's numbers: `empty` for an empty cell, and NaN for one that says so."""
        cells = block.cells(column)
        text = "\0".join(cells)
        if self._mark is None and "," in text:
            self._mark = self._settle_mark()
        try:
            if "_" in text or ("." if self._mark == "," else ",") in text:
                raise ValueError("float() would misread it")
            plain = text.replace(",", ".").split("\0") if self._mark == "," else cells
            if "" in plain:
                plain = [cell or str(empty) for cell in plain]
            values = np.fromiter(map(float, plain), np.float64, len(cells))
        except ValueError:
            values = np.array([self._one(block, column, *each, empty) for each in enumerate(cells)])
        block.refuse(np.isinf(values), column, "{cell} is not a finite number")
        block.refuse(np.abs(values) > MAGNITUDE, column, f"{{cell}} is beyond ±{MAGNITUDE:g}")
        return values

    def scale(self, column: Column, kind: str | None) -> float:
        """What turns the column into radians, metres or seconds. None takes any kind of unit."""
        if not column.unit:
            return 1.0
        unit = find_unit(column.unit)
        if unit is None or kind not in (None, unit.kind):
            advice = f"use {EXAMPLES[kind]}" if kind else "convert the column and leave it out"
            raise self._table.place(column).error(
                f"cannot convert from the unit {quoted(column.unit)}; {advice}"
            )
        return unit.size

    def _one(self, block: Block, column: Column, row: int, cell: str, empty: float) -> float:
        word = cell.strip()
        if not word:
            return empty
        if word.casefold() in _ABSENT:
            return math.nan
        mark = self._mark or "."
        if (value := _number(word, mark)) is not None:
            return value
        cause = "is not a finite number" if "inf" in word.casefold() else "is not a number"
        if _number(word, "," if mark == "." else ".") is not None:
            cause = f"does not have the decimal {_MARK_NAMES[mark]} of the file's other numbers"
        raise block.place(row, column).error(f"{quoted(cell)} {cause}")

    def _settle_mark(self) -> str:
        """The mark of the first number in the file that can be read in one way only."""
        for _, _, marks in self._marked_cells():
            if len(marks) == 1:
                return marks[0]
        if self._table.header.delimiter == ";":
            return ","
        for place, cell, marks in self._marked_cells():
            if marks and "," in cell:
                raise place.error(
                    f"the comma in {quoted(cell)} could mark decimals or thousands, and no other "
                    "number settles it; save the file with decimal points and no grouping"
                )
        return "."

    def _marked_cells(self) -> Iterator[tuple[Place, str, list[str]]]:
        for block in self._table.blocks():
            for row, cells in enumerate(zip(*map(block.cells, self._columns), strict=True)):
                for column, cell in zip(self._columns, cells, strict=True):
                    if "," in cell or "." in cell:
                        marks = [mark for mark in ".," if _number(cell.strip(), mark) is not None]
                        yield block.place(row, column), cell, marks


def _number(word: str, mark: str) -> float | None:
    word = word.translate(_RESPELLED)
    if not _SPELLINGS[mark].fullmatch(word):
        return None
    try:
        return float(re.sub(r"[, ]" if mark == "." else r"[. ]", "", word).replace(",", "."))
    except ValueError:
        return None
