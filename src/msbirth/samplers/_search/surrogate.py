"""A quick stand-in for a tuple's weight λ_B r_U ψ̄, in which each model is linearized at a point.

`weigh` gives a tuple's log weight and leaves it in `search.scratch.fit`, with its solution in
`search.estimate`. `leave_out`, `find_options`, `gain_of` and `log_miss` go on from that fit. A
*gain* is what one measurement adds to a log weight, in place of `log_miss`.
"""

import math
from typing import NamedTuple

import numpy as np

from msbirth._base.checks import Floats, Ints
from msbirth._compile.by_reference import by_reference
from msbirth._compile.jit import inline, routine
from msbirth._tables.rig import rig_of, subspace_of
from msbirth._tables.tables import LINEAR, SITED, Tables, log_fall, tables_of
from msbirth.evaluators._fit import (
    Scratch,
    absorb_linearized,
    absorb_weighted,
    copy_fit,
    copy_vector,
    log_mass,
    new_scratch,
    predict,
    solve,
    variance_along,
)
from msbirth.evaluators._foreign import NO_FOREIGN, linearize_foreign, log_prior
from msbirth.models._rows import wrap
from msbirth.models.priors import log_normal
from msbirth.models.scan import Scan
from msbirth.samplers._search.index import Index, build_index, look_up
from msbirth.samplers._window import write_window_around
from msbirth.samplers.space import Restriction, TupleSpace, is_admitted, may_join, restriction_of

SPENT, LIMIT = range(2)
# Bounds on one look-up: the measurements weighed, and those seen.
_MOST_OPTIONS = 128
_MOST_SEEN = 2_048
# The stand-in gives the benefit of the doubt within this many deviations of a coverage edge,
_EDGE = 2.0
# and takes no user's p_D to be closer than this to 0 or 1, as it is known at one point only.
LEAST_CHANCE = 0.01
_NO_CHANCES = np.empty((0, 0))
# Of the squared distance to the nearest sensor: a step too short to bend a model, and the longest.
_SHORT_STEP, _LONGEST_STEP = 1e-3, 0.25
_FIXING = 16.0
# In logs: a uniform density exceeds its guide by no more than this, at its edge.
_FLATTEST = 1.2
# A measurement that held all but this share of some information is not taken out by subtraction.
_LEAST_LEFT = 1e-5


@by_reference
class Search(NamedTuple):
    tables: Tables
    restriction: Restriction
    tree: Index
    linearized: Floats  # the NumPy models at some points, one *slot* a point
    chances: Floats  # (slots, sensors + 1) p_D, then the log of the prior's excess over its guide
    scratch: Scratch
    estimate: Floats  # (k,) the solution of `scratch.fit`
    window: Floats  # (3, D)
    options: Ints  # measurement numbers
    gains: Floats  # theirs
    reaches: Ints  # (sensors,) as in `Rig`
    box: Floats  # (2, k) the prior's support
    steps: Ints  # of work: how many are SPENT, and the LIMIT at which to stop
    log_rate: float
    log_floor: float


class Options(NamedTuple):
    found: int
    was_cut: bool


def new_search(space: TupleSpace, floor: float) -> Search:
    tables = tables_of(space.scan)
    return Search(
        tables,
        restriction_of(space),
        build_index(tables, restriction_of(space)),
        NO_FOREIGN,
        _NO_CHANCES,
        new_scratch(tables),
        np.empty(len(tables.origin)),
        np.empty((3, tables.rows.shape[1])),
        np.empty(_MOST_OPTIONS, np.int64),
        np.empty(_MOST_OPTIONS),
        np.array(rig_of(space.scan).reaches),
        subspace_of(space.scan).box,
        np.zeros(2, np.int64),
        math.log(space.scan.rate),
        math.log(floor),
    )


def anchored(search: Search, scan: Scan, points: Floats) -> Search:
    """The search with one slot for each of these points."""
    if not rig_of(scan).has_foreign_part or not len(points):
        return search
    states = subspace_of(scan).states(points)
    chances = np.zeros((len(points), len(scan.sensors) + 1))
    for index in np.flatnonzero(search.tables.sensors["detects_in_python"]):
        chance = scan.sensors[index].detection_probability(states)
        chances[:, index] = chance.clip(LEAST_CHANCE, 1 - LEAST_CHANCE)
    if subspace_of(scan).is_foreign:
        guide = log_normal(states, subspace_of(scan).mean, np.asarray(scan.prior.covariance))
        chances[:, -1] = np.maximum(log_prior(scan, states) - guide, 0)
    return search._replace(linearized=linearize_foreign(scan, points), chances=chances)


@inline
def is_spent(search: Search) -> bool:
    return bool(search.steps[SPENT] > search.steps[LIMIT])


