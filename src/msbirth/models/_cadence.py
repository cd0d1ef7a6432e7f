"""How a sensor's rows fall into looks, from its `period` or from a sample of the rows.

`cadence_of` gives one of three kinds. SCAN: it looks once in every scan. STAMP: rows that share a
time are a look, as a camera's frame is. SWEEP: a look lasts a period, as a radar's turn does.
"""

import math
from functools import cached_property
from itertools import pairwise

import attrs
import numpy as np

from msbirth._base.checks import Floats, Ints
from msbirth.models._grid import Grid, nearest_scans, phases
from msbirth.models.sensor import Sensor, UniformClutter

SCAN, STAMP, SWEEP = "scan", "stamp", "sweep"

IMPLAUSIBLE = math.log(1e6)  # so many expected false alarms fail to come once in a million times

_ENOUGH_GAPS = 8  # for a rhythm with jitter; an exact one shows in two
_LARGEST_JITTER = 0.46  # of a scan
_SLOWEST_TURN = 20  # scans; bearings that go round more slowly are a target's own
_ROWS_OF_A_FRAME = 1.5  # on average, where a time is a look's and not a plot's
_LOGGING = 0.005  # seconds that a logger may take from one row of a look to the next
_GATE = 4.2  # deviations between two measurements of one target
_PAIRS, _ROWS = 200, 50  # compared at most


@attrs.frozen
class Cadence:
    kind: str
    period: float | None = None
    fills: bool = False
    """Whether a period without a row is a look that saw nothing."""

    def __str__(self) -> str:
        if self.kind == SCAN:
            return "looks once a scan"
        if self.period is None:
            return "looks at uneven times, so only its rows count as looks"
        return f"looks every {self.period:.4g} s" + (
            ", and each detection has its own time" if self.kind == SWEEP else ""
        )


@attrs.frozen(eq=False)
class Sample:
    """The earliest rows of one sensor, in the order of their true times."""

    times: Floats
    values: Floats
    """NaN in a row that says the sensor saw nothing."""
    names_scans: bool = False
    """Whether the rows name their scans, apart from their own times."""

    @cached_property
    def starts(self) -> Ints:
        """The first row of each distinct time."""
        return np.flatnonzero(np.diff(self.times, prepend=-np.inf))

    @cached_property
    def stamps(self) -> Floats:
        return self.times[self.starts]

    @property
    def is_framed(self) -> bool:
        return len(self.times) >= _ROWS_OF_A_FRAME * len(self.stamps)

    @property
    def states_empty_looks(self) -> bool:
        return bool(np.isnan(self.values[:, 0]).any())


def own_sample(times: Floats, offsets: Floats, values: Floats) -> Sample:
    """Of rows in any order. Offsets count only where they set the rows of one time apart."""
    own = times + offsets
    parted = len(np.unique(own)) > len(np.unique(times))
    own = own if parted else times
    order = np.lexsort((*values.T[::-1], own))
    return Sample(own[order], values[order], parted)


def false_alarms(sensor: Sensor) -> float:
    """The number expected in a look, or 0 where the clutter does not say."""
    return float(getattr(sensor.clutter, "rate", 0.0))


def cadence_of(sensor: Sensor, sample: Sample, grid: Grid) -> Cadence | None:
    """None where the sensor has no `period` and the sample leaves its looks unclear."""
    if sensor.period is None:
        return inferred_cadence(sensor, sample, grid)
    gaps = np.diff(sample.stamps)
    framed = sample.is_framed and len(gaps) > 1 and gaps.min() > sensor.period / 4
    framed = framed and np.median(gaps) > 0.75 * sensor.period
    return Cadence(STAMP if framed else SWEEP, sensor.period, fills=True)


