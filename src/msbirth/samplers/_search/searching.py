"""`search_scan` runs the steps of the search, within a bound on work."""

import numpy as np

from msbirth._base.checks import Bools, Floats, Ints
from msbirth._base.notes import BUDGET, HEAVIEST, SAMPLED, SEARCH, Notes
from msbirth._compile.random import new_stream
from msbirth.samplers._search.candidates import Candidates
from msbirth.samplers._search.chain import leaders, sample_crowd
from msbirth.samplers._search.crowds import Found, Rivals, with_samples
from msbirth.samplers._search.growth import NOBODY
from msbirth.samplers._search.margins import new_listing
from msbirth.samplers._search.pool import COUNT, WAS_CUT
from msbirth.samplers._search.prices import Priced, heavy_hypotheses
from msbirth.samplers._search.rivals import list_rivals
from msbirth.samplers._search.surrogate import LIMIT, SPENT, new_search
from msbirth.samplers.space import TupleSpace

# The steps of a search with no budget: a fixed part, and a part for each measurement.
_STEPS = 40_000_000, 500
# The shares of the steps that may be spent when each part of the search ends.
_SEEDING, _PRICING, _LISTING, _SAMPLING = 0.4, 0.55, 0.65, 0.75
# What the evaluator and the existence rule spend on one entry of a tuple.
_STEPS_OF_ENTRY = 20
# More candidates that look like ghosts, for each target or in all, could make another hypothesis.
_GHOSTS_EACH, _MOST_GHOSTS = 1.5, 24
# Where more tuples have a share at the prices, their rivals are not worth trying to list.
_MOST_SHARES = 1_500
# In logs: a tuple with such a share is weighed even if no one step leads to it.
_LEAST_SHARE = -4.5


def search_scan(space: TupleSpace, floor: float, budget: int | None) -> Found:
    search = new_search(space, floor)
    steps = budget or _STEPS[0] + _STEPS[1] * len(search.tree.numbers)
    bound = SEARCH if budget is None else BUDGET
    search.steps[LIMIT] = _SEEDING * steps
    candidates = Candidates(space, search)
    cut = 0 if candidates.grow_singles() and candidates.grow_groups() else bound
    cut |= 0 if candidates.groups.is_complete else SEARCH
    candidates.anchor()
    search.steps[LIMIT] = _LISTING * steps
    owners, every = candidates.packed(0.0, mends=True), np.arange(candidates.pool.counters[COUNT])
    ghosts = len(every)
    if len(candidates.groups.members) and not cut:
        ghosts = min(int(_GHOSTS_EACH * len(set(owners.tolist()))), _MOST_GHOSTS)
    rivals = _listed(candidates, owners, every, ghosts)
    if rivals is None:
        search.steps[LIMIT] = _PRICING * steps
        priced = heavy_hypotheses(candidates)
        cut |= bound if search.steps[SPENT] > search.steps[LIMIT] else 0
        search.steps[LIMIT] = _LISTING * steps
        rivals = _among_ghosts(candidates, priced)
    cut |= SEARCH if candidates.pool.counters[WAS_CUT] and not rivals.is_open.any() else 0
    search.steps[LIMIT] = _SAMPLING * steps
    notes = Notes(floor, budget and budget // 8, cut)
    found = Found(candidates.pool.tuples[rivals.rows], notes)
    if rivals.is_open.any():
        found = with_samples(candidates, rivals, found, bound)
    most = max(int((1 - _SAMPLING) * steps) // (_STEPS_OF_ENTRY * len(search.reaches)), 1)
    return found if len(found.tuples) <= most else _first(found, most, bound)


def rehearse_crowds(space: TupleSpace) -> None:
    """Run the steps that only crowds need on a small scan, so that their kernels are compiled."""
    search = new_search(space, 1e-4)
    search.steps[LIMIT] = _STEPS[0]
    candidates = Candidates(space, search)
    candidates.grow_singles()
    candidates.grow_groups()
    candidates.anchor()
    if len(candidates.groups.members) and candidates.pool.counters[COUNT]:
        heavy_hypotheses(candidates)
    nothing, is_barred = np.empty(0, np.int64), np.zeros(space.scan.size, np.bool_)
    leaders(search.tables.starts, candidates.pool.tuples[:0])
    stream = new_stream(space.scan.generator("seeded"))
    sample_crowd(candidates.search, candidates.pool, nothing, [nothing], is_barred, stream)


def _listed(candidates: Candidates, owners: Ints, rows: Ints, most_ghosts: int) -> Rivals | None:
    """None if the candidates `rows` have too many ghosts for one hypothesis to be trusted."""
    search, pool = candidates.search, candidates.pool
    listing = new_listing(search, pool, owners)
    if not list_rivals(search, pool, listing, rows, most_ghosts):
        return None
    listing.margins[owners[owners != NOBODY]] = 1
    rows = listing.judged_at[: pool.counters[COUNT]].nonzero()[0]
    return _ranked(rows, listing.margins[rows], search.log_floor, listing.is_open > 0, [owners])


def _ranked(
    rows: Ints, margins: Floats, least: float, is_open: Bools, hypotheses: list[Ints]
) -> Rivals:
    order = (-margins).argsort(kind="stable")[: np.count_nonzero(margins > least)]
    return Rivals(rows[order], margins[order], is_open, hypotheses)


def _among_ghosts(candidates: Candidates, priced: Priced) -> Rivals:
    """The rivals of all the hypotheses, if they are few. Otherwise every target is open."""
    margins = np.full(len(candidates.pool.tuples), -np.inf)
    margins[priced.rows] = np.where(priced.log_shares > _LEAST_SHARE, priced.log_shares, -np.inf)
    is_open = np.full(candidates.scan.size, len(priced.rows) > _MOST_SHARES)
    is_listed = np.zeros(len(margins), np.bool_)
    for owners in priced.hypotheses:
        if not (is_open.any() or is_listed[owners[owners != NOBODY]].all()):
            rivals = _listed(candidates, owners, priced.rows, len(priced.rows))
            assert rivals is not None
            is_open, is_listed[rivals.rows] = rivals.is_open, True
            margins[rivals.rows] = np.maximum(margins[rivals.rows], rivals.margins)
    for rank, owners in enumerate(priced.hypotheses):
        targets = owners[owners != NOBODY]
        margins[targets] = np.maximum(margins[targets], 0 if rank else 2)
    if is_open.any():
        is_open = (np.array(priced.hypotheses) != NOBODY).any(axis=0)
    rows = np.isfinite(margins).nonzero()[0]
    return _ranked(rows, margins[rows], candidates.search.log_floor, is_open, priced.hypotheses)


def _first(found: Found, count: int, bound: int) -> Found:
    """As many tuples as can be weighed. Those of the heaviest hypotheses are the last to go."""
    notes, size = found.notes, len(found.tuples)
    reasons = np.zeros(size, np.int64) if notes.reasons is None else notes.reasons
    ranks = np.arange(size, dtype=np.float64)
    if notes.drawn is not None:
        is_drawn = (reasons & SAMPLED) > 0
        ranks[is_drawn] = np.where(reasons & HEAVIEST, -1, count * (1 - notes.drawn[:, 0]))[
            is_drawn
        ]
    kept = np.zeros(size, np.bool_)
    kept[ranks.argsort(kind="stable")[:count]] = True
    notes = notes._replace(cut=notes.cut | bound, reasons=reasons | notes.cut | bound)
    return Found(found.tuples[kept], notes.rows(kept))
