"""Finding the header among the first lines of a table, and what its titles mean."""

import csv
import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from functools import cached_property

import attrs

from msbirth.files._aligned import Span, title_spans
from msbirth.files._units import find_unit
from msbirth.files.problems import Place, quoted

COMMENT_MARKS = ("#", "%", "//")
ALIGNED = " "

_DELIMITERS = (",", ";", "\t", "|")
_BRACKETED = re.compile(r"(.*?)[\s_]*[(\[]([^()\[\]]*)[)\]]")
_SIGNED = re.compile(r"(.*?)([°º%])")
_LONGEST_TITLE = 200
_NUMERIC = re.compile(r"[\s\"]*[-+.,]*\d[-+.,:/\deETZ ]*[\s\"]*")
_SYNONYMS = {
    "time": ("timestamp", "t", "datetime", "utc", "unixtime"),
    "sensor": ("sensorid", "sensorname"),
    "track": ("trackid",),
    "id": ("targetid", "target"),
    "latitude": ("lat",),
    "longitude": ("lon", "long", "lng"),
    "altitude": ("alt",),
    "score": ("confidence", "conf"),
    "bearing": ("azimuth",),
    "azimuth": ("bearing",),
    "bearing_std": ("azimuthstd",),
    "azimuth_std": ("bearingstd",),
}


@attrs.frozen
class Column:
    index: int
    title: str
    """As the file spells it."""
    unit: str = ""


@attrs.frozen
class Header:
    line: int
    delimiter: str
    titles: Sequence[str]
    spans: Sequence[Span] = ()
    """Where each title stands, if the columns are aligned with spaces."""
    is_assumed: bool = False
    """Whether the table has no header, and its rows begin below `line`."""

    def matches(self, name: str) -> list[Column]:
        """The columns whose title is `name`, or else that with a unit appended, or a synonym."""
        for wanted in (_letters(name), *_SYNONYMS.get(name, ())):
            for appended in (False, True):
                if found := self._columns.get((wanted, appended)):
                    return found
        return []

    @cached_property
    def _columns(self) -> dict[tuple[str, bool], list[Column]]:
        columns = defaultdict(list)
        for index, title in enumerate(self.titles):
            for name, unit, appended in _meanings(title.strip().strip("'\"")):
                columns[_letters(name), appended].append(Column(index, title.strip(), unit))
        return columns


def find_header(
    lines: Sequence[str],
    required: Sequence[str],
    optional: Collection[str],
    file: str,
    untitled: Sequence[str] = (),
) -> Header:
    """The line, and the way to split it, that names most of the columns, or else `untitled`."""
    best, best_score = None, (0, False, 0)
    for number, line in enumerate(lines, 1):
        if best and best_score[0] == len(required) and best_score[2] and _is_row(line, best):
            break
        for header in _readings(number, line):
            named = sum(bool(header.matches(name)) for name in required)
            others = sum(bool(header.matches(name)) for name in optional)
            score = named, not line.lstrip().startswith(COMMENT_MARKS), others
            if score > best_score and (named or others):
                best, best_score = header, score
    wanted = ", ".join(required)
    if not any(map(str.strip, lines)):
        raise Place(file).error(f"it is empty; it needs a header with the columns {wanted}")
    is_titled = best is not None and best.matches(required[0])
    if untitled and not is_titled and (assumed := next(_assumed(lines, untitled), None)):
        return assumed
    if best is None:
        raise Place(file, 1).error(f"found no header; it needs one with the columns {wanted}")
    for number, line in enumerate(lines[: best.line - 1], 1):
        if _is_row(line, best):
            raise Place(file, number).error(
                f"{quoted(line)} looks like data, but the header comes later, on line {best.line}; "
                "move it below the header, or begin it with #"
            )
    return best


def _assumed(lines: Sequence[str], titles: Sequence[str]) -> Iterator[Header]:
    """A header above each line that is a row of at least so many numbers, but for a slip or two."""
    for number, line in enumerate(lines):
        for delimiter in (";", "\t", ",", ALIGNED):
            cells = line.split(None if delimiter == ALIGNED else delimiter)
            numeric = sum(_NUMERIC.fullmatch(cell) is not None for cell in cells)
            if len(cells) >= len(titles) and numeric >= len(titles) - 2:
                spans = [word.span() for word in re.finditer(r"\S+", line)]
                padded = [*titles, *[""] * (len(cells) - len(titles))]
                yield Header(number, delimiter, padded, spans, is_assumed=True)


def is_header(line: str, required: Sequence[str]) -> bool:
    """Whether a line among the rows has the titles of the `required` columns, and no number."""
    return any(
        all(map(header.matches, required)) and not any(map(_NUMERIC.fullmatch, header.titles))
        for header in _readings(0, line)
    )


def _readings(number: int, line: str) -> Iterator[Header]:
    bare = re.sub(r"^\s*(?:[#%]+|//)", lambda mark: " " * len(mark[0]), line)
    for delimiter in _DELIMITERS:
        if delimiter in bare and not (delimiter == "\t" and "\t\t" in bare.strip()):
            with suppress(csv.Error):
                titles = next(csv.reader([bare], delimiter=delimiter, skipinitialspace=True))
                yield Header(number, delimiter, titles)
    bare = bare.expandtabs()
    for spans in title_spans(bare):
        yield Header(number, ALIGNED, [bare[start:end].strip('"') for start, end in spans], spans)


def _is_row(line: str, header: Header) -> bool:
    """Whether a line has a cell for each title, and mostly numbers in them."""
    cells = line.split(None if header.delimiter == ALIGNED else header.delimiter)
    numeric = sum(_NUMERIC.fullmatch(cell) is not None for cell in cells)
    fits = len(cells) == len(header.titles) and not line.lstrip().startswith(COMMENT_MARKS)
    return fits and numeric >= 2 and 2 * numeric > sum(bool(cell.strip()) for cell in cells)


def _letters(title: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", title).casefold())


def _meanings(title: str) -> Iterator[tuple[str, str, bool]]:
    """Each name and unit that a title may be, and whether the unit is merely appended."""
    if len(title) > _LONGEST_TITLE:
        return
    if bracketed := _BRACKETED.fullmatch(title):
        yield bracketed[1], bracketed[2].strip(), False
        return
    if signed := _SIGNED.fullmatch(title):
        yield signed[1], signed[2], False
        return
    yield title, "", False
    for gap in re.finditer(r"[\s_/,]+(?:in[\s_]+)?|(?<=[a-z])(?=[A-Z])", title):
        if find_unit(unit := title[gap.end() :]):
            yield title[: gap.start()], unit, True
