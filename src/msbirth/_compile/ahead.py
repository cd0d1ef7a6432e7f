"""Compiles on the other cores: `with compiling_ahead(rehearsal): work()`.

Numba compiles on one thread, each kernel when it is first called. If `work` has to compile at all,
worker processes run `rehearsal`, a tiny piece of such work, as plain Python. That tells them which
kernels it calls, and with what types. They compile those into the cache, from the last to the
first, while `work` goes on from the first and finds the later ones ready.

Nothing waits for a worker or needs it to succeed, and none outlives the block.
"""

import gc
import os
import pkgutil
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numba
from numba.core import event

Rehearsal = Callable[[], object]
Call = tuple[Any, tuple[Any, ...]]

_MOST_WORKERS = 3  # each takes some 200 MB, and more would wait on the largest kernel


@contextmanager
def compiling_ahead(rehearsal: Rehearsal) -> Iterator[None]:
    """`rehearsal` is a module's own function, which workers import by its name."""
    name = f"{rehearsal.__module__}:{rehearsal.__name__}"
    with ExitStack() as workers, event.install_listener("numba:compile", _Cue(name, workers)):
        yield


class _Cue(event.Listener):  # type: ignore[misc]
    """Starts the workers at the first kernel that is compiled and can be cached."""

    def __init__(self, rehearsal: str, workers: ExitStack) -> None:
        self._rehearsal, self._workers = rehearsal, workers
        # In a bundled program `sys.executable` is that program, and no Python.
        spare = 0 if getattr(sys, "frozen", False) else numba.config.NUMBA_NUM_THREADS - 1
        self._unstarted = min(spare, _MOST_WORKERS)

    def on_start(self, compiling: Any) -> None:
        if compiling.data["dispatcher"].stats.cache_path:
            count, self._unstarted = self._unstarted, 0
            for number in range(count):
                with suppress(OSError):
                    self._workers.enter_context(_worker(self._rehearsal, (number + 1) / count))

    def on_end(self, _: Any) -> None:
        pass


@contextmanager
def _worker(rehearsal: str, share: float) -> Iterator[None]:
    paths = {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, rehearsal, str(share)],
        env=os.environ | paths | {"NUMBA_CACHE_DIR": numba.config.CACHE_DIR},
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    ) as process:
        try:
            yield
        finally:
            process.kill()


def calls_in(rehearsal: Rehearsal) -> list[Call]:
    """Each kernel and its arguments' types, in order. Not for a process with other work to do."""
    from unittest.mock import patch

    calls: dict[Call, None] = {}

    def note_and_interpret(function: Any, *arguments: Any) -> Any:
        if function.targetoptions.get("nogil"):  # a kernel, and no routine
            calls[function, tuple(map(numba.typeof, arguments))] = None
        return function.py_func(*arguments)

    with patch.object(type(numba.njit(rehearsal)), "__call__", note_and_interpret):
        rehearsal()
    return list(calls)


def _work(rehearsal: str, share: float) -> None:
    """Compile backwards from that share of the way through the rehearsal."""
    threading.Thread(target=_end_with_parent, daemon=True).start()
    calls = calls_in(pkgutil.resolve_name(rehearsal))
    for kernel, types in reversed(calls[: round(share * len(calls))]):
        kernel.compile(types)


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    gc.set_threshold(100_000)  # compiling makes millions of lasting objects
    _work(sys.argv[1], float(sys.argv[2]))
