"""Covers a ray, ring or hyperbola with many small Gaussians, where one cannot follow its bend."""

import numpy as np

from msbirth._base.checks import Bools, Floats, Ints
from msbirth._compile.jit import kernel
from msbirth._tables.rig import subspace_of
from msbirth._tables.tables import SITED, tables_of
from msbirth.evaluators._draws import fixed_draws
from msbirth.evaluators._fit import tether
from msbirth.evaluators._guess import scattered
from msbirth.evaluators._importance import Estimates, integrate
from msbirth.evaluators._modes import Peaks, descend, thinned
from msbirth.models._rows import ELEVATION
from msbirth.models.scan import Scan

PROBES = 32
_TILES, _TILES_ON_A_LINE = 64, 32
_FIRST_PULL = 3.0  # a tile starts out a third as long as the prior is wide
_SLOW = (
    0.1  # a tile need only lie near its curve, so a step that gains this share of χ² is its last
)
_MOST_HALVINGS = 8
_STRAIGHT_ENOUGH = 2.0


def probe(scan: Scan, tuples: Ints, peaks: Peaks, with_moments: bool = False) -> Estimates:
    """Each peak's own Laplace estimate, corrected and checked at a few fixed points."""
    draws = fixed_draws(peaks.centres.shape[1], PROBES)
    firsts = np.arange(len(peaks.owners) + 1)
    return integrate(scan, tuples[peaks.owners], firsts, peaks, draws, with_moments)


def with_tiles(scan: Scan, tuples: Ints, modes: Peaks, bent: Ints) -> Peaks:
    """`modes`, and tiles for the rows `bent` of the tuples."""
    subspace = subspace_of(scan)
    counts = np.where((tuples[bent] > 0) @ ~_sees_a_line(scan), _TILES, _TILES_ON_A_LINE)
    chosen, turns = np.nonzero(np.arange(_TILES) < counts[:, None])
    tiles = descend(
        scan, tuples, bent[chosen], scattered(subspace, _TILES)[turns], _FIRST_PULL, _SLOW
    )
    tiles = thinned(tiles, apart=0.1)
    pulls, pending = np.full(len(tiles.owners), _FIRST_PULL), np.arange(len(tiles.owners))
    spread, equation = subspace.spread[: subspace.positions], np.empty(len(subspace.guide))
    for _ in range(_MOST_HALVINGS):
        pending = pending[probe(scan, tuples, tiles.rows(pending)).bend > _STRAIGHT_ENOUGH]
        if not len(pending):
            break
        _halve(tiles.fits, pending, pulls, spread, equation)
    both = zip(modes, thinned(tiles, apart=0.5), strict=True)
    peaks = Peaks(*(np.concatenate(columns) for columns in both))
    return peaks.rows(np.argsort(peaks.owners, kind="stable"))


def _sees_a_line(scan: Scan) -> Bools:
    """The sensors that measure a direction and nothing else."""
    tables = tables_of(scan)
    has_angles_alone = (tables.rows["quantity"] <= ELEVATION).all(axis=1)
    is_one_short = tables.sensors["size"] == tables.positions - 1
    return np.asarray(has_angles_alone & is_one_short & (tables.sensors["kind"] == SITED))


@kernel
def _halve(fits: Floats, chosen: Ints, pulls: Floats, spread: Floats, equation: Floats) -> None:
    for tile in chosen:
        for axis in range(len(spread)):
            tether(fits[tile], axis, 0.0, 3**0.5 * pulls[tile] / spread[axis], equation)
        pulls[tile] *= 2
