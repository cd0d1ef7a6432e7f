"""Splitting lines whose columns are set apart by spaces."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

Span = tuple[int, int]

_QUOTED = r'"(?:[^"]|"")*"'
_DATE_AND_TIME = r"\d+[-/.]\w+[-/.]\d+ \d+:\d\d\S*(?: (?:[AaPp][Mm]|UTC|GMT)\b)?"
_PHRASE = re.compile(rf"{_QUOTED}|\S+(?: \S+)*")
_WORD = re.compile(rf"{_QUOTED}|{_DATE_AND_TIME}|\S+")
_WORD_WITH_UNIT = re.compile(rf"{_QUOTED}|[^\s(\[]+(?: *[(\[][^)\]]*[)\]])?")


def title_spans(line: str) -> Iterator[list[Span]]:
    """The ways to read a header: with wide gaps between its titles, or with any gap."""
    for pattern in (_PHRASE, _WORD_WITH_UNIT):
        yield [match.span() for match in pattern.finditer(line)]


def split_aligned(line: str, titles: Sequence[Span]) -> list[str] | None:
    """One cell for each title, or None if the line does not say which cell is whose."""
    line = line.expandtabs()
    one_space_apart = all(start == end + 1 for (_, end), (start, _) in pairwise(titles))
    if one_space_apart and '"' not in line and line.count(" ") == len(titles) - 1:
        return line.split(" ")
    phrases, words = list(_PHRASE.finditer(line)), list(_WORD.finditer(line))
    if len(phrases) == len(titles):
        return [_unquoted(phrase[0]) for phrase in phrases]
    if len(phrases) > 1 and (cells := _by_position(phrases, titles)) is not None:
        return cells
    if len(words) == len(titles):
        return [_unquoted(word[0]) for word in words]
    return _by_position(words, titles)


def _by_position(parts: Sequence[re.Match[str]], titles: Sequence[Span]) -> list[str] | None:
    """Cells are empty or hold spaces, so each part must stand under one title alone."""
    cells = [""] * len(titles)
    for part in parts:
        above = [
            index
            for index, (start, end) in enumerate(titles)
            if start < part.end() and part.start() < end
        ]
        if len(above) != 1 or cells[above[0]]:
            return None
        cells[above[0]] = _unquoted(part[0])
    return cells


def _unquoted(cell: str) -> str:
    return cell[1:-1].replace('""', '"') if re.fullmatch(_QUOTED, cell) else cell
