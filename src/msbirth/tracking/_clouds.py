"""One cloud of equally weighted particles a track, regularized before each update.

A bootstrap filter collapses when a sensor is much sharper than the cloud, for hardly a particle
falls under the likelihood. Here each particle stands for a small kernel of the cloud's own shape.
The kernel is weighed, and a draw from it is moved by the ensemble's Kalman gain, so that the new
cloud is as diverse as the old however sharp the sensor is.
"""

from typing import NamedTuple, Self

import attrs
import numpy as np

from msbirth import Births, Sensor
from msbirth._checks import Bools, Floats, Ints
from msbirth.tracking._association import Beliefs, Evidence, associate
from msbirth.tracking._look import GATE, Look, root

# So many particles of a cloud decide which measurements are near enough to be weighed by all.
_SCOUTS = 32


class _Pair(NamedTuple):
    """A track's cloud, as one measurement sees it."""

    weights: Floats
    """(particles,) p_D g(z | kernel) / κ(z)."""
    innovations: Floats
    """(d, particles) z minus the measurement of each kernel's centre."""
    deviations: Floats
    """(d, particles) each particle's measurement minus the cloud's mean one."""
    precision: Floats
    """(d, d) the inverse covariance of a kernel's innovation."""
    noise: Floats


@attrs.frozen(eq=False)
class Clouds:
    states: Floats
    """(tracks, state, particles): NumPy is fastest with the long axis last."""
    seed: int
    generator: np.random.Generator | None = None

    def moments(self, rows: Bools) -> tuple[Floats, Floats]:
        states = self.states[rows]
        means = states.mean(axis=2)
        states -= means[:, :, None]
        return means, states @ states.swapaxes(1, 2) / states.shape[2]

    def select(self, rows: Bools) -> Self:
        return attrs.evolve(self, states=self.states[rows])

    def join(self, births: Births, means: Floats, covariances: Floats) -> Self:
        """Add the births' particles, stretched from their own moments to those given."""
        states, _ = births.particles(self.states.shape[2])
        stretch = np.linalg.solve(root(births.covariances), root(covariances))
        states = means[:, None] + (states - births.means[:, None]) @ stretch
        return attrs.evolve(self, states=np.concatenate([self.states, states.swapaxes(1, 2)]))

    def predict(self, matrix: Floats, noise: Floats, scan: int) -> Self:
        generator = np.random.default_rng([self.seed, scan])
        kicks = root(noise).T @ generator.standard_normal(self.states.shape)
        return attrs.evolve(self, states=matrix @ self.states + kicks, generator=generator)

    @property
    def _bandwidth(self) -> float:
        """The kernel's spread over the cloud's, by Silverman's rule."""
        _, dimension, count = self.states.shape
        return float((4 / (count * (dimension + 2))) ** (1 / (dimension + 4)))

    def update(self, look: Look, log_odds: Floats) -> Beliefs:
        """Take in one sensor's measurements, in place."""
        detection = self._detection(look.sensor)
        tracks, rows = self._near(look)
        pairs: dict[int, list[_Pair]] = {}
        for track in np.unique(tracks).tolist():
            pairs[track] = self._weigh(look, track, rows[tracks == track], detection[track])
        ratios = np.array([pair.weights.mean() for own in pairs.values() for pair in own])
        evidence = Evidence(tracks, rows, ratios, 1 - detection.mean(axis=1), len(look.values))
        beliefs = associate(evidence, log_odds)
        detected = np.bincount(tracks, beliefs.shares, len(log_odds))
        changed = (detected * self.states.shape[2] > 0.5) | (np.ptp(detection, axis=1) > 0)
        for track in np.flatnonzero(changed).tolist():
            shares = beliefs.shares[tracks == track]
            self._redraw(track, pairs.get(track, []), shares, 1 - detection[track])
        return beliefs

    def _detection(self, sensor: Sensor) -> Floats:
        """(tracks, particles) values of p_D, or (tracks, 1) if it is the same everywhere."""
        count, dimension, _ = self.states.shape
        if sensor.coverage is None and not callable(sensor.detection):
            return np.full((count, 1), float(sensor.detection))
        states = self.states.swapaxes(1, 2).reshape(-1, dimension)
        return sensor.detection_probability(states).reshape(count, -1)

    def _near(self, look: Look) -> tuple[Ints, Ints]:
        """The tracks and measurements of the pairs that are worth weighing, in order of track."""
        sensor, (count, dimension, particles) = look.sensor, self.states.shape
        scouts = self.states[:, :, :: max(particles // _SCOUTS, 1)].swapaxes(1, 2)
        near = np.zeros((count, len(look.values)), bool)
        noise = np.broadcast_to(look.noise.diagonal(axis1=1, axis2=2), look.values.shape)
        for time in np.unique(look.times):
            moved = scouts if look.shifts is None else scouts @ look.shifts[time].T
            predicted = sensor.measure(moved.reshape(-1, dimension)).reshape(count, -1, sensor.size)
            around = sensor.residuals(predicted, predicted[:, :1])
            centres, rows = predicted[:, 0] + around.mean(axis=1), look.times == time
            residuals = sensor.residuals(look.values[rows], centres[:, None])
            variances = around.var(axis=1)[:, None] + noise[rows]
            near[:, rows] = (residuals**2 <= GATE * variances).all(axis=2)
        tracks, found = np.array(np.nonzero(near), order="C")
        return tracks, found

    def _weigh(self, look: Look, track: int, rows: Ints, detection: Floats) -> list[_Pair]:
        sensor, cloud, width = look.sensor, self.states[track], self._bandwidth
        pairs, time = [], -1
        for row in rows.tolist():
            if time != look.times[row]:
                time = look.times[row]
                predicted = sensor.measure(
                    (cloud if look.shifts is None else look.shifts[time] @ cloud).T
                )
            residuals = np.ascontiguousarray(sensor.residuals(look.values[row], predicted).T)
            centre = residuals.mean(axis=1, keepdims=True)
            deviations = centre - residuals
            # Kernels are pulled towards the mean, so that together they keep the cloud's spread.
            innovations = centre - np.sqrt(1 - width**2) * deviations
            noise = look.noise[min(row, len(look.noise) - 1)]
            covariance = width**2 / cloud.shape[1] * (deviations @ deviations.T) + noise
            precision = np.linalg.inv(covariance)
            distances = (precision @ innovations * innovations).sum(axis=0)
            scale = np.sqrt(np.linalg.det(2 * np.pi * covariance)) * look.clutter[row]
            weights = np.exp(-0.5 * distances) * (detection / scale)
            pairs.append(_Pair(weights, innovations, deviations, precision, noise))
        return pairs

    def _redraw(self, track: int, pairs: list[_Pair], shares: Floats, missed: Floats) -> None:
        """Draw the track's new cloud from the mixture over its pairs and a miss."""
        assert self.generator is not None
        cloud, width, generator = self.states[track], self._bandwidth, self.generator
        count = cloud.shape[1]
        weights = np.empty((len(pairs) + 1, count))
        weights[:] = [*(pair.weights for pair in pairs), np.broadcast_to(missed, count)]
        weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
        weights *= np.append(shares, max(1 - shares.sum(), 0))[:, None]
        running = np.cumsum(weights)
        marks = (np.arange(count) + generator.random()) * (running[-1] / count)
        causes, parents = np.divmod(np.searchsorted(running[:-1], marks, side="right"), count)
        partners = generator.permutation(count)
        mean = cloud.mean(axis=1, keepdims=True)
        around = cloud - mean
        drawn = np.sqrt(1 - width**2) * around.take(parents, 1) + width * around.take(partners, 1)
        ends = np.searchsorted(causes, np.arange(len(pairs) + 1))
        for pair, start, end in zip(pairs, ends, ends[1:], strict=False):
            if start < end:
                jitter = generator.standard_normal((len(pair.noise), end - start))
                innovations = np.linalg.cholesky(pair.noise) @ jitter
                innovations += pair.innovations.take(parents[start:end], 1)
                innovations -= width * pair.deviations.take(partners[start:end], 1)
                gain = width**2 / count * (around @ pair.deviations.T) @ pair.precision
                drawn[:, start:end] += gain @ innovations
        cloud[:] = mean + drawn
