"""The integrand of ψ̄ at many particles: exp(log factor - χ² / 2).

Particles are laid out as (k, P), so that every inner loop runs along one contiguous row.
"""

import math

import numpy as np

from msbirth._checks import Floats, Ints
from msbirth._jit import inline, kernel, vectorized
from msbirth.evaluators.foreign import add_foreign_terms
from msbirth.evaluators.simd import atan2
from msbirth.models.rows import BEARING, DISTANCE, ELEVATION, TINY_SQUARE, Row
from msbirth.models.scan import Scan
from msbirth.models.tables import LINEAR, LOG_IMPOSSIBLE, SITED, Tables

_SPARE_ROWS = 3


def integrand(scan: Scan, tuples: Ints, particles: Floats) -> tuple[Floats, Floats]:
    """For (n, k, P) particles, the (n, P) χ² of each tuple's measurements, and all other logs."""
    tables, subspace = scan._tables, scan._subspace
    count, size, draws = particles.shape
    misfit, log_factor = np.zeros((count, draws)), np.empty((count, draws))
    work = np.empty((_SPARE_ROWS + size + tables.rows.shape[1], draws))
    prior = subspace.whitener, subspace.box, subspace.log_scale
    _integrand(tables, *prior, tuples, particles, work, misfit, log_factor)
    if scan._rig.has_foreign_part:
        add_foreign_terms(scan, tuples, particles, misfit, log_factor)
    return misfit, log_factor


@kernel
def _integrand(
    tables: Tables,
    whitener: Floats,
    box: Floats,
    log_scale: float,
    tuples: Ints,
    particles: Floats,
    work: Floats,
    misfits: Floats,
    log_factors: Floats,
) -> None:
    size = len(tables.origin)
    spare, line = work[:_SPARE_ROWS], work[0]
    moved, residuals = work[_SPARE_ROWS : _SPARE_ROWS + size], work[_SPARE_ROWS + size :]
    for index in range(len(tuples)):
        cloud, misfit, log_factor = particles[index], misfits[index], log_factors[index]
        _log_prior(whitener, box, tables.origin, cloud, line, log_factor)
        constant = log_scale
        for sensor in range(tuples.shape[1]):
            record, detected = tables.sensors[sensor], tuples[index, sensor] > 0
            if record["has_coverage"]:
                inside, outside = (0.0, LOG_IMPOSSIBLE) if detected else (record["log_miss"], 0.0)
                _add_coverage(tables, sensor, cloud, inside, outside, spare, residuals, log_factor)
            elif not detected:
                constant += record["log_miss"]
            if not detected:
                continue
            number = tables.starts[sensor] + tuples[index, sensor] - 1
            measurement = tables.measurements[number]
            constant += measurement["log_scale"]
            if record["kind"] == LINEAR:
                for entry in range(record["size"]):
                    equation = tables.equations[number, entry]
                    combine(equation[:size], cloud, tables.origin, -equation[size], line)
                    add_squares(line, 1.0, misfit)
            elif record["kind"] == SITED:
                seen, move = cloud, measurement["move"]
                if move >= 0:
                    for axis in range(size):
                        combine(tables.moves[move, axis], cloud, line[:0], 0.0, moved[axis])
                    seen = moved
                for entry in range(record["size"]):
                    row, residual = tables.rows[sensor, entry], residuals[entry]
                    _measure(row, seen, tables.positions, spare, residual)
                    weights = tables.whiteners[measurement["noise"], entry, : entry + 1]
                    is_alone = True
                    for weight in weights[:entry]:
                        is_alone &= weight == 0
                    measured, weight = tables.values[number, entry], weights[entry] * is_alone
                    _subtract(residual, measured, row["period"], weight, misfit)
                    if not is_alone:
                        combine(weights, residuals, line[:0], 0.0, line)
                        add_squares(line, 1.0, misfit)
        add_constant(constant, log_factor)


@vectorized
def combine(weights: Floats, rows: Floats, centre: Floats, start: float, out: Floats) -> None:
    """out = start + weights · (rows - centre), for each column. `centre` may be empty."""
    for draw in range(len(out)):
        out[draw] = start
    for axis in range(len(weights)):
        weight, row, middle = weights[axis], rows[axis], centre[axis] if len(centre) else 0.0
        for draw in range(len(out) if weight else 0):
            out[draw] += weight * _difference(row[draw], middle)


@inline
def _difference(value: float, centre: float) -> float:
    """Compiled without leave to reorder, so that centring comes before scaling."""
    return value - centre


