"""The result of a scan: a labeled multi-Bernoulli density, and a report of how it came about."""

from collections.abc import Callable
from functools import partial
from typing import Self

import attrs
import numpy as np

from msbirth._base import limits
from msbirth._base.algebra import root
from msbirth._base.checks import Floats, Ints, require_number
from msbirth._base.errors import InputError
from msbirth._base.notes import BUDGET, HEAVIEST, SEARCH, UNCONTESTED, named
from msbirth._base.randomness import random_stream
from msbirth.existence._disjoint import merge_overlapping, pooled_moments
from msbirth.models.protocols import Motion

_GAUSSIAN_PARTICLES = 1_000


@attrs.frozen
class Stage:
    """One step of a scan, or one enhancement's part in it."""

    name: str
    """An enhancement's name, or "sample", "weigh" or "build"."""
    seconds: float
    removed: int = 0
    """How many of `unit` it removed, or saved from being computed."""
    unit: str = ""
    """"measurements", "pairs", "evaluations", "tuples" or "components"."""


@attrs.frozen
class Report:
    """What a scan cost, and what each stage removed."""

    evaluations: int
    """Values of ψ̄ that the evaluator gave. Hits in a plugin's cache are not counted."""
    sampled: int
    """Distinct tuples weighed, without the all-missed one."""
    approximated: bool
    """Whether a bound on work cut the search or the existence rule short."""
    seconds: float
    stages: tuple[Stage, ...]
    reasons: tuple[str, ...] = ()
    """Why it is approximated. `Births.reasons` has the names, and says which components."""

    def __str__(self) -> str:
        lines = [
            f"{stage.name:<14}{1e3 * stage.seconds:9.3f} ms"
            + (f"  saved {stage.removed} {stage.unit}" if stage.unit else "")
            for stage in self.stages
        ]
        summary = f"{self.sampled} tuples, {self.evaluations} evaluations"
        summary += ", approximated" if self.approximated else ""
        summary += f" ({', '.join(self.reasons)})" if self.reasons else ""
        return "\n".join([*lines, f"{'total':<14}{1e3 * self.seconds:9.3f} ms  {summary}"])


