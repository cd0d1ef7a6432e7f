"""Covers a ray, ring or hyperbola with many small Gaussians, where one cannot follow its bend."""

import numpy as np

from msbirth._base.checks import Floats, Ints
from msbirth._compile.jit import kernel
from msbirth._tables.rig import subspace_of
from msbirth.evaluators._draws import fixed_draws
from msbirth.evaluators._fit import tether
from msbirth.evaluators._guess import scattered
from msbirth.evaluators._importance import Estimates, integrate
from msbirth.evaluators._modes import Peaks, descend, thinned
from msbirth.evaluators._rays import Stretches, stretches
from msbirth.models.scan import Scan

PROBES = 32
_TILES, _TILES_ON_A_RAY = 64, 10
_OVERLAP = 0.6  # a tile's standard deviation along a ray, over the distance to the next
_FIRST_PULL = 3.0  # a tile starts out a third as long as the prior is wide
# A tile need only lie near its curve, so a step that gains this share of χ² is its last.
_SLOW = 0.1
_MOST_HALVINGS = 8
_STRAIGHT_ENOUGH = 2.0


def probe(scan: Scan, tuples: Ints, peaks: Peaks, with_moments: bool = False) -> Estimates:
    """Each peak's own Laplace estimate, corrected and checked at a few fixed points."""
    draws = fixed_draws(peaks.centres.shape[1], PROBES)
    firsts = np.arange(len(peaks.owners) + 1)
    return integrate(scan, tuples[peaks.owners], firsts, peaks, draws, with_moments)


def with_tiles(scan: Scan, tuples: Ints, modes: Peaks, bent: Ints) -> Peaks:
    """`modes`, and tiles for the rows `bent` of the tuples."""
    rays, parts = stretches(scan, tuples), [modes]
    if len(straight := bent[rays.is_ray[bent]]):
        parts.append(_along_rays(scan, tuples, straight, rays))
    if len(curved := bent[~rays.is_ray[bent]]):
        parts.append(_along_curves(scan, tuples, curved))
    peaks = Peaks(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))
    return peaks.rows(np.argsort(peaks.owners, kind="stable"))


def _along_rays(scan: Scan, tuples: Ints, rows: Ints, rays: Stretches) -> Peaks:
    """A ray's place is known, so its tiles are laid end to end, each as long as the beam allows."""
    owners, shares = rows.repeat(_TILES_ON_A_RAY), np.arange(_TILES_ON_A_RAY) + 0.5
    starts, distances = rays.points(owners, np.tile(shares / _TILES_ON_A_RAY, len(rows)))
    near, far = rays.ends[owners].T
    lengths = _OVERLAP * distances * np.log(far / near) / _TILES_ON_A_RAY
    pulls = np.ones_like(starts) / lengths[:, None]
    return thinned(descend(scan, tuples, owners, starts, _SLOW, pulls), apart=0.5)


def _along_curves(scan: Scan, tuples: Ints, rows: Ints) -> Peaks:
    """Scattered tiles fall onto the curve, and are halved until it is straight within each."""
    subspace = subspace_of(scan)
    starts = np.tile(scattered(subspace, _TILES), (len(rows), 1))
    first_pulls = np.full_like(starts, _FIRST_PULL) / subspace.spread
    tiles = thinned(descend(scan, tuples, rows.repeat(_TILES), starts, _SLOW, first_pulls), 0.1)
    pulls, pending = np.full(len(tiles.owners), _FIRST_PULL), np.arange(len(tiles.owners))
    spread, equation = subspace.spread[: subspace.positions], np.empty(len(subspace.guide))
    for _ in range(_MOST_HALVINGS):
        pending = pending[probe(scan, tuples, tiles.rows(pending)).bend > _STRAIGHT_ENOUGH]
        if not len(pending):
            break
        _halve(tiles.fits, pending, pulls, spread, equation)
    return thinned(tiles, apart=0.5)


@kernel
def _halve(fits: Floats, chosen: Ints, pulls: Floats, spread: Floats, equation: Floats) -> None:
    for tile in chosen:
        for axis in range(len(spread)):
            tether(fits[tile], axis, 0.0, 3**0.5 * pulls[tile] / spread[axis], equation)
        pulls[tile] *= 2
