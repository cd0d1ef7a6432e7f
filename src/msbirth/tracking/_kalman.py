"""The kernels of the Gaussian update: project, gate, and merge a track's hypotheses."""

import math
from typing import NamedTuple

import numpy as np

from msbirth._base.checks import Floats, Ints
from msbirth._compile.jit import kernel, routine
from msbirth.models._readings import two_readings
from msbirth.tracking._look import GATE, Sighting

# Stops rounding from taking more out of a covariance than it holds.
_ALMOST_ALL = 1 - 1e-12
_LOG_TAU = math.log(math.tau)


class Projection(NamedTuple):
    """Each track as the sensor would measure it. Row `time * tracks + track` is for one time."""

    predicted: Floats
    """(rows, d) values of h."""
    jacobians: Floats
    """(rows, d, state) values of H."""
    cross: Floats
    """(rows, d, state) values of HP."""
    spread: Floats
    """(rows, d, d) values of HPHᵀ."""


class Pairs(NamedTuple):
    """The pairs of a track and a measurement that pass the gate, in order of track."""

    tracks: Ints
    rows: Ints
    ratios: Floats
    """g(z) / κ(z), without p_D."""
    gains: Floats
    """(pairs, d, state + 1): W = L⁻¹HP, then u = L⁻¹(z - h), where LLᵀ = HPHᵀ + R.

    The pair moves the mean by Wᵀu and takes WᵀW from the covariance.
    """


def project(
    predicted: Floats, jacobians: Floats, covariances: Floats, noise: Floats
) -> tuple[Projection, float]:
    """The projection, and the largest ratio of a predicted variance to the noise's."""
    count, size, _ = jacobians.shape
    cross, spread = np.empty(jacobians.shape), np.empty((count, size, size))
    widest = _project(jacobians, covariances, noise, cross, spread)
    return Projection(predicted, jacobians, cross, spread), widest


def gate(projection: Projection, look: Sighting, count: int) -> Pairs:
    """The likely pairs of `count` tracks with the look's measurements."""
    _, size, dimension = projection.cross.shape
    room = 2 * (count + len(look.values))
    while True:
        indices, ratios = np.empty((2, room), np.int64), np.empty(room)
        gains = np.empty((room, size, dimension + 1))
        found = _gate(
            (projection.predicted, projection.cross, projection.spread),
            (look.values, look.noise, look.clutter, look.times, look.sensor.periods),
            count,
            float(getattr(look.sensor.model, "hidden", 0)),
            (indices, ratios, gains),
            np.empty((size, size)),
        )
        if found <= room:
            return Pairs(indices[0, :found], indices[1, :found], ratios[:found], gains[:found])
        room *= 4


def correct(means: Floats, covariances: Floats, pairs: Pairs, shares: Floats) -> None:
    """Give each track, in place, the moments of its mixture over its pairs and a miss."""
    _correct(means, covariances, pairs.tracks, pairs.gains, shares, np.empty((2, means.shape[1])))


@kernel
def _project(
    jacobians: Floats, covariances: Floats, noise: Floats, cross: Floats, spread: Floats
) -> float:
    count, size, dimension = jacobians.shape
    widest = 0.0
    for row in range(count):
        track = row % len(covariances)
        for entry in range(size):
            for column in range(dimension):
                total = 0.0
                for inner in range(dimension):
                    total += jacobians[row, entry, inner] * covariances[track, column, inner]
                cross[row, entry, column] = total
            for other in range(entry + 1):
                total = 0.0
                for inner in range(dimension):
                    total += cross[row, entry, inner] * jacobians[row, other, inner]
                spread[row, entry, other] = spread[row, other, entry] = total
            widest = max(widest, spread[row, entry, entry] / noise[entry, entry])
    return widest


