"""The layout of a state: x, vx, y, vy (, z, vz), and then anything else."""

from msbirth._base.checks import Floats

AXIS_ENTRIES = (0, 2, 4)


def position_entries(dimension: int) -> tuple[int, ...]:
    """Where x, y (, z) are. Each has its velocity after it, so a fifth entry alone is no z."""
    return AXIS_ENTRIES[: dimension // 2]


def position(states: Floats) -> Floats:
    """A view of x, y (, z)."""
    return states[..., : 2 * len(position_entries(states.shape[-1])) : 2]
