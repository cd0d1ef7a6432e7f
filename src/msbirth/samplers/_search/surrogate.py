"""The stand-in weight of a tuple, and of each measurement that could join it."""

import math
from typing import NamedTuple

import numpy as np

from msbirth._base.checks import Floats, Ints
from msbirth._compile.by_reference import by_reference
from msbirth._compile.jit import inline, routine
from msbirth._tables.rig import rig_of, subspace_of
from msbirth._tables.tables import LINEAR, Tables, log_fall, tables_of
from msbirth.evaluators._fit import (
    Scratch,
    absorb_linear,
    absorb_linearized,
    copy_fit,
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
from msbirth.samplers._window import write_window
from msbirth.samplers.space import Restriction, TupleSpace, is_admitted, may_join, restriction_of

# Bounds on one look-up: the measurements weighed, and those seen.
_MOST_OPTIONS = 128
_MOST_SEEN = 2_048
# The stand-in gives the benefit of the doubt within this many deviations of a coverage edge,
_EDGE = 2.0
# and takes no user's p_D to be closer than this to 0 or 1, as it is known at one point only.
_LEAST_CHANCE = 0.01
_NO_CHANCES = np.empty((0, 0))


@by_reference
class Anchors(NamedTuple):
    """What the NumPy parts of the models give at some points, one slot a point."""

    linearized: Floats
    chances: Floats  # (slots, sensors + 1) p_D, then the log of the prior's excess over its guide


@by_reference
class Search(NamedTuple):
    tables: Tables
    restriction: Restriction
    tree: Index
    anchors: Anchors
    scratch: Scratch
    estimate: Floats  # (k,) the solution of `scratch.fit`
    window: Floats  # (3, D)
    options: Ints  # measurement numbers
    gains: Floats  # what each adds to the log weight
    reaches: Ints  # (sensors,) as in `Rig`
    has_rates: bool  # whether some sensor says nothing of the position
    stem: Ints  # (sensors,) room for a tuple before it branches
    tip: Floats  # (k,) and for the point of a branch
    log_rate: float
    log_floor: float


def new_search(space: TupleSpace, floor: float) -> Search:
    tables, reaches = tables_of(space.scan), np.array(rig_of(space.scan).reaches)
    return Search(
        tables,
        restriction_of(space),
        build_index(tables, restriction_of(space)),
        Anchors(NO_FOREIGN, _NO_CHANCES),
        new_scratch(tables),
        np.empty_like(tables.origin),
        np.empty((3, tables.rows.shape[1])),
        np.empty(_MOST_OPTIONS, np.int64),
        np.empty(_MOST_OPTIONS),
        reaches,
        0 in rig_of(space.scan).reaches,
        np.empty_like(reaches),
        np.empty_like(tables.origin),
        math.log(space.scan.rate),
        math.log(floor),
    )


def anchored(search: Search, scan: Scan, points: Floats) -> Search:
    """The search with one slot for each of these points."""
    if not rig_of(scan).has_foreign_part or not len(points):
        return search
    states, chances = (
        subspace_of(scan).states(points),
        np.zeros((len(points), len(scan.sensors) + 1)),
    )
    for index in np.flatnonzero(search.tables.sensors["detects_in_python"]):
        chance = scan.sensors[index].detection_probability(states)
        chances[:, index] = chance.clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE)
    if subspace_of(scan).is_foreign:
        guide = log_normal(states, subspace_of(scan).mean, np.asarray(scan.prior.covariance))
        chances[:, -1] = np.maximum(log_prior(scan, states) - guide, 0)
    return search._replace(anchors=Anchors(linearize_foreign(scan, points), chances))