@attrs.frozen(eq=False, kw_only=True)
class Births:
    """n Bernoulli components, the most likely first. Several may describe one target."""

    tuples: Ints
    """(n, sensors): 0 is a miss, j is row j - 1 of that sensor's input."""
    existence: Floats
    """(n,)"""
    log_psi: Floats
    """(n,) values of log ψ̄."""
    means: Floats
    """(n, state) at the time of the scan."""
    covariances: Floats
    """(n, state, state)"""
    scan: int
    """The scan's number."""
    report: Report
    _motion: Motion | None = attrs.field(repr=False)
    _max_existence: float = attrs.field(repr=False)
    _seed: int = attrs.field(repr=False)
    _draw: Callable[[Ints], tuple[Floats, Floats]] | None = attrs.field(repr=False)
    _marks: Ints | None = attrs.field(default=None, repr=False)

    def __len__(self) -> int:
        return len(self.existence)

    @property
    def labels(self) -> list[tuple[int, tuple[int, ...]]]:
        """(scan + 1, J) for each component: unique over a whole run."""
        return [(self.scan + 1, tuple(row)) for row in self.tuples.tolist()]

    @property
    def reasons(self) -> list[tuple[str, ...]]:
        """Why each component's existence is approximate; () where it is not.

        "sampled": it is a share of random hypotheses. "sum": the lightest hypotheses were left out.
        "search" or "budget": a built-in bound, or the host's, ended the search for its rivals.
        """
        if self._marks is None:
            return [()] * len(self)
        return [named(bits) for bits in self._marks.tolist()]

    def particles(self, count: int | None = None) -> tuple[Floats, Floats]:
        """(n, count, state) states, and (n, count) weights whose rows sum to 1.

        Without `count`, the evaluator's own weighted particles, or 1,000 draws from each Gaussian
        if it has none. With it, that many of equal weight.
        """
        size, dimension = self.means.shape
        wanted = _GAUSSIAN_PARTICLES if count is None else count
        require_number(wanted, 1, limits.PARTICLES, "the number of particles", whole=True)
        if size * wanted * dimension > limits.PARTICLE_NUMBERS:
            raise InputError(
                f"{size} components of {wanted} particles are past the limit of "
                f"{limits.PARTICLE_NUMBERS:,} numbers; prune the components or ask for fewer"
            )
        generator = random_stream(self._seed, self.scan, "particles")
        even = np.full((size, wanted), 1 / wanted)
        if self._draw is None or not size:
            noise = generator.standard_normal((size, wanted, dimension))
            return self.means[:, None] + noise @ root(self.covariances), even
        states, weights = self._draw(np.arange(size))
        if count is None:
            return states, weights
        marks = (np.arange(count) + generator.random()) / count
        picks = [np.searchsorted(np.cumsum(row)[:-1], marks, side="right") for row in weights]
        return np.take_along_axis(states, np.array(picks)[:, :, None], axis=1), even

    def predict(self, elapsed: float | None = None) -> Self:
        """The same components `elapsed` later: by default, at the next scan.

        Existence stays as it is, for these are the births of that scan and not survivors.
        """
        if self._motion is None:
            raise InputError("predicting needs a motion: give AdaptiveBirth(motion=...)")
        elapsed = self._motion.period if elapsed is None else elapsed
        require_number(elapsed, -limits.MAGNITUDE, limits.MAGNITUDE, "elapsed")
        matrix, noise = self._motion.transition(elapsed)
        return attrs.evolve(
            self,
            means=self.means @ matrix.T,
            covariances=matrix @ self.covariances @ matrix.T + noise,
            seed=self._seed + 1,  # a second prediction must not add the same noise again
            draw=self._draw and partial(_moved, self._draw, matrix, noise, self._seed, self.scan),
        )

    def disjoint(self, threshold: float = 0.5) -> Self:
        """One component for each target, no two sharing a measurement.

        Each is the likeliest tuple of its target, or where hypotheses were sampled, its tuple in
        the heaviest. It has the total existence of that target's tuples, up to r_max. Its density
        is pooled over the tuples that share most of its measurements. Those whose total is below
        `threshold` are left out.
        """
        require_number(threshold, 0, 1, "threshold")
        components, marks = (self.tuples, self.existence, self.means, self.covariances), self._marks
        totals = merge_overlapping(*components, None if marks is None else (marks & HEAVIEST) > 0)
        totals = np.minimum(totals, self._max_existence)
        if marks is not None:
            is_uncontested = (marks & (SEARCH | BUDGET)) > 0
            ceilings = np.maximum(self.existence, UNCONTESTED)
            np.minimum(totals, ceilings, out=totals, where=is_uncontested)
        rows = np.flatnonzero((totals > 0) & (totals >= threshold))
        rows = rows[np.argsort(-totals[rows], kind="stable")]
        own = self.means[rows], self.covariances[rows]
        pooled = pooled_moments(*components, rows)
        return attrs.evolve(
            self,
            tuples=self.tuples[rows],
            existence=totals[rows],
            log_psi=self.log_psi[rows],
            means=pooled[0],
            covariances=pooled[1],
            draw=self._draw and partial(_stretched, self._draw, rows, own, pooled),
            marks=None if marks is None else marks[rows],
        )


def _stretched(
    draw: Callable[[Ints], tuple[Floats, Floats]],
    chosen: Ints,
    own: tuple[Floats, Floats],
    pooled: tuple[Floats, Floats],
    rows: Ints,
) -> tuple[Floats, Floats]:
    """The chosen components' particles, moved from their own moments to the pooled ones."""
    states, weights = draw(chosen[rows])
    stretch = np.linalg.solve(root(own[1][rows]), root(pooled[1][rows]))
    return pooled[0][rows, None] + (states - own[0][rows, None]) @ stretch, weights


def _moved(
    draw: Callable[[Ints], tuple[Floats, Floats]],
    matrix: Floats,
    noise: Floats,
    seed: int,
    scan: int,
    rows: Ints,
) -> tuple[Floats, Floats]:
    states, weights = draw(rows)
    kicks = random_stream(seed, scan, "motion").standard_normal(states.shape) @ root(noise)
    return states @ matrix.T + kicks, weights