@kernel
def _gate(
    projection: tuple[Floats, Floats, Floats],
    look: tuple[Floats, Floats, Floats, Ints, Floats],
    count: int,
    hidden: float,
    pairs: tuple[Ints, Floats, Floats],
    factor: Floats,
) -> int:
    """Fill `pairs` and return their number, or more than their room if they do not fit."""
    predicted, cross, spread = projection
    values, noise, clutter, times, periods = look
    indices, ratios, gains = pairs
    size, dimension = cross.shape[1], cross.shape[2]
    found = 0
    # Most pairs fail on one entry, so a bound on it for the whole track comes before all else.
    last, loudest = size - 1, 0.0
    for own in range(len(noise)):
        loudest = max(loudest, noise[own, last, last])
    for track in range(count):
        centre = predicted[track, last]
        reach = math.sqrt(GATE * (spread[track, last, last] + loudest))
        if len(predicted) > count or hidden:
            reach = math.inf
        round_the_back = periods[last] - reach if periods[last] else math.inf
        for row in range(len(values)):
            if reach < abs(values[row, last] - centre) < round_the_back:
                continue
            if found == len(ratios):
                return found + 1
            seen, own = times[row] * count + track, min(row, len(noise) - 1)
            near = True
            for entry in range(size):
                residual = values[row, entry] - predicted[seen, entry]
                if 0 < periods[entry] < 2 * abs(residual):
                    residual -= periods[entry] * np.rint(residual / periods[entry])
                variance = spread[seen, entry, entry] + noise[own, entry, entry]
                may_be_cut = hidden > 0 and entry == last and residual < 0
                if residual * residual > GATE * variance and not may_be_cut:
                    near = False
                    break
                gains[found, entry, dimension] = residual
            if not near:
                continue
            distance, log_scale = _whiten(
                spread[seen], noise[own], cross[seen], gains[found], factor
            )
            if hidden:
                extent = predicted[seen, last] / factor[last, last]
                distance += _read_twice(hidden, extent, gains[found, last])
            if distance <= GATE:
                indices[0, found], indices[1, found] = track, row
                ratios[found] = math.exp(-0.5 * distance - log_scale) / clutter[row]
                found += 1
    return found


@routine
def _read_twice(hidden: float, extent: float, gain: Floats) -> float:
    """Give the gain of a box's bottom the moments of both its readings. Returns χ²'s change."""
    last = len(gain) - 1
    residual: float = gain[last]
    square, in_view = two_readings(hidden, residual, extent)
    learnt = math.sqrt(max(1 - (1 - in_view) * residual * residual, 0.05))
    for column in range(last):
        gain[column] *= math.sqrt(in_view) * learnt
    gain[last] = math.sqrt(in_view) * residual / learnt
    return square - residual * residual


@routine
def _whiten(
    spread: Floats, noise: Floats, cross: Floats, gain: Floats, factor: Floats
) -> tuple[float, float]:
    """Complete a gain whose last column holds the residual. Returns |u|² and log √|2πS|."""
    size, dimension = cross.shape
    distance, determinant = 0.0, 1.0
    for entry in range(size):
        for column in range(dimension):
            gain[entry, column] = cross[entry, column]
        pivot = spread[entry, entry] + noise[entry, entry]
        least = (1 - _ALMOST_ALL) * pivot
        for earlier in range(entry):
            term = spread[entry, earlier] + noise[entry, earlier]
            for inner in range(earlier):
                term -= factor[entry, inner] * factor[earlier, inner]
            factor[entry, earlier] = term = term / factor[earlier, earlier]
            pivot -= term * term
            for column in range(dimension + 1):
                gain[entry, column] -= term * gain[earlier, column]
        factor[entry, entry] = math.sqrt(max(pivot, least))
        for column in range(dimension + 1):
            gain[entry, column] /= factor[entry, entry]
        distance += gain[entry, dimension] * gain[entry, dimension]
        determinant *= factor[entry, entry]
    return distance, math.log(determinant) + 0.5 * size * _LOG_TAU


@kernel
def _correct(
    means: Floats, covariances: Floats, tracks: Ints, gains: Floats, shares: Floats, work: Floats
) -> None:
    size, dimension = gains.shape[1], means.shape[1]
    move, mean_move = work[0], work[1]
    taken = 0.0
    for pair in range(len(tracks)):
        track, share = tracks[pair], shares[pair]
        if pair == 0 or track != tracks[pair - 1]:
            taken = 0.0
            for column in range(dimension):
                mean_move[column] = 0.0
        if share > 0:
            # Moves are taken about their running mean, so that their spread never cancels.
            scatter = share * taken / (taken + share)
            taken += share
            for column in range(dimension):
                move[column] = -mean_move[column]
                for entry in range(size):
                    move[column] += gains[pair, entry, column] * gains[pair, entry, dimension]
                mean_move[column] += share / taken * move[column]
            for first in range(dimension):
                for second in range(dimension):
                    learnt = 0.0
                    for entry in range(size):
                        learnt += gains[pair, entry, first] * gains[pair, entry, second]
                    change = scatter * (move[first] * move[second]) - _ALMOST_ALL * share * learnt
                    covariances[track, first, second] += change
        if pair + 1 == len(tracks) or track != tracks[pair + 1]:
            scatter = taken * max(1 - taken, 0.0)
            for first in range(dimension):
                means[track, first] += taken * mean_move[first]
                for second in range(dimension):
                    change = scatter * (mean_move[first] * mean_move[second])
                    covariances[track, first, second] += change
