"""Tracks and truth on one clock, so that files of different rates can be scored.

The clock is that of the file with the longer step. It goes on at that step wherever only the other
file has rows, so that a tracker pays for its silence. Positions are interpolated to it.
"""

from collections.abc import Iterator
from typing import TypeAlias

import attrs
import numpy as np

from msbirth._base.checks import Floats, Ints

Trajectories: TypeAlias = dict[float, dict[str, Floats]]
"""For each time in ascending order, each name's x, y (, z)."""

_BREAK = 1.75  # steps: a longer gap is an absence
_SAME_RATE = 0.8


@attrs.frozen(eq=False, slots=False)
class Paths:
    """One file's rows."""

    names: list[str]
    times: Floats
    positions: Floats

    def each(self) -> Iterator[tuple[str, Ints]]:
        """Each name, and its rows in time order."""
        rows: dict[str, list[int]] = {}
        for row in np.argsort(self.times, kind="stable").tolist():
            rows.setdefault(self.names[row], []).append(row)
        return ((name, np.array(own)) for name, own in rows.items())

    def step(self) -> float:
        """The usual time from one position of a name to its next, or 0 if there is none."""
        steps = np.concatenate([np.diff(self.times[rows]) for _, rows in self.each()])
        return float(np.quantile(steps, 0.5, method="lower")) if len(steps) else 0.0


def on_one_clock(
    tracks: Paths, truth: Paths, period: float | None
) -> tuple[Trajectories, Trajectories]:
    own = tracks.step(), truth.step()
    steps = period or own[0] or own[1], own[1] or period or own[0]
    lead = 0 if steps[0] >= _SAME_RATE * steps[1] else 1
    times = [np.unique(each.times) for each in (tracks, truth)]
    if np.isin(times[0], times[1]).all() and min(steps) >= _SAME_RATE * max(steps):
        clock = times[1]
    else:
        clock = _continued(times[lead], times[1 - lead], steps[lead], steps[1 - lead])
    return _at(clock, tracks, steps[0], False), _at(clock, truth, steps[1], True)


def _continued(slow: Floats, fast: Floats, step: float, fast_step: float) -> Floats:
    """The slow times, and fast ones about a step apart where the slow file has none."""
    if not step:
        return np.union1d(slow, fast)
    anchors = slow[_nearest(slow, fast)]
    due = np.unique(anchors + step * np.rint((fast - anchors) / step))
    found = fast[_nearest(fast, due)]
    is_new = (np.abs(found - due) <= 0.51 * fast_step) & ~np.isin(due, slow)
    is_new &= np.abs(slow[_nearest(slow, found)] - found) > step / 2
    return np.union1d(_thinned(slow, step / 2), _thinned(np.unique(found[is_new]), step / 2))


def _thinned(times: Floats, gap: float) -> Floats:
    kept: list[float] = []
    for time in times.tolist():
        if not kept or time - kept[-1] > gap:
            kept.append(time)
    return np.array(kept)


def _nearest(ordered: Floats, times: Floats) -> Ints:
    return np.asarray(((ordered[1:] + ordered[:-1]) / 2).searchsorted(times))


def _at(clock: Floats, paths: Paths, step: float, is_truth: bool) -> Trajectories:
    """A name is there within half a step of a row of its own, and between two close ones."""
    found: Trajectories = {time: {} for time in clock.tolist()}
    for name, rows in paths.each():
        times, positions = paths.times[rows], paths.positions[rows]
        gaps = np.diff(times)
        # A target that reports less often than the others, as a ship may, is still there.
        usual = np.quantile(gaps, 0.9, method="lower") if is_truth and len(gaps) > 10 else step
        near = clock[slice(*clock.searchsorted([times[0] - step, times[-1] + step + 1e-9]))]
        closest = _nearest(times, near)
        joined = np.concatenate([[False], gaps <= _BREAK * max(step, usual), [False]])
        slopes = np.zeros((len(joined), positions.shape[1]))
        slopes[1:-1] = np.diff(positions, axis=0) / gaps[:, None] * joined[1:-1, None]
        away = near - times[closest]
        side, other = closest + (away > 0), closest + (away <= 0)
        values = positions[closest] + away[:, None] * slopes[np.where(joined[side], side, other)]
        there = joined[side] | (np.abs(away) < step / 2) | (away == 0)
        for time, value in zip(near[there].tolist(), values[there], strict=True):
            found[time][name] = value
    return {time: scan for time, scan in found.items() if scan}
