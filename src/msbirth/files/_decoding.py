"""Which encoding a text file is in."""

import codecs
import re
import unicodedata
from collections.abc import Collection
from contextlib import suppress
from functools import partial
from typing import BinaryIO

from msbirth.files.problems import Place

GZIP = b"\x1f\x8b"

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16's, which it begins with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    GZIP: "compressed with gzip",
    b"MATLAB 5.0 MAT": "a MATLAB data file",
    b"MATLAB 7.3 MAT": "a MATLAB data file",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy array",
    b"PAR1": "a Parquet file",
}
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp1258"),
    *("cp874", "cp932", "gb18030", "cp949", "cp950", "euc_jp", "mac_roman", "mac_cyrillic"),
    *("cp850", "cp852", "cp866", "koi8_r", "koi8_u"),
    *(f"iso8859_{part}" for part in (1, 2, 4, 5, 6, 7, 8, 13, 15)),
)
_SIGNS = re.compile(r"[(\[][°º][)\]]|[a-z]°(?!\S)|[µμ]s")  # in the units of a header
_CHUNK = 1 << 16
_SAMPLE = 1 << 18


def find_encoding(stream: BinaryIO, place: Place, expected: Collection[str] = ()) -> str:
    """The encoding of a stream that can seek.

    A file in a legacy code page does not say which. It is the one in which most of the `expected`
    words appear, and only without any is it a guess from the statistics of the text.
    """
    head = stream.read(_CHUNK)
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    for mark, kind in _NOT_TEXT.items():
        if head.startswith(mark):
            raise place.error(f"it is {kind}, not text; save it as plain text")
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 + 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    if _is_utf8(stream):
        return "utf-8"
    return _code_page(_beyond_ascii(stream), expected)


def _is_utf8(stream: BinaryIO) -> bool:
    stream.seek(0)
    try:
        for _ in codecs.iterdecode(iter(partial(stream.read, _CHUNK), b""), "utf-8"):
            pass
    except UnicodeDecodeError:
        return False
    return True


def _beyond_ascii(stream: BinaryIO) -> bytes:
    """The distinct words that tell code pages apart, from the whole file."""
    stream.seek(0)
    words: dict[bytes, None] = {}
    while len(words) < _SAMPLE and (chunk := stream.read(_CHUNK) + stream.readline(_CHUNK)):
        if not chunk.isascii():
            parts = chunk.translate(bytes.maketrans(b",;", b"  ")).split()
            words |= dict.fromkeys(word for word in parts if not word.isascii())
    return b" ".join(words)


def _code_page(sample: bytes, expected: Collection[str]) -> str:
    words = unicodedata.normalize("NFC", " ".join(expected)).replace(",", " ").replace(";", " ")
    telling = {word for word in words.split() if not word.isascii()}
    texts = {}
    for encoding in _CODE_PAGES:
        with suppress(UnicodeDecodeError):
            texts[encoding] = unicodedata.normalize("NFC", sample.decode(encoding))
    texts["utf-8"] = sample.decode(errors="replace")  # but for a stray byte, as in a comment
    found = {
        encoding: (sum(len(word) for word in telling if word in text), bool(_SIGNS.search(text)))
        for encoding, text in texts.items()
    }
    best = max(found, key=found.__getitem__)
    if any(found[best]):
        return best
    from charset_normalizer import from_bytes

    guesses = from_bytes(sample, cp_isolation=list(found))
    guess = guesses.best()
    # A few accents are little evidence, so the commonest code page wins unless it reads badly.
    plausible = any(best in each.could_be_from_charset and not each.chaos for each in guesses)
    return best if guess is None or plausible else guess.encoding
