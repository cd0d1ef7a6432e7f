"""Ctrl-C that works while a compiled kernel runs.

Python handles a signal only between bytecodes, which a long kernel puts off. Kernels release the
GIL, so a second thread can hear of the signal through `signal.set_wakeup_fd`. It gives the main
thread a moment to unwind, and failing that removes unfinished output and ends the process.
"""

import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, NoReturn

import click

_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]
_TO_NOTICE, _TO_UNWIND = 0.3, 5.0  # seconds
_MESSAGE = "\nInterrupted."


class _Watch:
    def __init__(self) -> None:
        self.signal_number = 0
        self._process = os.getpid()
        self._noticed, self.finished = threading.Event(), threading.Event()
        self._report_unraisable = sys.unraisablehook

    def handle(self, number: int, _: object) -> None:
        if os.getpid() != self._process:  # a forked worker, which the parent speaks for
            os._exit(128 + number)
        self.signal_number = number
        self._noticed.set()
        raise KeyboardInterrupt

    def handle_unraisable(self, unraisable: Any) -> None:
        """An interrupt that lands in a finalizer or a compiler's callback would be lost."""
        if self.signal_number:
            _end_now(self.signal_number)
        self._report_unraisable(unraisable)

    def listen(self, wakeups: socket.socket) -> None:
        while received := wakeups.recv(1):
            if received[0] in _SIGNALS:
                if not (self._noticed.wait(_TO_NOTICE) and self.finished.wait(_TO_UNWIND)):
                    _end_now(received[0])
                return


@contextmanager
def interruptible() -> Iterator[None]:
    """Turn Ctrl-C, or a request to terminate, into one word and the shell's usual exit status."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    watch = _Watch()
    try:
        with _watching(watch):
            yield
    except BaseException as error:
        # Compiled code can turn the interrupt into an error of another kind.
        if not (watch.signal_number or isinstance(error, KeyboardInterrupt)):
            raise
        _discard_unfinished()  # a second Ctrl-C may have cut the unwinding short
        click.echo(_MESSAGE, err=True)
        raise click.exceptions.Exit(128 + (watch.signal_number or signal.SIGINT)) from None


@contextmanager
def _watching(watch: _Watch) -> Iterator[None]:
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    listener = threading.Thread(target=watch.listen, args=[receiver], daemon=True)
    listener.start()
    with receiver, sender, ExitStack() as undo:
        undo.callback(listener.join)
        undo.callback(sender.shutdown, socket.SHUT_WR)
        undo.callback(watch.finished.set)
        undo.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(sender.fileno()))
        undo.callback(setattr, sys, "unraisablehook", sys.unraisablehook)
        sys.unraisablehook = watch.handle_unraisable
        for number in _SIGNALS:
            if signal.getsignal(number) not in (signal.SIG_IGN, None):  # as under nohup
                undo.callback(signal.signal, number, signal.signal(number, watch.handle))
        yield


def _discard_unfinished() -> None:
    if output := sys.modules.get("msbirth.files.output"):
        with suppress(AttributeError):  # it is still being imported, so nothing is unfinished
            output.discard_unfinished()


def _end_now(number: int) -> NoReturn:
    _discard_unfinished()
    with suppress(OSError):
        os.write(2, f"{_MESSAGE}\n".encode())
    os._exit(128 + number)


if hasattr(os, "register_at_fork"):  # or a signal to a forked worker would end its parent
    os.register_at_fork(after_in_child=lambda: signal.set_wakeup_fd(-1))
