"""The integrand of ψ̄ at many particles: exp(log factor - χ² / 2).

Particles are laid out as (k, P), so that every inner loop runs along one contiguous row.
"""

import math
from typing import NamedTuple

import numpy as np

from msbirth._base.checks import Floats, Ints
from msbirth._compile.by_reference import by_reference
from msbirth._compile.jit import inline, routine, vectorized
from msbirth._tables.rig import subspace_of
from msbirth._tables.tables import LINEAR, LOG_IMPOSSIBLE, SITED, Tables, log_fall, tables_of
from msbirth.evaluators._simd import atan2
from msbirth.models._pixels import LEFT, box_of, pixel_value, third_entry
from msbirth.models._readings import two_readings
from msbirth.models._rows import BEARING, DISTANCE, ELEVATION, RATE, TINY_SQUARE, Row, turned, wrap
from msbirth.models.scan import Scan

_SPARE_ROWS = 3


@by_reference
class Integrand(NamedTuple):
    """What `write_integrand` needs beside the tables. The prior is as in `Subspace`."""

    whitener: Floats
    box: Floats
    log_scale: float
    work: Floats


def integrand_of(scan: Scan, particles: int) -> Integrand:
    subspace = subspace_of(scan)
    rows = _SPARE_ROWS + len(subspace.indices) + tables_of(scan).rows.shape[1]
    work = np.empty((rows, particles))
    return Integrand(subspace.whitener, subspace.box, subspace.log_scale, work)


@routine
def write_integrand(
    tables: Tables,
    integrand: Integrand,
    entries: Ints,
    cloud: Floats,
    misfit: Floats,
    log_factor: Floats,
) -> None:
    """For (k, P) particles, the χ² of a tuple's measurements, and all other logs.

    Parts that a user wrote in NumPy are left to `add_foreign_terms`.
    """
    size, work, constant = len(tables.origin), integrand.work, integrand.log_scale
    spare, line = work[:_SPARE_ROWS], work[0]
    moved, residuals = work[_SPARE_ROWS : _SPARE_ROWS + size], work[_SPARE_ROWS + size :]
    _log_prior(integrand.whitener, integrand.box, tables.origin, cloud, line, log_factor)
    combine(line[:0], cloud, line[:0], 0.0, misfit)
    for sensor in range(len(entries)):
        record, detected = tables.sensors[sensor], entries[sensor] > 0
        if record["has_coverage"] or record["fades"]:
            _write_chances(tables, sensor, cloud, detected, line)
            if record["has_coverage"]:
                outside = LOG_IMPOSSIBLE if detected else 0.0
                _apply_coverage(tables, sensor, cloud, outside, spare, residuals, log_factor)
            for draw in range(len(line)):
                log_factor[draw] += line[draw]
        elif not detected:
            constant += record["log_miss"]
        if not detected:
            continue
        number = tables.starts[sensor] + entries[sensor] - 1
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
            is_box = tables.rows[sensor, 0]["quantity"] >= LEFT
            if is_box:
                _compare_boxes(tables.rows[sensor, 0], seen, tables.values[number], residuals)
            for entry in range(record["size"]):
                row, residual = tables.rows[sensor, entry], residuals[entry]
                weights = tables.whiteners[measurement["noise"], entry, : entry + 1]
                is_alone = not is_box
                for weight in weights[:entry]:
                    is_alone &= weight == 0
                measured, weight = tables.values[number, entry], weights[entry] * is_alone
                if not is_box:
                    shift = tables.positions
                    _compare(row, seen, shift, measured, weight, spare, residual, misfit)
                if not is_alone:
                    combine(weights, residuals, line[:0], 0.0, line)
                    if row["hidden"]:
                        sharpness = weights[entry]
                        _add_readings(row["hidden"], measured, sharpness, residual, line, misfit)
                    else:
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


@inline
def _add_readings(
    hidden: float, measured: float, sharpness: float, excess: Floats, whitened: Floats, out: Floats
) -> None:
    """Add χ² of a box's height, given by how much each particle's would exceed it."""
    for draw in range(len(out)):
        out[draw] += two_readings(hidden, -whitened[draw], sharpness * (measured + excess[draw]))[0]


@inline
def _write_chances(tables: Tables, sensor: int, cloud: Floats, detected: bool, out: Floats) -> None:
    """The log probability of a detection or a miss within coverage, less the measurement's part."""
    record, top = tables.sensors[sensor], tables.rows[sensor, 0]["space"] - 1
    for draw in range(len(out)):
        out[draw] = 0.0 if detected else record["log_miss"]
        if record["fades"]:
            east, north, up = cloud[0, draw], cloud[1, draw], cloud[top, draw]
            out[draw] += log_fall(tables, sensor, east, north, up, detected)


