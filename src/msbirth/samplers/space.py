"""The tuples that are left to a sampler once measurements are filtered and pairs gated."""

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from msbirth._base.checks import Bools, Floats, Ints, checked_mask, rectangular
from msbirth._base.errors import InputError
from msbirth._base.lazily import lazily
from msbirth._compile.by_reference import by_reference
from msbirth._compile.hashing import new_table, place_of
from msbirth._compile.jit import inline, kernel, routine
from msbirth._tables.rig import rig_of
from msbirth.models.scan import Scan, checked_tuples


@attrs.frozen(eq=False)
class AllowedPairs:
    """A gate's answer. Two measurements may share a tuple if listed, or if either is exempt."""

    pairs: Ints
    """(n, 2) measurement numbers. Order within a pair, and repeats, do not matter."""
    exempt: Bools | None = None
    """A mask of the measurements that this gate has no opinion on."""


def checked_pairs(gate: object, size: int) -> AllowedPairs:
    """A gate's answer for a scan of `size` measurements, as kernels may index with it."""
    if not isinstance(gate, AllowedPairs):
        raise InputError("gate_pairs must return msbirth.AllowedPairs or None")
    pairs = rectangular(gate.pairs, "pairs")
    if not pairs.size:
        pairs = np.empty((0, 2), np.int64)
    if pairs.shape[1:] != (2,) or pairs.dtype.kind not in "iu":
        raise InputError(
            f"pairs must be whole numbers of shape (n, 2); got {pairs.dtype} of shape {pairs.shape}"
        )
    if len(pairs) and not 0 <= pairs.min() <= pairs.max() < size:
        raise InputError(f"pairs must hold measurement numbers below {size}")
    exempt = np.zeros(size, np.bool_) if gate.exempt is None else gate.exempt
    return AllowedPairs(pairs.astype(np.int64), checked_mask(exempt, size, "exempt"))


@by_reference
class Restriction(NamedTuple):
    """A `TupleSpace` as the kernels read it."""

    starts: Ints  # (sensors + 1,) as in the scan
    kept: Bools  # (measurements,)
    exempt: Bools  # (gates, measurements)
    partner_starts: Ints  # (gates, measurements + 1) into `partners`
    partners: Ints  # each measurement's allowed partners, in rising order
    founders: Bools  # (sensors,) those that may start a birth


@attrs.frozen(eq=False, slots=False)
class TupleSpace:
    """The tuples of a scan whose measurements are all kept and whose pairs pass every gate.

    One with a detection must have one of a sensor that starts births.
    """

    scan: Scan
    kept: Bools
    """A mask over the measurements' numbers."""
    gates: Sequence[AllowedPairs] = ()

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.scan, Scan):
            raise InputError(f"scan must be a msbirth.Scan; got {type(self.scan).__name__}")
        object.__setattr__(self, "kept", checked_mask(self.kept, self.scan.size, "kept"))

    def admits(self, tuples: Ints) -> Bools:
        """Which of (n, sensors) tuples lie in the space."""
        tuples = checked_tuples(self.scan, tuples)
        admitted = np.empty(len(tuples), np.bool_)
        _admit(restriction_of(self), tuples, admitted)
        return admitted

    @lazily
    def _tables(self) -> tuple[Restriction, Ints]:
        scan = self.scan
        kept, counts = np.empty(scan.size, np.bool_), np.empty(len(scan.sensors), np.int64)
        gates = _tabulate(self.gates, scan.size) if self.gates else _NO_GATES
        restriction = Restriction(scan.starts.copy(), kept, *gates, rig_of(scan).founders)
        _count_kept(self.kept.copy(), scan.association, restriction, counts)
        return restriction, counts


def restriction_of(space: TupleSpace) -> Restriction:
    return space._tables[0]


def kept_counts(space: TupleSpace) -> Ints:
    """How many measurements each sensor has left."""
    return space._tables[1]


