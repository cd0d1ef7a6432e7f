"""Least squares, one equation at a time: the arithmetic under every evaluator and sampler.

A *fit* of k unknowns is a (k + 1, k + 1) array. Its information matrix is UᵀDU, with D on the
diagonal and the unit upper triangle U above it. The last column is U times the solution's deviation
from the prior's mean, and the corner is the residual sum of squares. Equations enter by Givens
rotations without square roots (Gentleman, 1973), so large squares are never subtracted.
"""

import math
from typing import NamedTuple

import numpy as np

from msbirth._base.checks import Floats, Ints
from msbirth._compile.by_reference import by_reference
from msbirth._compile.jit import inline, routine
from msbirth._tables.tables import FOREIGN, LINEAR, SITED, Tables
from msbirth.evaluators._simd import inner
from msbirth.models._readings import two_readings
from msbirth.models._rows import measure_row, wrap


@by_reference
class Scratch(NamedTuple):
    """Working memory for one kernel call."""

    fit: Floats  # (k + 1, k + 1)
    trial: Floats  # (k + 1, k + 1)
    equation: Floats  # (k + 1,)
    moved: Floats  # (k,) the state at a measurement's own time
    linearized: Floats  # (S, D, k + 1) each sensor's Jacobian, and then its prediction
    anchors: Floats  # (S, k + 1) the point and the move that those are for
    residuals: Floats  # (D,)


def new_scratch(tables: Tables) -> Scratch:
    size, (sensors, width) = len(tables.guide), tables.rows.shape
    block = np.empty((2 * size + 2, size))
    fits, vectors = (block[:size], block[size:-2]), (block[-2], block[-1, 1:])
    predictions = np.empty((sensors, width, size)), np.full((sensors, size), np.nan)
    return Scratch(*fits, *vectors, *predictions, np.empty(width))


@inline
def copy_vector(source: Floats | Ints, target: Floats | Ints) -> None:
    for index in range(len(target)):
        target[index] = source[index]


@inline
def copy_fit(source: Floats, target: Floats) -> None:
    for row in range(len(source)):
        for column in range(row, len(source)):
            target[row, column] = source[row, column]


@inline
def absorb(fit: Floats, equation: Floats) -> None:
    """Add `equation[:k] · deviation = equation[k]`, with unit noise. `equation` is used up."""
    absorb_weighted(fit, equation, 1.0)


@inline
def absorb_weighted(fit: Floats, equation: Floats, weight: float) -> None:
    """With a weight of -1, it takes out an equation that was added."""
    size = len(fit) - 1
    for row in range(size):
        slope = equation[row]
        if slope == 0:
            continue
        information = fit[row, row] + weight * slope * slope
        inverse = 1 / information
        kept, added = fit[row, row] * inverse, weight * slope * inverse
        fit[row, row] = information
        weight *= kept
        for column in range(row + 1, size + 1):
            value = equation[column]
            equation[column] = value - slope * fit[row, column]
            fit[row, column] = kept * fit[row, column] + added * value
    fit[size, size] += weight * equation[size] * equation[size]


@routine
def tether(fit: Floats, axis: int, deviation: float, strength: float, equation: Floats) -> None:
    """Add that one unknown is `deviation`, with standard deviation 1 / `strength`."""
    for column in range(len(equation)):
        equation[column] = 0.0
    equation[axis], equation[len(equation) - 1] = strength, strength * deviation
    absorb(fit, equation)


@inline
def solve(fit: Floats, origin: Floats, point: Floats) -> None:
    size = len(point)
    for row in range(size - 1, -1, -1):
        total = fit[row, size]
        for column in range(row + 1, size):
            total -= fit[row, column] * point[column]
        point[row] = total
    for row in range(size):
        point[row] += origin[row]


@inline
def log_mass(fit: Floats, guide: Floats) -> float:
    """The log of the guide's average of exp(-χ² / 2), over the equations added to it."""
    size, total, product = len(fit) - 1, 0.0, 1.0
    for row in range(size):
        product *= fit[row, row] / guide[row, row]
        if product > 1e50:
            total, product = total + math.log(product), 1.0
    return float(-0.5 * (total + math.log(product) + fit[size, size]))


@inline
def variance_along(fit: Floats, slope: Floats) -> float:
    """The variance of `slope[:k] · deviation`. `slope` is used up."""
    variance = 0.0
    for row in range(len(fit) - 1):
        variance += slope[row] * slope[row] / fit[row, row]
        for column in range(row + 1, len(fit) - 1):
            slope[column] -= slope[row] * fit[row, column]
    return variance


