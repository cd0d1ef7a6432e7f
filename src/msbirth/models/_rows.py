"""The built-in measurement functions, compiled: one row for each entry of a measurement."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from msbirth._base.checks import Floats, numbers
from msbirth._base.errors import InputError
from msbirth._compile.jit import inline, kernel, routine
from msbirth.models._pixels import LAST_ENTRY, LENS, measure_pixel, shown_share

BEARING, ELEVATION, DISTANCE, RATE = range(4)  # a camera's quantities follow these

ROW = np.dtype(
    [
        ("quantity", "i8"),
        ("space", "i8"),  # 2 or 3 axes
        ("site", "f8", 3),
        ("site_velocity", "f8", 3),
        ("second", "f8", 3),
        ("second_velocity", "f8", 3),
        ("second_sign", "f8"),  # how a second site's distance or rate enters: +1, -1 or 0
        ("scale", "f8"),  # the entry is scale × quantity + offset
        ("offset", "f8"),
        ("period", "f8"),  # 0 unless the entry wraps
        ("near", "f8"),  # closer than this, an angle's slope stops growing
        ("is_turned", "i8"),  # whether angles are taken in axes other than the state's
        ("turn", "f8", (3, 3)),  # from the state's axes to those, or to a camera's
        ("lens", "f8", len(LENS)),
        ("image", "f8", 2),  # a camera's width and height
        ("body", "f8", 3),  # width, depth and height; a pixel's target has a height alone
        ("third", "i8"),  # FIXED, ALTITUDE or LAST_ENTRY
        ("hidden", "f8"),  # on a box's height: the probability that it is cut short
        ("low", "f8"),  # coverage
        ("high", "f8"),
        ("variance", "f8"),  # the largest of the entry's noise in this scan
    ]
)
Rows = NDArray[np.void]
Row = Any

# Keeps a target that is exactly on a site from dividing zero by zero.
TINY_SQUARE = 1e-150


@inline
def wrap(difference: float, period: float) -> float:
    """The equivalent difference within half a period of zero. Period 0 leaves it alone."""
    if period > 0:
        return float(difference - period * np.rint(difference / period))
    return difference


@inline
def covers(row: Row, value: float) -> bool:
    if row["period"] > 0:
        value -= row["period"] * np.floor((value - row["low"]) / row["period"])
        return bool(value <= row["high"])
    return bool((row["low"] <= value) & (value <= row["high"]))


@routine
def measure_row(row: Row, state: Floats, stride: int, shift: int, slope: Floats) -> float:
    """One entry of the measurement of `state`, with its gradient written to `slope`.

    The position on an axis is at `axis * stride` in the state, and its velocity `shift` later.
    """
    for entry in range(len(slope)):
        slope[entry] = 0.0
    if row["quantity"] > RATE:
        return measure_pixel(row, state, stride, slope)
    if row["quantity"] >= DISTANCE:
        value = _add_leg(row, False, state, stride, shift, slope)
        if row["second_sign"] != 0:
            value += _add_leg(row, True, state, stride, shift, slope)
        return value
    east, north = state[0] - row["site"][0], state[stride] - row["site"][1]
    up = state[2 * stride] - row["site"][2] if row["space"] == 3 else 0.0
    if row["is_turned"]:
        east, north, up = turned(row["turn"], east, north, up)
    ground = math.sqrt(east * east + north * north + TINY_SQUARE)
    if row["quantity"] == BEARING:
        angle = math.atan2(north, east)
        steepness = row["scale"] / (ground * max(ground, row["near"]))
        rises = -north * steepness, east * steepness, 0.0
    else:
        angle = math.atan2(up, ground)
        slant = math.sqrt(ground * ground + up * up)
        steepness = row["scale"] / (slant * max(slant, row["near"]))
        lean = -up * steepness
        rises = lean * (east / ground), lean * (north / ground), ground * steepness
    if row["is_turned"]:
        rises = turned_back(row["turn"], rises[0], rises[1], rises[2])
    for axis in range(row["space"]):
        slope[axis * stride] = rises[axis]
    return wrap(row["scale"] * angle + row["offset"], row["period"])


@inline
def turned(turn: Floats, x: float, y: float, z: float) -> tuple[float, float, float]:
    return (
        turn[0, 0] * x + turn[0, 1] * y + turn[0, 2] * z,
        turn[1, 0] * x + turn[1, 1] * y + turn[1, 2] * z,
        turn[2, 0] * x + turn[2, 1] * y + turn[2, 2] * z,
    )


@inline
def turned_back(turn: Floats, x: float, y: float, z: float) -> tuple[float, float, float]:
    return (
        turn[0, 0] * x + turn[1, 0] * y + turn[2, 0] * z,
        turn[0, 1] * x + turn[1, 1] * y + turn[2, 1] * z,
        turn[0, 2] * x + turn[1, 2] * y + turn[2, 2] * z,
    )


@inline
def _add_leg(
    row: Row, second: bool, state: Floats, stride: int, shift: int, slope: Floats
) -> float:
    """The signed distance or range rate from one of the row's sites, adding its gradient."""
    site = row["second"] if second else row["site"]
    sign: float = row["second_sign"] if second else 1.0
    square = TINY_SQUARE
    for axis in range(row["space"]):
        square += (state[axis * stride] - site[axis]) ** 2
    distance = math.sqrt(square)
    if row["quantity"] == DISTANCE:
        for axis in range(row["space"]):
            slope[axis * stride] += sign * (state[axis * stride] - site[axis]) / distance
        return sign * distance
    velocity = row["second_velocity"] if second else row["site_velocity"]
    rate = 0.0
    for axis in range(row["space"]):
        direction = (state[axis * stride] - site[axis]) / distance
        rate += direction * (state[axis * stride + shift] - velocity[axis])
    for axis in range(row["space"]):
        direction = (state[axis * stride] - site[axis]) / distance
        relative = state[axis * stride + shift] - velocity[axis]
        slope[axis * stride] += sign * (relative - rate * direction) / distance
        slope[axis * stride + shift] += sign * direction
    return sign * rate


