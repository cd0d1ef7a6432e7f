"""`seed_points` says where each seed's measurements meet, so that growth can start there."""

import math
from typing import NamedTuple

from msbirth._base.checks import Floats, Ints
from msbirth._compile.jit import kernel
from msbirth._tables.memo import once_each
from msbirth._tables.rig import Rig, rig_of
from msbirth._tables.tables import Tables, tables_of
from msbirth.evaluators._guess import DIVERGING, OPEN, guess
from msbirth.evaluators._modes import find_modes
from msbirth.evaluators._rays import sees_a_line, sight_of
from msbirth.models.scan import Scan
from msbirth.models.sensor import form_of, matrix_of

# In χ²: measurements that come no closer than this do not meet.
_APART = 40.0
# Of the prior's spread: lines that meet this close to all their sensors only share a mast.
_AT_THE_MAST = 0.01


class Crossings(NamedTuple):
    rows: Ints
    """Of the seeds. One may appear several times, or not at all."""
    points: Floats


@once_each
def is_straight(rig: Rig) -> bool:
    """Whether each measurement is linear or a line of sight, so that they meet in closed form."""
    sights = {("bearing",), ("azimuth", "elevation"), ("azimuth", "elevation", "range")}
    if rig.subspace(rig.observed).positions == 2:
        sights |= {("bearing", "range"), ("bearing", "range", "range_rate")}
    return all(
        matrix_of(sensor, rig.dimension) is not None
        or (form_of(sensor).is_sited and tuple(sensor.columns[:3]) in sights)
        for sensor in rig.sensors
    )


def seed_points(scan: Scan, tuples: Ints, starts: int) -> Crossings:
    """Curves may meet more than once, so a descent is made from each of several `starts`."""
    if not is_straight(rig_of(scan)):
        peaks = find_modes(scan, tuples, seed_starts=starts)
        meet = peaks.misfits < _APART
        return Crossings(peaks.owners[meet], peaks.centres[meet])
    points, verdicts, _ = guess(scan, tuples)
    if not rig_of(scan).is_invertible:
        _place_on_rays(tables_of(scan), tuples, points, verdicts)
    rows = (verdicts != DIVERGING).nonzero()[0]
    return Crossings(rows, points[rows])


@kernel
def _place_on_rays(tables: Tables, tuples: Ints, points: Floats, verdicts: Ints) -> None:
    """Where lines of sight fix no position, move the point well along them.

    The guess alone may lie at their sensor or behind it, where a bearing is far from linear.
    """
    reach = math.sqrt(1 / tables.guide[0, 0])
    for index in range(len(tuples)):
        point, last, furthest = points[index], -1, -math.inf
        for sensor in range(tuples.shape[1]):
            if not tuples[index, sensor]:
                continue
            row = tables.rows[sensor, 0]
            if not sees_a_line(tables, sensor):
                furthest = math.inf
                break
            sight, ahead, last = sight_of(tables, sensor, tuples[index, sensor]), 0.0, sensor
            for axis in range(row["space"]):
                ahead += sight[axis] * (point[axis] - row["site"][axis])
            furthest = max(furthest, ahead)
        if verdicts[index] == OPEN and furthest < reach:
            row, sight = tables.rows[last, 0], sight_of(tables, last, tuples[index, last])
            for axis in range(row["space"]):
                point[axis] = row["site"][axis] + reach * sight[axis]
        elif furthest < _AT_THE_MAST * reach:
            verdicts[index] = DIVERGING
