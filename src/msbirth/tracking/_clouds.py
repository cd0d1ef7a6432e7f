"""One cloud of equally weighted particles a track, regularized before each update.

A bootstrap filter collapses when a sensor is much sharper than the cloud, for hardly a particle
falls under the likelihood. Here each particle stands for a small kernel of the cloud's own shape.
The kernel is weighed, and a draw from it is moved by the ensemble's Kalman gain, so that the new
cloud is as diverse as the old however sharp the sensor is.
"""

import math
from typing import NamedTuple, Self

import attrs
import numpy as np

from msbirth import Births, Sensor
from msbirth._base.algebra import root
from msbirth._base.checks import Bools, Floats, Ints
from msbirth._compile.jit import kernel
from msbirth.models._readings import two_readings
from msbirth.tracking._association import Beliefs, Evidence, associate
from msbirth.tracking._look import GATE, Sighting

# So many particles of a cloud decide which measurements are near enough to be weighed by all.
_SCOUTS = 32


class _Pairs(NamedTuple):
    """Each gated pair's cloud, as its measurement sees it."""

    weights: Floats
    """(pairs, particles) p_D g(z | kernel) / κ(z)."""
    innovations: Floats
    """(pairs, d, particles) z minus the measurement of each kernel's centre."""
    jitters: Floats
    """(pairs, d, particles) what each new particle's own draws add to an innovation."""
    gains: Floats
    """(pairs, state, d)"""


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

    def join(self, births: Births) -> Self:
        states, _ = births.particles(self.states.shape[2])
        return attrs.evolve(self, states=np.concatenate([self.states, states.swapaxes(1, 2)]))

    def predict(self, matrix: Floats, noise: Floats, scan: int) -> Self:
        generator = np.random.default_rng([self.seed, scan])
        # Tracks are never combined particle by particle, so they can share every random draw.
        kicks = root(noise).T @ generator.standard_normal(self.states.shape[1:])
        return attrs.evolve(self, states=matrix @ self.states + kicks, generator=generator)

    def update(self, look: Sighting, log_odds: Floats) -> Beliefs:
        """Take in one sensor's measurements, in place."""
        assert self.generator is not None
        count, dimension, particles = self.states.shape
        width = (4 / (particles * (dimension + 2))) ** (1 / (dimension + 4))  # Silverman's rule
        # A new particle is its parent, pulled in, plus a step the size of its partner's deviation.
        partners = self.generator.permutation(particles)
        normals = self.generator.standard_normal((look.sensor.size, particles))
        detection = self._detection(look.sensor)
        tracks, rows = self._near(look)
        pairs = self._weigh(look, tracks, rows, width, partners, normals)
        pairs.weights[:] *= detection[tracks]
        ratios, missed = pairs.weights.mean(axis=1), 1 - detection.mean(axis=1)
        beliefs = associate(Evidence(tracks, rows, ratios, missed, len(look.values)), log_odds)

        detected = np.bincount(tracks, beliefs.shares, count)
        pairs.weights[:] *= (beliefs.shares / np.maximum(ratios, 1e-300))[:, None]
        unseen = (1 - detection) * ((1 - detected).clip(0) / np.maximum(missed, 1e-300))[:, None]
        changed = (detected * particles > 0.5) | (np.ptp(detection, axis=1) > 0)
        starts, drawn = (
            np.searchsorted(tracks, np.arange(count + 1)),
            np.empty((dimension, particles)),
        )
        for track in np.flatnonzero(changed).tolist():
            cloud, own = (
                self.states[track],
                tuple(part[starts[track] : starts[track + 1]] for part in pairs),
            )
            _redraw(cloud, own, unseen[track], partners, width, self.generator.random(), drawn)
            cloud[:] = drawn
        return beliefs

    def _detection(self, sensor: Sensor) -> Floats:
        """(tracks, particles) values of p_D, or (tracks, 1) if it is the same everywhere."""
        count, dimension, _ = self.states.shape
        if sensor.coverage is None and sensor.detects_evenly:
            return np.full((count, 1), sensor.detection, np.float64)
        states = self.states.swapaxes(1, 2).reshape(-1, dimension)
        return sensor.detection_probability(states).reshape(count, -1)

    def _near(self, look: Sighting) -> tuple[Ints, Ints]:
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
            if getattr(sensor.model, "hidden", 0):
                residuals[..., -1] = residuals[..., -1].clip(0)
            near[:, rows] = (residuals**2 <= GATE * variances).all(axis=2)
        tracks, found = np.array(np.nonzero(near), order="C")
        return tracks, found

    def _weigh(
        self,
        look: Sighting,
        tracks: Ints,
        rows: Ints,
        width: float,
        partners: Ints,
        normals: Floats,
    ) -> _Pairs:
        sensor, (count, _, particles) = look.sensor, self.states.shape
        views, view_of = np.unique(look.times[rows] * count + tracks, return_inverse=True)
        clouds = self.states[views % count]
        moved = clouds if look.shifts is None else look.shifts[views // count] @ clouds
        predicted = np.empty((len(views), sensor.size, particles))
        for view, cloud in enumerate(moved):
            predicted[view] = sensor.measure(cloud.T).T
        measured = look.values[rows, None]
        residuals = sensor.residuals(measured, predicted[view_of].swapaxes(1, 2)).swapaxes(1, 2)
        centres = residuals.mean(axis=2, keepdims=True)
        deviations = np.ascontiguousarray(centres - residuals)
        # Kernels are pulled towards the mean, so that together they keep the cloud's spread.
        innovations = centres - math.sqrt(1 - width**2) * deviations
        noise = look.noise[rows] if len(look.noise) > 1 else look.noise
        share, turned = width**2 / particles, deviations.swapaxes(1, 2)
        covariances = share * (deviations @ turned) + noise
        whiteners = np.linalg.inv(root(covariances)).swapaxes(1, 2)
        whitened = whiteners @ innovations
        peaks = np.linalg.det(whiteners / math.sqrt(math.tau)) / look.clutter[rows]
        misfits, trusted = np.einsum("pek,pek->pk", whitened, whitened), whiteners
        if hidden := getattr(sensor.model, "hidden", 0):
            extents = predicted[view_of, -1] * whiteners[:, -1, -1:]
            in_view = np.empty(misfits.shape)
            _read_twice(hidden, np.ascontiguousarray(whitened[:, -1]), extents, misfits, in_view)
            likely = np.exp(-0.5 * misfits) + 1e-300
            trusted = whiteners.copy()
            trusted[:, -1] *= np.average(in_view, axis=1, weights=likely)[:, None]
        weights = np.exp(-0.5 * misfits) * peaks[:, None]
        jitters = np.linalg.cholesky(noise) @ normals - width * deviations.take(partners, axis=2)
        cross = share * (clouds[view_of] @ turned)
        return _Pairs(weights, innovations, jitters, cross @ whiteners.swapaxes(1, 2) @ trusted)


@kernel
def _read_twice(
    hidden: float, residuals: Floats, extents: Floats, misfits: Floats, in_view: Floats
) -> None:
    """Replace the part of χ² that the bottom of a box gave, for it may be cut short."""
    for pair in range(len(misfits)):
        for particle in range(misfits.shape[1]):
            residual = residuals[pair, particle]
            square, in_view[pair, particle] = two_readings(
                hidden, residual, extents[pair, particle]
            )
            misfits[pair, particle] += square - residual * residual


@kernel
def _redraw(
    cloud: Floats,
    pairs: tuple[Floats, ...],
    unseen: Floats,
    partners: Ints,
    width: float,
    start: float,
    drawn: Floats,
) -> None:
    """Resample one track systematically, from its pairs and then from a miss.

    All the weights sum to the number of particles. `unseen` may have one value for all.
    """
    weights, innovations, jitters, gains = pairs
    dimension, count = cloud.shape
    pull = math.sqrt(1 - width * width)
    for axis in range(dimension):
        mean = 0.0
        for particle in range(count):
            mean += cloud[axis, particle] / count
        for child in range(count):
            drawn[axis, child] = (1 - pull) * mean + width * (cloud[axis, partners[child]] - mean)
    cause, parent, reached = 0, -1, 0.0
    for child in range(count):
        while reached <= start + child and (cause < len(weights) or parent + 1 < count):
            parent += 1
            if parent == count:
                cause, parent = cause + 1, 0
            if cause < len(weights):
                reached += weights[cause, parent]
            else:
                reached += unseen[min(parent, len(unseen) - 1)]
        for axis in range(dimension):
            drawn[axis, child] += pull * cloud[axis, parent]
        if cause < len(weights):
            for entry in range(gains.shape[2]):
                innovation = innovations[cause, entry, parent] + jitters[cause, entry, child]
                for axis in range(dimension):
                    drawn[axis, child] += gains[cause, axis, entry] * innovation
