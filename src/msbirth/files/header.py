"""Finding the header among the first lines of a table, and what its titles mean."""

import csv
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress

import attrs

from msbirth.files.aligned import Span, title_spans
from msbirth.files.problems import Place, quoted
from msbirth.files.units import find_unit

COMMENT_MARKS = ("#", "%", "//")
ALIGNED = " "

_DELIMITERS = (",", ";", "\t", "|")
_BRACKETED = re.compile(r"(.*?)[\s_]*[(\[]([^()\[\]]*)[)\]]")
_SYNONYMS = {
    "time": ("timestamp", "t", "datetime", "utc"),
    "sensor": ("sensorid", "sensorname"),
    "track": ("trackid",),
    "id": ("targetid", "target"),
    "bearing": ("azimuth",),
    "azimuth": ("bearing",),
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

    def matches(self, name: str) -> list[Column]:
        """The columns whose title is `name`, or else a synonym of it."""
        for wanted in (_letters(name), *_SYNONYMS.get(name, ())):
            found = [
                Column(index, title.strip(), unit)
                for index, title in enumerate(self.titles)
                if (unit := _unit_after(wanted, title)) is not None
            ]
            if found:
                return found
        return []


def find_header(
    lines: Sequence[str], required: Sequence[str], optional: Collection[str], file: str
) -> Header:
    """The line, and the way to split it, that names most of the columns."""
    best, best_score = None, (0, 0, False)
    for number, line in enumerate(lines, 1):
        if best_score[0] == len(required) and _looks_like_data(line):
            break
        for header in _readings(number, line):
            score = (
                sum(bool(header.matches(name)) for name in required),
                sum(bool(header.matches(name)) for name in optional),
                not line.lstrip().startswith(COMMENT_MARKS),
            )
            if score > best_score and any(score[:2]):
                best, best_score = header, score
    wanted = ", ".join(required)
    if not any(map(str.strip, lines)):
        raise Place(file).error(f"it is empty; it needs a header with the columns {wanted}")
    if best is None:
        raise Place(file, 1).error(f"found no header; it needs one with the columns {wanted}")
    for number, line in enumerate(lines[: best.line - 1], 1):
        cells = line.split(None if best.delimiter == ALIGNED else best.delimiter)
        if len(cells) == len(best.titles) and _looks_like_data(line):
            raise Place(file, number).error(
                f"{quoted(line)} looks like data, but the header comes later, on line {best.line}; "
                "move it below the header, or begin it with #"
            )
    return best


def _readings(number: int, line: str) -> Iterator[Header]:
    bare = re.sub(r"^\s*(?:[#%]+|//)", lambda mark: " " * len(mark[0]), line)
    for delimiter in _DELIMITERS:
        if delimiter in bare:
            with suppress(csv.Error):
                titles = next(csv.reader([bare], delimiter=delimiter, skipinitialspace=True))
                yield Header(number, delimiter, titles)
    bare = bare.expandtabs()
    for spans in title_spans(bare):
        yield Header(number, ALIGNED, [bare[start:end].strip('"') for start, end in spans], spans)


def _looks_like_data(line: str) -> bool:
    words = re.findall(r"[^\s,;|\"]+", line)
    numeric = sum(bool(re.fullmatch(r"[-+.]*\d[-+.:/\deETZ]*", word)) for word in words)
    return numeric >= 2 and numeric * 2 >= len(words) and not line.startswith(COMMENT_MARKS)


def _letters(title: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", title).casefold())


def _unit_after(letters: str, title: str) -> str | None:
    """The unit, or "", if the title is that name; None if it is another."""
    title = title.strip().strip("'\"")
    if not _letters(title).startswith(letters):
        return None
    if (bracketed := _BRACKETED.fullmatch(title)) and _letters(bracketed[1]) == letters:
        return bracketed[2].strip()
    for gap in re.finditer(r"[\s_/,]+(?:in[\s_]+)?|(?=[°º%])", title):
        unit = title[gap.end() :]
        if _letters(title[: gap.start()]) == letters and find_unit(unit):
            return unit
    return "" if _letters(title) == letters else None
