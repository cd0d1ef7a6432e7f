"""r_A for hosts that keep weighted association hypotheses, as a δ-GLMB filter does."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from msbirth._base import checks, limits
from msbirth._base.checks import Floats
from msbirth._base.errors import InputError


def association_from_hypotheses(
    weights: ArrayLike, assignments: Sequence[ArrayLike], counts: Sequence[int]
) -> list[Floats]:
    """r_A for each measurement: the share of the weight whose hypotheses give it to a track.

    Args:
        weights: The (h,) weights of the updated hypotheses. They need not sum to 1.
        assignments: One (tracks, sensors) array a hypothesis. Entry j gives that track row j - 1
            of that sensor, as in a tuple; 0 is a miss, and a negative entry a track that is absent.
        counts: How many measurements each sensor gave.

    Returns:
        One (m,) array a sensor, to pass to `AdaptiveBirth` as `association`.
    """
    shares = _shares(weights)
    if len(assignments) != len(shares):
        raise InputError(f"there are {len(shares)} weights but {len(assignments)} assignments")
    for count in counts:
        checks.require_number(count, 0, limits.MEASUREMENTS, "each of counts", whole=True)
    tables = [_table(given, len(counts), index) for index, given in enumerate(assignments)]
    owners = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
    entries = np.concatenate(tables)

    association = []
    for sensor, count in enumerate(counts):
        detected = ~(entries[:, sensor] <= 0)
        column, holders = entries[detected, sensor], owners[detected]
        wrong = (column > count) | (column != np.rint(column))
        if wrong.any():
            raise InputError(
                f"hypothesis {holders[wrong][0]} has the entry {column[wrong][0]:g} for sensor "
                f"{sensor}, which gave {count} measurements"
            )
        rows = column.astype(np.int64) - 1
        pairs = np.sort(holders * count + rows)
        if (repeated := pairs[1:][pairs[1:] == pairs[:-1]]).size:
            hypothesis, row = divmod(int(repeated[0]), count)
            raise InputError(
                f"hypothesis {hypothesis} gives measurement {row + 1} of sensor {sensor} to "
                "several tracks"
            )
        association.append(np.minimum(np.bincount(rows, shares[holders], count), 1.0))
    return association


def _shares(weights: ArrayLike) -> Floats:
    values = checks.numbers(weights, "weights")
    if values.ndim != 1:
        raise InputError(f"weights must have shape (hypotheses,); got {values.shape}")
    if not ((values >= 0) & (values < np.inf)).all():
        raise InputError("weights must be finite and not negative: not logarithms, and without NaN")
    if not values.any():
        raise InputError("weights must include one that is positive")
    scaled = values / values.max()
    return np.asarray(scaled / scaled.sum())


def _table(assignment: ArrayLike, sensors: int, index: int) -> Floats:
    what = f"the assignment of hypothesis {index}"
    table = checks.numbers(assignment, what)
    if not table.size:
        return np.empty((0, sensors))
    if table.ndim != 2 or table.shape[1] != sensors:
        raise InputError(f"{what} must have shape (tracks, {sensors}); got {table.shape}")
    return table