def measure_states(rows: Rows, states: Floats) -> tuple[Floats, Floats]:
    """The (n, d) measurements of whole (n, state) states, and their (n, d, state) Jacobians."""
    states = _checked_states(rows, states)
    predicted = np.empty((len(states), len(rows)))
    jacobians = np.empty((len(states), len(rows), states.shape[1]))
    _measure_states(rows, states, predicted, jacobians)
    return predicted, jacobians


def shown_shares(rows: Rows, states: Floats) -> Floats:
    """What the edges of a camera's image multiply p_D by, at each of (n, state) states."""
    states = _checked_states(rows, states)
    shares = np.empty(len(states))
    _write_shares(rows, states, shares)
    return shares


def _checked_states(rows: Rows, given: Floats) -> Floats:
    states, last = np.array(numbers(given, "states"), order="C"), rows[-1]
    needed = 5 if last["third"] == LAST_ENTRY else 2 * last["space"] - (last["quantity"] != RATE)
    if states.ndim != 2 or states.shape[1] < needed:
        raise InputError(f"states must have shape (n, {needed} or more); got {states.shape}")
    return states


@kernel
def _write_shares(rows: Rows, states: Floats, shares: Floats) -> None:
    row = rows[0]
    for index, state in enumerate(states):
        shares[index] = shown_share(row, state[0], state[2], state[2 * row["space"] - 2])


@kernel
def _measure_states(rows: Rows, states: Floats, predicted: Floats, jacobians: Floats) -> None:
    for index in range(len(states)):
        for entry in range(len(rows)):
            slope = jacobians[index, entry]
            predicted[index, entry] = measure_row(rows[entry], states[index], 2, 1, slope)
