"""Where a sensor's measurement must lie to matter to a tuple, so that the rest can be skipped."""

import math

from msbirth._base.checks import Floats
from msbirth._compile.jit import inline
from msbirth._tables.tables import Tables
from msbirth.evaluators._fit import Scratch, copy_vector, predict, variance_along
from msbirth.models._rows import wrap

CENTRE, REACH, PERIOD = range(3)


@inline
def write_window(
    tables: Tables,
    foreign: Floats,
    slot: int,
    sensor: int,
    estimate: Floats,
    slack: float,
    scratch: Scratch,
    window: Floats,
) -> None:
    """Fill the (3, D) `window`, for the tuple of `scratch.fit` whose solution is `estimate`.

    Outside it, a measurement weighs less than exp(-slack) times a miss.
    """
    record = tables.sensors[sensor]
    radius_squared = 2 * (max(record["log_peak"] - record["log_miss"], 0.0) + slack)
    write_window_around(
        tables, foreign, slot, sensor, estimate, estimate, radius_squared, scratch, window
    )


@inline
def write_window_around(
    tables: Tables,
    foreign: Floats,
    slot: int,
    sensor: int,
    point: Floats,
    estimate: Floats,
    radius_squared: float,
    scratch: Scratch,
    window: Floats,
) -> None:
    """The same for models linearized at `point`, and a given χ²."""
    record = tables.sensors[sensor]
    for end in range(1 if record["first_move"] == record["last_move"] else 2):
        move = record["last_move"] if end else record["first_move"]
        predict(tables, foreign, slot, sensor, move, point, scratch)
        for entry in range(record["size"]):
            row, line = tables.rows[sensor, entry], scratch.linearized[sensor, entry]
            centre = line[len(point)]
            for axis in range(len(point)):
                centre += line[axis] * (estimate[axis] - point[axis])
            copy_vector(line, scratch.equation)
            variance = variance_along(scratch.fit, scratch.equation) + row["variance"]
            reach = math.sqrt(radius_squared * variance)
            if end:
                half_way = wrap(window[CENTRE, entry] - centre, row["period"]) / 2
                centre, reach = centre + half_way, max(reach, window[REACH, entry]) + abs(half_way)
            window[CENTRE, entry], window[REACH, entry] = centre, reach
            window[PERIOD, entry] = row["period"]


@inline
def in_window(values: Floats, window: Floats, size: int) -> bool:
    for entry in range(size):
        difference = wrap(values[entry] - window[CENTRE, entry], window[PERIOD, entry])
        if abs(difference) > window[REACH, entry]:
            return False
    return True
