"""`stretches` says where a tuple of bare directions may lie: on a line of sight, in the prior."""

import math
from typing import NamedTuple

import numpy as np

from msbirth._base.checks import Bools, Floats, Ints
from msbirth._compile.jit import inline, kernel
from msbirth._tables.rig import rig_of, subspace_of
from msbirth._tables.tables import SITED, Tables, tables_of
from msbirth.models._rows import BEARING, ELEVATION, turned_back
from msbirth.models.scan import Scan

# In standard deviations: how far a prior without walls reaches, and a beam to each side.
_PRIOR_REACH, _BEAM_REACH = 4.0, 3.0
_WIDEST = 0.2  # in radians: a vaguer direction is no line
_NEAREST = 0.01  # of the far end


class Stretches(NamedTuple):
    """Of n tuples. Only the rows that are `is_ray` hold anything."""

    is_ray: Bools  # (n,)
    sites: Floats  # (n, k) with the prior's mean beside the position
    sights: Floats  # (n, k) unit vectors
    ends: Floats  # (n, 2) the distances at which the beam enters and leaves the prior

    def points(self, rows: Ints, shares: Floats) -> tuple[Floats, Floats]:
        """Points that share of the way along, by ratio as the beam widens; and their distances."""
        near, far = self.ends[rows].T
        distances = near * (far / near) ** shares
        return self.sites[rows] + distances[:, None] * self.sights[rows], distances


def stretches(scan: Scan, tuples: Ints) -> Stretches:
    tables, subspace, count = tables_of(scan), subspace_of(scan), len(tuples)
    sites = np.tile(tables.origin, (count, 1))
    found = Stretches(np.zeros(count, np.bool_), sites, np.zeros_like(sites), np.ones((count, 2)))
    if not rig_of(scan).is_invertible:
        reach = _PRIOR_REACH * subspace.spread
        _trace(tables, tuples, subspace.box.clip(sites[0] - reach, sites[0] + reach), *found)
    return found


@inline
def sees_a_line(tables: Tables, sensor: int) -> bool:
    """Whether it measures a direction and nothing else."""
    record, rows = tables.sensors[sensor], tables.rows[sensor]
    is_bare = record["size"] == 1 + _has_elevation(tables, sensor)
    return bool(record["kind"] == SITED and rows[0]["quantity"] == BEARING and is_bare)


@inline
def sight_of(tables: Tables, sensor: int, entry: int) -> tuple[float, float, float]:
    row, values = tables.rows[sensor, 0], tables.values[tables.starts[sensor] + entry - 1]
    bearing = (values[0] - row["offset"]) / row["scale"]
    up = values[1] / tables.rows[sensor, 1]["scale"] if _has_elevation(tables, sensor) else 0.0
    x, y, z = math.cos(bearing) * math.cos(up), math.sin(bearing) * math.cos(up), math.sin(up)
    return turned_back(row["turn"], x, y, z) if row["is_turned"] else (x, y, z)


@inline
def _has_elevation(tables: Tables, sensor: int) -> bool:
    return bool(
        tables.sensors[sensor]["size"] > 1 and tables.rows[sensor, 1]["quantity"] == ELEVATION
    )


@kernel
def _trace(
    tables: Tables,
    tuples: Ints,
    box: Floats,
    is_ray: Bools,
    sites: Floats,
    sights: Floats,
    ends: Floats,
) -> None:
    for index in range(len(tuples)):
        sharpest, width = -1, _WIDEST
        for sensor in range(tuples.shape[1]):
            if not tuples[index, sensor]:
                continue
            row = tables.rows[sensor, 0]
            size = tables.sensors[sensor]["size"]
            if not sees_a_line(tables, sensor) or size != tables.positions - 1:
                sharpest = -1
                break
            spread = math.sqrt(row["variance"]) / math.fabs(row["scale"])
            if spread < width:
                sharpest, width = sensor, spread
        if sharpest < 0:
            continue
        sight, near, far = sight_of(tables, sharpest, tuples[index, sharpest]), 0.0, math.inf
        for axis in range(tables.positions):
            site = sites[index, axis] = tables.rows[sharpest, 0]["site"][axis]
            sights[index, axis] = sight[axis]
            for wall in range(2):
                outward = 2 * wall - 1
                room = outward * (box[wall, axis] - site)
                closing = outward * sight[axis] - _BEAM_REACH * width
                if closing > 0:
                    far = min(far, room / closing)
                elif room < 0:
                    near = max(near, room / min(closing, -1e-300))
        if near < far < math.inf:
            is_ray[index], ends[index, 0], ends[index, 1] = True, max(near, _NEAREST * far), far
