"""The five stages at which an enhancement acts, and the ways to declare what it removes.

An enhancement is an object with a `name`, a `truncation`, and any of the methods of `Stages`
marked with `@msbirth.hookimpl`. As always with pluggy, a method may leave out arguments that it
does not need. Each runs once a scan. All enhancements of a stage see the same input, and only what
all of them keep goes on, so their order does not matter.
"""

from collections.abc import Callable
from typing import Protocol, runtime_checkable

import attrs
import pluggy

from msbirth._base.checks import Bools, Floats, Ints
from msbirth.evaluators.protocol import Evaluator
from msbirth.models.scan import Scan
from msbirth.samplers.space import AllowedPairs

PROJECT = "msbirth"
hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)


@attrs.frozen
class Unchanged:
    """The truncation of an enhancement that changes no bit of the output."""


@attrs.frozen
class Restricts:
    """The sampler's target is restricted to a set of tuples."""

    admits: Callable[[Scan, tuple[int, ...], Evaluator], bool]
    """`admits(scan, tuple, evaluator)`: is the tuple in the set? Plain code, however slow."""


@attrs.frozen
class Drops:
    """Components are dropped after weighing, and the rest stay as they are."""

    keeps: Callable[[Scan, tuple[int, ...], dict[tuple[int, ...], float]], bool]
    """`keeps(scan, tuple, existence)`: does it survive, given the existence of every tuple?"""


@runtime_checkable
class Enhancement(Protocol):
    """A plugin that saves work, at a cost that it declares."""

    @property
    def name(self) -> str:
        """Stands in reports and errors; the same as its entry point."""

    @property
    def truncation(self) -> Unchanged | Restricts | Drops:
        """What it may change. `msbirth.testing` holds the hooks to this."""


class Stages(Protocol):
    """The hooks, in the order in which they run. A hook that returns None does nothing."""

    @hookspec
    def filter_measurements(self, scan: Scan) -> Bools | None:
        """Which of the scan's measurements to keep, as a mask over their numbers."""

    @hookspec
    def gate_pairs(self, scan: Scan, kept: Bools, evaluator: Evaluator) -> AllowedPairs | None:
        """Which pairs of measurements may share a tuple. Those not `kept` can be left out."""

    @hookspec
    def wrap_evaluator(self, scan: Scan, evaluator: Evaluator) -> Evaluator | None:
        """An evaluator to use in place of the given one, for this scan alone."""

    @hookspec
    def filter_tuples(self, scan: Scan, tuples: Ints) -> Bools | None:
        """Which of the weighed tuples to keep, judging by the tuples alone."""

    @hookspec
    def filter_components(self, scan: Scan, tuples: Ints, existence: Floats) -> Bools | None:
        """Which of the weighed tuples to keep, judging by their existence too."""
