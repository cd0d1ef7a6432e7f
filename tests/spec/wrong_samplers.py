"""Samplers and existence rules with one fault each, beside right ones."""

import numpy as np

import msbirth
from spec.wrong_plugins import fails


class Beam:
    """Extends tuples look by look, and keeps so many that a small scan loses next to nothing."""

    promise, width = msbirth.Finds(mass=0.9), 400

    def sample(self, space, evaluator):
        scan = space.scan
        tuples = np.zeros((1, len(scan.sensors)), np.int64)
        for look in self.looks(scan):
            options = np.arange(self.count(scan, look) + 1)
            tuples = tuples.repeat(len(options), axis=0)
            tuples[:, look] = np.resize(options, len(tuples))
            if len(tuples) > self.width:
                weights = evaluator.log_psi(scan, tuples) + scan.log_unassociated(tuples)
                tuples = tuples[np.argsort(-weights)[: self.width]]
        return msbirth.Sample(tuples[space.admits(tuples)])

    def looks(self, scan):
        return range(len(scan.sensors))

    def count(self, scan, look):
        return scan.counts[look]


@fails("C19")
class SamplerThatNeedsAMeasurement(Beam):
    def looks(self, scan):
        return range(scan.sensor_of.max() + 1)


@fails("C20")
class SamplerWithItsOwnRandomNumbers(Beam):
    def __init__(self):
        self.generator = np.random.default_rng(0)

    def looks(self, scan):
        return self.generator.permutation(len(scan.sensors))[:2]


@fails("C21")
class SamplerThatNeverUsesTheLastSensor(Beam):
    promise = None

    def looks(self, scan):
        return range(len(scan.sensors) - 1)


@fails("C22")
class BeamThatIsTooNarrow(Beam):
    width = 2


@fails("C22")
class BeamOfAByteOfMeasurements(Beam):
    def count(self, scan, look):
        return min(scan.counts[look], 255)


class Metropolis:
    """Proposes a new entry for one look."""

    @property
    def promise(self):
        return msbirth.Invariant(self.step)

    def sample(self, space, evaluator):
        generator = space.scan.generator("metropolis")
        states = [np.zeros((20, len(space.scan.sensors)), np.int64)]
        for _ in range(12):
            states.append(self.step(space, evaluator, states[-1], generator))
        return msbirth.Sample(np.concatenate(states))

    def step(self, space, evaluator, states, generator):
        scan, proposed = space.scan, states.copy()
        looks = generator.integers(states.shape[1], size=len(states))
        proposed[np.arange(len(states)), looks] = self.entries(scan.counts[looks], generator)
        before, after = (self.weights(scan, evaluator, each) for each in (states, proposed))
        moves = self.admits(space, proposed) & (
            after > before - generator.exponential(size=len(states))
        )
        return np.where(moves[:, None], proposed, states)

    def entries(self, counts, generator):
        return generator.integers(counts + 1)

    def weights(self, scan, evaluator, tuples):
        return evaluator.log_psi(scan, tuples) + scan.log_unassociated(tuples)

    def admits(self, space, tuples):
        return space.admits(tuples)


@fails("C22")
class ChainThatIgnoresAssociation(Metropolis):
    def weights(self, scan, evaluator, tuples):
        return evaluator.log_psi(scan, tuples)


@fails("C22")
class ChainThatFavoursMisses(Metropolis):
    def entries(self, counts, generator):
        return super().entries(counts, generator) * (generator.random(len(counts)) < 0.5)


@fails("C22")
class ChainThatIgnoresGates(Metropolis):
    def admits(self, space, tuples):
        return True


@fails("C22")
class ChainThatStandsStill(Metropolis):
    def admits(self, space, tuples):
        return False


class Odds:
    """Weighs each tuple against clutter alone, and says so."""

    needs_all_missed = False
    promise = msbirth.Marginals(
        lambda scan, weights: {
            entries: np.exp(-np.logaddexp(0, -value - np.log(scan.rate))) if scan.rate else 0
            for entries, value in weights.items()
        }
    )

    def existence(self, scan, tuples, log_weights):
        if not scan.rate:
            return np.zeros(len(tuples)), False
        return (1 + np.tanh((log_weights + np.log(scan.rate)) / 2)) / 2, False


@fails("C23")
class RuleThatForgetsItsFlag(Odds):
    def existence(self, *arguments):
        return super().existence(*arguments)[0]


@fails("C24")
class RuleThatKeepsItsFirstRate(Odds):
    def existence(self, scan, tuples, log_weights):
        self.first = getattr(self, "first", scan)
        return super().existence(self.first, tuples, log_weights)


@fails("C25")
class RuleThatIsSureOfEveryTuple(Odds):
    promise = None

    def existence(self, scan, tuples, log_weights):
        return np.ones(len(tuples)), False


@fails("C26")
class OddsPassedOffAsPosterior(Odds):
    promise = msbirth.Marginals("posterior", tolerance=0.1)


class Shares:
    needs_all_missed, promise = True, msbirth.Marginals("normalized")

    def existence(self, scan, tuples, log_weights):
        weights = np.exp(log_weights - self.top(log_weights))
        return np.minimum(scan.rate * weights / (weights.sum() or 1), 1), False

    def top(self, log_weights):
        return log_weights.max()


@fails("C26")
class SharesThatUnderflow(Shares):
    def top(self, log_weights):
        return max(log_weights.max(), 0)


RIGHT = [Beam, Metropolis, Odds, Shares]
