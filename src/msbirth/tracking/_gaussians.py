"""One Gaussian a track, updated by an extended Kalman filter with soft association."""

from functools import cache, cached_property
from typing import Self, cast

import attrs
import numpy as np

from msbirth import Births, Sensor
from msbirth._base.algebra import root
from msbirth._base.checks import Bools, Floats
from msbirth._base.within import share_within
from msbirth.tracking import _kalman as kalman
from msbirth.tracking._association import Beliefs, Evidence, associate
from msbirth.tracking._look import Sighting

# A track whose predicted variance is this many times the noise's may feel the curvature of h.
_WIDE = 100.0


@attrs.frozen(eq=False)
class Gaussians:
    means: Floats
    covariances: Floats

    @cached_property
    def _scale(self) -> Floats:
        """For differencing a NumPy model in steps of a thousandth of the narrowest spread."""
        return np.asarray(1e3 * np.sqrt(self.covariances.diagonal(0, 1, 2).min(axis=0)))

    def moments(self, rows: Bools) -> tuple[Floats, Floats]:
        return self.means[rows], self.covariances[rows]

    def select(self, rows: Bools) -> Self:
        return type(self)(*self.moments(rows))

    def join(self, births: Births) -> Self:
        return type(self)(
            np.concatenate([self.means, births.means]),
            np.concatenate([self.covariances, births.covariances]),
        )

    def predict(self, matrix: Floats, noise: Floats, _scan: int) -> Self:
        covariances = matrix @ self.covariances @ matrix.T + noise
        return type(self)(self.means @ matrix.T, 0.5 * (covariances + covariances.swapaxes(1, 2)))

    def update(self, look: Sighting, log_odds: Floats) -> Beliefs:
        """Take in one sensor's measurements, in place."""
        projection = self._project(look)
        pairs = kalman.gate(projection, look, len(self.means))
        expected, given_pair = self._detection(look.sensor, projection, pairs)
        ratios = pairs.ratios * given_pair
        evidence = Evidence(pairs.tracks, pairs.rows, ratios, 1 - expected, len(look.values))
        beliefs = associate(evidence, log_odds)
        kalman.correct(self.means, self.covariances, pairs, beliefs.shares)
        return beliefs

    def _project(self, look: Sighting) -> kalman.Projection:
        sensor, shifts, (count, dimension) = look.sensor, look.shifts, self.means.shape
        states = self.means if shifts is None else self.means @ shifts.swapaxes(1, 2)
        states = states.reshape(-1, dimension)
        predicted, jacobians = map(np.ascontiguousarray, sensor.linearize(states, self._scale))
        if shifts is not None:
            jacobians = jacobians.reshape(len(shifts), -1, dimension) @ shifts
            jacobians = jacobians.reshape(len(states), sensor.size, dimension)
        noise = look.noise.min(axis=0) if len(look.noise) > 1 else look.noise[0]
        noise = np.array(sensor.noise) if hasattr(sensor.model, "noise_of") else noise
        projection, widest = kalman.project(predicted, jacobians, self.covariances, noise)
        if widest > _WIDE:
            # What the tangent gets wrong counts as noise. A wide track then narrows over several
            # sensors, where the first alone would pin it to a wrong place.
            variances = np.diagonal(projection.spread, axis1=1, axis2=2)
            wide = np.flatnonzero((variances > _WIDE * np.diagonal(noise)).any(axis=1))
            steps = _standard_points(dimension, 8 * dimension) @ root(
                self.covariances[wide % count]
            )
            tangent = predicted[wide, None] + steps @ jacobians[wide].swapaxes(1, 2)
            if shifts is not None:
                steps = steps @ shifts[wide // count].swapaxes(1, 2)
            curved = sensor.measure((states[wide, None] + steps).reshape(-1, dimension))
            errors = sensor.residuals(curved.reshape(tangent.shape), tangent)
            projection.spread[wide] += errors.swapaxes(1, 2) @ errors / errors.shape[1]
        return projection

    def _detection(
        self, sensor: Sensor, projection: kalman.Projection, pairs: kalman.Pairs
    ) -> tuple[Floats, Floats | float]:
        """The expected p_D over each track's density, and over its density given each pair."""
        count, dimension = self.means.shape
        tracks, gains, residuals = pairs.tracks, pairs.gains[..., :-1], pairs.gains[..., -1:]
        given_pair: Floats | float
        if not sensor.detects_evenly:
            moved = self.means[tracks] + (gains * residuals).sum(axis=1)
            # Only a user's own p_D may change sharply, in any direction.
            pairs_of_points = (8 if callable(sensor.detection) else 1) * dimension
            steps = _standard_points(dimension, pairs_of_points) @ root(self.covariances)
            points = self.means[:, None] + steps
            states = np.concatenate([moved, points.reshape(-1, dimension)])
            uncovered = (
                attrs.evolve(sensor, coverage=None) if sensor.coverage is not None else sensor
            )
            values = uncovered.detection_probability(states)
            given_pair = values[: len(moved)]
            expected = values[len(moved) :].reshape(count, -1).mean(axis=1)
        else:
            expected, given_pair = np.full(count, sensor.detection), cast(float, sensor.detection)
        if sensor.coverage is None:
            return expected, given_pair
        predicted = projection.predicted[:count]
        variances = np.diagonal(projection.spread[:count], axis1=1, axis2=2)
        learnt = gains @ projection.jacobians[tracks].swapaxes(1, 2)
        covered = share_within(
            sensor.coverage,
            sensor.periods,
            np.concatenate([predicted, predicted[tracks] + (learnt * residuals).sum(axis=1)]),
            np.concatenate([variances, variances[tracks] - (learnt**2).sum(axis=1)]),
        )
        return expected * covered[:count], given_pair * covered[count:]


@cache
def _standard_points(dimension: int, pairs: int) -> Floats:
    """Fixed points of zero mean and unit covariance. Points on the axes would miss cross terms."""
    half = np.random.default_rng(0).standard_normal((pairs, dimension))
    half = half @ np.linalg.inv(root(half.T @ half / len(half)))
    return np.concatenate([half, -half])
