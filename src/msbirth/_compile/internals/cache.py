"""`keep_on_disk(dispatcher)` gives a kernel a cache whose failures cost no more than a compile.

Numba's own raises when the disk is full or a file is cut short, and runs a file with a wrong byte.
Its index of signatures can also mix up two processes that write at once. Here each signature has
one file, which begins with its checksum.
"""

# ruff: noqa: SLF001

import hashlib
import pickle
import sys
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

_CHECKSUM_SIZE = hashlib.sha256().digest_size


def keep_on_disk(dispatcher: Any) -> None:
    with suppress(RuntimeError):  # Numba's way to say that no cache folder is writable
        cache = FunctionCache(dispatcher.py_func)
        cache._cache_file = _Files(Path(cache.cache_path), dispatcher.py_func.__qualname__)
        save = cache.save_overload

        def save_if_possible(*arguments: Any) -> None:
            with suppress(OSError):
                save(*arguments)

        cache.save_overload = save_if_possible
        dispatcher._cache = cache


class _Files:
    """Stands in for Numba's `IndexDataCacheFile`. A key is a signature, the CPU and the code."""

    def __init__(self, folder: Path, kernel: str) -> None:
        self._folder, self._kernel = folder, kernel

    def load(self, key: Any) -> Any:
        with suppress(OSError, ImportError, AttributeError):  # or a class in it has since moved
            content = self._path(key).read_bytes()
            checksum, data = content[:_CHECKSUM_SIZE], content[_CHECKSUM_SIZE:]
            if hashlib.sha256(data).digest() == checksum:
                return pickle.loads(data)
        return None

    def save(self, key: Any, compiled: Any) -> None:
        data, path = dumps(compiled), self._path(key)
        partial = path.with_suffix(f".{uuid.uuid4().hex[:8]}.tmp")
        try:
            partial.write_bytes(hashlib.sha256(data).digest() + data)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._kernel}.*.nbc"):
            path.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        signature, *rest = key
        rest += sys.implementation.cache_tag, numba.__version__
        if getattr(sys, "frozen", False):  # a bundled program has no sources to digest
            rest.append(Path(sys.executable).stat().st_mtime)
        name = hashlib.sha256(repr([*map(str, signature), *rest]).encode()).hexdigest()[:16]
        return self._folder / f"{self._kernel}.{name}.nbc"
