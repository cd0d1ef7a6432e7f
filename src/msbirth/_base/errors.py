"""The errors that msbirth raises on purpose, and the wording that they share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """An argument or a file is wrong. The message says where and why."""


class PluginError(RuntimeError):
    """A plugin cannot be loaded or broke its contract. The message names it."""


@contextmanager
def blaming(subject: str) -> Iterator[None]:
    """Put `subject` before the message of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from error.__cause__


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest right one."""
    choices = sorted(known)
    folded = {choice.casefold(): choice for choice in choices}
    nearest = get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.4)
    hint = f"did you mean {folded[nearest[0]]!r}? " if nearest else ""
    return InputError(f"unknown {what} {name!r}; {hint}Known: {', '.join(choices) or 'none'}")
