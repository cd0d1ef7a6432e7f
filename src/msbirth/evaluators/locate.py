"""Where each measurement alone puts its target, for gates and other plugins."""

import attrs
import numpy as np

from msbirth._base.checks import Bools, Floats, Ints, frozen, require_instance
from msbirth._tables.memo import once_each
from msbirth._tables.rig import subspace_of, transitions_of
from msbirth._tables.tables import LINEAR, SITED, tables_of
from msbirth.evaluators._modes import find_modes
from msbirth.models._rows import BEARING, DISTANCE, ELEVATION
from msbirth.models.scan import Scan
from msbirth.models.sensor import form_of

_NEWTON_STEPS = 6


@attrs.frozen(eq=False)
class Locations:
    """Maximum-likelihood positions at the time of the scan, by measurement number."""

    positions: Floats
    """(measurements, axes), over the axes that the sensors observe; NaN where not located."""
    covariances: Floats
    """(measurements, axes, axes). With a time offset, they err on the wide side."""
    located: Bools
    """False where one measurement does not fix a position: a bearing or a range alone, say."""
    axes: list[int]
    """The index in the state of each axis."""


def locate(scan: Scan) -> Locations:
    """Invert each measurement through its sensor, with no regard to the prior."""
    require_instance(scan, Scan, "scan")
    return _locations(scan)


@once_each
def _locations(scan: Scan) -> Locations:
    axes = subspace_of(scan).positions
    positions = np.full((scan.size, axes), np.nan)
    covariances = np.full((scan.size, axes, axes), np.nan)
    sighted = _has_sight(scan, axes)
    if len(numbers := np.flatnonzero(sighted[scan.sensor_of])):
        positions[numbers], covariances[numbers] = _along_sight(scan, numbers, axes)
    for index, values in enumerate(scan.measurements):
        if not sighted[index] and values is not None and len(values) and values.shape[1] >= axes:
            span = slice(*scan.starts[index : index + 2])
            positions[span], covariances[span] = _invert(scan, index, values)
    if scan.offsets is not None:
        _move_to_scan_time(scan, scan.offsets, positions, covariances)
    # Keeps a needle-shaped covariance from being singular in floating point.
    covariances += 1e-14 * np.eye(axes) * np.trace(covariances, axis1=1, axis2=2)[:, None, None]
    located = np.isfinite(positions).all(axis=1)
    located.flags.writeable = False
    indices = subspace_of(scan).indices[:axes].tolist()
    return Locations(frozen(positions), frozen(covariances), located, indices)


def _invert(scan: Scan, index: int, values: Floats) -> tuple[Floats | float, Floats | float]:
    sensor, subspace, own_noise = scan.sensors[index], subspace_of(scan), scan.noise[index]
    axes, kind = subspace.positions, tables_of(scan).sensors["kind"][index]
    noise = sensor.noise if own_noise is None else own_noise
    if kind == SITED and not form_of(sensor).is_camera:
        return np.nan, np.nan
    if getattr(sensor.model, "hidden", 0):  # a box that may be cut short has no one place
        return np.nan, np.nan
    points = np.tile(tables_of(scan).origin, (len(values), 1))
    unique = np.ones(len(values), np.bool_)
    if kind != LINEAR:
        singles = np.zeros((len(values), len(scan.sensors)), np.int64)
        singles[:, index] = np.arange(1, len(values) + 1)
        modes = find_modes(scan, singles)
        points[modes.owners], unique = modes.centres, np.bincount(modes.owners) == 1
    scale = np.zeros_like(subspace.mean)
    scale[subspace.indices] = subspace.spread
    whitener = np.linalg.inv(np.linalg.cholesky(noise))
    for _ in range(_NEWTON_STEPS if kind != LINEAR else 1):
        predicted, jacobians = sensor.linearize(subspace.states(points), scale)
        design = whitener @ jacobians[:, :, subspace.indices] * subspace.spread
        inverse = np.linalg.pinv(design, 1e-9)
        residuals = whitener @ sensor.residuals(values, predicted)[:, :, None]
        steps = inverse @ residuals
        points += steps[:, :, 0] * subspace.spread
    unique &= np.diagonal(inverse @ design, axis1=1, axis2=2)[:, :axes].min(axis=1) > 1 - 1e-6
    if kind != LINEAR:
        unique &= np.abs(design @ steps).max(axis=(1, 2)) < 0.01
    roots = inverse[:, :axes] * subspace.spread[:axes, None]
    points[~unique], roots[~unique] = np.nan, np.nan
    return points[:, :axes], roots @ roots.swapaxes(1, 2)


def _has_sight(scan: Scan, axes: int) -> Bools:
    """The sensors that measure a direction and a range, in as many dimensions as the position."""
    tables = tables_of(scan)
    if axes not in (2, 3) or tables.rows.shape[1] < axes:
        return np.zeros(len(scan.sensors), np.bool_)
    needed = [BEARING, DISTANCE] if axes == 2 else [BEARING, ELEVATION, DISTANCE]
    is_polar: Bools = (tables.rows["quantity"][:, :axes] == needed).all(axis=1)
    is_sited: Bools = tables.sensors["kind"] == SITED
    return np.asarray(is_polar & is_sited & (tables.rows["space"][:, 0] == axes))


def _along_sight(scan: Scan, numbers: Ints, axes: int) -> tuple[Floats, Floats]:
    tables, sensors = tables_of(scan), scan.sensor_of[numbers]
    rows, first = tables.rows[:, :axes], tables.rows[:, 0]
    scale = rows["scale"][sensors]
    polar = (tables.values[numbers, :axes] - rows["offset"][sensors]) / scale
    bearing, elevation = polar[:, 0], polar[:, 1] * (axes == 3)
    east, north, level, up = np.cos(bearing), np.sin(bearing), np.cos(elevation), np.sin(elevation)
    distance, lever = polar[:, -1], np.maximum(polar[:, -1], first["near"][sensors])
    outward = np.array([level * east, level * north, up])
    turns = [lever * level * [-north, east, 0 * up], lever * [-up * east, -up * north, level]]
    jacobians = np.array([*turns[: axes - 1], outward]).T[:, :axes] / scale[:, None]
    steps = (distance * outward[:axes]).T
    if len(turned := np.flatnonzero(first["is_turned"][sensors])):
        back = np.linalg.inv(first["turn"][sensors[turned], :axes, :axes])
        steps[turned] = (back @ steps[turned, :, None])[:, :, 0]
        jacobians[turned] = back @ jacobians[turned]
    noises = tables.measurements["noise"][numbers]
    used, order = np.unique(noises, return_inverse=True)
    roots = jacobians @ np.linalg.inv(tables.whiteners[used, :axes, :axes])[order]
    return first["site"][sensors, :axes] + steps, roots @ roots.swapaxes(1, 2)


def _move_to_scan_time(scan: Scan, offsets: Floats, positions: Floats, covariances: Floats) -> None:
    """Carry positions back along the prior's velocity.

    Its spread counts twice, because two measurements of one target share the one velocity.
    """
    subspace = subspace_of(scan)
    axes = subspace.indices[: subspace.positions]
    forward = transitions_of(scan)[np.unique(offsets, return_inverse=True)[1]][:, axes]
    undo, drift = np.linalg.pinv(forward[:, :, axes]), forward.copy()
    drift[:, :, axes] = 0
    positions[:] = (undo @ (positions - drift @ subspace.mean)[:, :, None])[:, :, 0]
    spread = 2 * drift @ scan.prior.covariance @ drift.swapaxes(1, 2)
    covariances[:] = undo @ (covariances + spread) @ undo.swapaxes(1, 2)
