"""`with_samples` hands the clusters that could not be listed to the chain, and keeps the rest."""

import math
from typing import NamedTuple

import numpy as np

from msbirth._base.checks import Bools, Floats, Ints
from msbirth._base.notes import HEAVIEST, SAMPLED, Notes
from msbirth._compile.random import new_stream
from msbirth.samplers._search.candidates import Candidates
from msbirth.samplers._search.chain import Sampled, leaders, sample_crowd
from msbirth.samplers._search.growth import NOBODY
from msbirth.samplers._search.surrogate import LIMIT, SPENT

# In logs: a cluster with no tuple this likely stays listed, for a chain would never visit it.
_FAINT = -3.0


class Found(NamedTuple):
    tuples: Ints
    """A good hypothesis comes first."""
    notes: Notes


class Rivals(NamedTuple):
    """The tuples that are worth weighing."""

    rows: Ints
    """Of the pool: a hypothesis, and then the others by falling margin."""
    margins: Floats
    is_open: Bools
    """(M,) the measurements that have more such tuples than these."""
    hypotheses: list[Ints]
    """As owners."""


def with_samples(candidates: Candidates, rivals: Rivals, listed: Found, bound: int) -> Found:
    """The listed tuples, but for those of open clusters, which are sampled."""
    search, scan, (tuples, notes) = candidates.search, candidates.scan, listed
    clusters = leaders(search.tables.starts, tuples)
    likely = _holders(scan.starts, tuples[rivals.margins > _FAINT], scan.size)
    is_cut = np.bincount(clusters, rivals.is_open)[clusters] > 0
    is_crowd = is_cut & (np.bincount(clusters, likely)[clusters] > 0)
    sensors = (tuples > 0).argmax(axis=1)
    firsts = scan.starts[sensors] + tuples[np.arange(len(tuples)), sensors] - 1
    is_drawn, reasons = is_crowd[firsts], np.where(is_cut[firsts], bound, 0) | notes.cut
    sampled = None
    if is_drawn.any() and search.steps[SPENT] < search.steps[LIMIT]:
        beginnings = [np.unique(each[is_crowd & (each != NOBODY)]) for each in rivals.hypotheses]
        is_barred = _holders(scan.starts, tuples[~is_drawn], scan.size) > 0
        stream, offered = new_stream(scan.generator("seeded")), rivals.rows[is_drawn]
        sampled = sample_crowd(search, candidates.pool, offered, beginnings, is_barred, stream)
    if sampled is None or sampled.was_cut:
        return Found(tuples, notes._replace(cut=notes.cut | bound, reasons=reasons))
    faint = rivals.rows[is_drawn & (rivals.margins < _FAINT)]
    sampled = _with_faint(candidates, sampled, faint)
    marks = np.full(len(sampled.tuples), SAMPLED | notes.cut)
    marks[: sampled.heaviest] |= HEAVIEST
    reasons = np.concatenate([reasons[~is_drawn], marks])
    drawn = np.zeros((len(reasons), 2))
    drawn[len(reasons) - len(marks) :] = np.column_stack([sampled.shares, sampled.log_weights])
    tuples = np.concatenate([tuples[~is_drawn], sampled.tuples])
    return Found(tuples, notes._replace(reasons=reasons, drawn=drawn))


def _with_faint(candidates: Candidates, sampled: Sampled, rows: Ints) -> Sampled:
    """Add each measurement's heaviest faint tuple, which a tracker needs and no chain would visit.

    Such a tuple's existence is its weight times the chance that its measurements are free.
    """
    pool, scan = candidates.pool, candidates.scan
    rows = rows[pool.log_weights[rows] < _FAINT]
    seen = set(map(bytes, sampled.tuples[sampled.log_weights < 0]))
    rows = rows[[bytes(entries) not in seen for entries in pool.tuples[rows]]]
    used = _holders(scan.starts, sampled.tuples, scan.size, sampled.shares)
    free = np.append(np.maximum(1 - used, 0), 1)
    numbers = np.where(pool.tuples[rows] > 0, pool.tuples[rows] + scan.starts[:-1] - 1, -1)
    shares = np.exp(pool.log_weights[rows]) * free[numbers].prod(axis=1)
    best = np.zeros(scan.size + 1)
    np.maximum.at(best, numbers, shares[:, None])
    is_kept = ((best[numbers] == shares[:, None]) & (numbers >= 0)).any(axis=1)
    is_kept &= shares > math.exp(candidates.search.log_floor)
    return sampled._replace(
        tuples=np.concatenate([sampled.tuples, pool.tuples[rows[is_kept]]]),
        shares=np.concatenate([sampled.shares, shares[is_kept]]),
        log_weights=np.concatenate([sampled.log_weights, pool.log_weights[rows[is_kept]]]),
    )


def _holders(starts: Ints, tuples: Ints, size: int, shares: Floats | None = None) -> Floats:
    """How many of the tuples hold each measurement, or how much of their shares."""
    rows, sensors = tuples.nonzero()
    numbers = tuples[rows, sensors] + starts[sensors] - 1
    weights = np.ones(len(rows)) if shares is None else shares[rows]
    return np.bincount(numbers, weights, size).astype(np.float64)
