"""A text table in any of the usual dialects, as blocks of cells that know their lines.

Every CSV file is read through `open_table`. A block of plain lines is split in one go, and any
other goes through the `csv` module a row at a time.
"""

import csv
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from difflib import get_close_matches
from functools import partial
from itertools import chain, islice, repeat

import attrs
import numpy as np

from msbirth._base.checks import Bools, Ints
from msbirth._base.errors import InputError
from msbirth.files._aligned import split_aligned
from msbirth.files._header import ALIGNED, COMMENT_MARKS, find_header, is_header
from msbirth.files._header import Column as Column
from msbirth.files._sources import Source, Text, open_source
from msbirth.files._units import find_unit
from msbirth.files.problems import FilePath, Place, display_name, quoted

LONGEST_LINE = 1 << 17  # characters; the csv module allows as many in a cell
LINES_ABOVE_HEADER = 1_000

_LINES_TO_GIVE_UP = 20  # of a live feed, waiting for a better header
_BLOCK = 1 << 17  # characters
_SPREADSHEET_ERROR = re.compile(r"\s*(?:#[A-Z/0]+[!?]|#N/A|#{3,}(?=[,;\t]\S*\d))")
_RULE = re.compile(r"[-=_+|,;\s]*")


@attrs.frozen
class Block:
    """Some rows of a table."""

    file: str
    lines: Ints
    _cells: list[str]
    _width: int

    def __len__(self) -> int:
        return len(self.lines)

    def cells(self, column: Column) -> list[str]:
        return self._cells[column.index :: self._width]

    def place(self, row: int, column: Column) -> Place:
        return Place(self.file, int(self.lines[row]), column.title)

    def refuse(self, wrong: Bools, column: Column, cause: str) -> None:
        """Raise for the first row that is `wrong`. The cause may quote its cell as {cell}."""
        if wrong.any():
            row = int(wrong.argmax())
            cause = cause.replace("{cell}", quoted(self.cells(column)[row]))
            raise self.place(row, column).error(cause)