@inline
def add_measurement(search: Search, slot: int, number: int, point: Floats, fit: Floats) -> float:
    """Add a measurement to a fit. Returns the log of its constant factors."""
    tables, measurement = search.tables, search.tables.measurements[number]
    sensor = measurement["sensor"]
    if tables.sensors[sensor]["kind"] == LINEAR:
        absorb_linear(tables, number, fit, search.scratch.equation)
    else:
        absorb_linearized(
            tables, search.anchors.linearized, slot, number, point, fit, search.scratch
        )
    total: float = measurement["log_scale"] + measurement["log_unassociated"]
    if tables.sensors[sensor]["detects_in_python"]:
        total += math.log(search.anchors.chances[slot, sensor])
    return total + _log_fall(tables, sensor, point, True)


@inline
def _log_fall(tables: Tables, sensor: int, point: Floats, detected: bool) -> float:
    if not tables.sensors[sensor]["fades"]:
        return 0.0
    up = point[tables.rows[sensor, 0]["space"] - 1]
    return log_fall(tables, sensor, point[0], point[1], up, detected)


@inline
def log_miss(search: Search, slot: int, sensor: int) -> float:
    """The log probability that a sensor misses the tuple of `scratch.fit`."""
    record = search.tables.sensors[sensor]
    if record["detects_in_python"]:
        return math.log(1 - search.anchors.chances[slot, sensor])
    if record["has_coverage"] and not _is_well_covered(
        search.tables, sensor, search.estimate, search.anchors.linearized, search.scratch
    ):
        return 0.0
    return float(record["log_miss"]) + _log_fall(search.tables, sensor, search.estimate, False)


@routine
def _is_well_covered(
    tables: Tables, sensor: int, point: Floats, foreign: Floats, scratch: Scratch
) -> bool:
    predict(tables, foreign, 0, sensor, -1, point, scratch)
    for entry in range(tables.sensors[sensor]["size"]):
        row, line = tables.rows[sensor, entry], scratch.linearized[entry]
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
def weigh(search: Search, slot: int, entries: Ints, point: Floats, skipped: int) -> float:
    """The log weight of a tuple linearized at `point`, without any factor of the `skipped` sensor.

    Leaves the tuple in `scratch.fit` and `estimate`. The all-missed tuple, no target, weighs 1.
    """
    tables, fit = search.tables, search.scratch.fit
    copy_fit(tables.guide, fit)
    total, is_empty = search.log_rate, True
    for sensor in range(len(entries)):
        if entries[sensor] and sensor != skipped:
            number = tables.starts[sensor] + entries[sensor] - 1
            total += add_measurement(search, slot, number, point, fit)
            is_empty = False
    solve(fit, tables.origin, search.estimate)
    for sensor in range(len(entries)):
        if not entries[sensor] and sensor != skipped:
            total += log_miss(search, slot, sensor)
    if search.anchors.chances.shape[1]:
        total += search.anchors.chances[slot, len(entries)]
    if len(search.restriction.exempt) and not is_admitted(search.restriction, entries):
        return -math.inf
    return 0.0 if is_empty else total + log_mass(fit, tables.guide)


@routine
def find_options(
    search: Search, slot: int, entries: Ints, sensor: int, slack: float, owners: Ints
) -> tuple[int, bool]:
    """Fill `options` and `gains` with what `sensor` could add to the tuple of `scratch.fit`.

    `slack` is as for `write_window`. `owners` and the result are as for `look_up`.
    """
    tables, scratch, estimate = search.tables, search.scratch, search.estimate
    if search.tree.roots[sensor] == search.tree.roots[sensor + 1]:
        return 0, False
    write_window(
        tables, search.anchors.linearized, slot, sensor, estimate, slack, scratch, search.window
    )
    found, was_cut = look_up(
        tables, search.tree, sensor, search.window, owners, search.options, _MOST_SEEN
    )
    count, corner = 0, len(estimate)
    for number in search.options[:found]:
        if may_join(search.restriction, entries, sensor, number):
            copy_fit(scratch.fit, scratch.trial)
            scratch.trial[corner, corner] = 0.0
            gain = add_measurement(search, slot, number, estimate, scratch.trial)
            search.gains[count] = gain + log_mass(scratch.trial, scratch.fit)
            search.options[count], count = number, count + 1
    return count, was_cut