@vectorized
def add_constant(constant: float, out: Floats) -> None:
    for draw in range(len(out)):
        out[draw] += constant


@vectorized
def add_squares(values: Floats, weight: float, out: Floats) -> None:
    for draw in range(len(out)):
        out[draw] += weight * values[draw] * values[draw]


@vectorized
def _log_prior(
    whitener: Floats, box: Floats, origin: Floats, cloud: Floats, line: Floats, out: Floats
) -> None:
    for draw in range(len(out)):
        out[draw] = 0.0
    for axis in range(len(cloud)):
        if whitener[axis, axis]:
            combine(whitener[axis], cloud, origin, 0.0, line)
            add_squares(line, -0.5, out)
        else:
            low, high, values = box[0, axis], box[1, axis], cloud[axis]
            for draw in range(len(out)):
                out[draw] += 0.0 if (low <= values[draw]) & (values[draw] <= high) else -math.inf


@vectorized
def _subtract(values: Floats, measured: float, period: float, weight: float, out: Floats) -> None:
    """Make `values` wrapped residuals, and add their weighted squares to `out`."""
    inverse = 1 / period if period else 0.0
    for draw in range(len(values)):
        difference = values[draw] - measured
        values[draw] = difference = difference - period * np.rint(difference * inverse)
        out[draw] += (weight * difference) ** 2


@vectorized
def _add_coverage(
    tables: Tables,
    sensor: int,
    cloud: Floats,
    inside: float,
    outside: float,
    spare: Floats,
    predicted: Floats,
    log_factor: Floats,
) -> None:
    entries, terms = tables.sensors[sensor]["size"], spare[0]
    for entry in range(entries):
        if tables.sensors[sensor]["kind"] == LINEAR:
            combine(tables.designs[sensor, entry], cloud, terms[:0], 0.0, predicted[entry])
        else:
            _measure(tables.rows[sensor, entry], cloud, tables.positions, spare, predicted[entry])
    for entry in range(entries):
        row, values = tables.rows[sensor, entry], predicted[entry]
        low, high = row["low"], row["high"]
        if row["period"]:
            _subtract(values, (low + high) / 2, row["period"], 0.0, log_factor)
            low, high = (low - high) / 2, (high - low) / 2
        for draw in range(len(terms)):
            term = terms[draw] if entry else inside
            terms[draw] = term if (low <= values[draw]) & (values[draw] <= high) else outside
    for draw in range(len(terms)):
        log_factor[draw] += terms[draw]


@vectorized
def _measure(row: Row, cloud: Floats, shift: int, spare: Floats, out: Floats) -> None:
    """`measure_row` for a whole cloud, without the gradient and without wrapping."""
    quantity, scale, offset = row["quantity"], row["scale"], row["offset"]
    if quantity <= ELEVATION:
        rise, run, base, foot = cloud[1], cloud[0], row["site"][1], row["site"][0]
        if quantity != BEARING:
            for draw in range(len(out)):
                east, north = _difference(run[draw], foot), _difference(rise[draw], base)
                spare[0, draw] = math.sqrt(east * east + north * north)
            rise, run, base, foot = cloud[2], spare[0], row["site"][2], 0.0
        for draw in range(len(out)):
            angle = atan2(_difference(rise[draw], base), _difference(run[draw], foot))
            out[draw] = scale * angle + offset
        return
    squares, closing = spare[1], spare[2]
    for leg in range(2 if row["second_sign"] else 1):
        site, sign = (row["second"], row["second_sign"]) if leg else (row["site"], 1.0)
        velocity = row["second_velocity"] if leg else row["site_velocity"]
        for axis in range(row["space"]):
            places, centre = cloud[axis], site[axis]
            for draw in range(len(out)):
                away = _difference(places[draw], centre)
                squares[draw] = away * away + (squares[draw] if axis else TINY_SQUARE)
            if quantity != DISTANCE:
                speeds, own = cloud[axis + shift], velocity[axis]
                for draw in range(len(out)):
                    term = _difference(places[draw], centre) * (speeds[draw] - own)
                    closing[draw] = term + (closing[draw] if axis else 0.0)
        if quantity == DISTANCE:
            for draw in range(len(out)):
                out[draw] = sign * math.sqrt(squares[draw]) + (out[draw] if leg else 0.0)
        else:
            for draw in range(len(out)):
                rate = closing[draw] / math.sqrt(squares[draw])
                out[draw] = sign * rate + (out[draw] if leg else 0.0)