@inline
def add_measurement(
    search: Search, slot: int, number: int, point: Floats, fit: Floats, sign: float
) -> None:
    """Add a measurement to a fit, or with `sign` -1 take it out."""
    tables, scratch = search.tables, search.scratch
    search.steps[SPENT] += 1
    if tables.sensors[tables.measurements[number]["sensor"]]["kind"] == LINEAR:
        _add_linear(tables, number, fit, scratch.equation, sign)
    else:
        absorb_linearized(tables, search.linearized, slot, number, point, fit, scratch, sign)


@routine
def _add_linear(tables: Tables, number: int, fit: Floats, equation: Floats, sign: float) -> None:
    for entry in range(tables.sensors[tables.measurements[number]["sensor"]]["size"]):
        copy_vector(tables.equations[number, entry], equation)
        absorb_weighted(fit, equation, sign)


@inline
def _log_hit(search: Search, slot: int, number: int, point: Floats) -> float:
    """The factors of a measurement that no fit holds."""
    measurement = search.tables.measurements[number]
    sensor = measurement["sensor"]
    total: float = measurement["log_scale"] + measurement["log_unassociated"]
    if search.tables.sensors[sensor]["detects_in_python"]:
        total += math.log(search.chances[slot, sensor])
    return total + _log_fall(search.tables, sensor, point, True)


@inline
def _log_fall(tables: Tables, sensor: int, point: Floats, detected: bool) -> float:
    if not tables.sensors[sensor]["fades"]:
        return 0.0
    up = point[tables.rows[sensor, 0]["space"] - 1]
    return log_fall(tables, sensor, point[0], point[1], up, detected)


@routine
def log_miss(search: Search, slot: int, sensor: int) -> float:
    """The log probability that a sensor misses the tuple."""
    record = search.tables.sensors[sensor]
    if record["detects_in_python"]:
        return math.log(1 - search.chances[slot, sensor])
    if record["has_coverage"] and not _is_well_covered(search, sensor):
        return 0.0
    return float(record["log_miss"]) + _log_fall(search.tables, sensor, search.estimate, False)


@inline
def _is_well_covered(search: Search, sensor: int) -> bool:
    tables, scratch, point = search.tables, search.scratch, search.estimate
    search.steps[SPENT] += 1
    predict(tables, search.linearized, 0, sensor, -1, point, scratch)
    for entry in range(tables.sensors[sensor]["size"]):
        row, line = tables.rows[sensor, entry], scratch.equation
        copy_vector(scratch.linearized[sensor, entry], line)
        value, margin = line[len(point)], _EDGE * math.sqrt(variance_along(scratch.fit, line))
        if row["period"]:
            if row["high"] - row["low"] >= row["period"]:
                continue
            middle = (row["low"] + row["high"]) / 2
            value = middle + wrap(value - middle, row["period"])
        if not row["low"] + margin <= value <= row["high"] - margin:
            return False
    return True


@routine
def refit(search: Search, slot: int, entries: Ints, point: Floats, skipped: int) -> None:
    """Fit the measurements, but for the `skipped` sensor's."""
    tables = search.tables
    copy_fit(tables.guide, search.scratch.fit)
    for sensor in range(len(entries)):
        if entries[sensor] and sensor != skipped:
            number = tables.starts[sensor] + entries[sensor] - 1
            add_measurement(search, slot, number, point, search.scratch.fit, 1.0)
    solve(search.scratch.fit, tables.origin, search.estimate)


@routine
def resume(search: Search, fit: Floats) -> None:
    """Go on from a fit that was kept."""
    copy_fit(fit, search.scratch.fit)
    solve(search.scratch.fit, search.tables.origin, search.estimate)


@inline
def weigh(search: Search, slot: int, entries: Ints, point: Floats) -> float:
    """The log weight of a tuple that has a detection, linearized at `point`."""
    refit(search, slot, entries, point, -1)
    return weigh_fitted(search, slot, entries, point)


@routine
def weigh_fitted(search: Search, slot: int, entries: Ints, point: Floats) -> float:
    total = search.log_rate
    for sensor in range(len(entries)):
        if entries[sensor]:
            number = search.tables.starts[sensor] + entries[sensor] - 1
            total += _log_hit(search, slot, number, point)
        else:
            total += log_miss(search, slot, sensor)
    if search.chances.shape[1]:
        total += search.chances[slot, len(entries)]
    if len(search.restriction.exempt) and not is_admitted(search.restriction, entries):
        return -math.inf
    return total + log_mass(search.scratch.fit, search.tables.guide) + _log_flatness(search)