def inferred_cadence(sensor: Sensor, sample: Sample, grid: Grid) -> Cadence | None:
    fills = not sample.states_empty_looks
    if np.diff(nearest_scans(grid, sample.stamps)).all():
        return _at_most_once_a_scan(sensor, sample, sample.stamps, STAMP, grid)
    jitters = _jitters_about_scans(sample.stamps, grid)
    turn = turning_period(sensor, sample)
    if turn and not (jitters and turn > _SLOWEST_TURN * grid.period):
        by_hand = sample.names_scans and abs(turn / grid.period - 1) < 0.1
        return Cadence(SCAN) if by_hand else Cadence(SWEEP, turn, fills=True)
    rhythm = _rhythm(sample.stamps)
    # Lone rows at random about each scan's time are one look, even if their targets are close.
    may_be_looks = not jitters or sample.is_framed or _is_evenly_spaced(sample.stamps, grid)
    if may_be_looks and repeats_targets(sensor, sample, grid.period):
        return Cadence(STAMP, rhythm, fills and rhythm is not None)
    if (bunches := _bunches(sample.stamps)) is not None:
        if np.diff(nearest_scans(grid, bunches)).all():
            found = _at_most_once_a_scan(sensor, sample, bunches, SWEEP, grid)
            if found.period or jitters:
                return found if found.period else Cadence(SCAN)
        if period := _rhythm(bunches):
            return Cadence(SWEEP, period, fills)
    if jitters:
        return Cadence(SCAN)
    if rhythm and np.median(np.diff(sample.stamps)) < 3.5 * rhythm:
        return Cadence(STAMP, rhythm, fills)
    if sample.is_framed:
        return Cadence(STAMP)
    return Cadence(SCAN) if sample.names_scans else None


def _at_most_once_a_scan(
    sensor: Sensor, sample: Sample, looks: Floats, kind: str, grid: Grid
) -> Cadence:
    """Whether the scans between the looks are misses, or the sensor keeps a time of its own."""
    position = grid.position(looks)
    gaps, rate = np.diff(position), false_alarms(sensor)
    if len(gaps) < 2:
        return Cadence(SCAN)
    if (step := _rhythm(position)) is not None:
        counts = np.rint(gaps / step)
        drift, jitter = abs(step - 1) * counts.sum(), np.std(gaps - counts * step)
        straddles = (counts != np.diff(nearest_scans(grid, looks))).any()
        # A sensor that often sees nothing has rows in every second scan only by chance.
        on_scans = np.ptp(phases(grid, looks)) < 0.02
        evidence = len(gaps) * (math.log(step) + rate * (step - 1))
        if evidence > IMPLAUSIBLE if on_scans else straddles or drift > 4 * jitter + 0.02:
            return Cadence(kind, step * grid.period, not sample.states_empty_looks)
    usual = float(np.median(gaps))
    busy = min(rate, len(sample.times) / len(looks) - 1) >= 2
    steady = len(gaps) > 1.5 * _ENOUGH_GAPS and gaps.min() > max(usual / 2, 1.2)
    slow = usual >= 1.5 and ((busy and len(gaps) > 2) or steady)
    return Cadence(STAMP) if slow else Cadence(SCAN)


def _rhythm(times: Floats) -> float | None:
    """The step of which nearly all the shorter gaps are multiples."""
    gaps = np.diff(times)
    if len(gaps) < 2:
        return None
    step = float(np.median(gaps[gaps < 1.5 * np.quantile(gaps, 0.1, method="lower")]))
    gaps = gaps[gaps < 8.5 * step]  # longer ones would multiply the step's error
    counts = np.maximum(np.rint(gaps / step), 1)
    step = float(gaps.sum() / counts.sum())
    errors = np.abs(gaps / step - counts)
    exact = len(gaps) >= 2 and errors.max() < 0.02
    near = len(gaps) >= _ENOUGH_GAPS and np.mean(errors < 0.2) >= 0.9 + 1 / len(gaps) / 2
    return step if exact or near else None


