"""A search whose effort follows the scan, and which finds every new target in it.

1. Each measurement that nothing explains yet is a seed. So is each least group of measurements that
   fixes a position, for sensors that cannot be inverted.
2. Each seed grows into a tuple, by look-ups in a spatial index.
3. The heaviest disjoint tuples make a hypothesis.
4. A walk from it, and a list of small tuples' variants, add the alternatives that existence needs.
"""

import attrs
import numpy as np

from msbirth._base.checks import Ints, between
from msbirth._tables.rig import rig_of
from msbirth.evaluators._modes import find_modes
from msbirth.evaluators.protocol import Evaluator
from msbirth.samplers._listing import list_weighty
from msbirth.samplers._search import seeds
from msbirth.samplers._search.alternatives import MOST_VARIANTS, keep_alternatives
from msbirth.samplers._search.growth import DECISIVE, NOBODY, grow_seeds
from msbirth.samplers._search.hypothesis import Hypothesis, new_hypothesis, pack, regrow, walk
from msbirth.samplers._search.pool import CANDIDATE, COUNT, TARGET, WAS_CUT, new_pool
from msbirth.samplers._search.surrogate import anchored, new_search
from msbirth.samplers.exhaustive import Exhaustive, count_tuples
from msbirth.samplers.protocol import Sample
from msbirth.samplers.space import TupleSpace, kept_counts, restriction_of

# Bounds on work, each a fixed part and a part for each measurement.
_GROUP_SEEDS = 50_000, 100
_TUPLES = 100_000, 12
# Small scans get less room, as clearing its table would cost more than their search.
_FEW_TUPLES = 1_024, 32
# Bounds on memory, in tuples' entries.
_POOL_ENTRIES = 2**25
_BATCH_ENTRIES = 2**18


@attrs.frozen
class Seeded:
    """Finds the tuples that matter to `Posterior` existence, by the geometry of the models."""

    floor: float = attrs.field(default=1e-4, validator=between(1e-100, 1))
    """A tuple whose existence could not reach about this is left out."""
    enumerate_below: int = attrs.field(default=128, validator=between(0, 1e6, whole=True))
    """A scan of at most this many tuples is listed whole."""

    def sample(self, space: TupleSpace, evaluator: Evaluator, /) -> Sample:
        if not (space.scan.rate and kept_counts(space).any()):
            return Sample(np.empty((0, len(space.scan.sensors)), np.int64))
        if count_tuples(space) <= self.enumerate_below:
            return Exhaustive().sample(space, evaluator)
        if self.enumerate_below and (listed := list_weighty(space, self.floor)) is not None:
            return Sample(listed)
        search = _Searching(space, self.floor)
        search.grow_singles()
        search.grow_groups()
        return search.finish()


class _Searching:
    def __init__(self, space: TupleSpace, floor: float) -> None:
        self.space, self.scan, self.search = space, space.scan, new_search(space, floor)
        self.sensors, self.size = len(space.scan.sensors), len(self.search.estimate)
        self.numbers = restriction_of(space).kept.nonzero()[0]
        self.batch = max(_BATCH_ENTRIES // self.sensors, 1)
        count = len(self.numbers)
        few = (_FEW_TUPLES[0] + _FEW_TUPLES[1] * count) * (
            1 if rig_of(self.scan).is_invertible else 4
        )
        room = min(few, _TUPLES[0] + _TUPLES[1] * count, _POOL_ENTRIES // self.sensors)
        self.pool = new_pool(
            room, self.sensors, self.size, hash((self.scan.seed, self.scan.number))
        )
        self.found_in = np.full(self.scan.size, NOBODY)

    def grow_singles(self) -> None:
        for start in range(0, len(self.numbers), self.batch):
            self._grow(seeds.singles(self.scan, self.numbers[start : start + self.batch]))

    def grow_groups(self) -> None:
        """The first round takes all measurements, since a ghost may have claimed a true one."""
        budget = _GROUP_SEEDS[0] + _GROUP_SEEDS[1] * len(self.numbers)
        free = kept = restriction_of(self.space).kept
        rounds, is_complete = seeds.groups(self.scan, kept_counts(self.space))
        for members in rounds:
            most = min(budget, _POOL_ENTRIES // self.sensors)
            tuples, has_all = seeds.combine(self.scan, members, free, most)
            for start in range(0, len(tuples), self.batch):
                self._grow(tuples[start : start + self.batch])
            budget, is_complete = budget - len(tuples), is_complete and has_all
            if len(tuples) and members is not rounds[-1]:
                free = kept & (self._packed(DECISIVE)[0].owners == NOBODY)
        self.pool.counters[WAS_CUT] |= not is_complete

    def finish(self) -> Sample:
        pool, count = self.pool, self.pool.counters[COUNT]
        search = anchored(self.search, self.scan, pool.points[:count])
        pool.slots[:count] = np.arange(count)
        hypothesis, by_weight = self._packed(0.0)
        regrow(search, pool, by_weight, hypothesis)
        walk(search, pool, hypothesis)
        choices = np.empty((self.sensors, MOST_VARIANTS), np.int64)
        keep_alternatives(search, pool, hypothesis, np.zeros(self.scan.size), choices)
        roles = pool.roles[: pool.counters[COUNT]]
        rows = [
            (roles == TARGET).nonzero()[0],
            ((roles > CANDIDATE) & (roles < TARGET)).nonzero()[0],
        ]
        return Sample(pool.tuples[np.concatenate(rows)], bool(pool.counters[WAS_CUT]))

    def _grow(self, tuples: Ints) -> None:
        if rig_of(self.scan).obstacle_to_closed_form:
            modes = find_modes(self.scan, tuples, skip_diverging=True)
            tuples, points = tuples[modes.owners], modes.centres
        else:
            points = np.zeros((len(tuples), self.size))
        search = anchored(self.search, self.scan, points)
        grow_seeds(
            search, self.pool, tuples, points, self.found_in, np.empty(self.sensors, np.int64)
        )

    def _packed(self, least: float) -> tuple[Hypothesis, Ints]:
        by_weight = (-self.pool.log_weights[: self.pool.counters[COUNT]]).argsort(kind="stable")
        hypothesis = new_hypothesis(self.scan.size, self.sensors, self.size)
        pack(self.search.tables.starts, self.pool, by_weight, least, hypothesis)
        return hypothesis, by_weight
