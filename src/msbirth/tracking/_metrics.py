"""Distances between estimated and true targets. Lower is better, and the unit is the positions'.

`ospa` and `gospa` judge one scan. `ospa2` judges whole tracks, so it also counts broken and swapped
ones. The defaults are the paper's.
"""

from collections import deque
from collections.abc import Hashable, Iterable, Mapping
from itertools import zip_longest
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from msbirth import InputError
from msbirth._base.checks import Floats, numbers, require_finite, require_number

Positions = Mapping[Any, ArrayLike]
"""The targets of one scan: each one's position, by its id."""


@attrs.frozen
class GOSPA:
    """The distance, and its three parts, which sum to `distance ** order`."""

    distance: float
    localization: float
    missed: float
    false: float


def ospa(
    estimates: Positions | ArrayLike,
    truth: Positions | ArrayLike,
    *,
    cutoff: float = 200.0,
    order: float = 1.0,
) -> float:
    """OSPA (Schuhmacher, Vo and Vo, 2008) between two sets of positions, as rows or by id."""
    _require_settings(cutoff, order)
    return cutoff * _mean_cost(_distances(estimates, truth, cutoff), order)


def gospa(
    estimates: Positions | ArrayLike,
    truth: Positions | ArrayLike,
    *,
    cutoff: float = 200.0,
    order: float = 1.0,
) -> GOSPA:
    """GOSPA with α = 2 (Rahmathullah, García-Fernández and Svensson, 2017)."""
    _require_settings(cutoff, order)
    costs = _distances(estimates, truth, cutoff) ** order
    matched = costs[linear_sum_assignment(costs)]
    matched = matched[matched < 1]
    false, missed = ((count - len(matched)) / 2 for count in costs.shape)
    parts = float(matched.sum()), missed, false
    return GOSPA(cutoff * sum(parts) ** (1 / order), *(part * cutoff**order for part in parts))


def ospa2(
    tracks: Iterable[Positions],
    truth: Iterable[Positions],
    *,
    cutoff: float = 200.0,
    order: float = 1.0,
    window: int = 5,
) -> Floats:
    """OSPA(2) (Beard, Vo and Vo, 2020) at each scan, over the `window` scans that end there.

    Two tracks are as far apart as the mean of their cut-off distance, over the scans of the window
    in which either exists.
    """
    _require_settings(cutoff, order)
    require_number(window, 1, 1e9, "window", whole=True)
    recent: deque[tuple[Positions, Positions, Floats]] = deque(maxlen=int(window))
    values = []
    for estimates, targets in zip_longest(tracks, truth):
        if not isinstance(estimates, Mapping) or not isinstance(targets, Mapping):
            raise InputError(
                "tracks and truth must have one {id: position} for each of the same scans"
            )
        recent.append((estimates, targets, _distances(estimates, targets, cutoff)))
        values.append(cutoff * _mean_cost(_track_distances(recent), order))
    return np.array(values)


def _require_settings(cutoff: float, order: float) -> None:
    require_number(cutoff, 1e-15, 1e15, "cutoff")
    require_number(order, 1, 20, "order")


def _points(given: Positions | ArrayLike, what: str) -> Floats:
    points = numbers(list(given.values()) if isinstance(given, Mapping) else given, what)  # type: ignore[arg-type]
    if points.ndim != 2 and points.shape != (0,):
        raise InputError(f"{what} must have one position a row; got shape {points.shape}")
    require_finite(points, what)
    return points


def _distances(
    estimates: Positions | ArrayLike, truth: Positions | ArrayLike, cutoff: float
) -> Floats:
    """In cutoffs, and at most 1."""
    return np.minimum(distances_between(estimates, truth) / cutoff, 1.0)


def distances_between(estimates: Positions | ArrayLike, truth: Positions | ArrayLike) -> Floats:
    """From each estimate to each target."""
    first, second = _points(estimates, "estimates"), _points(truth, "truth")
    if not len(first) or not len(second):
        return np.zeros((len(first), len(second)))
    if first.shape[1] != second.shape[1]:
        raise InputError(f"estimates have {first.shape[1]} axes, but truth has {second.shape[1]}")
    return np.asarray(cdist(first, second), np.float64)


def _mean_cost(distances: Floats, order: float) -> float:
    larger = max(distances.shape)
    costs = distances**order
    total = costs[linear_sum_assignment(costs)].sum() + (larger - min(distances.shape))
    return float((total / max(larger, 1)) ** (1 / order))


def _track_distances(scans: Iterable[tuple[Positions, Positions, Floats]]) -> Floats:
    rows: dict[Hashable, int] = {}
    columns: dict[Hashable, int] = {}
    placed = [
        (
            np.array([rows.setdefault(key, len(rows)) for key in estimates], np.int64),
            np.array([columns.setdefault(key, len(columns)) for key in targets], np.int64),
            distances,
        )
        for estimates, targets, distances in scans
    ]
    total, both, present = np.zeros((3, len(rows), len(columns)))
    for here, there, distances in placed:
        total[here[:, None], there] += distances
        both[here[:, None], there] += 1
        present[here] += 1
        present[:, there] += 1
    return np.asarray((total + (present - 2 * both)) / (present - both))
