"""Every tuple of a small linear Gaussian scan that has any weight, by branch and bound.

`list_weighty(space, floor)` is one kernel call, where a search costs more to set up than to run. It
returns None where it does not apply, or would list too many.
"""

import math

import numpy as np

from msbirth._base.checks import Floats, Ints
from msbirth._compile.jit import inline, kernel
from msbirth._tables.rig import rig_of
from msbirth._tables.tables import Tables, tables_of
from msbirth.evaluators._fit import (
    absorb_linear,
    copy_fit,
    copy_vector,
    log_mass,
    solve,
    variance_along,
)
from msbirth.samplers.space import Restriction, TupleSpace, may_join, restriction_of

# A target has 2^sensors tuples, and each measurement is compared with every other.
_MOST_SENSORS, _MOST_MEASUREMENTS = 4, 256
_TUPLES_EACH = 4
_GAVE_UP = -1


def list_weighty(space: TupleSpace, floor: float) -> Ints | None:
    """The admitted tuples whose λ_B r_U ψ̄, which bounds their existence, is above `floor`."""
    scan = space.scan
    sensors, size = len(scan.sensors), scan.size
    if sensors > _MOST_SENSORS or size > _MOST_MEASUREMENTS or rig_of(scan).obstacle_to_closed_form:
        return None
    tables = tables_of(scan)
    tuples = np.zeros((_TUPLES_EACH * size + 1, sensors), np.int64)
    work = np.empty((sensors + 2, len(tables.guide) + 2, len(tables.guide)))
    least = math.log(floor) - math.log(scan.rate)
    count = _list(tables, restriction_of(space), least, work, tuples)
    return None if count == _GAVE_UP else tuples[:count]


@kernel
def _list(tables: Tables, restriction: Restriction, least: float, work: Floats, out: Ints) -> int:
    """Depth first. The last row of `out` is the tuple so far.

    `work[s]` is its part before sensor s: a fit, a row for the solution, and one for the weight.
    """
    entries, side, sensors = out[len(out) - 1], len(tables.guide), out.shape[1]
    spare = work[sensors + 1, 0]
    copy_fit(tables.guide, work[0, :side])
    work[0, side + 1, 0] = 0.0
    count, sensor, tried = 0, 0, -1
    while sensor >= 0:
        before, after = work[sensor], work[sensor + 1]
        needed = least
        for later in tables.sensors[sensor + 1 :]:
            needed -= max(later["log_peak"], later["log_miss"])
        entry = _next_entry(
            tables, restriction, entries, sensor, tried, needed, before, after, spare
        )
        entries[sensor] = max(entry, 0)
        if entry < 0:
            sensor -= 1
            tried = entries[max(sensor, 0)]
        elif sensor + 1 < sensors:
            sensor, tried = sensor + 1, -1
        elif count == len(out) - 1:
            return _GAVE_UP
        else:
            copy_vector(entries, out[count])
            count, tried = count + 1, entry
    return count


@inline
def _next_entry(
    tables: Tables,
    restriction: Restriction,
    entries: Ints,
    sensor: int,
    tried: int,
    needed: float,
    before: Floats,
    after: Floats,
    spare: Floats,
) -> int:
    """The sensor's first entry above `tried` that leaves the log weight above `needed`, or -1."""
    size, first = len(tables.origin), tables.starts[sensor]
    fit, point, weight = before[: size + 1], before[size + 1, :size], before[size + 2, 0]
    if tried < 0:
        solve(fit, tables.origin, point)
        after[size + 2, 0] = weight + tables.sensors[sensor]["log_miss"]
        if after[size + 2, 0] > needed:
            copy_fit(fit, after[: size + 1])
            return 0
    noise, move, variance = -1, -1, 0.0
    for number in range(first + max(tried, 0), tables.starts[sensor + 1]):
        measurement, equation = tables.measurements[number], tables.equations[number, 0]
        if measurement["noise"] != noise or measurement["move"] != move:
            noise, move = measurement["noise"], measurement["move"]
            copy_vector(equation, spare)
            variance = 1 + variance_along(fit, spare)
        residual = equation[size]
        for axis in range(size):
            residual -= equation[axis] * (point[axis] - tables.origin[axis])
        best = weight + measurement["log_scale"] + measurement["log_unassociated"]
        is_near = residual * residual < 2 * (best - needed) * variance
        if is_near and may_join(restriction, entries, sensor, number):
            copy_fit(fit, after[: size + 1])
            after[size, size] = 0.0
            absorb_linear(tables, number, after[: size + 1], spare)
            after[size + 2, 0] = best + log_mass(after[: size + 1], fit)
            if after[size + 2, 0] > needed:
                return int(number - first + 1)
    return -1
