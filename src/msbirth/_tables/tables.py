"""A scan's models and measurements as the plain arrays that kernels read."""

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from msbirth._base.algebra import whiten
from msbirth._base.checks import Floats, Ints
from msbirth._base.limits import IMPOSSIBLE
from msbirth._compile.by_reference import by_reference
from msbirth._compile.jit import kernel
from msbirth._tables.memo import once_each
from msbirth._tables.rig import Rig, rig_of, subspace_of, transitions_of
from msbirth._tables.subspace import Subspace
from msbirth.models._rows import ROW, Rows
from msbirth.models.scan import Scan
from msbirth.models.sensor import Sensor, UniformClutter, form_of, matrix_of, rows_of

LOG_IMPOSSIBLE = math.log(IMPOSSIBLE)

FOREIGN, LINEAR, SITED = range(3)
SENSOR = np.dtype(
    [
        ("kind", "i8"),
        ("size", "i8"),
        ("foreign", "i8"),  # its place among the sensors whose model is written in NumPy
        ("has_coverage", "i8"),  # which kernels must apply
        ("detects_in_python", "i8"),  # kernels leave its p_D out altogether
        ("log_miss", "f8"),  # within coverage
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
    values: Floats  # (M, D)
    equations: Floats  # (M, D, k + 1) of linear sensors: whitened H, and z - H origin
    whiteners: Floats  # (noises, D, D) inverse Cholesky factors
    moves: Floats  # (offsets, k, k) F from the scan's time to a measurement's
    origin: Floats  # (k,) the prior's mean
    guide: Floats  # (k + 1, k + 1) as in `Subspace`
    positions: int


class _Fixed(NamedTuple):
    """The tables that depend on the rig alone, with one pattern measurement a sensor."""

    tables: Tables
    clutter_functions: list[int]


_FIXED: WeakKeyDictionary[Rig, dict[Subspace, _Fixed]] = WeakKeyDictionary()


@once_each
def tables_of(scan: Scan) -> Tables:
    known = _FIXED.setdefault(rig_of(scan), {})
    if (subspace := subspace_of(scan)) not in known:
        known[subspace] = _tabulate_rig(rig_of(scan), subspace)
    fixed, clutter_functions = known[subspace]
    tables = fixed._replace(
        starts=scan.starts.copy(),
        measurements=fixed.measurements.repeat(scan.counts),
        values=scan.values,
        equations=np.empty((scan.size, fixed.rows.shape[1], len(fixed.guide))),
    )
    has_own_noise = any(noise is not None for noise in scan.noise)
    if has_own_noise or clutter_functions or scan.offsets is not None or not all(scan.looked):
        tables = _adjusted(tables, scan, clutter_functions)
    if np.count_nonzero(scan.association):
        with np.errstate(divide="ignore"):
            tables.measurements["log_unassociated"] = np.log1p(-scan.association)
    _write_equations(tables)
    return tables


def _tabulate_rig(rig: Rig, subspace: Subspace) -> _Fixed:
    count, size = len(rig.sensors), len(subspace.indices)
    rows = np.zeros((count, rig.width), ROW)
    designs, whiteners = np.zeros((count, rig.width, size)), np.zeros((count, rig.width, rig.width))
    sensors, patterns, foreign = [], [], 0
    for index, sensor in enumerate(rig.sensors):
        own, kind, form = rows[index, : sensor.size], FOREIGN, form_of(sensor)
        if (matrix := matrix_of(sensor, rig.dimension)) is not None:
            kind, designs[index, : sensor.size] = LINEAR, matrix[:, subspace.indices]
        elif form.is_sited:
            kind = SITED
            if not form.needs_pose:
                own[:] = rows_of(sensor)
        own["period"], own["variance"] = sensor.periods, np.diagonal(sensor.noise)
        has_coverage = sensor.coverage is not None
        if sensor.coverage is not None:
            own["low"], own["high"] = sensor.coverage.T
        in_python = callable(sensor.detection) or (has_coverage and kind == FOREIGN)
        whiteners[index, : sensor.size, : sensor.size], log_peak = form.whitener, form.log_peak
        log_miss, log_scale = 0.0, float(log_peak)
        if not (in_python or callable(sensor.detection)):
            log_miss = math.log(max(1 - sensor.detection, IMPOSSIBLE))
            log_scale += math.log(sensor.detection) if sensor.detection else -math.inf
        if isinstance(sensor.clutter, UniformClutter):
            log_scale -= math.log(max(sensor.clutter.rate, IMPOSSIBLE)) - sensor.clutter.log_volume
        flags = has_coverage and not in_python, in_python
        sensors.append((kind, sensor.size, foreign, *flags, log_miss, log_scale, -1, -1))
        patterns.append((index, index, -1, log_scale, 0.0))
        foreign += kind == FOREIGN
    tables = Tables(
        sensors=np.array(sensors, SENSOR),
        rows=rows,
        designs=designs,
        starts=np.arange(count + 1),
        measurements=np.array(patterns, MEASUREMENT),
        values=np.empty((0, 0)),
        equations=np.empty((0, 0, 0)),
        whiteners=whiteners,
        moves=np.empty((0, size, size)),
        origin=subspace.mean[subspace.indices],
        guide=subspace.guide,
        positions=subspace.positions,
    )
    uniform = [isinstance(sensor.clutter, UniformClutter) for sensor in rig.sensors]
    return _Fixed(tables, [index for index in range(count) if not uniform[index]])


def _adjusted(tables: Tables, scan: Scan, clutter_functions: list[int]) -> Tables:
    """The tables of a scan with idle sensors, or measurements that differ within a sensor."""
    tables = tables._replace(sensors=tables.sensors.copy(), rows=tables.rows.copy())
    if scan.offsets is not None:
        observed = subspace_of(scan).indices
        distinct, tables.measurements["move"] = np.unique(scan.offsets, return_inverse=True)
        moves = transitions_of(scan)[:, observed[:, None], observed]
        tables = tables._replace(moves=np.ascontiguousarray(moves))
        tables.measurements["move"][distinct[tables.measurements["move"]] == 0] = -1
    for index, (sensor, values) in enumerate(zip(scan.sensors, scan.measurements, strict=True)):
        record, span = tables.sensors[index], slice(*scan.starts[index : index + 2])
        own = tables.measurements[span]
        if values is None:
            record["has_coverage"] = record["detects_in_python"] = record["log_miss"] = 0
        if values is None or not len(values):
            continue
        if index in clutter_functions:
            own["log_scale"] -= np.log(np.maximum(sensor.clutter_intensity(values), IMPOSSIBLE))
        if (noise := scan.noise[index]) is not None:
            tables = _with_own_noise(tables, index, sensor, noise)
        if scan.offsets is not None:
            record["first_move"] = own["move"][scan.offsets[span].argmin()]
            record["last_move"] = own["move"][scan.offsets[span].argmax()]
        record["log_peak"] = own["log_scale"].max()
    return tables


def _with_own_noise(tables: Tables, index: int, sensor: Sensor, noise: Floats) -> Tables:
    own = tables.measurements[tables.starts[index] : tables.starts[index + 1]]
    whiteners = np.zeros((len(noise), *tables.whiteners.shape[1:]))
    whiteners[:, : sensor.size, : sensor.size], log_peaks = whiten(noise)
    own["log_scale"] += log_peaks - form_of(sensor).log_peak
    own["noise"] = len(tables.whiteners) + np.arange(len(noise))
    tables.rows["variance"][index, : sensor.size] = np.diagonal(noise.max(axis=0))
    return tables._replace(whiteners=np.concatenate([tables.whiteners, whiteners]))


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
