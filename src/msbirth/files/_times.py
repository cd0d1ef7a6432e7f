"""A table's times, as seconds: plain numbers, dates with a time of day, or a clock alone."""

import re
from datetime import UTC, datetime
from functools import cached_property

import numpy as np

from msbirth._base.checks import Floats
from msbirth.files._numbers import Numbers
from msbirth.files._table import Block, Table
from msbirth.files.problems import quoted

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_CLOCK_OR_DATE = re.compile(
    r"\s*(?:\d+:\d|\d{8}T|\d{1,4}([-/. ])(?:\d\d?|[a-z]{3,})\1\d|[a-z]{3,}\.? \d+,? \d)", re.I
)
_CLOCK = re.compile(r"(?:(\d{1,9}):)?([0-5]?\d):([0-5]\d(?:[.,]\d+)?)(?: ?([AP]M))?", re.I)
_WRITTEN_DATE = re.compile(
    r"(?P<first>\w+)[-/. ]+(?P<second>\w+)[-/., ]+(?P<third>\d+)"
    r"(?:[T, ]+(?P<hour>\d\d?)(?P<rest>:[\d:.,]+) ?(?P<half>[AP]M)? ?(?P<zone>Z|[-+][\d:]+)?)?",
    re.IGNORECASE,
)


class Times:
    """Reads the time column, whose cells are all of the form of its first."""

    def __init__(self, table: Table, numbers: Numbers) -> None:
        self._table, self._numbers = table, numbers
        self._column, self._date = table.column("time"), table.find("date")
        self._form: str | None = None

    def read(self, block: Block) -> Floats:
        column, cells = self._column, block.cells(self._column)
        if self._form is None and not _CLOCK_OR_DATE.match(cells[0]):
            self._form = "a number"
        if self._form == "a number":
            values = self._numbers.read(block, column)
            block.refuse(np.isnan(values), column, "the time is missing: the cell holds {cell}")
            scale = self._numbers.scale(column, "time")
            return values * scale if scale >= 1 else values / round(1 / scale)
        cells, seconds = self._texts(block), {}
        for cell in dict.fromkeys(cells):
            try:
                seconds[cell], form = self._seconds(cell.strip())
                self._form = self._form or form
                if form != self._form:
                    raise ValueError(f"is {form}, but the file's first time is {self._form}")
            except (ValueError, OverflowError) as error:
                raise block.place(cells.index(cell), column).error(
                    f"{quoted(cell)} {error}"
                ) from None
        return np.fromiter(map(seconds.__getitem__, cells), np.float64, len(cells))

    def _texts(self, block: Block) -> list[str]:
        """The cells, each after its date where that has a column of its own."""
        cells = block.cells(self._column)
        if self._date is None or not re.match(r"\s*\d+:", cells[0]):
            return cells
        pairs = zip(block.cells(self._date), cells, strict=True)
        return [f"{date.strip()} {clock.strip()}" for date, clock in pairs]

    def _seconds(self, text: str) -> tuple[float, str]:
        if clock := _CLOCK.fullmatch(text):
            hours, minutes, seconds, half = clock.groups()
            if hours is None and seconds.isdigit():
                raise ValueError(
                    "could be hours and minutes, or minutes and seconds; give all three"
                )
            whole = 3600 * _hour(hours, half) + 60 * int(minutes)
            return whole + float(seconds.replace(",", ".")), "a time without a date"
        moment = self._moment(re.sub(r" ?(?:UTC|GMT|z)$", "Z", text))
        if moment.tzinfo is None:
            return moment.replace(tzinfo=UTC).timestamp(), "a date without a time zone"
        return moment.timestamp(), "a date with a time zone"

    def _moment(self, text: str) -> datetime:
        try:
            return datetime.fromisoformat(text)
        except ValueError:
            written = _WRITTEN_DATE.fullmatch(text)
        if written is None:
            raise ValueError("is not a time like the others, such as 2024-03-31T12:00:00.5")
        year, month, day = self._calendar(*written.group("first", "second", "third"))
        hour = _hour(written["hour"], written["half"])
        clock = f"{hour:02}{written['rest'] or ':00'}{(written['zone'] or '').upper()}"
        try:
            return datetime.fromisoformat(f"{year}-{month:0>2}-{day:0>2}T{clock}")
        except ValueError:
            raise ValueError("is not a date and time that exist") from None

    def _calendar(self, first: str, second: str, third: str) -> tuple[str, str, str]:
        """The year, month and day."""
        if first.isdigit() and len(first) == 4:
            return first, _month(second), third
        if len(third) != 4:
            raise ValueError("does not say which part is the year; write it as 2024-03-31")
        if not (first.isdigit() and second.isdigit()):
            day_first = first.isdigit()
        elif self._day_first is None and int(first) != int(second):
            raise ValueError(
                "has a day and a month that could be swapped, and no other date in the file "
                "settles it; write dates as year-month-day"
            )
        else:
            day_first = bool(self._day_first)
        return (third, _month(second), first) if day_first else (third, _month(first), second)

    @cached_property
    def _day_first(self) -> bool | None:
        """What the first date in the file with a part above 12 shows."""
        for block in self._table.blocks(ahead=True):
            for cell in dict.fromkeys(self._texts(block)):
                parts = re.match(r"\s*(\d\d?)[-/. ]+(\d\d?)[-/. ]", cell)
                if parts and max(int(parts[1]), int(parts[2])) > 12:
                    return int(parts[1]) > 12
        return None


def _hour(digits: str | None, half: str | None) -> int:
    hour = int(digits or 0)
    return hour % 12 + 12 * (half.upper() == "PM") if half and hour <= 12 else hour


def _month(word: str) -> str:
    named = (str(number) for number, name in enumerate(_MONTHS, 1) if name.startswith(word.lower()))
    return next(named, word) if len(word) >= 3 else word
