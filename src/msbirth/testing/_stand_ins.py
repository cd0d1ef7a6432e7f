"""Plain samplers, evaluators and enhancements that the kit sets beside the plugin under test."""

from collections.abc import Callable, Iterable
from itertools import combinations

import attrs
import numpy as np

import msbirth
from msbirth._base.checks import Bools, Floats, Ints
from msbirth.testing._case import Case, Entries


def as_array(tuples: Iterable[Entries], sensors: int) -> Ints:
    return np.array(list(tuples), np.int64).reshape(-1, sensors)


def as_tuples(array: Ints) -> list[Entries]:
    return list(map(tuple, array.tolist()))


@attrs.frozen
class Listed:
    """A sampler that finds exactly those of the given tuples that the space admits."""

    tuples: list[Entries]

    def sample(self, space: msbirth.TupleSpace, _: msbirth.Evaluator, /) -> msbirth.Sample:
        tuples = as_array(self.tuples, len(space.scan.sensors))
        tuples = tuples[(tuples <= space.scan.counts).all(axis=1)]
        return msbirth.Sample(tuples[space.admits(tuples)])


@attrs.frozen
class Questioner:
    """A sampler that finds nothing, and hands the wrapped evaluator to a function instead."""

    question: Callable[[msbirth.Scan, msbirth.Evaluator], None]

    def sample(self, space: msbirth.TupleSpace, evaluator: msbirth.Evaluator, /) -> msbirth.Sample:
        self.question(space.scan, evaluator)
        return msbirth.Sample(as_array([], len(space.scan.sensors)))


@attrs.define
class Arbitrary:
    """An evaluator with no structure to rely on: a hash of the tuple, at times 0 or -inf."""

    salt: int = 0

    def log_psi(self, scan: msbirth.Scan, tuples: Ints, /) -> Floats:
        uniform = self._hash(scan, tuples)
        values = np.select([uniform < 0.05, uniform < 0.1], [-np.inf, 0.0], 8 * uniform - 4)
        return np.where(tuples.any(axis=1), values, -1.0)

    def densities(self, scan: msbirth.Scan, tuples: Ints, /) -> msbirth.Densities:
        uniform, spread = self._hash(scan, tuples), np.sqrt(np.diagonal(scan.prior.covariance))
        return msbirth.Densities(
            scan.prior.mean + np.outer(2 * uniform - 1, spread),
            (0.5 + uniform[:, None, None]) * scan.prior.covariance,
        )

    def _hash(self, scan: msbirth.Scan, tuples: Ints) -> Floats:
        state = np.full(len(tuples), (scan.seed + 7919 * self.salt) % 2**32 + 1, np.uint64)
        for column in tuples.T.astype(np.uint64):
            state = (state + column) * np.uint64(0x9E3779B97F4A7C15)
            state ^= state >> np.uint64(29)
        return np.asarray(state / 2.0**64)


@attrs.frozen
class Dear:
    """An evaluator that does not say that it `is_cheap`, so that a cache takes it on."""

    inner: msbirth.Evaluator

    def log_psi(self, scan: msbirth.Scan, tuples: Ints, /) -> Floats:
        return self.inner.log_psi(scan, tuples)

    def densities(self, scan: msbirth.Scan, tuples: Ints, /) -> msbirth.Densities:
        return self.inner.densities(scan, tuples)


@attrs.frozen
class Tabled(Dear):
    """Looks up log ψ̄ among those of every tuple, in lexicographic order."""

    counts: list[int]
    values: Floats

    def log_psi(self, scan: msbirth.Scan, tuples: Ints, /) -> Floats:
        return np.asarray(
            self.values[np.ravel_multi_index(tuple(np.transpose(tuples)), np.add(self.counts, 1))]
        )


@attrs.frozen
class Relabelled(Dear):
    """The answers that a hash gives to the same tuples in another order of the scan."""

    back: Callable[[Entries], Entries]

    def log_psi(self, scan: msbirth.Scan, tuples: Ints, /) -> Floats:
        return self.inner.log_psi(
            scan, as_array(map(self.back, as_tuples(tuples)), tuples.shape[1])
        )

    def densities(self, scan: msbirth.Scan, tuples: Ints, /) -> msbirth.Densities:
        return self.inner.densities(
            scan, as_array(map(self.back, as_tuples(tuples)), tuples.shape[1])
        )


class _Sketch(Case):
    @property
    def evaluator(self) -> msbirth.Evaluator:
        if not self.is_linear:
            return Arbitrary()
        return Dear(msbirth.Gaussian()) if self.seed % 4 else msbirth.Gaussian()

    def __repr__(self) -> str:
        return super().__repr__() + "  # ψ̄ was a hash of the tuple" * (not self.is_linear)


def sketch(case: Case) -> Case:
    """For a plugin that must suit any ψ̄: a hash stands in where there is no closed form."""
    return _Sketch(**attrs.asdict(case, recurse=False))


@attrs.frozen
class Sieve:
    """Removes every third measurement, the first among them, and some pairs of the others."""

    name = "kit-sieve"

    @property
    def truncation(self) -> msbirth.Restricts:
        return msbirth.Restricts(self._admits)

    @msbirth.hookimpl
    def filter_measurements(self, scan: msbirth.Scan) -> Bools:
        return np.asarray(np.arange(scan.size) % 3 != 0)

    @msbirth.hookimpl
    def gate_pairs(self, scan: msbirth.Scan) -> msbirth.AllowedPairs:
        pairs = as_array(combinations(range(scan.size), 2), 2)
        return msbirth.AllowedPairs(pairs[pairs.sum(axis=1) % 5 != 0])

    @staticmethod
    def _admits(scan: msbirth.Scan, entries: Entries, _: msbirth.Evaluator) -> bool:
        numbers = scan.numbers(entries)
        return all(n % 3 for n in numbers) and all((a + b) % 5 for a, b in combinations(numbers, 2))


@attrs.frozen
class Picker:
    """Drops some tuples at each of the last two stages."""

    name = "kit-picker"

    @property
    def truncation(self) -> msbirth.Drops:
        return msbirth.Drops(lambda _, entries, __: sum(entries) % 5 not in (1, 3))

    @msbirth.hookimpl
    def filter_tuples(self, tuples: Ints) -> Bools:
        return np.asarray(tuples.sum(axis=1) % 5 != 1)

    @msbirth.hookimpl
    def filter_components(self, tuples: Ints) -> Bools:
        return np.asarray(tuples.sum(axis=1) % 5 != 3)