class Table:
    """The header of a file, and its rows as often as they are asked for."""

    def __init__(
        self,
        source: Source,
        file: str,
        required: Sequence[str],
        optional: Collection[str],
        expected: Collection[str],
        untitled: Sequence[str],
    ) -> None:
        self.file, self._source, self._expected = file, source, expected
        self._required = essential = [name for name in required if name not in optional]
        optional = [name for name in optional if name not in required]
        header_in = partial(find_header, required=required, optional=optional, untitled=untitled)
        while True:
            with closing(source.open(ahead=True)) as stream:
                text, head = _chunk(stream)
            with suppress(InputError):
                header = header_in(head[: LINES_ABOVE_HEADER + 2], file=file)
                fits = all(map(header.matches, essential)) and any(map(header.matches, optional))
                if len(head) > header.line + (0 if fits else _LINES_TO_GIVE_UP):
                    break
            if not source.wait():
                break
        if "\0" in head[0]:
            raise Place(file, 1).error("it holds binary data, not text")
        self._require_text(text, head, 1)
        del head[LINES_ABOVE_HEADER + 2 :]
        self.header = header_in(head, file=file)
        self._width, self._preamble = len(self.header.titles), self.header.line
        self._header_text = "\0" if self.header.is_assumed else head[self.header.line - 1]
        self._said: set[str] = set()
        self._take_units("".join(head[self._preamble : self._preamble + 1]))
        keys = [name for name in ("sensor", "track", "id") if name in required]
        self._begins_with_name = any(getattr(self.find(name), "index", 1) == 0 for name in keys)
        for name in essential:
            self.column(name)
        self._warn_of_misspellings([*required, *optional])

    def find(self, name: str) -> Column | None:
        found = self.header.matches(name)
        if len(found) > 1:
            raise self.place(found[1]).error(
                f"columns {found[0].index + 1} and {found[1].index + 1} both give {name!r}; "
                "remove or rename one"
            )
        return found[0] if found else None

    def column(self, name: str, reason: str = "") -> Column:
        column = self.find(name)
        if column is None:
            titles = ", ".join(quoted(title) for title in self.header.titles[:20])
            raise self.place().error(
                f"there is no column {name!r}{reason}; the header has {titles}"
            )
        return column

    def place(self, column: Column | None = None) -> Place:
        """Where the header is, or one of its titles."""
        return Place(self.file, self.header.line, column.title if column else None)

    def warn_once(self, topic: str, place: Place, cause: str) -> None:
        if topic not in self._said:
            self._said.add(topic)
            place.warn(cause)

    def blocks(self, ahead: bool = False) -> Iterator[Block]:
        """`ahead` is for a look at the rows while they are being read."""
        with closing(self._source.open(ahead)) as stream:
            first = 1 + sum(1 for _ in islice(_lines(stream), self._preamble))
            for text, lines in iter(partial(_chunk, stream), ("", [""])):
                self._require_text(text, lines, first)
                block = self._plain(text, lines, first) or self._irregular(lines, first, stream)
                first += len(lines)
                if block:
                    yield block

    def _take_units(self, line: str) -> None:
        """Loggers often give the units a row of their own, under the titles."""
        header = self.header
        if header.delimiter == ALIGNED:
            cells = split_aligned(line, header.spans) or []
        else:
            cells = line.split(header.delimiter)
        units = [cell.strip(' "()[]') for cell in cells]
        known = sum(find_unit(unit) is not None for unit in units)
        if len(units) == self._width and known >= 2 and not re.search(r"\d", line):
            pairs = zip(header.titles, units, strict=True)
            titles = [f"{title} ({unit})" if unit.strip("-") else title for title, unit in pairs]
            self.header = attrs.evolve(header, titles=titles)
            self._preamble += 1

    def _warn_of_misspellings(self, names: Sequence[str]) -> None:
        matches = {name: self.header.matches(name) for name in names}
        read = {column.index for found in matches.values() for column in found}
        absent = [name for name, found in matches.items() if not found]
        for index, title in enumerate(self.header.titles):
            word = re.split(r"[(\[]", title)[0].strip().casefold()
            if index not in read and (near := get_close_matches(word, absent, 1, 0.88)):
                self.place(Column(index, title)).warn(f"it is not read; did you mean {near[0]!r}?")

    def _require_text(self, text: str, lines: list[str], first: int) -> None:
        if len(max(lines, key=len)) > LONGEST_LINE:
            number = first + lines.index(max(lines, key=len))
            raise Place(self.file, number).error(
                f"the line is past the limit of {LONGEST_LINE:,} characters"
            )
        if "\0" in text:
            number = first + text.count("\n", 0, text.index("\0"))
            raise Place(self.file, number).error("it holds zero bytes, so the file is damaged")

    def _plain(self, text: str, lines: list[str], first: int) -> Block | None:
        """The block, if each line is a whole row without quotes."""
        delimiter = self.header.delimiter
        if delimiter == ALIGNED or any(mark in text for mark in ('"', "#", "%", "//", "\ufeff")):
            return None
        if set(map(str.count, lines, repeat(delimiter))) != {self._width - 1}:
            return None
        cells = delimiter.join(lines).split(delimiter)
        leading = set(cells[:: self._width])
        if self._header_text in text or any(map(_RULE.fullmatch, leading)):
            return None
        if "time" in text.lower():  # perhaps another header
            return None
        return Block(self.file, np.arange(first, first + len(lines)), cells, self._width)

    def _irregular(self, lines: list[str], first: int, stream: Text) -> Block:
        """The block, row by row. `lines` grows if its last row goes on in the stream."""
        numbers, cells, index = [], [], 0
        while index < len(lines):
            line, number = lines[index].strip("\ufeff\x1a"), first + index
            index += 1
            if self._is_no_row(line):
                continue
            if "time" in line.lower() and is_header(line, self._required):
                raise Place(self.file, number).error(
                    f"{quoted(line)} is a second header, which differs from the first; give the "
                    "files apart, as in: msbirth track scene.toml first.csv second.csv"
                )
            if self.header.delimiter == ALIGNED:
                row = self._aligned(line, number)
            elif '"' in line:
                row, more = self._quoted(line, number, _onwards(lines, index, stream))
                index += more
            else:
                row = line.split(self.header.delimiter)
            if any(map(str.strip, row)):
                numbers.append(number)
                cells += row if len(row) == self._width else self._fitted(row, number)
        return Block(self.file, np.array(numbers, np.int64), cells, self._width)

    def _is_no_row(self, line: str) -> bool:
        """Blank, a rule, the header again where two files were joined, or a comment."""
        if line == self._header_text or _RULE.fullmatch(line):
            return True
        if not line.lstrip().startswith(COMMENT_MARKS) or _SPREADSHEET_ERROR.match(line):
            return False
        if not self._begins_with_name:
            return True
        if self.header.delimiter == ALIGNED:
            cells = split_aligned(line, self.header.spans) or []
        else:
            cells = line.split(self.header.delimiter)
        # A name may begin with a comment's mark, as in "#1".
        return len(cells) != self._width or not (
            cells[0].strip() in self._expected or re.match(r"\s*[#%/]+[^#%/\s]", line)
        )

    def _aligned(self, line: str, number: int) -> list[str]:
        row = split_aligned(line, self.header.spans)
        if row is None:
            raise Place(self.file, number).error(
                f"{quoted(line)} has neither one cell for each of the {self._width} columns nor "
                "its cells under their titles; write NaN in an empty cell, and quote a name that "
                "holds a space"
            )
        return row

    def _quoted(self, line: str, number: int, rest: Iterator[str]) -> tuple[list[str], int]:
        """The row, and how many more lines it took."""
        read = partial(csv.reader, delimiter=self.header.delimiter, skipinitialspace=True)
        try:
            row = next(read([line + "\n"]))
            if not row[-1].endswith("\n"):
                return row, 0
            # Strictly, or a stray quote would swallow the rows below it.
            reader = read((text + "\n" for text in chain([line], rest)), strict=True)
            return next(reader), reader.line_num - 1
        except csv.Error:
            raise Place(self.file, number).error("a quote opens here and is not closed") from None

    def _fitted(self, row: list[str], number: int) -> list[str]:
        count = f"the row has {len(row)} cells and the header {self._width}"
        if any(map(str.strip, row[self._width :])):
            hint = "; decimal commas need quotes, or another delimiter"
            raise Place(self.file, number).error(count + hint * (self.header.delimiter == ","))
        if len(row) == 1:
            raise Place(self.file, number).error(
                f"{quoted(row[0])} is not a row of {self._width} cells; a comment begins with #"
            )
        if any(map(str.strip, self.header.titles[len(row) :])):
            self.warn_once("short", Place(self.file, number), f"{count}; the last count as empty")
        return (row + [""] * self._width)[: self._width]


@contextmanager
def open_table(
    path: FilePath,
    required: Sequence[str],
    optional: Collection[str],
    expected: Collection[str] = (),
    untitled: Sequence[str] = (),
) -> Iterator[Table]:
    """The table with the `required` columns. Words `expected` in it settle its code page.

    One that is `optional` too helps to find the header, but may be missing.
    A table of nothing but numbers, with at least so many columns, gets the titles `untitled`.
    """
    with open_source(path, expected) as source:
        yield Table(source, display_name(path), required, optional, expected, untitled)


def _chunk(stream: Text) -> tuple[str, list[str]]:
    """The next whole lines, as one text and apart."""
    text = stream.read(_BLOCK)
    text += "" if text.endswith("\n") else stream.readline(LONGEST_LINE + 1)
    return text, text.removesuffix("\n").split("\n")


def _lines(stream: Text) -> Iterator[str]:
    return iter(partial(stream.readline, LONGEST_LINE + 1), "")


def _onwards(lines: list[str], index: int, stream: Text) -> Iterator[str]:
    yield from islice(lines, index, len(lines))
    for line in _lines(stream):
        lines.append(line.removesuffix("\n"))
        yield lines[-1]
