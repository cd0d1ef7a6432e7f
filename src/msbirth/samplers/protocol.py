"""What a sampler is, and what it returns."""

from typing import Protocol, runtime_checkable

import attrs

from msbirth._base.checks import Ints
from msbirth._base.notes import Notes
from msbirth.evaluators.protocol import Evaluator
from msbirth.samplers.space import TupleSpace


@attrs.frozen(eq=False)
class Sample:
    """The tuples that a sampler looked at and found worth weighing."""

    tuples: Ints
    """(n, sensors). A sampler that knows a good set of disjoint tuples puts them first."""
    approximated: bool = False
    """Whether a bound on work cut the search short."""


@attrs.frozen(eq=False)
class NotedSample(Sample):
    """What `Seeded` returns: tuples that are distinct and admitted, and none all-missed."""

    notes: Notes = Notes()  # noqa: RUF009, for it is immutable


@runtime_checkable
class Sampler(Protocol):
    """Finds tuples of high weight. It takes random numbers from `space.scan.generator`."""

    def sample(self, space: TupleSpace, evaluator: Evaluator, /) -> Sample:
        """Tuples that `space` admits. Repeats and the all-missed tuple are ignored."""
