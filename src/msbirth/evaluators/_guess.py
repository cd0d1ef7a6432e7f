"""Where to start looking for the state behind a tuple."""

import math
from functools import cache

import numpy as np

from msbirth._base.checks import Floats, Ints
from msbirth._compile.jit import inline, kernel, routine
from msbirth._tables.subspace import Subspace
from msbirth._tables.tables import FOREIGN, LINEAR, SITED, Tables, tables_of
from msbirth.evaluators._fit import absorb, absorb_linear, copy_fit, solve, variance_along
from msbirth.models._pixels import LEFT
from msbirth.models._rows import BEARING, DISTANCE, ELEVATION, RATE, Row, Rows, turned_back
from msbirth.models.scan import Scan

DIVERGING, OPEN, BENT, FIXED = range(4)
# A position is fixed once the measurements hold this many times the prior's information.
_FIXING = 16.0
_REACH = 5.0  # in standard deviations: how far from the guess a second mode may matter


def guess(scan: Scan, tuples: Ints) -> tuple[Floats, Ints, Floats]:
    """A point for each tuple from its linear sensors and lines of sight, and how far to trust it.

    FIXED: the one mode is near. BENT: there may be several, within the distance that comes third.
    OPEN: they may be anywhere. DIVERGING: lines meet behind a sensor.
    """
    tables = tables_of(scan)
    points, verdicts = np.empty((len(tuples), len(tables.origin))), np.empty(len(tuples), np.int64)
    work, reaches = np.empty((len(tables.guide) + 1, len(tables.guide))), np.empty(len(tuples))
    _guess(tables, tuples, work[1:], work[0], points, verdicts, reaches)
    return points, verdicts, reaches


@cache
def even_points(count: int, dimension: int) -> Floats:
    """(count, dimension) points spread evenly in the unit cube, by an additive recurrence."""
    ratio = 2.0
    for _ in range(50):
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    steps = ratio ** -np.arange(1.0, dimension + 1)
    return np.asarray((0.5 + np.outer(np.arange(1, count + 1), steps)) % 1, np.float64)


def scattered(subspace: Subspace, count: int) -> Floats:
    """(count, k) fixed points whose positions cover the prior."""
    axes = slice(subspace.positions)
    points = np.tile(subspace.mean[subspace.indices], (count, 1))
    reach = np.minimum(2.5 * subspace.spread, subspace.box[1] - points[0])
    points[:, axes] += (2 * even_points(count, subspace.positions) - 1) * reach[axes]
    return points


@kernel
def _guess(
    tables: Tables,
    tuples: Ints,
    fit: Floats,
    equation: Floats,
    points: Floats,
    verdicts: Ints,
    reaches: Floats,
) -> None:
    for index in range(len(tuples)):
        copy_fit(tables.guide, fit)
        is_linear, has_bare_line = True, False
        for sensor in range(tuples.shape[1]):
            number, record = (
                tables.starts[sensor] + tuples[index, sensor] - 1,
                tables.sensors[sensor],
            )
            if not tuples[index, sensor]:
                continue
            is_linear &= record["kind"] == LINEAR
            if record["kind"] == LINEAR:
                absorb_linear(tables, number, fit, equation)
            elif record["kind"] == SITED and tables.rows[sensor, 0]["quantity"] == BEARING:
                rows, values = tables.rows[sensor, : record["size"]], tables.values[number]
                has_bare_line |= not _absorb_sight(
                    rows, values, tables.origin, tables.guide[0, 0], fit, equation
                )
            elif record["kind"] == SITED and tables.rows[sensor, 0]["quantity"] > RATE:
                _absorb_pixels(tables.rows[sensor, 0], tables.values[number], tables, fit, equation)
        solve(fit, tables.origin, points[index])
        verdicts[index] = FIXED
        for axis in range(0 if is_linear else tables.positions):
            if fit[axis, axis] < _FIXING * tables.guide[axis, axis]:
                verdicts[index] = OPEN
        if has_bare_line and verdicts[index] == FIXED:
            for sensor in range(tuples.shape[1]):
                row, entry = tables.rows[sensor, 0], tuples[index, sensor]
                if entry and tables.sensors[sensor]["kind"] == SITED and row["quantity"] == BEARING:
                    value = tables.values[tables.starts[sensor] + entry - 1, 0]
                    angle = (value - row["offset"]) / row["scale"]
                    sight = _in_state_axes(row, math.cos(angle), math.sin(angle), 0.0)
                    ahead = 0.0
                    for axis in range(row["space"]):
                        ahead += sight[axis] * (points[index, axis] - row["site"][axis])
                    if ahead < 0:
                        verdicts[index] = DIVERGING
        if verdicts[index] == FIXED and not is_linear:
            variance = 0.0
            for axis in range(tables.positions):
                for column in range(len(equation)):
                    equation[column] = column == axis
                variance += variance_along(fit, equation)
            reaches[index] = _REACH * math.sqrt(variance)
            if _may_cross_twice(tables, tuples[index], points[index], reaches[index]):
                verdicts[index] = BENT