def _bunches(stamps: Floats) -> Floats | None:
    """The middle of each tight run of times, if wide gaps set such runs apart."""
    gaps = np.diff(stamps)
    ordered = np.sort(gaps)
    # The gaps that fill most of the time lie between looks, dropouts aside.
    usual = ordered[: len(ordered) - min(len(ordered) // 10, 3)]
    long = usual[np.searchsorted(np.cumsum(usual), usual.sum() / 2)]
    cuts = np.flatnonzero(gaps > long / 3)
    firsts, lasts = stamps[np.append(0, cuts + 1)], stamps[np.append(cuts, -1)]
    if not 1 < len(firsts) < len(stamps) or (lasts - firsts).max() > np.diff(firsts).min() / 3:
        return None
    return np.asarray((firsts + lasts) / 2)


def _jitters_about_scans(stamps: Floats, grid: Grid) -> bool:
    off = phases(grid, stamps)
    agreement = np.cos(math.tau * off).mean()
    return bool(np.abs(off).max() <= _LARGEST_JITTER and agreement > 0.1)


def _is_evenly_spaced(stamps: Floats, grid: Grid) -> bool:
    """Whether the times within a scan follow each other at about one gap."""
    gaps = np.diff(stamps)[np.diff(nearest_scans(grid, stamps)) == 0]
    return bool(np.median(np.abs(gaps - np.median(gaps))) < 0.2 * np.median(gaps))


def repeats_targets(sensor: Sensor, sample: Sample, within: float) -> bool:
    """Whether times close together see the same targets. One look sees each only once."""
    gaps = np.diff(sample.stamps)
    close = np.flatnonzero((gaps > min(_LOGGING, within / 100)) & (gaps < within))
    bounds, reach = np.append(sample.starts, len(sample.times)), np.sqrt(np.diagonal(sensor.noise))
    volume = sensor.clutter.log_volume if isinstance(sensor.clutter, UniformClutter) else np.inf
    share = math.exp(min(np.log(2 * _GATE * reach).sum() - volume, 0))
    rows = matches = chance = 0.0
    for at in close[:: 1 + len(close) // _PAIRS]:
        before, after = (sample.values[start:end] for start, end in pairwise(bounds[at : at + 3]))
        near = np.abs(sensor.residuals(after[:_ROWS, None], before)) < _GATE * reach
        rows += len(near)
        matches += np.count_nonzero(np.any(near.all(axis=2), axis=1))
        chance += len(near) * min(share * len(before), 1)
    return bool(matches > 0.15 * rows + 2 * chance and matches >= min(rows, 3))


def turning_period(sensor: Sensor, sample: Sample) -> float | None:
    """The time of a turn, if the bearings go round steadily with the times."""
    if not sensor.periods.any():
        return None
    entry = int(np.flatnonzero(sensor.periods)[0])
    return _turn(sample.times, sample.values[:, entry] / sensor.periods[entry])


def usual_period(sample: Sample, turns: Floats | None) -> float | None:
    """A guess for a sensor of which nothing is known. `turns` are its bearings, in full turns."""
    if len(sample.stamps) < 2:
        return None
    if turns is not None and (turn := _turn(sample.times, turns)):
        return turn
    bunches = None if sample.is_framed else _bunches(sample.stamps)
    looks = sample.stamps if bunches is None else bunches
    return _rhythm(looks) or float(np.median(np.diff(looks)))


def _turn(times: Floats, turns: Floats) -> float | None:
    plots = ~np.isnan(turns)
    gaps, steps = np.diff(times[plots]), np.diff(turns[plots])
    if np.count_nonzero(gaps) < 4:
        return None
    middle = np.median(gaps[gaps > 0])
    for sense in (1, -1):
        ahead = (sense * steps + 0.05) % 1 - 0.05
        for half in (gaps >= middle, (gaps > 0) & (gaps <= middle)):
            rate = float(np.median(ahead[half] / gaps[half]))
            for _ in range(3):
                errors = (ahead - rate * gaps + 0.5) % 1 - 0.5
                fits = np.abs(errors) < 0.04
                span = gaps[fits].sum()
                rate += float(errors[fits].sum() / span) if span else 0.0
            goes_round = fits.mean() >= 0.85 and rate * span >= 1.5 and span > 3 * gaps[fits].max()
            # A lone target that circles the sensor is seen at even times, a little further each.
            circles = np.ptp(gaps[fits]) < middle / 4 and rate * middle < 0.2 if span else True
            if goes_round and not circles and span > np.sort(gaps)[:-1].sum() / 2:
                return 1 / rate
    return None
