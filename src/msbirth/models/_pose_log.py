"""A moving sensor's poses over time, and its pose between two of them.

A pose is kept as one row of numbers, which begins with `FIELDS`, with NaN for what it leaves out.
"""

import math
from bisect import bisect_left, bisect_right

import numpy as np

from msbirth._base.checks import Floats
from msbirth.models.pose import Pose

FIELDS = ("x", "y", "z", "heading", "pitch", "roll", "vx", "vy", "vz")
"""The nine entries of the horizon follow them."""
WIDTH = len(FIELDS) + 9
_ANGLES, _VELOCITY, _HORIZON = slice(3, 6), slice(6, 9), slice(9, WIDTH)


def packed(pose: Pose) -> Floats:
    row, space = np.full(WIDTH, np.nan), len(pose.position)
    row[:space], row[_ANGLES] = (
        pose.position,
        np.array([pose.heading, pose.pitch, pose.roll], float),
    )
    if pose.velocity is not None:
        row[_VELOCITY][:space] = pose.velocity
    if pose.horizon is not None:
        row[_HORIZON] = pose.horizon.ravel()
    return row


def unpacked(row: Floats) -> Pose:
    z, heading, pitch, roll, vx, _, _, turned = row[2:10].tolist()
    space, horizon = 2 if math.isnan(z) else 3, None
    if not math.isnan(turned):  # between two poses it is no longer quite a rotation
        left, _, right = np.linalg.svd(row[_HORIZON].reshape(3, 3))
        horizon = left @ right
    return Pose(
        row[:space],
        heading,
        None if math.isnan(vx) else row[_VELOCITY][:space],
        pitch=None if math.isnan(pitch) else pitch,
        roll=None if math.isnan(roll) else roll,
        horizon=horizon,
    )


class PoseLog:
    def __init__(self, turn: float, gap: float) -> None:
        """`turn` is a full turn in the sensor's unit; poses over `gap` apart are not joined."""
        self._turn, self._gap = turn, gap
        self.times: list[float] = []
        self._rows: list[Floats] = []

    def add(self, time: float, row: Floats) -> None:
        at = bisect_right(self.times, time)
        self.times.insert(at, time)
        self._rows.insert(at, row)

    def between(self, start: float, end: float) -> int:
        return bisect_left(self.times, end) - bisect_left(self.times, start)

    def at(self, time: float, reach: float) -> Floats | None:
        """Between the two poses about `time`, or else the nearest that is within `reach` of it."""
        times, after = self.times, bisect_left(self.times, time)
        if after < len(times) and times[after] == time:
            return self._rows[after]
        if 0 < after < len(times) and times[after] - times[after - 1] <= self._gap * (1 + 1e-6):
            first, change = self._rows[after - 1], self._rows[after] - self._rows[after - 1]
            change[_ANGLES] -= self._turn * np.rint(change[_ANGLES] / self._turn)
            return first + change * ((time - times[after - 1]) / (times[after] - times[after - 1]))
        near = [(abs(times[at] - time), at) for at in (after - 1, after) if 0 <= at < len(times)]
        return self._rows[min(near)[1]] if near and min(near)[0] <= reach else None

    def awaits(self, now: float) -> float:
        """The time after which a pose yet to come may still change the answer."""
        return self.times[-1] if self.times and now - self.times[-1] <= self._gap else math.inf

    def forget(self, before: float) -> None:
        if (count := bisect_left(self.times, before) - 1) > len(self.times) // 2:
            del self.times[:count], self._rows[:count]
