"""A scan's models and measurements as the plain arrays that kernels read."""

import math
from types import NoneType
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from msbirth._base.checks import Floats, Ints
from msbirth._base.limits import IMPOSSIBLE
from msbirth._compile.by_reference import by_reference
from msbirth._compile.jit import kernel, routine
from msbirth._tables.memo import once_each, whatever_the_association
from msbirth._tables.rig import Rig, rig_of, subspace_of, transitions_of
from msbirth._tables.subspace import Subspace
from msbirth.models._pixels import shown_share
from msbirth.models._rows import RATE, ROW, Rows
from msbirth.models.scan import Scan
from msbirth.models.sensor import Sensor, form_of, matrix_of, rows_of

LOG_IMPOSSIBLE = math.log(IMPOSSIBLE)
# As a variance, it opens a window to every height of a box, which may be cut short anywhere.
_ANY_HEIGHT = 1e20

FOREIGN, LINEAR, SITED = range(3)
SENSOR = np.dtype(
    [
        ("kind", "i8"),
        ("size", "i8"),
        ("foreign", "i8"),  # its place among the sensors whose model is written in NumPy
        ("has_coverage", "i8"),  # which kernels must apply
        ("detects_in_python", "i8"),  # kernels leave its p_D out altogether
        ("log_miss", "f8"),  # within coverage
        ("fades", "i8"),  # whether they must apply `log_fall`
        ("half_range", "f8"),  # where p_D has fallen to half; 0 if it does not fall
        ("falloff_power", "f8"),
        ("log_peak", "f8"),  # the largest log_scale of its measurements
        ("first_move", "i8"),  # those of its earliest and latest measurement
        ("last_move", "i8"),
    ]
)
MEASUREMENT = np.dtype(
    [
        ("sensor", "i8"),
        ("noise", "i8"),  # into `whiteners`
        ("move", "i8"),  # into `moves`; -1 at the scan's own time
        ("log_scale", "f8"),  # log(p_D g / κ) where the residual is 0
        ("log_unassociated", "f8"),
    ]
)


@by_reference
class Tables(NamedTuple):
    """With S sensors, M measurements of at most D entries, and k observed entries of the state."""

    sensors: NDArray[np.void]  # (S,) SENSOR
    rows: Rows  # (S, D)
    designs: Floats  # (S, D, k) H of the linear sensors
    starts: Ints  # (S + 1,)
    measurements: NDArray[np.void]  # (M,) MEASUREMENT
    values: Floats  # (M, D) less the bias, unless the model is written in NumPy
    equations: Floats  # (M, D, k + 1) of linear sensors: whitened H, and z - H origin
    whiteners: Floats  # (noises, D, D) inverse Cholesky factors
    moves: Floats  # (offsets, k, k) F from the scan's time to a measurement's
    origin: Floats  # (k,) the prior's mean
    guide: Floats  # (k + 1, k + 1) as in `Subspace`
    positions: int


@once_each
def tables_of(scan: Scan) -> Tables:
    tables = _unassociated_tables(scan)
    if not np.count_nonzero(scan.association):
        return tables
    measurements = tables.measurements.copy()
    with np.errstate(divide="ignore"):
        measurements["log_unassociated"] = np.log1p(-scan.association)
    return tables._replace(measurements=measurements)


@whatever_the_association
def _unassociated_tables(scan: Scan) -> Tables:
    rig, subspace = rig_of(scan), subspace_of(scan)
    if subspace not in (known := _fixed_tables(rig)):
        known[subspace] = _tabulate_rig(rig, subspace)
    fixed = known[subspace]
    tables = Tables(
        fixed.sensors,
        fixed.rows,
        fixed.designs,
        scan.starts.copy(),
        fixed.measurements.repeat(scan.counts),
        _without_bias(scan, fixed.values) if len(fixed.values) else scan.values,
        np.empty((scan.size, rig.width, len(fixed.guide))),
        fixed.whiteners,
        fixed.moves,
        fixed.origin,
        fixed.guide,
        fixed.positions,
    )
    is_even = scan.offsets is None and scan.ratios is None and rig.has_even_clutter
    if not (is_even and all(scan.looked) and set(map(type, scan.noise)) == {NoneType}):
        tables = _adjusted(tables, scan)
    if rig.has_linear_model:
        _write_equations(tables)
    return tables


@once_each
def _fixed_tables(_: Rig) -> dict[Subspace, Tables]:
    return {}