@inline
def distance_squared(fit: Floats, first: Floats, second: Floats) -> float:
    """The squared Mahalanobis distance between two points, by the fit's information."""
    total = 0.0
    for row in range(len(first)):
        difference = first[row] - second[row]
        for column in range(row + 1, len(first)):
            difference += fit[row, column] * (first[column] - second[column])
        total += fit[row, row] * difference * difference
    return total


@routine
def write_root(fit: Floats, root: Floats) -> None:
    """The upper triangular (k, k) root with root rootᵀ = the fit's covariance."""
    for column in range(len(root)):
        for row in range(len(root) - 1, -1, -1):
            total = 1 / math.sqrt(fit[row, row]) if row == column else 0.0
            for via in range(row + 1, column + 1):
                total -= fit[row, via] * root[via, column]
            root[row, column] = total


@inline
def predict(
    tables: Tables,
    foreign: Floats,
    slot: int,
    sensor: int,
    move: int,
    point: Floats,
    scratch: Scratch,
) -> None:
    """Fill `scratch.linearized` for a sensor that sees `point` after a move, unless it has been.

    NumPy models are extended from one slot of `foreign`, the table of `linearize_foreign`.
    """
    size = len(point)
    is_known = scratch.anchors[sensor, size] == move
    for axis in range(size):
        is_known &= scratch.anchors[sensor, axis] == point[axis]
    if not is_known:
        _linearize(tables, foreign, slot, sensor, move, point, scratch)


@routine
def _linearize(
    tables: Tables,
    foreign: Floats,
    slot: int,
    sensor: int,
    move: int,
    point: Floats,
    scratch: Scratch,
) -> None:
    record, size, moved = tables.sensors[sensor], len(point), scratch.moved
    scratch.anchors[sensor, size] = math.nan if record["kind"] == FOREIGN else move
    for row in range(size):
        scratch.anchors[sensor, row] = point[row]
        moved[row] = point[row] if move < 0 else inner(point, tables.moves[move, row])
    for entry in range(record["size"]):
        line = scratch.linearized[sensor, entry]
        if record["kind"] == SITED:
            value = measure_row(tables.rows[sensor, entry], moved, 1, tables.positions, line)
        elif record["kind"] == LINEAR:
            value = 0.0
            for column in range(size):
                line[column] = tables.designs[sensor, entry, column]
                value += line[column] * moved[column]
        else:
            known = foreign[slot, record["foreign"]]
            value = known[entry, size]
            for column in range(size):
                line[column] = known[entry, column]
                value += line[column] * (moved[column] - known[len(known) - 1, column])
        if move >= 0:
            copy_vector(line, scratch.equation)
            for column in range(size):
                line[column] = 0.0
                for via in range(size):
                    line[column] += scratch.equation[via] * tables.moves[move, via, column]
        line[size] = value


@inline
def absorb_linear(tables: Tables, number: int, fit: Floats, equation: Floats) -> None:
    """Add a measurement of a linear sensor."""
    for entry in range(tables.sensors[tables.measurements[number]["sensor"]]["size"]):
        for column in range(len(equation)):
            equation[column] = tables.equations[number, entry, column]
        absorb(fit, equation)


@routine
def absorb_linearized(
    tables: Tables,
    foreign: Floats,
    slot: int,
    number: int,
    point: Floats,
    fit: Floats,
    scratch: Scratch,
    weight: float,
) -> float:
    """Add any measurement, linearized at `point`. Returns its χ² there."""
    measurement, size = tables.measurements[number], len(point)
    sensor, equation, misfit = measurement["sensor"], scratch.equation, 0.0
    predict(tables, foreign, slot, sensor, measurement["move"], point, scratch)
    lines = scratch.linearized[sensor]
    for entry in range(tables.sensors[sensor]["size"]):
        row, predicted = tables.rows[sensor, entry], lines[entry, size]
        scratch.residuals[entry] = wrap(tables.values[number, entry] - predicted, row["period"])
        whitener = tables.whiteners[measurement["noise"], entry]
        for column in range(size + 1):
            total = 0.0
            for via in range(entry + 1):
                value = lines[via, column] if column < size else scratch.residuals[via]
                total += whitener[via] * value
            equation[column] = total
        square = equation[size] ** 2
        if row["hidden"]:  # the equation counts as far as the feet are in view
            extent = predicted * whitener[entry]
            square, in_view = two_readings(row["hidden"], equation[size], extent)
            for column in range(size + 1):
                equation[column] *= math.sqrt(in_view)
            fit[size, size] += weight * (square - equation[size] ** 2)
        misfit += square
        for column in range(size):
            equation[size] += equation[column] * (point[column] - tables.origin[column])
        absorb_weighted(fit, equation, weight)
    return misfit
