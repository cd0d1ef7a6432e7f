"""Numbers as a table spells them: with decimal points or commas, grouped, or left empty."""

import math
import re
from collections.abc import Sequence

import numpy as np

from msbirth._base.checks import Floats
from msbirth._base.limits import MAGNITUDE
from msbirth.files._table import Block, Column, Table
from msbirth.files._units import EXAMPLES, find_unit
from msbirth.files.problems import quoted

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
    """Reads the numeric `columns` of one table. Each keeps to one decimal mark."""

    def __init__(self, table: Table, columns: Sequence[Column | None]) -> None:
        self._table = table
        self._columns = [column for column in columns if column]
        self._marks: dict[Column, str] = {}

    def read(self, block: Block, column: Column, empty: float = math.nan) -> Floats:
        """The column's numbers: `empty` for an empty cell, and NaN for one that says so."""
        cells = block.cells(column)
        text = "\0".join(cells)
        if column not in self._marks and ("," in text or "." in text):
            self._marks[column] = self._settle_mark(block, column)
        commas = self._marks.get(column) == ","
        try:
            if "_" in text or ("." if commas else ",") in text:
                raise ValueError("float() would misread it")
            values = _floats(text.replace(",", ".").split("\0") if commas else cells, empty)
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
        mark = self._marks.get(column, ".")
        if (value := _number(word, mark)) is not None:
            return value
        cause = "is not a finite number" if "inf" in word.casefold() else "is not a number"
        if _number(word, "," if mark == "." else ".") is not None:
            cause = f"does not have the decimal {_MARK_NAMES[mark]} of the column's other numbers"
        raise block.place(row, column).error(f"{quoted(cell)} {cause}")

    def _settle_mark(self, current: Block, column: Column) -> str:
        """The mark of a number that reads one way only: in this column, or else in the others."""
        if mark := _shown_mark(current.cells(column)):
            return mark
        shown: dict[Column, str | None] = dict.fromkeys(self._columns)
        for block in self._table.blocks(ahead=True):
            shown = {each: mark or _shown_mark(block.cells(each)) for each, mark in shown.items()}
            if mark := shown[column]:
                return mark
        if len(marks := {mark for mark in shown.values() if mark}) == 1:
            return marks.pop()
        for row, cell in enumerate(current.cells(column)):
            if len(_possible_marks(cell)) == 2 and (marks or "," in cell):
                if not marks and self._table.header.delimiter == ";":
                    return ","
                raise current.place(row, column).error(
                    f"the mark in {quoted(cell)} could be for decimals or for thousands, and the "
                    "other numbers do not settle it; save them with decimal points, not grouped"
                )
        return "."


def _floats(cells: list[str], empty: float) -> Floats:
    if cells[0] == cells[1 % len(cells)] or not all(cells):  # times repeat, and so do blanks
        parsed = {cell: float(cell or empty) for cell in set(cells)}
        return np.fromiter(map(parsed.__getitem__, cells), np.float64, len(cells))
    return np.fromiter(map(float, cells), np.float64, len(cells))


def _possible_marks(cell: str) -> list[str]:
    marked = "," in cell or "." in cell
    return [mark for mark in ".," if marked and _number(cell.strip(), mark) is not None]


def _shown_mark(cells: list[str]) -> str | None:
    return next((marks[0] for marks in map(_possible_marks, cells) if len(marks) == 1), None)


def _number(word: str, mark: str) -> float | None:
    word = word.translate(_RESPELLED)
    if not _SPELLINGS[mark].fullmatch(word):
        return None
    try:
        return float(re.sub(r"[, ]" if mark == "." else r"[. ]", "", word).replace(",", "."))
    except ValueError:
        return None