def _without_bias(scan: Scan, biases: Floats) -> Floats:
    values = scan.values - biases.repeat(scan.counts, axis=0)
    values.flags.writeable = False  # as the scan's are, so that kernels compile once
    return values


def _tabulate_rig(rig: Rig, subspace: Subspace) -> Tables:
    """With one pattern measurement a sensor, whose values are the bias that kernels leave out."""
    count, size = len(rig.sensors), len(subspace.indices)
    rows, biases = np.zeros((count, rig.width), ROW), np.zeros((count, rig.width))
    designs, whiteners = np.zeros((count, rig.width, size)), np.zeros((count, rig.width, rig.width))
    records, foreign = [], 0
    for index, sensor in enumerate(rig.sensors):
        own, kind, form = rows[index, : sensor.size], FOREIGN, form_of(sensor)
        if (matrix := matrix_of(sensor, rig.dimension)) is not None:
            kind, designs[index, : sensor.size] = LINEAR, matrix[:, subspace.indices]
        elif form.is_sited:
            kind = SITED
            if not form.needs_pose:
                own[:] = rows_of(sensor)
        if sensor.bias is not None and kind != FOREIGN:
            biases[index, : sensor.size] = sensor.bias
        own["period"], own["variance"] = sensor.periods, sensor.noise.diagonal()
        if sensor.coverage is not None:
            own["low"], own["high"] = sensor.coverage.T - biases[index, : sensor.size]
        whiteners[index, : sensor.size, : sensor.size] = form.whitener
        records.append(_record(sensor, kind, foreign))
        foreign += kind == FOREIGN
    sensors, patterns = np.array(records, SENSOR), np.zeros(count, MEASUREMENT)
    patterns["sensor"] = patterns["noise"] = np.arange(count)
    patterns["move"], patterns["log_scale"] = -1, sensors["log_peak"]
    return Tables(
        sensors=sensors,
        rows=rows,
        designs=designs,
        starts=np.arange(count + 1),
        measurements=patterns,
        values=biases if biases.any() else biases[:0],
        equations=np.empty((0, 0, 0)),
        whiteners=whiteners,
        moves=np.empty((0, size, size)),
        origin=subspace.mean[subspace.indices],
        guide=subspace.guide,
        positions=subspace.positions,
    )


def _record(sensor: Sensor, kind: int, foreign: int) -> tuple[float, ...]:
    """The sensor's line of SENSOR."""
    form, covers = form_of(sensor), sensor.coverage is not None
    in_python = callable(sensor.detection) or (covers and kind == FOREIGN)
    log_miss, log_peak = 0.0, float(form.log_peak)
    if not (in_python or callable(sensor.detection)):
        log_miss = math.log(max(1 - sensor.detection, IMPOSSIBLE))
        log_peak += math.log(sensor.detection) if sensor.detection else -math.inf
    log_peak -= form.log_clutter or 0.0
    falloff = (0.0, 0.0) if sensor.falloff is None or in_python else sensor.falloff
    flags = covers and not in_python, in_python
    return (
        kind,
        sensor.size,
        foreign,
        *flags,
        log_miss,
        form.fades and not in_python,
        *falloff,
        log_peak,
        -1,
        -1,
    )


def _adjusted(tables: Tables, scan: Scan) -> Tables:
    """The tables of a scan with idle sensors, or measurements that differ within a sensor."""
    tables = tables._replace(sensors=tables.sensors.copy(), rows=tables.rows.copy())
    sensors, measurements = tables.sensors, tables.measurements
    idle = ~np.array(scan.looked)
    for field in ("has_coverage", "detects_in_python", "log_miss", "fades"):
        sensors[field][idle] = 0
    if not rig_of(scan).has_even_clutter:
        uneven = np.array([form_of(sensor).log_clutter is None for sensor in scan.sensors])
        measurements["log_scale"] -= np.where(uneven[scan.sensor_of], scan.log_clutter, 0.0)
    if scan.ratios is not None:
        measurements["log_scale"] += np.log(scan.ratios)
    if any(noise is not None for noise in scan.noise):
        tables = _with_own_noise(tables, scan)
    busy = np.flatnonzero(scan.counts)
    firsts = scan.starts[busy]
    sensors["log_peak"][busy] = np.maximum.reduceat(measurements["log_scale"], firsts)
    if scan.offsets is None:
        return tables
    distinct, order = np.unique(scan.offsets, return_inverse=True)
    move_of = np.where(distinct == 0, -1, np.arange(len(distinct)))
    measurements["move"] = move_of[order]
    sensors["first_move"][busy] = move_of[np.minimum.reduceat(order, firsts)]
    sensors["last_move"][busy] = move_of[np.maximum.reduceat(order, firsts)]
    observed = subspace_of(scan).indices
    moves = transitions_of(scan)[:, observed[:, None], observed]
    return tables._replace(moves=np.ascontiguousarray(moves))


