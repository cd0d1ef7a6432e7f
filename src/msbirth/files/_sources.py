"""Where a table's text comes from: a file, gzip, a pipe that has ended, or a feed that goes on.

`open_source(path)` gives a `Source`. All but a live `Feed` can be read as often as is needed.
"""

import codecs
import gzip
import io
import os
import select
import shutil
import sys
import time
import zlib
from collections.abc import Collection, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Protocol

from msbirth.files._decoding import GZIP, find_encoding
from msbirth.files.problems import FilePath, Place, display_name

_CHUNK = 1 << 17
# A pipe is taken to go on once it pauses, lasts or grows so much: in seconds, seconds and bytes.
_PAUSE, _WHILE, _BULK = 0.3, 2.0, 1 << 24


class Text(Protocol):
    def read(self, size: int, /) -> str: ...
    def readline(self, size: int, /) -> str: ...
    def close(self) -> None: ...


class Source(Protocol):
    def open(self, ahead: bool) -> Text:
        """From the start. A look `ahead` sees only the beginning of a feed."""

    def wait(self) -> bool:
        """Let a look ahead see more. False if there is no more."""


class Feed(os.PathLike[str]):
    """A pipe, of which `head` has been read. It stands in for its path."""

    def __init__(self, path: FilePath) -> None:
        self._path, self.head, self.is_live = os.fspath(path), b"", False
        self._pipe: Any = None

    def __fspath__(self) -> str:
        return self._path

    __str__ = __fspath__

    def more(self) -> bytes:
        """What has come, after waiting for some. Empty at the end."""
        if self._pipe is None:
            self._pipe = sys.stdin.buffer if self._path == "-" else Path(self._path).open("rb")  # noqa: SIM115
        return bytes(self._pipe.read1(_CHUNK))

    def goes_on(self) -> bool:
        """False for a whole file that is merely piped, whose rows may be in any order."""
        parts, start = [self.more()], time.monotonic()
        try:
            while parts[-1] and time.monotonic() < start + _WHILE and sum(map(len, parts)) < _BULK:
                if not select.select([self._pipe], [], [], _PAUSE)[0]:
                    break
                parts.append(self.more())
        except io.UnsupportedOperation:  # a stand-in for standard input, held in memory
            return False
        except OSError:  # Windows cannot wait on a pipe
            pass
        finally:
            self.head += b"".join(parts)
        return bool(parts[-1]) and not self.head.startswith(GZIP)

    def close(self) -> None:
        if self._pipe and self._path != "-":
            self._pipe.close()


def is_pipe(path: FilePath) -> bool:
    return isinstance(path, Feed) or str(path) == "-" or not Path(path).is_file()


@contextmanager
def open_source(path: FilePath, expected: Collection[str]) -> Iterator[Source]:
    """Words `expected` in the text settle its code page."""
    place, stored = Place(display_name(path)), Path(path)
    with ExitStack() as stack:
        if is_pipe(path):
            feed = stack.enter_context(closing(path if isinstance(path, Feed) else Feed(path)))
            if feed.is_live:
                yield _Arriving(feed, place, expected)
                return
            stored = Path(stack.enter_context(TemporaryDirectory())) / "copy"
            with stored.open("wb") as copy:
                copy.write(feed.head)
                copy.writelines(iter(feed.more, b""))
        with stored.open("rb") as raw:
            is_packed = raw.read(len(GZIP)) == GZIP
        if is_packed:
            packed, stored = stored, Path(stack.enter_context(TemporaryDirectory())) / "plain"
            _unpack(packed, stored, place)
        yield _Stored(stored, place, expected)


def _unpack(packed: Path, plain: Path, place: Place) -> None:
    try:
        with gzip.open(packed) as source, plain.open("wb") as copy:
            shutil.copyfileobj(source, copy)
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise place.error(f"it is gzip, but cut short or damaged: {error}") from None


class _Stored:
    def __init__(self, path: Path, place: Place, expected: Collection[str]) -> None:
        with path.open("rb") as raw:
            self._path, self._encoding = path, find_encoding(raw, place, expected)

    def open(self, ahead: bool) -> Text:
        return self._path.open(encoding=self._encoding, errors="replace")

    def wait(self) -> bool:
        return False


class _Arriving:
    """A live feed. As a `Text`, it hands out the whole lines that have come, however few."""

    def __init__(self, feed: Feed, place: Place, expected: Collection[str]) -> None:
        self._feed, self._place, self._expected = feed, place, expected
        self._text, self._has_ended = "", False

    def open(self, ahead: bool) -> Text:
        head = self._feed.head
        lines = io.BytesIO(head[: head.rfind(b"\n") + 1] or head)
        encoding = find_encoding(lines, self._place, self._expected)
        decoder = io.IncrementalNewlineDecoder(
            codecs.getincrementaldecoder(encoding)("replace"), translate=True
        )
        text = decoder.decode(head)
        if ahead:
            return io.StringIO(text if self._has_ended else text[: text.rfind("\n") + 1])
        self._decoder, self._text = decoder, text
        return self

    def wait(self) -> bool:
        if self._has_ended or len(self._feed.head) > 4 * _CHUNK:
            return False
        self._feed.head += (more := self._feed.more())
        self._has_ended = not more
        return True

    def read(self, size: int, /) -> str:
        self._await_line(size)
        return self._take(self._text.rfind("\n", 0, size) + 1 or size)

    def readline(self, size: int, /) -> str:
        self._await_line(size)
        return self._take(self._text.find("\n", 0, size) + 1 or size)

    def close(self) -> None:
        self._text = ""

    def _await_line(self, longest: int) -> None:
        while not (self._has_ended or "\n" in self._text or len(self._text) >= longest):
            more = self._feed.more()
            self._has_ended = not more
            self._text += self._decoder.decode(more, final=not more)

    def _take(self, count: int) -> str:
        taken, self._text = self._text[:count], self._text[count:]
        return taken
