"""Spread jobs over local processes or a Dask cluster, and yield results as they come."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from contextlib import suppress
from importlib import import_module
from multiprocessing.connection import Connection
from typing import TypeVar

from msbirth import InputError

Job = TypeVar("Job")
Result = TypeVar("Result")

_CONNECT_SECONDS = 10


def on_processes(
    function: Callable[[Job], Result], jobs: Sequence[Job], workers: int | None = None
) -> Generator[Result, None, None]:
    """`workers` defaults to one a core. They end when the generator is closed or we die."""
    if workers == 1:
        yield from map(function, jobs)
        return
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    with lifeline, held, ProcessPoolExecutor(workers, context, _start, (lifeline,)) as pool:
        try:
            for future in as_completed([pool.submit(function, job) for job in jobs]):
                yield future.result()
        except BrokenExecutor:
            raise ChildProcessError("a worker process died, perhaps for lack of memory") from None
        except BaseException:
            held.close()
            raise


def _start(lifeline: Connection) -> None:
    def exit_when_cut() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle
    threading.Thread(target=exit_when_cut, daemon=True).start()


def on_cluster(
    function: Callable[[Job], Result], jobs: Sequence[Job], scheduler: str
) -> Generator[Result, None, None]:
    try:
        distributed = import_module("distributed")
    except ImportError:
        raise InputError("a cluster needs Dask: install msbirth[cluster]") from None
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler!r}: {error}") from None
    with client:
        futures = [client.submit(function, job, pure=False) for job in jobs]
        for future in distributed.as_completed(futures, loop=client.loop):
            yield future.result()
