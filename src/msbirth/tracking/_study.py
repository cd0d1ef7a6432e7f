"""The paper's study: what each enhancement saves, and what it costs in accuracy.

A run is one variant on one seed. All variants of a seed see the same detections and draw from the
same seed, so they are compared in pairs.
"""

from collections.abc import Sequence
from functools import cache
from time import thread_time
from typing import Any, NamedTuple, cast

import attrs
import numpy as np
from scipy.special import stdtrit

from msbirth import AdaptiveBirth, Births
from msbirth._base.checks import Floats
from msbirth.tracking._metrics import ospa2
from msbirth.tracking._simulation import simulate
from msbirth.tracking._tracker import Tracker

BASELINE, ALL = "baseline", "all"
VARIANTS = (BASELINE, "preprune", "gate", "memoize", "prune-cap", "skip-missed", ALL)

PAPER_EVALUATIONS = {"preprune": 31.4, "gate": 19.06, "memoize": 83.53, ALL: 91.54}
"""The paper's reductions, in percent."""
PAPER_TIME = dict(zip(VARIANTS[1:], (33.45, 11.17, 83.82, 2.09, 0.90, 91.57), strict=True))

_PARTICLES = 1_000
_CONFIDENCE = 0.95


@attrs.frozen
class Job:
    scans: int
    seed: int
    variant: str
    prune: float = 1e-4
    """The tracker's own threshold, the same in every variant."""


@attrs.frozen
class Run:
    """A finished job. Each list has one value a scan."""

    job: Job
    evaluations: list[int]
    skipped: list[int]
    """Tuples that skip-missed removed."""
    ospa2: list[float]
    birth_seconds: float
    total_seconds: float
    """Of the whole tracker, without simulating and scoring."""


class Estimate(NamedTuple):
    """A mean over seeds, and half the width of its 95% interval: NaN for one seed."""

    mean: float
    margin: float


class Comparison(NamedTuple):
    """One variant against the baseline. Reductions are in percent."""

    evaluations: Estimate
    birth_time: Estimate
    total_time: Estimate
    ospa2: float
    ospa2_change: Estimate


def run(job: Job) -> Run:
    _warm_up()
    return _run(job)


@cache
def _warm_up() -> None:
    """Compile or load every kernel outside the timed part."""
    _run(Job(1, 0, BASELINE))
    _run(Job(4, 0, ALL))


def _run(job: Job) -> Run:
    simulation = simulate("radar", job.seed, job.scans)
    enhancements = {BASELINE: [], ALL: None}.get(job.variant, [job.variant])
    birth = _Timed(
        AdaptiveBirth.from_scene(
            simulation.scene, "paper", seed=job.seed, enhancements=enhancements
        )
    )
    tracker = Tracker(cast(AdaptiveBirth, birth), particles=_PARTICLES, prune=job.prune)
    positions, reports = [], []
    began = thread_time()
    for measurements in simulation.measurements:
        tracks = tracker(measurements)
        positions.append(tracks.positions)
        reports.append(tracks.births.report)
    seconds = thread_time() - began
    return Run(
        job,
        evaluations=[int(report.evaluations) for report in reports],
        skipped=[
            sum(int(stage.removed) for stage in report.stages if stage.name == "skip-missed")
            for report in reports
        ],
        ospa2=ospa2(positions, simulation.truth).tolist(),
        birth_seconds=birth.seconds,
        total_seconds=seconds,
    )


@attrs.define
class _Timed:
    """A birth step that adds up its CPU time, which other runs on the machine do not lengthen."""

    birth: AdaptiveBirth
    seconds: float = 0.0

    def __getattr__(self, name: str) -> Any:
        return getattr(self.birth, name)

    def __call__(self, *arguments: Any, **context: Any) -> Births:
        began = thread_time()
        births = self.birth(*arguments, **context)
        self.seconds += thread_time() - began
        return births


def series(runs: Sequence[Run], variant: str, quantity: str) -> Floats:
    """One field of a variant's runs, a row for each seed in rising order."""
    own = sorted((run for run in runs if run.job.variant == variant), key=lambda run: run.job.seed)
    return np.array([np.atleast_1d(getattr(run, quantity)) for run in own], np.float64)


def compare(runs: Sequence[Run], variant: str) -> Comparison:
    def per_seed(name: str, quantity: str) -> Floats:
        return np.asarray(series(runs, name, quantity).mean(axis=1))

    def reduction(quantity: str) -> Estimate:
        return estimate(100 * (1 - per_seed(variant, quantity) / per_seed(BASELINE, quantity)))

    scores = per_seed(variant, "ospa2")
    return Comparison(
        reduction("evaluations"),
        reduction("birth_seconds"),
        reduction("total_seconds"),
        float(scores.mean()),
        estimate(scores - per_seed(BASELINE, "ospa2")),
    )


def estimate(values: Floats) -> Estimate:
    """The mean with Student's interval."""
    if len(values) < 2:
        return Estimate(float(values.mean()), np.nan)
    quantile = stdtrit(len(values) - 1, (1 + _CONFIDENCE) / 2)
    return Estimate(float(values.mean()), float(quantile * values.std(ddof=1) / len(values) ** 0.5))
