"""Local Gaussians at the peaks of each tuple's density, found by Gauss-Newton within the prior."""

import math
from typing import NamedTuple

import numpy as np

from msbirth._base.checks import Bools, Floats, Ints
from msbirth._compile.by_reference import by_reference
from msbirth._compile.jit import inline, kernel
from msbirth._tables.rig import rig_of, subspace_of
from msbirth._tables.tables import Tables, tables_of
from msbirth.evaluators._fit import (
    Scratch,
    absorb_linearized,
    copy_fit,
    copy_vector,
    distance_squared,
    new_scratch,
    solve,
    tether,
)
from msbirth.evaluators._foreign import NO_FOREIGN, linearize_foreign
from msbirth.evaluators._guess import BENT, DIVERGING, FIXED, OPEN, even_points, guess, scattered
from msbirth.evaluators._rays import stretches
from msbirth.models.scan import Scan

_STARTS, _STARTS_ON_A_RAY = 8, 2
_STEPS = 24
# In χ²: the gain below which a descent ends, and how far below the best a peak stops mattering.
_CONVERGED = 0.02
_NEGLIGIBLE = 40.0
# Of χ²: the same gain where the fit is poor; and for a seed, which is then of no use.
_SLOW, _SLOW_FOR_SEEDS = _CONVERGED / _NEGLIGIBLE, 0.1


@by_reference
class Peaks(NamedTuple):
    """C local Gaussians, each of one tuple."""

    owners: Ints  # (C,) rows of the tuples, in rising order
    centres: Floats  # (C, k)
    fits: Floats  # (C, k + 1, k + 1), of which only the information counts
    misfits: Floats  # (C,) χ² of the measurements at the centre
    costs: Floats  # (C,) the same with the guide's term

    def rows(self, chosen: Ints | Bools) -> "Peaks":
        return Peaks(*(column[chosen] for column in self))  # type: ignore[arg-type]


@by_reference
class _Descent(NamedTuple):
    starts: Floats  # (C, k)
    pulls: Floats  # (C, k) 1 / the standard deviation of a tether to the start; 0 for none
    box: Floats  # (2, k)
    trials: Floats  # (C, k)
    objectives: Floats  # (C,) the lowest so far; -inf once finished
    slow: float


def find_modes(scan: Scan, tuples: Ints, *, seed_starts: int = 0) -> Peaks:
    """At least one peak for each tuple.

    A search's seeds get less care: only `seed_starts` descents, and none where their lines diverge.
    """
    most, slow = (seed_starts, _SLOW_FOR_SEEDS) if seed_starts else (_STARTS, _SLOW)
    points, verdicts, reaches = guess(scan, tuples)
    if verdicts.min() == FIXED:
        return descend(scan, tuples, np.arange(len(tuples)), points, slow)
    counts = np.where(verdicts == FIXED, 1, most)
    rays = stretches(scan, tuples)
    is_ray = rays.is_ray & (verdicts == OPEN)
    counts[is_ray] = min(most, _STARTS_ON_A_RAY)
    if seed_starts:
        counts[verdicts == DIVERGING] = 0
    owners = np.arange(len(tuples)).repeat(counts)
    turns = np.arange(len(owners)) - (counts.cumsum() - counts)[owners]
    starts = np.where(turns[:, None], scattered(subspace_of(scan), _STARTS)[turns], points[owners])
    if len(near := np.flatnonzero((verdicts[owners] == BENT) & (turns > 0))):
        axes, starts[near] = subspace_of(scan).positions, points[owners[near]]
        around = 2 * even_points(_STARTS, axes)[turns[near]] - 1
        starts[near, :axes] += reaches[owners[near], None] * around
    if len(along := np.flatnonzero(is_ray[owners])):
        starts[along] = rays.points(owners[along], 0.9 - turns[along] / _STARTS_ON_A_RAY)[0]
    peaks = descend(scan, tuples, owners, starts, slow)
    return thinned(peaks, apart=1.0) if most > 1 else peaks


