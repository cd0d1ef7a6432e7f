"""The scores of video tracking, which count misses, false tracks and changes of identity."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from itertools import zip_longest

import attrs
import numpy as np
from scipy.optimize import linear_sum_assignment

from msbirth import InputError
from msbirth._base.checks import Floats, require_number
from msbirth.tracking._metrics import Positions, distances_between


@attrs.frozen
class MOTScores:
    """Higher is better, and 1 is perfect."""

    mota: float
    """One minus the misses, false positions and switches for each true position. NaN if none."""
    idf1: float
    """The F1 score of positions, once each target is paired with one track for good."""
    switches: int


def mot_scores(
    tracks: Iterable[Positions], truth: Iterable[Positions], *, radius: float
) -> MOTScores:
    """MOTA (Bernardin and Stiefelhagen, 2008) and IDF1 (Ristani et al., 2016) over some scans.

    A track can stand for a target that is at most `radius` away.
    """
    require_number(radius, 1e-15, 1e15, "radius")
    last: dict[Hashable, Hashable] = {}
    together: Counter[tuple[Hashable, Hashable]] = Counter()
    found = true = hits = switches = 0
    for estimates, targets in zip_longest(tracks, truth):
        if not isinstance(estimates, Mapping) or not isinstance(targets, Mapping):
            raise InputError(
                "tracks and truth must have one {id: position} for each of the same scans"
            )
        names, ids = list(estimates), list(targets)
        costs = distances_between(estimates, targets).T / radius
        costs[costs > 1] = np.inf
        together.update((ids[row], names[column]) for row, column in np.argwhere(costs <= 1))
        held = [names.index(last[each]) if last.get(each) in estimates else -1 for each in ids]
        for row, column in _matches(costs, held):
            hits, switches = (
                hits + 1,
                switches + (last.get(ids[row], names[column]) != names[column]),
            )
            last[ids[row]] = names[column]
        found, true = found + len(names), true + len(ids)
    mota = (2 * hits - found - switches) / true if true else np.nan
    return MOTScores(mota, 2 * _best_pairing(together) / max(found + true, 1), switches)


def _matches(costs: Floats, held: list[int]) -> list[tuple[int, int]]:
    """A target keeps its last track while that is near. The rest pair up as fully as they can."""
    matches = []
    for row, column in enumerate(held):
        if column >= 0 and costs[row, column] <= 1:
            matches.append((row, column))
            costs[row] = costs[:, column] = np.inf
    rest = zip(*linear_sum_assignment(np.minimum(costs, 2 * len(costs) + 2)), strict=True)
    return matches + [(int(row), int(column)) for row, column in rest if costs[row, column] <= 1]


def _best_pairing(together: Counter[tuple[Hashable, Hashable]]) -> float:
    rows: dict[Hashable, int] = {}
    columns: dict[Hashable, int] = {}
    places = [
        (rows.setdefault(a, len(rows)), columns.setdefault(b, len(columns))) for a, b in together
    ]
    counts = np.zeros((len(rows), len(columns)))
    for place, count in zip(places, together.values(), strict=True):
        counts[place] = count
    return float(counts[linear_sum_assignment(counts, maximize=True)].sum())