def _tabulate(gates: Sequence[AllowedPairs], size: int) -> tuple[Bools, Ints, Ints]:
    exempt = np.zeros((len(gates), size), np.bool_)
    partner_starts = np.zeros((len(gates), size + 1), np.int64)
    partners = np.empty(0, np.int64)
    for index, given in enumerate(gates):
        gate = checked_pairs(given, size)
        exempt[index], (first, second) = gate.exempt, gate.pairs.T
        keys = np.unique(np.concatenate([first * size + second, second * size + first]))
        partner_starts[index] = len(partners) + keys.searchsorted(np.arange(size + 1) * size)
        partners = np.concatenate([partners, keys % max(size, 1)])
    return exempt, partner_starts, partners


_NO_GATES = _tabulate((), 0)


@kernel
def _count_kept(given: Bools, association: Floats, restriction: Restriction, counts: Ints) -> None:
    for sensor in range(len(counts)):
        counts[sensor] = 0
        for number in range(restriction.starts[sensor], restriction.starts[sensor + 1]):
            restriction.kept[number] = given[number] and association[number] < 1
            counts[sensor] += restriction.kept[number]


def distinct_tuples(space: TupleSpace, tuples: Ints) -> Ints:
    """The first occurrence of each admitted tuple but the all-missed one."""
    tuples = checked_tuples(space.scan, tuples)
    distinct = np.empty_like(tuples)
    count = _keep_distinct(restriction_of(space), tuples, new_table(len(tuples)), distinct)
    return distinct[:count]


@inline
def may_join(restriction: Restriction, entries: Ints, sensor: int, number: int) -> bool:
    """Whether a measurement of `sensor` is allowed beside the tuple's other sensors' entries."""
    if not restriction.kept[number]:
        return False
    return len(restriction.exempt) == 0 or _passes_gates(restriction, entries, sensor, number)


@routine
def _passes_gates(restriction: Restriction, entries: Ints, sensor: int, number: int) -> bool:
    for gate in range(len(restriction.exempt)):
        if restriction.exempt[gate, number]:
            continue
        place = restriction.partner_starts[gate, number]
        end = restriction.partner_starts[gate, number + 1]
        for other in range(len(entries)):
            partner = restriction.starts[other] + entries[other] - 1
            if other == sensor or entries[other] == 0 or restriction.exempt[gate, partner]:
                continue
            above = end
            while place < above:
                middle = (place + above) // 2
                if restriction.partners[middle] < partner:
                    place = middle + 1
                else:
                    above = middle
            if place == end or restriction.partners[place] != partner:
                return False
    return True


@routine
def is_admitted(restriction: Restriction, entries: Ints) -> bool:
    for sensor in range(len(entries)):
        number = restriction.starts[sensor] + entries[sensor] - 1
        if entries[sensor] and not may_join(restriction, entries, sensor, number):
            return False
    return True


@inline
def is_founded(restriction: Restriction, entries: Ints) -> bool:
    """False if the tuple's detections are all of sensors that may not start a birth."""
    is_empty = True
    for sensor in range(len(entries)):
        if entries[sensor] and restriction.founders[sensor]:
            return True
        is_empty &= entries[sensor] == 0
    return is_empty


@kernel
def _admit(restriction: Restriction, tuples: Ints, admitted: Bools) -> None:
    for index in range(len(tuples)):
        entries = tuples[index]
        admitted[index] = is_admitted(restriction, entries) and is_founded(restriction, entries)


@kernel
def _keep_distinct(restriction: Restriction, tuples: Ints, table: Ints, distinct: Ints) -> int:
    count = 0
    for index in range(len(tuples)):
        place = place_of(table, distinct, tuples[index])
        if table[place] or not is_admitted(restriction, tuples[index]):
            continue
        detected = False
        for sensor in range(tuples.shape[1]):
            distinct[count, sensor] = tuples[index, sensor]
            detected |= tuples[index, sensor] > 0
        if detected and is_founded(restriction, tuples[index]):
            count += 1
            table[place] = count
    return count
