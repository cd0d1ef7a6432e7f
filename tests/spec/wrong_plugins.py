"""Plugins with one fault each, beside right ones to derive them from."""

from itertools import combinations

import attrs
import numpy as np
from scipy.spatial import KDTree

import msbirth
from msbirth import hookimpl

WRONG = {}


def fails(number):
    """Register a wrong plugin, with the property that must catch it."""

    def register(plugin):
        WRONG[plugin] = number
        return plugin

    return register


def positions(scan):
    if any(type(sensor.model) is not msbirth.Position for sensor in scan.sensors):
        raise msbirth.InputError("it serves position sensors alone")
    rows = [values[:, :2] for values in scan.measurements if values is not None]
    return np.concatenate([np.empty((0, 2)), *rows])


class Gate:
    name, radius = "wrong-gate", 50.0

    @property
    def truncation(self):
        return msbirth.Restricts(self.admits)

    def admits(self, scan, entries, _):
        points = positions(scan)[scan.numbers(entries)]
        return all(np.hypot(*(a - b)) < self.radius for a, b in combinations(points, 2))

    @hookimpl
    def gate_pairs(self, scan, kept):
        return msbirth.AllowedPairs(self.pairs(positions(scan), scan, kept))

    def pairs(self, points, scan, kept):
        return np.argwhere(self.allows(points[:, None] - points))

    def allows(self, offsets):
        return np.linalg.norm(offsets, axis=2) < self.radius


@fails("C2")
class ReversedGate(Gate):
    def allows(self, offsets):
        return ~super().allows(offsets)


@fails("C2")
class GateThatCutsAThousandthMore(Gate):
    def allows(self, offsets):
        return super().allows(1.001 * offsets)


@fails("C2")
class OneSidedGate(Gate):
    def allows(self, offsets):
        return np.triu((offsets < self.radius).all(axis=2) & super().allows(offsets.clip(0)))


@fails("C2")
class GateOfNeighbouringSensors(Gate):
    def pairs(self, points, scan, kept):
        far_apart = np.abs(scan.sensor_of[:, None] - scan.sensor_of) > 1
        return np.argwhere(self.allows(points[:, None] - points) | far_apart)


@fails("C6")
class GateOfTwelveNeighbours(Gate):
    def pairs(self, points, scan, kept):
        near = KDTree(points).query(points, k=12, distance_upper_bound=self.radius)[1]
        pairs = np.column_stack([np.arange(len(points)).repeat(12), near.ravel()])
        return pairs[pairs[:, 1] < len(points)]


@fails("C9")
class GateThatNumbersOnlyTheKept(Gate):
    def pairs(self, points, scan, kept):
        return super().pairs(points[kept], scan, kept)


@fails("C10")
class GateDeclaredOneSided(Gate):
    def admits(self, scan, entries, _):
        east = positions(scan)[scan.numbers(entries), 0]
        return all(a - b < self.radius for a, b in combinations(east, 2))

    def allows(self, offsets):
        return np.triu(offsets[:, :, 0] < self.radius)


class Preprune:
    name, threshold = "wrong-preprune", 0.25

    @property
    def truncation(self):
        return msbirth.Restricts(
            lambda scan, entries, _: all(scan.association[scan.numbers(entries)] <= self.threshold)
        )

    @hookimpl
    def filter_measurements(self, scan):
        return self.keep(scan)

    def keep(self, scan):
        return scan.association <= self.threshold


@fails("C2")
class PrepruneThatShiftsIndices(Preprune):
    def keep(self, scan):
        """As if the survivors had been packed to the front of each sensor's list."""
        counts = np.bincount(scan.sensor_of, super().keep(scan), len(scan.sensors))
        return np.arange(scan.size) - scan.starts[scan.sensor_of] < counts[scan.sensor_of]


@fails("C2")
class PrepruneThatCutsAtTheThreshold(Preprune):
    def keep(self, scan):
        return scan.association < self.threshold