@routine
def _may_cross_twice(tables: Tables, entries: Ints, point: Floats, reach: float) -> bool:
    """Whether, within reach, some ring of one range leaves its tangent by more than its noise."""
    detections, is_bent = 0, False
    for sensor in range(len(entries)):
        if not entries[sensor]:
            continue
        detections += 1
        is_bent |= tables.sensors[sensor]["kind"] == FOREIGN
        for row in tables.rows[sensor]:
            for leg in range((row["quantity"] == DISTANCE) * (2 if row["second_sign"] else 1)):
                site, square = row["second"] if leg else row["site"], 0.0
                for axis in range(row["space"]):
                    square += (point[axis] - site[axis]) * (point[axis] - site[axis])
                is_bent |= reach * reach > 2 * math.sqrt(square * row["variance"])
    return is_bent and detections > 1


@inline
def _in_state_axes(row: Row, x: float, y: float, z: float) -> tuple[float, float, float]:
    return turned_back(row["turn"], x, y, z) if row["is_turned"] else (x, y, z)


@routine
def _absorb_pixels(row: Row, values: Floats, tables: Tables, fit: Floats, equation: Floats) -> None:
    """Add the planes through a pixel's column and line, or a box's middle and, loosely, bottom."""
    lens, site, turn, origin = row["lens"], row["site"], row["turn"], tables.origin
    distance = math.sqrt(
        (origin[0] - site[0]) ** 2 + (origin[1] - site[1]) ** 2 + 1 / tables.guide[0, 0]
    )
    for side in range(2):
        pixel, height, spread = values[side], row["body"][2], math.sqrt(row["variance"])
        if row["quantity"] == LEFT:
            pixel += values[3] if side else values[2] / 2
            height, spread = (0.0, spread) if side else (height / 2, spread / 4)
        focus, centre = (lens[3], lens[4]) if side else (lens[0], lens[2])
        tangent, weight, along = (pixel - centre) / focus, focus / (spread * distance), 0.0
        for axis in range(len(equation)):
            equation[axis] = 0.0
        for axis in range(3):
            normal = weight * (turn[side, axis] - tangent * turn[2, axis])
            if axis < row["space"]:
                equation[axis] = normal
            along += normal * (site[axis] - (origin[axis] if axis < row["space"] else height))
        equation[len(equation) - 1] = along
        absorb(fit, equation)


@routine
def _absorb_sight(
    rows: Rows, values: Floats, origin: Floats, information: float, fit: Floats, equation: Floats
) -> bool:
    """Add the planes that a direction lies in, and its range. Returns whether it had one."""
    site, space = rows[0]["site"], rows[0]["space"]
    has_elevation = len(rows) > 1 and rows[1]["quantity"] == ELEVATION
    last = 1 + has_elevation
    has_range = len(rows) > last and rows[last]["quantity"] == DISTANCE
    has_range &= has_elevation or space == 2
    bearing = (values[0] - rows[0]["offset"]) / rows[0]["scale"]
    elevation = values[1] / rows[1]["scale"] if has_elevation else 0.0
    east, north = math.cos(bearing), math.sin(bearing)
    level, up = math.cos(elevation), math.sin(elevation)
    if has_range:
        distance = max(values[last], rows[0]["near"])
    else:
        distance = math.sqrt(
            (origin[0] - site[0]) ** 2 + (origin[1] - site[1]) ** 2 + 1 / information
        )
    sag = 0.0  # how far the ring of the range leaves its tangent, within reach along the beam
    for entry in range(last + has_range):
        normal, along = (-north, east, 0.0), 0.0
        spread = math.sqrt(rows[entry]["variance"]) / abs(rows[entry]["scale"])
        if entry == last:
            normal, along = (level * east, level * north, up), distance
            spread = max(spread, sag / _REACH)
        else:
            sag += 0.5 * distance * (_REACH * spread) * (_REACH * spread)
            spread *= distance
            if entry:
                normal = (-up * east, -up * north, level)
        normal = _in_state_axes(rows[0], normal[0], normal[1], normal[2])
        for axis in range(len(equation) - 1):
            equation[axis] = normal[axis] / spread if axis < space else 0.0
            along += normal[axis] * (site[axis] - origin[axis]) if axis < space else 0.0
        equation[len(equation) - 1] = along / spread
        absorb(fit, equation)
    return bool(has_range)
