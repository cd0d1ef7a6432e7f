"""Enhancements and evaluators that overlook something in a scan, beside right ones."""

from itertools import combinations

import attrs
import numpy as np

import msbirth
from msbirth import hookimpl
from spec.wrong_plugins import Cache, Evaluator, Gate, fails, positions


class Filter:
    """Keeps the measurements whose `value` is above a threshold. Its hook computes `fast`."""

    name = "wrong-filter"

    @property
    def truncation(self):
        return msbirth.Restricts(
            lambda scan, entries, _: all(self.value(scan)[scan.numbers(entries)] > self.threshold)
        )

    @hookimpl
    def filter_measurements(self, scan):
        return self.fast(scan) > self.threshold

    def fast(self, scan):
        return self.value(scan)

    def by_look(self, scan, make):
        looks = (look for look, count in enumerate(scan.counts) if count)
        return np.concatenate([[], *(make(scan.sensors[look], look) for look in looks)])


class Detectable(Filter):
    threshold = 0.5

    def value(self, scan):
        return self.chances(scan, lambda sensor: sensor)

    def chances(self, scan, taken_as):
        states = np.tile(scan.prior.mean, (scan.size, 1))
        found = msbirth.locate(scan)
        states[np.ix_(found.located, found.axes)] = found.positions[found.located]

        def chance(sensor, look):
            return taken_as(sensor).detection_probability(states[scan.sensor_of == look])

        return self.by_look(scan, chance)


@fails("C2")
class FilterThatIgnoresCoverage(Detectable):
    def fast(self, scan):
        return self.chances(scan, lambda sensor: attrs.evolve(sensor, coverage=None))


@fails("C2")
class FilterThatTakesDetectionAsConstant(Detectable):
    def fast(self, scan):
        def at_the_mean(sensor):
            own = sensor.detection
            own = own(scan.prior.mean[None])[0] if callable(own) else own
            return attrs.evolve(sensor, detection=own)

        return self.chances(scan, at_the_mean)


class Uncluttered(Filter):
    """Leaves out a measurement that lies in denser clutter than the scan's median."""

    threshold = -0.1

    def value(self, scan):
        return self.below_median(scan.log_clutter)

    def below_median(self, logs):
        return np.median(logs) - logs if len(logs) else logs


@fails("C2")
class FilterThatTakesClutterAsEven(Uncluttered):
    def fast(self, scan):
        firsts = scan.starts[scan.sensor_of]
        return self.below_median(scan.log_clutter[firsts])


class Ahead(Filter):
    """Keeps the bearings within an eighth of a turn of 0."""

    threshold = -0.125

    def value(self, scan):
        return self.by_look(scan, lambda *look: -np.abs((self.turns(scan, *look) + 0.5) % 1 - 0.5))

    def turns(self, scan, sensor, look):
        return scan.measurements[look][:, 0] / (sensor.periods[0] or np.inf)


@fails("C2")
class FilterThatLeavesBearingsUnwrapped(Ahead):
    def fast(self, scan):
        return self.by_look(scan, lambda *look: -np.abs(self.turns(scan, *look)))


class Near(Filter):
    """Keeps the measurements of a look whose site is west of the prior's mean."""

    threshold = 0.0

    def value(self, scan):
        return self.by_site(scan, self.east)

    def east(self, sensor):
        return getattr(sensor.model, "position", [-np.inf])[0]

    def by_site(self, scan, east):
        return self.by_look(
            scan, lambda one, look: [scan.prior.mean[0] - east(one)] * scan.counts[look]
        )


@fails("C8")
class FilterThatKeepsASiteByName(Near):
    def __init__(self):
        self.sites = {}

    def fast(self, scan):
        """It starts afresh for other sensors, and so is wrong only for one that moves."""
        known = self.sites.setdefault(scan.setup, {})
        return self.by_site(scan, lambda one: known.setdefault(one.name, self.east(one)))


@fails("C2")
class FilterThatTakesALookForItsSensor(Near):
    def fast(self, scan):
        firsts = {sensor.name: sensor for sensor in reversed(scan.sensors) if self.is_set(sensor)}
        return self.by_site(scan, lambda one: self.east(firsts[one.name]))

    def is_set(self, sensor):
        return getattr(sensor.model, "position", 0) is not None


class Scored(Filter):
    threshold = 0.5

    def value(self, scan):
        return np.ones(scan.size) if scan.ratios is None else scan.ratios


@fails("C2")
class FilterThatCutsAtItsRatio(Scored):
    def fast(self, scan):
        return self.value(scan) * (1 - 1e-3)


