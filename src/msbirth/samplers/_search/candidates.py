"""`Candidates` grows a scan's seeds, batch by batch, into the pool that the later steps read."""

import numpy as np

from msbirth._base.checks import Ints
from msbirth._tables.rig import rig_of
from msbirth.samplers._search import seeds
from msbirth.samplers._search.crossings import is_straight, seed_points
from msbirth.samplers._search.growth import DECISIVE, NOBODY, grow_seeds, new_growth
from msbirth.samplers._search.hypothesis import pack
from msbirth.samplers._search.pool import COUNT, Pool, new_pool
from msbirth.samplers._search.surrogate import LIMIT, SPENT, Search, anchored
from msbirth.samplers.space import TupleSpace

# Room for tuples: a fixed part and a part for each measurement, times four for passive sensors.
_TUPLES = 1_024, 16
# Bounds on memory, in tuples' entries.
POOL_ENTRIES = 2**24
_BATCH_ENTRIES = 2**15
# The seeds of the first round, which also get every start, and of each later round.
_FEW, _ROUND = 256, 2_048
# The seeds for groups that are not needed: so many, and one more for each measurement.
_SPARE_SEEDS = 192
_STARTS = 8, 3, 1
_STEPS_OF_DESCENT = 16


class Candidates:
    def __init__(self, space: TupleSpace, search: Search) -> None:
        self.space, self.scan, self.search = space, space.scan, search
        self.growth, self.groups = new_growth(search), seeds.groups_of(space)
        sensors, count = len(search.reaches), len(search.tree.numbers)
        room = (_TUPLES[0] + _TUPLES[1] * count) * (1 if rig_of(self.scan).is_invertible else 4)
        self.pool: Pool = new_pool(
            min(room, POOL_ENTRIES // sensors), sensors, len(search.estimate)
        )

    def grow_singles(self) -> bool:
        """False if the steps ran out."""
        numbers = seeds.lone_seeds(self.space, self.search.log_floor)
        while len(numbers):
            count = self._batch(_STARTS[0])
            batch, numbers = numbers[:count], numbers[count:]
            if not self._grow(seeds.singles(self.scan, batch), _STARTS[0], True):
                return False
            numbers = numbers[self.growth.found_in[numbers] == NOBODY]
        return True

    def grow_groups(self) -> bool:
        """The first round takes all measurements, since a ghost may have claimed a true one.

        Later ones take those that are still free. False if the steps ran out.
        """
        members, needed = self.groups.members, self.groups.needed
        if not len(members):
            return True
        free = kept = self.search.restriction.kept
        spare, most = _SPARE_SEEDS + len(self.search.tree.numbers), _FEW
        while len(members):
            combinations = seeds.Combinations(self.scan, members, free)
            ends = combinations.ends
            affordable = ends.searchsorted((ends[needed - 1] if needed > 0 else 0) + spare, "right")
            count = min(max(ends.searchsorted(most, "right"), 1), affordable)
            if not count:
                break
            total, is_first = ends[count - 1], most == _FEW
            starts = _STARTS[0 if total <= _FEW else 2 if is_first else 1]
            if not self.grow_combinations(combinations, total, starts, True):
                return False
            if starts > 1 or is_straight(rig_of(self.scan)):
                spare -= total - (ends[min(needed, count) - 1] if needed > 0 else 0)
                members, needed = members[count:], needed - count
            if len(members):
                free, most = kept & (self.packed(DECISIVE) == NOBODY), _ROUND
        return True

    def grow_combinations(
        self, combinations: seeds.Combinations, total: float, starts: int, claims: bool
    ) -> bool:
        first = 0
        while first < total:
            last = int(min(first + self._batch(starts), total))
            if not self._grow(combinations.tuples(first, last), starts, claims):
                return False
            first = last
        return True

    def packed(self, least: float, mends: bool = False) -> Ints:
        """The owners in a greedy hypothesis of the tuples whose log weight is above `least`."""
        log_weights = self.pool.log_weights[: self.pool.counters[COUNT]]
        rows = (log_weights > least).nonzero()[0]
        return self.packed_in_order(rows[(-log_weights[rows]).argsort(kind="stable")], mends)

    def packed_in_order(self, rows: Ints, mends: bool) -> Ints:
        owners = np.full(self.scan.size, NOBODY)
        pack(self.search, self.pool, self.growth, rows, owners, mends)
        return owners

    def anchor(self) -> None:
        """Give each tuple in the pool a slot of its own, once no more seeds are to be grown."""
        if rig_of(self.scan).has_foreign_part:
            count = self.pool.counters[COUNT]
            self.search = anchored(self.search, self.scan, self.pool.points[:count])
            self.pool.slots[:count] = np.arange(count)

    def _effort(self, starts: int) -> int:
        """The steps that it takes to find where one seed's measurements meet."""
        return 1 if is_straight(rig_of(self.scan)) else starts * _STEPS_OF_DESCENT

    def _batch(self, starts: int) -> int:
        """As many seeds as memory and the steps that are left allow."""
        affordable = (self.search.steps[LIMIT] - self.search.steps[SPENT]) // self._effort(starts)
        return int(max(min(_BATCH_ENTRIES // len(self.search.reaches), affordable // 8), 32))

    def _grow(self, tuples: Ints, starts: int, claims: bool) -> bool:
        if self.search.steps[SPENT] > self.search.steps[LIMIT]:
            return False
        if rig_of(self.scan).obstacle_to_closed_form:
            self.search.steps[SPENT] += len(tuples) * self._effort(starts)
            rows, points = seed_points(self.scan, tuples, starts)
            tuples = tuples[rows]
        else:
            points = np.zeros((len(tuples), len(self.search.estimate)))
        search = anchored(self.search, self.scan, points)
        return grow_seeds(search, self.pool, self.growth, tuples, points, claims)
