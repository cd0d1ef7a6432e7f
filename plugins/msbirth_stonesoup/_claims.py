"""Known targets take their detections from the looks that the tracker did not use for them.

`share_out` goes look by look, and refines each target's estimate with what it takes. A track's own
error is then counted once, and not once for each sensor.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import chdtri, logsumexp
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState, InformationState, ParticleState
from stonesoup.types.update import Update

from msbirth_stonesoup._known import Known
from msbirth_stonesoup._problem import Problem
from msbirth_stonesoup._states import gaussian_like

_GATE_LOSS = 1e-6  # the share of a target's own detections that fall outside its gate
_TINY = 1e-300


def share_out(
    known: Sequence[Known],
    problem: Problem,
    allows: Callable[[Known, Detection], bool],
    update_tracks: bool,
) -> None:
    """Mark what the targets take as associated, and add it to tracks that have just been updated.

    On one bearing a step, a track drifts along that bearing and soon loses its target.
    """
    scan, layout = problem.scan, problem.layout
    means, covariances = layout.moments([target.latest for target in known], problem.time)
    for look, (frame, sensor) in enumerate(zip(problem.frames, scan.sensors, strict=True)):
        rows, own = np.flatnonzero(frame.association == 0), set(frame.detections)
        waiting = [index for index, target in enumerate(known) if own.isdisjoint(target.taken)]
        if not waiting or not len(rows):
            continue
        # Each target against each detection, with the motion between their times to first order.
        mean, offsets = means[waiting], frame.offsets(problem.time)[rows]
        values, noises = np.asarray(scan.measurements[look])[rows], scan.noise[look]
        noise = sensor.noise[None] if noises is None else noises[rows]
        predicted, slopes = sensor.linearize(mean, np.sqrt(scan.prior.covariance.diagonal()))
        moves = (slopes @ layout.drift)[:, None] * offsets[:, None, None]
        jacobians = slopes[:, None] + moves
        expected = predicted[:, None] + (moves @ mean[:, None, :, None])[..., 0]
        residuals = sensor.residuals(values, expected)[..., None]
        crossed = jacobians @ covariances[waiting][:, None]
        innovations = crossed @ jacobians.swapaxes(-1, -2) + noise
        # Minus the log odds of each pairing, against a miss and a false alarm; 0 if those win.
        squares = (residuals * np.linalg.solve(innovations, residuals)).sum(axis=(-1, -2))
        detection = sensor.detection_probability(mean)[:, None]
        costs = 0.5 * (squares + np.linalg.slogdet(2 * np.pi * innovations)[1])
        costs += np.log(1 - detection + _TINY) - np.log(detection + _TINY)
        costs += scan.log_clutter[scan.starts[look] + rows]
        costs[(costs > 0) | (squares > chdtri(sensor.size, _GATE_LOSS))] = 0
        for place, row in np.argwhere(costs).tolist():
            costs[place, row] *= allows(known[waiting[place]], frame.detections[rows[row]])

        pairs = np.transpose(linear_sum_assignment(costs))
        pairs = pairs[costs[*pairs.T] < 0]
        gains = np.linalg.solve(innovations[*pairs.T], crossed[*pairs.T]).swapaxes(1, 2)
        chosen, losses = np.array(waiting)[pairs[:, 0]], gains @ crossed[*pairs.T]
        means[chosen] += (gains @ residuals[*pairs.T])[..., 0]
        covariances[chosen] -= (losses + losses.swapaxes(1, 2)) / 2
        for index, row in zip(chosen.tolist(), pairs[:, 1].tolist(), strict=True):
            target, found = known[index], frame.detections[rows[row]]
            frame.association[rows[row]] = 1
            target.served.add(frame.source)
            target.note(found)
            if not (update_tracks and target.taken):
                continue
            state, hypothesis = target.latest, SingleHypothesis(target.latest, found)
            lag = (state.timestamp - problem.time).total_seconds()
            if isinstance(state, GaussianState | InformationState):
                back = layout.selection.T @ layout.transition(lag)[0]
                estimate = back @ means[index], back @ covariances[index] @ back.T
                target.latest = gaussian_like(state, *estimate, hypothesis, state.timestamp)
            elif isinstance(state, ParticleState):
                motion = layout.transition(offsets[row] - lag)[0] @ layout.selection
                particles = (motion @ np.asarray(state.state_vector, float)).T
                errors = sensor.residuals(values[row], sensor.measure(particles)).T
                scaled = np.linalg.solve(noise[row % len(noise)], errors)
                weights = state.log_weight - (errors * scaled).sum(axis=0) / 2
                weights = weights - logsumexp(weights)
                target.latest = Update.from_state(state, log_weight=weights, hypothesis=hypothesis)
            if target.latest is not state:
                target.track.append(target.latest)