class ChiSquaredGate(Gate):
    radius = 3.0

    def admits(self, scan, entries, _):
        return all(
            self.near(scan, *pair, self.noise) for pair in combinations(scan.numbers(entries), 2)
        )

    def near(self, scan, first, second, noise):
        apart = np.subtract(*positions(scan)[[first, second]])
        both = noise(scan, first) + noise(scan, second)
        return apart @ np.linalg.solve(both, apart) < self.radius**2

    def noise(self, scan, number):
        look = scan.sensor_of[number]
        own = scan.noise[look]
        return (scan.sensors[look].noise if own is None else own[number - scan.starts[look]])[
            :2, :2
        ]

    def fast_noise(self, scan, number):
        return self.noise(scan, number)

    def pairs(self, points, scan, kept):
        noise = np.reshape([self.fast_noise(scan, n) for n in range(scan.size)], (-1, 2, 2))
        apart = (points[:, None] - points)[..., None]
        squares = (apart * np.linalg.solve(noise[:, None] + noise, apart)).sum(axis=(2, 3))
        return np.argwhere(squares < self.radius**2)


@fails("C2")
class GateThatIgnoresOwnNoise(ChiSquaredGate):
    def fast_noise(self, scan, number):
        return scan.sensors[scan.sensor_of[number]].noise[:2, :2]


@fails("C2")
class GateThatIgnoresOwnCorrelation(ChiSquaredGate):
    def fast_noise(self, scan, number):
        noise = self.noise(scan, number)
        return noise if scan.noise[scan.sensor_of[number]] is None else np.diag(noise.diagonal())


@fails("C2")
class GateInSinglePrecision(Gate):
    def pairs(self, points, scan, kept):
        return super().pairs(points.astype(np.float32), scan, kept)


@fails("C6")
class SkipWithAByteOfSensors:
    name = "wrong-skip"
    truncation = msbirth.Drops(lambda _, entries, __: np.count_nonzero(entries) >= 2)

    @hookimpl
    def filter_tuples(self, tuples):
        masks = np.packbits(tuples > 0, axis=1)[:, :1]
        return np.unpackbits(masks, axis=1).sum(axis=1) >= 2


@fails("C8")
class CacheWhoseKeyOmitsOffsets(Cache):
    def __init__(self):
        self.kept = {}

    def store(self, scan):
        arrays = (scan.values, scan.starts, scan.association, scan.log_clutter, scan.ratios)
        key = (scan.setup, scan.sensors, scan.number, *(np.asarray(a).tolist() for a in arrays))
        return self.kept.setdefault(repr(key), {})


class AnyEvaluator(Evaluator):
    """Right, if `seen` changes nothing."""

    inner = msbirth.Laplace()

    def refusal(self, scan):
        return None

    def log_psi(self, scan, tuples):
        return self.inner.log_psi(*self.seen(scan, tuples))

    def densities(self, scan, tuples):
        return self.inner.densities(*self.seen(scan, tuples))

    def seen(self, scan, tuples):
        return scan, tuples


def with_models(scan, change=lambda sensor: sensor, prior=None):
    sensors = tuple(map(change, scan.sensors))
    setup = attrs.evolve(scan.setup, sensors=sensors, prior=prior or scan.prior)
    return attrs.evolve(scan, sensors=sensors, setup=setup)


@fails("C13")
class EvaluatorWithIndicesInAByte(AnyEvaluator):
    def seen(self, scan, tuples):
        return scan, tuples.astype(np.uint8)


@fails("C13")
class EvaluatorOfFourSensors(AnyEvaluator):
    def seen(self, scan, tuples):
        return scan.only(range(4)), tuples * (np.arange(tuples.shape[1]) < 4)


@fails("C13")
class EvaluatorThatTakesAnyPriorAsGaussian(AnyEvaluator):
    def seen(self, scan, tuples):
        if not isinstance(scan.prior, msbirth.UniformPrior):
            return scan, tuples
        prior = msbirth.GaussianPrior(scan.prior.mean, covariance=scan.prior.covariance)
        return with_models(scan, prior=prior), tuples


@fails("C13")
class EvaluatorThatIgnoresCoverage(AnyEvaluator):
    def seen(self, scan, tuples):
        return with_models(scan, lambda sensor: attrs.evolve(sensor, coverage=None)), tuples


@fails("C12")
class EvaluatorThatIgnoresScores(AnyEvaluator):
    def seen(self, scan, tuples):
        return attrs.evolve(scan, ratios=None), tuples


@fails("C14")
class EvaluatorBiasedOnNonlinearScans(AnyEvaluator):
    inner = msbirth.SMC(300)

    def log_psi(self, scan, tuples):
        return super().log_psi(scan, tuples) + np.log(1.2) * bool(msbirth.Gaussian().refusal(scan))


RIGHT = [Detectable, Uncluttered, Ahead, Near, Scored, ChiSquaredGate]