@vectorized
def _apply_coverage(
    tables: Tables,
    sensor: int,
    cloud: Floats,
    outside: float,
    spare: Floats,
    predicted: Floats,
    log_factor: Floats,
) -> None:
    """Set the chances in the first spare row to `outside` where a particle is not covered."""
    entries, terms = tables.sensors[sensor]["size"], spare[0]
    for entry in range(entries):
        row, values = tables.rows[sensor, entry], predicted[entry]
        middle = (row["low"] + row["high"]) / 2 if row["period"] else 0.0
        if tables.sensors[sensor]["kind"] == LINEAR:
            combine(tables.designs[sensor, entry], cloud, terms[:0], 0.0, values)
        else:
            _compare(row, cloud, tables.positions, middle, 0.0, spare[1:], values, log_factor)
        low, high = row["low"] - middle, row["high"] - middle
        for draw in range(len(terms)):
            term = terms[draw]
            terms[draw] = term if (low <= values[draw]) & (values[draw] <= high) else outside


@routine
def _compare_boxes(row: Row, cloud: Floats, measured: Floats, out: Floats) -> None:
    """All four entries at once, as each would project the same three points."""
    entry = third_entry(row, 1, len(cloud))
    for draw in range(cloud.shape[1]):
        height = row["body"][2] if entry < 0 else cloud[entry, draw]
        box = box_of(row, cloud[0, draw], cloud[1, draw], height)
        for side in range(len(box)):
            out[side, draw] = box[side] - measured[side]


@routine
def _compare_singly(row: Row, cloud: Floats, measured: float, out: Floats) -> None:
    """The rows that have no vectorized form: a camera's, and angles in axes of their own."""
    site, entry = row["site"], third_entry(row, 1, len(cloud))
    for draw in range(len(out)):
        east, north = cloud[0, draw], cloud[1, draw]
        if row["quantity"] > RATE:
            third = row["body"][2] if entry < 0 else cloud[entry, draw]
            out[draw] = pixel_value(row, east, north, third) - measured
            continue
        up = cloud[2, draw] - site[2] if row["space"] == 3 else 0.0
        run, rise, up = turned(row["turn"], east - site[0], north - site[1], up)
        if row["quantity"] == ELEVATION:
            run, rise = math.sqrt(run * run + rise * rise), up
        out[draw] = wrap(row["scale"] * atan2(rise, run) + row["offset"] - measured, row["period"])


@vectorized
def _compare(
    row: Row,
    cloud: Floats,
    shift: int,
    measured: float,
    weight: float,
    spare: Floats,
    residuals: Floats,
    misfit: Floats,
) -> None:
    """Write `measure_row` less `measured` for a cloud, and add its weighted square to `misfit`.

    The sums share a loop with the division or root, whose latency hides them.
    """
    quantity, count = row["quantity"], len(residuals)
    if quantity > RATE or (quantity <= ELEVATION and row["is_turned"]):
        _compare_singly(row, cloud, measured, residuals)
        add_squares(residuals, weight * weight, misfit)
        return
    if quantity <= ELEVATION:
        rise, run, base, foot = cloud[1], cloud[0], row["site"][1], row["site"][0]
        if quantity != BEARING:
            for draw in range(count):
                east, north = _difference(run[draw], foot), _difference(rise[draw], base)
                spare[0, draw] = math.sqrt(east * east + north * north)
            rise, run, base, foot = cloud[2], spare[0], row["site"][2], 0.0
        scale, offset, period = row["scale"], row["offset"] - measured, row["period"]
        inverse = 1 / period if period else 0.0
        for draw in range(count):
            angle = atan2(_difference(rise[draw], base), _difference(run[draw], foot))
            angle = scale * angle + offset
            residuals[draw] = residual = angle - period * np.rint(angle * inverse)
            misfit[draw] += (weight * residual) ** 2
        return
    space, closing, legs = row["space"], spare[1], 2 if row["second_sign"] else 1
    easts, norths, ups, is_solid = cloud[0], cloud[1], cloud[space - 1], space - 2.0
    is_range = quantity == DISTANCE and legs == 1
    for leg in range(legs):
        site, sign = (row["second"], row["second_sign"]) if leg else (row["site"], 1.0)
        velocity = row["second_velocity"] if leg else row["site_velocity"]
        values, (x, y, z) = spare[0] if leg else residuals, (site[0], site[1], site[2])
        less, share = (measured, weight) if is_range else (0.0, 0.0)
        for draw in range(count):
            east, north = _difference(easts[draw], x), _difference(norths[draw], y)
            up = is_solid * _difference(ups[draw], z)
            distance = math.sqrt(east * east + north * north + up * up + TINY_SQUARE)
            values[draw] = value = _difference(distance, less)
            misfit[draw] += (share * value) ** 2
        if quantity != DISTANCE:
            for axis in range(space):
                places, speeds = cloud[axis], cloud[axis + shift]
                centre, own = site[axis], velocity[axis]
                for draw in range(count):
                    term = _difference(places[draw], centre) * (speeds[draw] - own)
                    closing[draw] = term + (closing[draw] if axis else 0.0)
            for draw in range(count):
                values[draw] = closing[draw] / values[draw]
        for draw in range(count if leg else 0):
            residuals[draw] += sign * values[draw]
    if not is_range:
        add_constant(-measured, residuals)
        add_squares(residuals, weight * weight, misfit)