@inline
def _log_flatness(search: Search) -> float:
    """What a uniform prior changes against its Gaussian guide, taken axis by axis."""
    tables, along, total = search.tables, search.scratch.equation, 0.0
    for axis in range(tables.positions):
        low, high = search.box[0, axis], search.box[1, axis]
        if low == -math.inf:
            continue
        for column in range(len(along)):
            along[column] = column == axis
        sharpness, prior = 1 / variance_along(search.scratch.fit, along), tables.guide[axis, axis]
        # The variance and the centre that the measurements give by themselves.
        own = 1 / max(sharpness - prior, 1e-6 * prior)
        centre = (search.estimate[axis] - tables.origin[axis]) * sharpness * own
        half, scale, both = (high - low) / 2, math.sqrt(2 * own), own + 1 / prior
        inside = 2.0
        if abs(centre) + 3 * scale > half:
            inside = math.erfc((abs(centre) - half) / scale) - math.erfc(
                (abs(centre) + half) / scale
            )
        flat = math.log(inside * math.sqrt(math.tau * both) / (4 * half) + 1e-300)
        total += min(flat + centre * centre / (2 * both), _FLATTEST)
    return total


@routine
def follow(search: Search, entries: Ints, point: Floats) -> bool:
    """Move `point` towards the estimate, but never past a sensor. True if that was a long way."""
    tables, step, nearest, is_fixed = search.tables, 0.0, math.inf, True
    for sensor in range(len(entries)):
        if entries[sensor] and tables.sensors[sensor]["kind"] == SITED:
            row, square = tables.rows[sensor, 0], 0.0
            for axis in range(row["space"]):
                square += (point[axis] - row["site"][axis]) ** 2
            nearest = min(nearest, square)
    for axis in range(tables.positions):
        goal = min(max(search.estimate[axis], search.box[0, axis]), search.box[1, axis])
        step += (goal - point[axis]) ** 2
        is_fixed &= search.scratch.fit[axis, axis] > _FIXING * tables.guide[axis, axis]
    share = 1.0
    if step > _LONGEST_STEP * nearest:
        if not is_fixed:
            return False
        share = math.sqrt(_LONGEST_STEP * nearest / step)
    for axis in range(len(point)):
        goal = min(max(search.estimate[axis], search.box[0, axis]), search.box[1, axis])
        point[axis] += share * (goal - point[axis])
    return step > _SHORT_STEP * nearest


@routine
def settle(search: Search, slot: int, entries: Ints, point: Floats) -> float:
    """`weigh`, again while `point` moves far to follow the estimate."""
    log_weight = -math.inf
    for _ in range(3):
        log_weight = weigh(search, slot, entries, point)
        if not follow(search, entries, point):
            break
    return log_weight


@routine
def leave_out(
    search: Search, slot: int, entries: Ints, point: Floats, whole: Floats, sensor: int
) -> float:
    """Fit a tuple without one sensor's entry, from its `whole` fit. Returns that entry's gain."""
    tables, fit = search.tables, search.scratch.fit
    copy_fit(whole, fit)
    if not entries[sensor]:
        solve(fit, tables.origin, search.estimate)
        return log_miss(search, slot, sensor)
    number, corner = tables.starts[sensor] + entries[sensor] - 1, len(point)
    add_measurement(search, slot, number, point, fit, -1.0)
    gain, is_sound = _log_hit(search, slot, number, point), True
    for axis in range(corner):
        is_sound &= fit[axis, axis] > _LEAST_LEFT * whole[axis, axis]
    if is_sound:
        solve(fit, tables.origin, search.estimate)
    else:
        refit(search, slot, entries, point, sensor)
    return gain + log_mass(whole, fit) + 0.5 * float(fit[corner, corner])


@routine
def gain_of(search: Search, slot: int, number: int, point: Floats) -> float:
    fit, trial = search.scratch.fit, search.scratch.trial
    copy_fit(fit, trial)
    trial[len(point), len(point)] = 0.0
    add_measurement(search, slot, number, point, trial, 1.0)
    return _log_hit(search, slot, number, point) + log_mass(trial, fit)


@routine
def find_near(
    search: Search, slot: int, point: Floats, sensor: int, least: float, owners: Ints
) -> Options:
    """Fill `options` with the sensor's measurements whose gain could be above `least`.

    `owners` is as for `look_up`.
    """
    tables, window = search.tables, search.window
    room = tables.sensors[sensor]["log_peak"] - least
    if search.tree.roots[sensor] == search.tree.roots[sensor + 1] or not room > 0:
        return Options(0, False)
    foreign, estimate = search.linearized, search.estimate
    write_window_around(
        tables, foreign, slot, sensor, point, estimate, 2 * room, search.scratch, window
    )
    found, was_cut = look_up(
        tables, search.tree, sensor, window, owners, search.options, _MOST_SEEN
    )
    search.steps[SPENT] += 2 + found // 8
    return Options(found, was_cut)


@routine
def find_options(
    search: Search, slot: int, entries: Ints, point: Floats, sensor: int, least: float, owners: Ints
) -> Options:
    """The same for those whose gain is above `least` and that may join. It fills `gains` too."""
    near, count = find_near(search, slot, point, sensor, least, owners), 0
    for number in search.options[: near.found]:
        if may_join(search.restriction, entries, sensor, number):
            gain = gain_of(search, slot, number, point)
            if gain > least:
                search.options[count], search.gains[count], count = number, gain, count + 1
    return Options(count, near.was_cut)
