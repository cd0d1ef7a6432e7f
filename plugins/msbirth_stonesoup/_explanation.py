"""Which of a scan's detections belong to targets that already have a track."""

from collections.abc import Hashable, Iterable, Set

import attrs
import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import chdtri, logsumexp
from stonesoup.types.array import CovarianceMatrix
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState, ParticleState, State
from stonesoup.types.update import GaussianStateUpdate, Update

import msbirth
from msbirth_stonesoup._known import Known
from msbirth_stonesoup._layout import Floats
from msbirth_stonesoup._problem import Problem

_GATE_LOSS = 1e-6  # the share of a target's own detections that fall outside its gate
_STRAYING = 8.0  # standard deviations that a track may be off, and still be the target's
_TINY = 1e-300


@attrs.frozen(eq=False)
class _Claim:
    """A known target takes a detection."""

    target: Known
    look: int
    row: int
    shift: Floats
    """What the detection adds to the target's mean."""
    covariance: Floats
    """The target's, afterwards."""


class Explanation:
    """Shares a scan's detections out among the known targets.

    It goes sensor by sensor, and refines each target's estimate with what it takes. A track's own
    error is then counted once, and not once for each sensor.
    """

    def __init__(self, known: Iterable[Known], problem: Problem) -> None:
        self._problem, self._known = problem, list(known)
        shape = len(self._known), len(problem.prior.mean)
        means, covariances = np.empty(shape), np.empty((*shape, shape[1]))
        for index, target in enumerate(self._known):
            mean, covariance = problem.layout.moments(target.track.state)
            motion = np.linalg.inv(problem.motion_to(target.track.timestamp))
            means[index], covariances[index] = motion @ mean, motion @ covariance @ motion.T
        self._as_tracked = means.copy(), covariances.copy()
        self._means, self._covariances = means, covariances
        self._served = [set(target.sensors) for target in self._known]
        self._claims: list[_Claim] = []
        self.association = [np.zeros(len(values)) for values in problem.measurements]
        """r_A, for each look: 1 for a detection that is taken, and 0 for the others."""
        for look in range(len(problem.looks)):
            self._share_out(look)

    def covers(self, mean: Floats, covariance: Floats, sensors: Set[Hashable]) -> bool:
        """Whether a birth is a known target after all, whose track has strayed from it.

        That track is near, and has found nothing in most of the sensors that saw the birth.
        """
        distances = self._problem.layout.separation(mean, covariance, *self._as_tracked)
        near = np.flatnonzero(distances < _STRAYING)
        return any(2 * len(sensors & self._served[index]) < len(sensors) for index in near)

    def update_tracks(self) -> list[Detection]:
        """Give the tracks that the tracker has just updated their other detections, and list them.

        On one bearing a step, a track drifts along that bearing and soon loses its target.
        """
        used = []
        for claim in self._claims:
            target, look = claim.target, self._problem.looks[claim.look]
            if target.sensors and isinstance(target.track.state, GaussianState | ParticleState):
                target.track.append(self._updated(target.track.state, claim))
                target.latest = target.track.state
                target.sensors.add(look.sensor)
                used.append(look.detections[claim.row])
        return used

    def _share_out(self, index: int) -> None:
        problem = self._problem
        look, sensor = problem.looks[index], problem.sensors[index]
        waiting = np.flatnonzero([look.sensor not in served for served in self._served])
        if not len(waiting) or not look.detections:
            return
        means, covariances = self._means[waiting], self._covariances[waiting]
        predicted, slopes = sensor.linearize(means, np.sqrt(problem.prior.covariance.diagonal()))
        # Each target against each detection, with the motion between their times to first order.
        drift = problem.layout.transition(1.0)[0] - np.eye(means.shape[1])
        shifts = (slopes @ drift)[:, None] * problem.offsets[index][:, None, None]
        jacobians = slopes[:, None] + shifts
        expected = predicted[:, None] + (shifts @ means[:, None, :, None])[..., 0]
        residuals = sensor.residuals(problem.measurements[index], expected)[..., None]
        crossed = jacobians @ covariances[:, None]
        innovations = crossed @ jacobians.swapaxes(-1, -2) + sensor.noise

        costs = _costs(sensor, look.clutter, means, residuals, innovations)
        for pair in zip(*linear_sum_assignment(costs), strict=True):
            if costs[pair] < 0:
                target, row = waiting[pair[0]], int(pair[1])
                gain = np.linalg.solve(innovations[pair], crossed[pair]).T
                shift = gain @ residuals[pair][:, 0]
                covariance = self._covariances[target] - gain @ crossed[pair]
                covariance = (covariance + covariance.T) / 2
                self._means[target] += shift
                self._covariances[target] = covariance
                self._served[target].add(look.sensor)
                self._claims.append(_Claim(self._known[target], index, row, shift, covariance))
                self.association[index][row] = 1.0

    def _updated(self, state: State, claim: _Claim) -> Update:
        problem, selection = self._problem, self._problem.layout.selection
        hypothesis = SingleHypothesis(state, problem.looks[claim.look].detections[claim.row])
        if isinstance(state, GaussianState):
            back = selection.T @ problem.motion_to(state.timestamp)
            return GaussianStateUpdate(
                state.state_vector + back @ claim.shift[:, None],
                CovarianceMatrix(back @ claim.covariance @ back.T),
                hypothesis=hypothesis,
                timestamp=state.timestamp,
            )
        sensor = problem.sensors[claim.look]
        elapsed = (problem.time - state.timestamp).total_seconds()
        motion, _ = problem.layout.transition(elapsed + problem.offsets[claim.look][claim.row])
        particles = motion @ selection @ np.asarray(state.state_vector, float)
        measured = problem.measurements[claim.look][claim.row]
        residuals = sensor.residuals(measured, sensor.measure(particles.T)).T
        squares = (residuals * np.linalg.solve(sensor.noise, residuals)).sum(axis=0)
        log_weight = state.log_weight - squares / 2
        return Update.from_state(
            state, log_weight=log_weight - logsumexp(log_weight), hypothesis=hypothesis
        )


def _costs(
    sensor: "msbirth.Sensor", clutter: float, means: Floats, residuals: Floats, innovations: Floats
) -> Floats:
    """Minus the log odds of each pairing, against a miss and a false alarm; 0 if those win."""
    squares = (residuals * np.linalg.solve(innovations, residuals)).sum(axis=(-1, -2))
    log_likelihood = -0.5 * (squares + np.linalg.slogdet(2 * np.pi * innovations)[1])
    detection = sensor.detection_probability(means)[:, None]
    log_odds = np.log(detection + _TINY) - np.log((1 - detection) * clutter + _TINY)
    costs = np.minimum(-log_odds - log_likelihood, 0)
    return np.where(squares < chdtri(sensor.size, _GATE_LOSS), costs, 0.0)
