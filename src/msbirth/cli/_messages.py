"""What every command says of errors, warnings and compiling."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import click

from msbirth._base.errors import InputError, PluginError

_CLOSED_PIPE = 141  # as a shell reports a program that SIGPIPE ended


@contextmanager
def plain_messages() -> Iterator[None]:
    """One line, and no traceback, for whatever is not a fault of msbirth's own."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError):  # a name in any script, on a terminal in any code page
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("always", category=UserWarning, module=r"msbirth\.")
            warnings.showwarning = _show_warning
            yield
        if sys.stdout:
            sys.stdout.flush()
    except BrokenPipeError:
        with suppress(OSError):  # Python flushes once more as it exits
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise click.exceptions.Exit(_CLOSED_PIPE) from None
    except (InputError, PluginError) as error:
        raise click.ClickException(str(error)) from None
    except OSError as error:
        named = f"{error.filename}: {error.strerror}" if error.filename else str(error)
        raise click.ClickException(named) from None
    except MemoryError as error:
        raise click.ClickException(f"out of memory. {error}".strip()) from None


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Say so, once, if Numba compiles a kernel rather than loads it from its cache."""
    from numba.core import event

    class Notice(event.Listener):  # type: ignore[misc]
        given = False

        def on_start(self, _: Any) -> None:
            if not self.given:
                self.given = True
                _aside("Compiling kernels. This can take a minute; later runs load them from disk.")

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Notice()):
        yield


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _aside(f"Warning: {message}")


def _aside(text: str) -> None:
    """A line on standard error that does not tear a progress bar."""
    from tqdm import tqdm

    tqdm.write(text, file=sys.stderr)