def _with_own_noise(tables: Tables, scan: Scan) -> Tables:
    usual = len(tables.whiteners)
    whiteners = np.zeros((usual + scan.size, *tables.whiteners.shape[1:]))
    whiteners[:usual], starts = tables.whiteners, scan.starts.tolist()
    for index, noise in enumerate(scan.noise):
        if noise is not None:
            size = noise.shape[1]
            whiteners[usual + starts[index] : usual + starts[index + 1], :size, :size] = noise
    tables = tables._replace(whiteners=whiteners)
    _whiten_own(tables)
    return tables


@kernel
def _whiten_own(tables: Tables) -> None:
    """The last whiteners hold each measurement's own covariance, or 0. Whiten those, in place."""
    usual = len(tables.sensors)
    for sensor in range(usual):
        size, first = tables.sensors[sensor]["size"], tables.starts[sensor]
        for number in range(first, tables.starts[sensor + 1]):
            own, measurement = tables.whiteners[usual + number], tables.measurements[number]
            if not own[0, 0]:
                break
            for entry in range(size):
                row = tables.rows[sensor, entry]
                largest = max(own[entry, entry], row["variance"] if number > first else 0.0)
                row["variance"] = _ANY_HEIGHT if row["hidden"] else largest
            _invert_root(own, size)
            measurement["noise"] = usual + number
            for entry in range(size):
                sharper = own[entry, entry] / tables.whiteners[sensor, entry, entry]
                measurement["log_scale"] += math.log(sharper)


@routine
def _invert_root(matrix: Floats, size: int) -> None:
    """Replace a covariance by the inverse of its lower Cholesky factor."""
    for row in range(size):
        least = 1e-16 * matrix[row, row]
        for column in range(row + 1):
            rest = matrix[row, column]
            for via in range(column):
                rest -= matrix[row, via] * matrix[column, via]
            matrix[column, row] = 0.0
            is_pivot = column == row
            matrix[row, column] = (
                math.sqrt(max(rest, least)) if is_pivot else rest / matrix[column, column]
            )
    for row in range(size):
        for column in range(row):
            total = 0.0
            for via in range(column, row):
                total += matrix[row, via] * matrix[via, column]
            matrix[row, column] = -total / matrix[row, row]
        matrix[row, row] = 1 / matrix[row, row]


@routine
def log_fall(
    tables: Tables, sensor: int, east: float, north: float, up: float, detected: bool
) -> float:
    """What range and an image's edges add to the log probability of a detection, or of a miss."""
    record, row = tables.sensors[sensor], tables.rows[sensor, 0]
    share = shown_share(row, east, north, up) if row["quantity"] > RATE else 1.0
    if record["half_range"]:
        square = (east - row["site"][0]) ** 2 + (north - row["site"][1]) ** 2
        if row["space"] == 3:
            square += (up - row["site"][2]) ** 2
        share /= 1 + (square / record["half_range"] ** 2) ** (record["falloff_power"] / 2)
    if share == 1:
        return 0.0
    if detected:
        return math.log(max(share, IMPOSSIBLE))
    return math.log(share + (1 - share) * math.exp(-record["log_miss"]))


@kernel
def _write_equations(tables: Tables) -> None:
    size = len(tables.origin)
    for number in range(len(tables.measurements)):
        measurement = tables.measurements[number]
        sensor, move = measurement["sensor"], measurement["move"]
        if tables.sensors[sensor]["kind"] != LINEAR:
            continue
        equations, entries = tables.equations[number], tables.sensors[sensor]["size"]
        for entry in range(entries):
            residual = tables.values[number, entry]
            for column in range(size):
                slope = tables.designs[sensor, entry, column]
                if move >= 0:
                    slope = 0.0
                    for via in range(size):
                        slope += (
                            tables.designs[sensor, entry, via] * tables.moves[move, via, column]
                        )
                equations[entry, column] = slope
                residual -= slope * tables.origin[column]
            equations[entry, size] = residual
        for entry in range(entries - 1, -1, -1):
            for column in range(size + 1):
                total = 0.0
                for via in range(entry + 1):
                    weight = tables.whiteners[measurement["noise"], entry, via]
                    total += weight * equations[via, column]
                equations[entry, column] = total
