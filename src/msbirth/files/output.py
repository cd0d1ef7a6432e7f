"""Output that is written whole or not at all, and never over an input."""

import errno
import os
import secrets
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import combinations, product
from pathlib import Path
from typing import BinaryIO, TextIO

from msbirth._base.errors import InputError
from msbirth.files.problems import FilePath

_unfinished: set[Path] = set()


@contextmanager
def atomic_output(path: FilePath) -> Iterator[BinaryIO]:
    """A stream whose bytes replace the file at `path` once the block ends without an error.

    "-" is standard output. That, a pipe or a device cannot be replaced, and is written as it goes.
    """
    if is_standard_output(path):
        sys.stdout.flush()
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    earlier = _status(path, sys.stdout)
    if earlier and not stat.S_ISREG(earlier.st_mode):
        with _naming(path), Path(path).open("wb") as stream:
            yield stream
        return
    if earlier and not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(path))
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.part")
    _unfinished.add(draft)
    try:
        with _naming(path, draft):
            with draft.open("xb") as stream:
                if earlier:
                    with suppress(PermissionError):  # some file systems have no modes
                        draft.chmod(stat.S_IMODE(earlier.st_mode))
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(target)
    finally:
        with suppress(OSError):
            draft.unlink()
        _unfinished.discard(draft)


@contextmanager
def growing_output(path: FilePath) -> Iterator[BinaryIO]:
    """As `atomic_output`, but written in place, so that it can be followed and survives Ctrl-C.

    After an error the earlier file is back, and what was written has `.partial` added to its name.
    """
    status = _status(path, sys.stdout)
    if is_standard_output(path) or (status and not stat.S_ISREG(status.st_mode)):
        with atomic_output(path) as stream:
            yield stream
        return
    target = Path(os.path.realpath(path))
    earlier = target.with_name(f"{target.name[:200]}.{secrets.token_hex(4)}.earlier")
    with _naming(path):
        if status:
            target.open("ab").close()
            target.rename(earlier)
        try:
            with target.open("xb") as stream:
                yield stream
        except Exception:
            if status:
                with suppress(OSError):
                    target.replace(target.with_name(f"{target.name}.partial"))
                earlier.replace(target)
            raise
        finally:
            if target.exists():
                earlier.unlink(missing_ok=True)


def discard_unfinished() -> None:
    """Remove every draft, in a process that is about to end without unwinding."""
    for draft in list(_unfinished):
        with suppress(OSError):
            draft.unlink()


def protect_inputs(inputs: Iterable[FilePath | None], outputs: Iterable[FilePath | None]) -> None:
    """Refuse an output that is an input or another output, under any name or link."""
    sources, targets = ([path for path in paths if path] for paths in (inputs, outputs))
    for source, target in product(sources, targets):
        read, written = _status(source, sys.stdin), _status(target, sys.stdout)
        if read and written and stat.S_ISREG(read.st_mode) and os.path.samestat(read, written):
            raise InputError(f"the output {target} would overwrite the input {source}")
    for first, second in combinations(targets, 2):
        if _same_file(first, second) and not Path(first).is_char_device():
            raise InputError(f"the outputs {first} and {second} are the same file")


def is_standard_output(path: FilePath) -> bool:
    return str(path) == "-" or _same_file(path, "-")


def _same_file(first: FilePath, second: FilePath) -> bool:
    one, other = _status(first, sys.stdout), _status(second, sys.stdout)
    if one and other:
        return os.path.samestat(one, other)
    return os.path.realpath(first) == os.path.realpath(second)


def _status(path: FilePath, dash: TextIO) -> os.stat_result | None:
    try:
        return os.fstat(dash.fileno()) if str(path) == "-" else Path(path).stat()
    except (OSError, ValueError, AttributeError):  # absent, or a stand-in for the stream
        return None


@contextmanager
def _naming(path: FilePath, draft: Path | None = None) -> Iterator[None]:
    """Have a failure to write, such as a full disk, name the file that the user asked for."""
    try:
        yield
    except OSError as error:
        if error.errno and error.filename in (None, str(draft)):
            error.filename, error.filename2 = str(path), None
        raise
