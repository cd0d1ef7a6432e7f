"""`Seeded`, the default sampler: a search whose effort follows the scan.

It lists a small scan whole. Otherwise it grows tuples from the measurements, takes the heaviest
that are disjoint, and lists what could replace them. In a crowd it samples hypotheses. `_search`
has the steps.
"""

import attrs
import numpy as np

from msbirth._base.checks import between
from msbirth._base.notes import Notes
from msbirth.evaluators.protocol import Evaluator
from msbirth.samplers._listing import list_weighty
from msbirth.samplers._search.audit import audited
from msbirth.samplers._search.searching import search_scan
from msbirth.samplers.exhaustive import Exhaustive, count_tuples
from msbirth.samplers.promises import Finds
from msbirth.samplers.protocol import NotedSample, Sample
from msbirth.samplers.space import TupleSpace, distinct_tuples, kept_counts


@attrs.frozen
class Seeded:
    """Finds the tuples that matter to `Posterior` existence, by the geometry of the models."""

    promise = Finds(existence=0.9)

    floor: float = attrs.field(default=1e-4, validator=between(1e-100, 1))
    """A tuple whose existence could not reach about this is left out."""
    enumerate_below: int = attrs.field(default=128, validator=between(0, 1e6, whole=True))
    """A scan of at most this many tuples is listed whole. At 0, every scan is searched."""
    budget: int | None = attrs.field(
        default=None,
        kw_only=True,
        validator=attrs.validators.optional(between(1_000, 1e15, whole=True)),
    )
    """The steps of work for one scan, weighing included. A step fits one measurement to a tuple."""

    def sample(self, space: TupleSpace, evaluator: Evaluator, /) -> Sample:
        budget = None if self.budget is None else int(self.budget)
        if not (space.scan.rate and kept_counts(space).any()):
            return Sample(np.empty((0, len(space.scan.sensors)), np.int64))
        if count_tuples(space) <= self.enumerate_below:
            return Exhaustive().sample(space, evaluator)
        if self.enumerate_below and (listed := list_weighty(space, self.floor)) is not None:
            return NotedSample(distinct_tuples(space, listed), False, Notes(0.0, budget))
        tuples, notes = audited(space, evaluator, search_scan(space, self.floor, budget))
        return NotedSample(tuples, bool(notes.cut) or notes.reasons is not None, notes)
