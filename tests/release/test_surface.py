"""Programs written against release 0.1.0 (commit 8dd5b79) keep working.

`surface.json` is that release's own description. To pass, change the code and never that file.
"""

import json
from typing import NamedTuple, Protocol

import attrs
import click
import pytest

from release.surface import SNAPSHOT, breaks, describe, of_command, of_value

RELEASED = json.loads(SNAPSHOT.read_text("utf-8"))


@pytest.mark.parametrize("key", RELEASED)
def test_what_was_released_still_holds(key):
    if "stonesoup" in key:
        pytest.importorskip("stonesoup")
    assert list(breaks(RELEASED[key], describe(key))) == []


def reasons(old, new, describe=of_value):
    return "; ".join(breaks(describe(old), describe(new)))


@pytest.mark.parametrize(
    ("changed", "reason"),
    [
        (lambda a, b=1, d=3, *, c=2: 0, ""),
        (lambda a=0, b=1, c=2, **more: 0, ""),
        (lambda a, b=1, *, d=3, c=2: 0, ""),
        (lambda a, d=3, b=1, *, c=2: 0, "positional arguments"),
        (lambda a, *, b=1, c=2: 0, "positional arguments"),
        (lambda a, /, b=1, *, c=2: 0, "argument a is gone"),
        (lambda a, b=1, *, renamed=2: 0, "argument c is gone"),
        (lambda a, b=5, *, c=2: 0, "default of b was 1 and is 5"),
        (lambda a, b=1, *, c: 0, "default of c was 2 and is gone"),
        (lambda a, b=1, *, c=2, d: 0, "new argument d has no default"),
    ],
)
def test_a_signature_may_only_grow(changed, reason):
    found = reasons(lambda a, b=1, *, c=2: 0, changed)
    assert reason in found if reason else not found


def test_a_class_may_only_grow():
    old = attrs.make_class("Old", ["a"], slots=True, class_body={"run": lambda self, n=1: 0})
    grown = attrs.make_class("Grown", {"b": attrs.field(default=0)}, bases=(old,), slots=True)
    assert not reasons(old, grown)
    assert "b is gone from its attributes" in reasons(grown, old)
    assert "run: is gone" in reasons(old, attrs.make_class("Bare", ["a"]))
    assert "run: the default of n" in reasons(old, type("New", (old,), {"run": lambda self, n: 0}))
    assert "ValueError is gone" in reasons(type("E", (ValueError,), {}), type("E", (OSError,), {}))


def test_protocols_and_tuples_may_not_grow():
    class Old(Protocol):
        a: int

    class New(Old, Protocol):
        b: int

    class Single(NamedTuple):
        a: int

    class Pair(NamedTuple):
        a: int
        b: int = 0

    assert reasons(Old, New) == "implementers lack b"
    assert "unpacks" in reasons(Single, Pair)


def command(*flags, nargs=1, more=(), **settings):
    settings = {"type": click.IntRange(1, 9), "default": 5} | settings
    inputs = [click.Argument(["file"], nargs=nargs, required=True), *more]
    return click.Command(
        "c", params=[*inputs, click.Option(flags or ["-n", "--count"], **settings)]
    )


@pytest.mark.parametrize(
    ("changed", "reason"),
    [
        (command(nargs=-1, type=int, more=[click.Option(["--new"])]), ""),
        (command("--count"), "-n is gone"),
        (command(default=6), "default was '5' and is '6'"),
        (command(type=click.IntRange(2, 9)), "min has narrowed"),
        (command(more=[click.Option(["--new"], required=True)]), "--new has become required"),
    ],
)
def test_a_command_may_only_grow(changed, reason):
    found = reasons(command(), changed, of_command)
    assert reason in found if reason else not found