def descend(
    scan: Scan, tuples: Ints, owners: Ints, starts: Floats, slow: float, pulls: Floats | None = None
) -> Peaks:
    """The peak that each start leads to, tethered to it by `pulls`."""
    tables, subspace, count = tables_of(scan), subspace_of(scan), len(owners)
    trials = np.minimum(np.maximum(starts, subspace.box[0]), subspace.box[1])
    fits = np.zeros((count, *tables.guide.shape))
    peaks = Peaks(owners, np.empty_like(trials), fits, np.empty(count), np.empty(count))
    pulls, lowest = np.zeros_like(trials) if pulls is None else pulls, np.full(count, np.inf)
    descent = _Descent(starts, pulls, subspace.box, trials, lowest, slow)
    scratch = new_scratch(tables)
    if not rig_of(scan).has_foreign_model:
        _descend(tables, NO_FOREIGN, tuples, np.arange(count), _STEPS, descent, peaks, scratch)
        return peaks
    for _ in range(_STEPS):
        if not len(active := np.flatnonzero(descent.objectives > -np.inf)):
            break
        foreign = linearize_foreign(scan, trials[active], tuples[owners[active]])
        _descend(tables, foreign, tuples, active, 1, descent, peaks, scratch)
    return peaks


def thinned(peaks: Peaks, apart: float) -> Peaks:
    """Without negligible peaks, and those within `apart` standard deviations of a better one."""
    kept = np.ones(len(peaks.owners), np.bool_)
    _thin(peaks, np.lexsort((peaks.costs, peaks.owners)), apart**2, kept)
    return peaks.rows(kept)


@kernel
def _descend(
    tables: Tables,
    foreign: Floats,
    tuples: Ints,
    active: Ints,
    steps: int,
    descent: _Descent,
    peaks: Peaks,
    scratch: Scratch,
) -> None:
    fit, size = scratch.fit, len(tables.origin)
    for slot in range(len(active)):
        peak = active[slot]
        entries, trial, best = tuples[peaks.owners[peak]], descent.trials[peak], peaks.centres[peak]
        for _ in range(steps):
            copy_fit(tables.guide, fit)
            misfit = 0.0
            for sensor in range(len(entries)):
                if entries[sensor]:
                    number = tables.starts[sensor] + entries[sensor] - 1
                    misfit += absorb_linearized(
                        tables, foreign, slot, number, trial, fit, scratch, 1.0
                    )
            objective = cost = misfit + distance_squared(tables.guide, trial, tables.origin)
            for axis in range(tables.positions if descent.pulls[peak, 0] else 0):
                start, pull = descent.starts[peak, axis], descent.pulls[peak, axis]
                tether(fit, axis, start - tables.origin[axis], pull, scratch.equation)
                objective += (pull * (trial[axis] - start)) ** 2
            if objective < descent.objectives[peak] or descent.objectives[peak] == math.inf:
                copy_vector(trial, best)
                copy_fit(fit, peaks.fits[peak])
                peaks.misfits[peak], peaks.costs[peak] = misfit, cost
                descent.objectives[peak] = objective
                _solve_in_box(fit, tables.origin, descent.box, trial, scratch.equation)
                enough = _CONVERGED + descent.slow * objective
                finished = not objective - fit[size, size] > enough
            else:
                for axis in range(size):
                    trial[axis] = 0.75 * best[axis] + 0.25 * trial[axis]
                finished = not distance_squared(peaks.fits[peak], trial, best) > _CONVERGED / 16
            if finished:
                descent.objectives[peak] = -math.inf
                break


@inline
def _solve_in_box(
    fit: Floats, origin: Floats, box: Floats, point: Floats, equation: Floats
) -> None:
    """Solve, pinning each axis that leaves the box to its wall so that the others slide along."""
    solve(fit, origin, point)
    for axis in range(len(point)):
        wall = min(max(point[axis], box[0, axis]), box[1, axis])
        if wall != point[axis]:
            tether(fit, axis, wall - origin[axis], 1e4 * math.sqrt(fit[axis, axis]), equation)
            solve(fit, origin, point)
    for axis in range(len(point)):
        point[axis] = min(max(point[axis], box[0, axis]), box[1, axis])


@kernel
def _thin(peaks: Peaks, order: Ints, apart_squared: float, kept: Bools) -> None:
    first = 0
    for rank in range(len(order)):
        peak = order[rank]
        if peaks.owners[peak] != peaks.owners[order[first]]:
            first = rank
        for better in order[first:rank]:
            if kept[better] and (
                peaks.costs[peak] > peaks.costs[better] + _NEGLIGIBLE
                or distance_squared(peaks.fits[better], peaks.centres[peak], peaks.centres[better])
                < apart_squared
            ):
                kept[peak] = False
                break