@fails("C1")
class PrepruneThatNeedsAMeasurement(Preprune):
    def keep(self, scan):
        return super().keep(scan) | (scan.association.max() < 0)


@fails("C1")
class PrepruneOfTheWrongShape(Preprune):
    def keep(self, scan):
        return super().keep(scan)[:, None]


@fails("C1")
class PrepruneWithoutItsMark(Preprune):
    def filter_measurements(self, scan):
        return self.keep(scan)


@fails("C2")
class PrepruneThatDeclaresNothing(Preprune):
    truncation = msbirth.Unchanged()


@fails("C2")
class PrepruneDeclaredAsADrop(Preprune):
    truncation = msbirth.Drops(
        lambda scan, entries, _: all(scan.association[scan.numbers(entries)] <= 0.25)
    )


@fails("C8")
class PrepruneThatKeepsItsMask(Preprune):
    def __init__(self):
        self.masks = {}

    def keep(self, scan):
        return self.masks.setdefault((scan.number, scan.size), super().keep(scan))


@fails("C2")
class CircleCutAsASquare(Preprune):
    """Small and far from the origin, so that only aimed scans meet it."""

    name, threshold, centre, radius = "wrong-zone", None, (512_000.0, 4_100_000.0), 35.0

    @property
    def truncation(self):
        return msbirth.Restricts(
            lambda scan, entries, _: all(
                np.hypot(*(point - self.centre)) > self.radius
                for point in positions(scan)[scan.numbers(entries)]
            )
        )

    def keep(self, scan):
        return np.abs(positions(scan) - self.centre).max(axis=1) > self.radius


@fails("C4")
class RestrictionWithAGap:
    """It does as it says, but no chain gets from no detection to two."""

    name = "no-singles"
    truncation = msbirth.Restricts(lambda _, entries, __: np.count_nonzero(entries) != 1)

    @hookimpl
    def wrap_evaluator(self, evaluator):
        def log_psi(scan, tuples):
            return np.where(self.removes(tuples), -np.inf, evaluator.log_psi(scan, tuples))

        return Wrapped(log_psi, evaluator.densities)

    def removes(self, tuples):
        return np.count_nonzero(tuples, axis=1) == 1


@attrs.frozen
class Wrapped:
    log_psi: object
    densities: object


class Cache:
    name, truncation = "wrong-cache", msbirth.Unchanged()

    @hookimpl
    def wrap_evaluator(self, scan, evaluator):
        store = self.store(scan)

        def log_psi(scan, tuples):
            keys = [self.key(entries) for entries in tuples.tolist()]
            new = {key: row for row, key in enumerate(keys) if key not in store}
            values = evaluator.log_psi(scan, tuples[list(new.values())])
            store.update(zip(new, self.stored(values), strict=True))
            return np.array([store[key] for key in keys], np.float64)

        return Wrapped(log_psi, lambda *arguments: self.densities(evaluator.densities(*arguments)))

    def store(self, scan):
        return {}

    def key(self, entries):
        return tuple(entries)

    def stored(self, values):
        return values

    def densities(self, densities):
        return densities


@fails("C2")
class CacheWithASortedKey(Cache):
    def key(self, entries):
        return tuple(sorted(entries))


@fails("C7")
class CacheThatRunsDigitsTogether(Cache):
    def key(self, entries):
        return "".join(map(str, entries))


@fails("C7")
class CacheWithAByteAnEntry(Cache):
    def key(self, entries):
        return bytes(entry % 256 for entry in entries)


@fails("C8")
class CacheKeptAcrossScans(Cache):
    def __init__(self):
        self.kept = {}

    def store(self, scan):
        return self.kept


@fails("C8")
class CacheClearedByTheScansNumber(CacheKeptAcrossScans):
    def store(self, scan):
        return self.kept.setdefault(scan.number, {})


@fails("C2")
class WrapperThatAddsOnePercent(Cache):
    def stored(self, values):
        return values + np.log(1.01)


