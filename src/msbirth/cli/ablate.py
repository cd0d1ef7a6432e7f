"""`msbirth ablate`: the paper's study, over many seeds."""

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

import click

from msbirth.cli import _options as options
from msbirth.cli import _pictures as pictures
from msbirth.cli.simulate import SCANS

if TYPE_CHECKING:
    from msbirth.tracking._study import Job, Run


@click.command("ablate")
@click.option(
    "--seeds",
    type=click.IntRange(1, 10_000),
    default=10,
    show_default=True,
    help="How many simulations, from seed 0.",
)
@click.option("--scans", type=SCANS, default=100, show_default=True, help="Scans in each.")
@click.option(
    "--prune",
    type=click.FloatRange(1e-100, 1),
    default=1e-4,
    show_default=True,
    help="The existence below which the tracker itself starts no track.",
)
@click.option(
    "--workers", type=click.IntRange(1, 1_024), help="Local processes.  [default: one a core]"
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    default="study",
    show_default=True,
    help="The folder for finished runs and the picture.",
)
def command(
    seeds: int, scans: int, prune: float, workers: int | None, scheduler: str | None, output: Path
) -> None:
    """Measure what each of the paper's enhancements saves.

    Tracks the paper's scenario with the SMC evaluator and the particle filter: with no
    enhancement, with each alone, and with all five. Each run is saved as it finishes, so the same
    command resumes an interrupted study, and more seeds extend one.
    """
    if workers and scheduler:
        raise click.UsageError("give either --workers or --scheduler")

    from msbirth.cli import _study_report as study_report
    from msbirth.tracking import _study as study
    from msbirth.tracking._workers import on_cluster, on_processes

    folder = output / "runs"
    folder.mkdir(parents=True, exist_ok=True)
    jobs = [
        study.Job(scans, seed, variant, prune)
        for seed in range(seeds)
        for variant in study.VARIANTS
    ]
    runs = {job: run for job in jobs if (run := _load(folder, job))}
    if runs:
        click.echo(f"{len(runs)} of {len(jobs)} runs are already in {folder}", err=True)
    if left := [job for job in jobs if job not in runs]:
        results = (
            on_cluster(study.run, left, scheduler)
            if scheduler
            else on_processes(study.run, left, workers)
        )
        with closing(results), options.progress(len(left), "run") as bar:
            for run in results:
                _save(folder, run)
                runs[run.job] = run
                bar.update(1)
    click.echo(study_report.table(list(runs.values())))
    if pictures.available():
        study_report.draw(list(runs.values()), output / "study.png")
        click.echo(f"Picture saved to {output / 'study.png'}")
    else:
        click.echo(f"No picture: {pictures.MISSING}")


def _path(folder: Path, job: "Job") -> Path:
    return folder / f"{job.variant}-seed{job.seed}-scans{job.scans}-prune{job.prune}.json"


def _save(folder: Path, run: "Run") -> None:
    import cattrs.preconf.json

    from msbirth import files

    with files.atomic_output(_path(folder, run.job)) as stream:
        stream.write(cattrs.preconf.json.make_converter().dumps(run).encode())


def _load(folder: Path, job: "Job") -> "Run | None":
    """The job's saved run. One that is damaged is run again."""
    import cattrs.preconf.json

    from msbirth.tracking._study import Run

    path = _path(folder, job)
    if not path.exists():
        return None
    try:
        run = cattrs.preconf.json.make_converter().loads(path.read_bytes(), Run)
    except (ValueError, TypeError, cattrs.BaseValidationError):
        run = None
    if run is None or run.job != job:
        click.echo(f"Warning: {path} is damaged, and will be run again", err=True)
        return None
    return run
