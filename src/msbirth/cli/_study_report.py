"""The study's table and picture."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from msbirth.cli import _pictures as pictures
from msbirth.tracking import _study as study
from msbirth.tracking._study import ALL, BASELINE, VARIANTS, Estimate, Run, series


def table(runs: Sequence[Run]) -> str:
    evaluations = series(runs, BASELINE, "evaluations")
    seeds, scans = evaluations.shape
    birth, total = (
        1e3 * series(runs, BASELINE, name).mean() / scans
        for name in ("birth_seconds", "total_seconds")
    )
    score = series(runs, BASELINE, "ospa2").mean()
    rows = [["", "evaluations", "paper", "birth time", "total time", "paper", "OSPA(2)", "change"]]
    for variant in VARIANTS[1:]:
        result = study.compare(runs, variant)
        paper = study.PAPER_EVALUATIONS.get(variant)
        rows.append(
            [
                variant,
                _interval(result.evaluations),
                "-" if paper is None else f"{paper:.2f}",
                _interval(result.birth_time),
                _interval(result.total_time),
                f"{study.PAPER_TIME[variant]:.2f}",
                f"{result.ospa2:.2f}",
                _interval(result.ospa2_change, "+"),
            ]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        [
            f"Seeds: {seeds}, of {scans} scans each.",
            f"Baseline, a scan: {evaluations.mean():,.0f} evaluations, birth {birth:.1f} ms, "
            f"total {total:.1f} ms of CPU time. OSPA(2) {score:.2f} m.",
            "Reductions in percent and OSPA(2) in metres, with paired 95% intervals:",
            "",
            *(
                "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
                for row in rows
            ),
        ]
    )


def _interval(estimate: Estimate, sign: str = "") -> str:
    mean = f"{estimate.mean:{sign}z.2f}"
    return mean if math.isnan(estimate.margin) else f"{mean} ± {estimate.margin:4.2f}"


def draw(runs: Sequence[Run], path: Path) -> None:
    """Evaluations saved, tuples skipped and OSPA(2) at each scan, averaged over seeds."""
    baseline = series(runs, BASELINE, "evaluations")
    with pictures.drawing(path, (8.0, 8.0)) as figure:
        saved, skipped, scores = figure.subplots(3, sharex=True)
        for index, variant in enumerate(VARIANTS):
            style = {"color": "k" if variant == BASELINE else f"C{index - 1}", "lw": 1.2}
            if variant in (BASELINE, ALL):
                style |= {"lw": 1.8, "zorder": 3} | ({"color": "C9"} if variant == ALL else {})
            if variant != BASELINE:
                spent = series(runs, variant, "evaluations").sum(axis=0)
                saved.plot(100 * (1 - spent / baseline.sum(axis=0)), **style)
            if np.any(counts := series(runs, variant, "skipped")):
                skipped.plot(counts.mean(axis=0), **style)
            scores.plot(series(runs, variant, "ospa2").mean(axis=0), label=variant, **style)
        saved.set(ylabel="evaluations saved (%)", title=f"Means over {len(baseline)} seeds")
        skipped.set(ylabel="tuples skipped", ylim=(0, None))
        scores.set(ylabel="OSPA(2) (m)", xlabel="scan", ylim=(0, None))
        figure.align_ylabels()
        figure.legend(loc="outside lower center", ncols=4, frameon=False)
