"""A camera's rows, compiled: where a point or an upright body appears, and how much of it shows.

`measure_row` hands a row here if its quantity is a pixel's or a box's. Every function takes the
target as east, north and a third number: a point's z, or a body's height.
"""

import math
from typing import Any

from msbirth._base.checks import Floats
from msbirth._compile.jit import inline, routine

PIXEL_X, PIXEL_Y, LEFT, TOP, WIDTH, HEIGHT = range(4, 10)
FIXED, ALTITUDE, LAST_ENTRY = range(3)  # where in the state the third number is
LENS = ("fx", "skew", "cx", "fy", "cy", "k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6", "reach")

_NEAREST = 1e-3  # metres before the lens
_STEP = 1e-6  # of the distance, for slopes
# The share of a body within the image at which a detector starts to find it, and always can.
_GLIMPSED, _SHOWN = 0.1, 0.5


@inline
def project(row: Any, east: float, north: float, up: float) -> tuple[float, float, float]:
    """The pixel of a point, and its depth. A point behind the camera falls far below the image."""
    turn, lens = row["turn"], row["lens"]
    east, north, up = east - row["site"][0], north - row["site"][1], up - row["site"][2]
    depth = turn[2, 0] * east + turn[2, 1] * north + turn[2, 2] * up
    ahead = max(depth, _NEAREST)
    x = (turn[0, 0] * east + turn[0, 1] * north + turn[0, 2] * up) / ahead
    y = (turn[1, 0] * east + turn[1, 1] * north + turn[1, 2] * up) / ahead
    if lens[13] > 0:
        # Far outside the image the polynomial folds back into it, so there it goes on straight.
        beyond = math.sqrt(max((x * x + y * y) / lens[13], 1.0))
        x, y = x / beyond, y / beyond
        square, cross = x * x + y * y, 2 * x * y
        radial = 1 + square * (lens[5] + square * (lens[6] + square * lens[9]))
        radial /= 1 + square * (lens[10] + square * (lens[11] + square * lens[12]))
        x, y = (
            beyond * (x * radial + lens[7] * cross + lens[8] * (square + 2 * x * x)),
            beyond * (y * radial + lens[8] * cross + lens[7] * (square + 2 * y * y)),
        )
    y += 1e3 * (ahead - depth) / _NEAREST
    return lens[0] * x + lens[1] * y + lens[2], lens[3] * y + lens[4], depth


@routine
def box_of(row: Any, east: float, north: float, height: float) -> tuple[float, float, float, float]:
    """Left, top, width and height. The bottom is where the body's near side meets the ground."""
    out, away = east - row["site"][0], north - row["site"][1]
    nearer = min(row["body"][1] / 2 / math.sqrt(out * out + away * away + 1e-150), 1.0)
    bottom = project(row, east - nearer * out, north - nearer * away, 0.0)[1]
    middle, _, depth = project(row, east, north, height / 2)
    top = project(row, east, north, height)[1]
    width = row["lens"][0] * row["body"][0] / max(depth, _NEAREST)
    return middle - width / 2, top, width, bottom - top


@routine
def pixel_value(row: Any, east: float, north: float, third: float) -> float:
    if row["quantity"] < LEFT:
        return project(row, east, north, third)[row["quantity"] - PIXEL_X]
    return box_of(row, east, north, third)[row["quantity"] - LEFT]


@inline
def third_entry(row: Any, stride: int, size: int) -> int:
    """Its index in a state of `size` entries, or -1 where the row fixes it."""
    if row["third"] == FIXED:
        return -1
    return 2 * stride if row["third"] == ALTITUDE else size - 1


@routine
def measure_pixel(row: Any, state: Floats, stride: int, slope: Floats) -> float:
    """As `measure_row`, with the slopes by differences."""
    entry = third_entry(row, stride, len(state))
    east, north, third = state[0], state[stride], row["body"][2] if entry < 0 else state[entry]
    site = row["site"]
    step = _STEP * (abs(east - site[0]) + abs(north - site[1]) + abs(third - site[2]) + _NEAREST)
    value = pixel_value(row, east, north, third)
    slope[0] = (pixel_value(row, east + step, north, third) - value) / step
    slope[stride] = (pixel_value(row, east, north + step, third) - value) / step
    if entry >= 0:
        slope[entry] = (pixel_value(row, east, north, third + step) - value) / step
    return value


@routine
def shown_share(row: Any, east: float, north: float, up: float) -> float:
    """What the image's edges multiply p_D by. `up` counts only for a point in 3-D."""
    columns, lines = row["image"][0], row["image"][1]
    third = up if row["third"] == ALTITUDE else row["body"][2]
    if row["quantity"] < LEFT:
        x, y, depth = project(row, east, north, third)
        return 1.0 if depth > _NEAREST and 0 <= x <= columns and 0 <= y <= lines else 0.0
    left, top, width, height = box_of(row, east, north, third)
    across, down = min(left + width, columns) - max(left, 0), min(top + height, lines) - max(top, 0)
    if across <= 0 or down <= 0:
        return 0.0
    return min(max(across * down / (width * height) - _GLIMPSED, 0) / (_SHOWN - _GLIMPSED), 1.0)