@fails("C2")
class CacheInSinglePrecision(Cache):
    def stored(self, values):
        return values.astype(np.float32)


@fails("C5")
class WrapperThatLosesTheParticles(Cache):
    def densities(self, densities):
        return msbirth.Densities(densities.means, densities.covariances)


class Cap:
    name, cap = "wrong-cap", 3

    @property
    def truncation(self):
        return msbirth.Drops(
            lambda _, entries, existence: (
                entries in sorted(existence, key=lambda J: (-existence[J], J))[: self.cap]
            )
        )

    @hookimpl
    def filter_components(self, tuples, existence):
        return np.isin(np.arange(len(tuples)), self.order(tuples, existence)[: self.cap])

    def order(self, tuples, existence):
        return np.lexsort([*tuples.T[::-1], -existence])


@fails("C2")
class CapThatKeepsTheWeakest(Cap):
    def order(self, tuples, existence):
        return super().order(tuples, -existence)


@fails("C2")
class CapThatBreaksTiesTheOtherWay(Cap):
    def order(self, tuples, existence):
        return super().order(-tuples, existence)


@fails("C2")
class SkipThatCountsAnAbsentSensor:
    name = "wrong-skip"
    truncation = msbirth.Drops(
        lambda scan, entries, _: sum(scan.looked) - np.count_nonzero(entries) <= 1
    )

    @hookimpl
    def filter_tuples(self, tuples):
        return (tuples == 0).sum(axis=1) <= 1


class Evaluator:
    inner = msbirth.Gaussian()

    def refusal(self, scan):
        return self.inner.refusal(scan)

    def log_psi(self, scan, tuples):
        return self.inner.log_psi(scan, tuples)

    def densities(self, scan, tuples):
        return self.inner.densities(scan, tuples)


@fails("C11")
class EvaluatorOfTheWrongShape(Evaluator):
    def log_psi(self, scan, tuples):
        return super().log_psi(scan, tuples)[:, None]


@fails("C12")
class EvaluatorWithItsOwnRandomNumbers(Evaluator):
    def __init__(self):
        self.generator = np.random.default_rng(0)

    def log_psi(self, scan, tuples):
        return super().log_psi(scan, tuples) + self.generator.normal(0, 0.01, len(tuples))


@fails("C13")
class EvaluatorThatCountsAssociation(Evaluator):
    def log_psi(self, scan, tuples):
        return super().log_psi(scan, tuples) + scan.log_unassociated(tuples)


@fails("C13")
class EvaluatorWithNarrowDensities(Evaluator):
    def densities(self, scan, tuples):
        right = super().densities(scan, tuples)
        return msbirth.Densities(right.means, 0.99 * right.covariances)


@fails("C14")
class EvaluatorThatAveragesLogarithms(Evaluator):
    def log_psi(self, scan, tuples):
        return super().log_psi(scan, tuples) + scan.generator("noise").normal(-0.03, 0.02)


class Compass:
    noise, periods, observed = np.array([[1e-4]]), np.array([2 * np.pi]), (0, 2)

    def measure(self, states):
        return np.arctan2(states[:, 2] - 40, states[:, 0] - 30)[:, None]


@fails("C15")
class ModelThatCentresInPlace(Compass):
    def measure(self, states):
        states -= 1.0
        return super().measure(states)


@fails("C16")
class ModelThatReadsMoreThanItSays(Compass):
    observed = (0,)


@fails("C17")
class ModelThatForgetsItsPeriod(Compass):
    periods = None


@fails("C17")
class ModelWithItsPeriodInDegrees(Compass):
    periods = np.array([360.0])


@fails("C18")
class ModelThatMeasuresOneBlock(Compass):
    def measure(self, states):
        values = np.zeros((len(states), 1))
        values[:1024] = super().measure(states[:1024])
        return values


RIGHT = [Gate, Preprune, Cache, Cap, Evaluator, Compass]
