"""`msbirth birth`: the births of each scan of a recording."""

from collections import Counter, defaultdict
from pathlib import Path
from typing import TYPE_CHECKING

import click

from msbirth._base.errors import blaming
from msbirth.cli import _health
from msbirth.cli import _options as options

if TYPE_CHECKING:
    from msbirth import Births


@click.command("birth")
@options.recording
@options.lateness
@options.algorithm
@click.option("--lines", is_flag=True, help="Add a column with the line of each detection.")
@_health.option
@options.output("births.csv")
def command(
    scene: Path,
    detections: tuple[Path, ...],
    poses: Path | None,
    pose_gap: float | None,
    lateness: float | None,
    preset: str | None,
    seed: int | None,
    lines: bool,
    health: bool,
    output: Path,
) -> None:
    """Find the new targets in each scan of a recording.

    SCENE is a TOML file that describes the sensors, and DETECTIONS are CSV files, or - for a live
    feed. Each scan is taken alone: a detection counts as new unless an `association` column says
    otherwise.
    """
    from msbirth import AdaptiveBirth, files

    models, totals = files.load_scene(scene), _Totals()
    with blaming(str(scene)):
        birth = AdaptiveBirth.from_scene(models, preset, seed=seed)
    watch = _health.Watch(models, health)
    with (
        options.arriving(models, detections, poses, pose_gap, lateness) as (scans, length),
        files.births_writer(output, models, lines=lines, live=length is None) as write,
        options.progress(length, "scan") as bar,
    ):
        done = 0
        for scan in watch.occupied(scans):
            if scan.size:
                with blaming(f"{', '.join(map(str, detections))}, the scan at time {scan.time}"):
                    born = birth(scan.looks, scan=scan.number)
                write(scan, born)
                totals.add(scan.size, born)
            bar.update(scan.number + 1 - done)
            done = scan.number + 1
    options.say(totals.summary(done, output), output)
    watch.tell(None if totals.components else "births")


class _Totals:
    """The reports of all scans, summed."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._removed: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self._seconds: defaultdict[str, float] = defaultdict(float)
        self._expected = self._total_seconds = 0.0

    @property
    def components(self) -> int:
        return self._counts["components"]

    def add(self, measurements: int, born: "Births") -> None:
        report = born.report
        self._counts["measurements"] += measurements
        self._counts["components"] += len(born)
        self._counts["evaluations"] += report.evaluations
        self._counts["tuples"] += report.sampled
        self._counts["approximated"] += report.approximated
        self._expected += float(born.existence.sum())
        self._total_seconds += report.seconds
        for stage in report.stages:
            self._seconds[stage.name] += stage.seconds
            if stage.unit:
                self._removed[stage.name][stage.unit] += stage.removed

    def summary(self, scans: int, output: Path) -> str:
        counts, width = self._counts, max(map(len, [*self._seconds, "total"]))
        lines = [f"Read {counts['measurements']:,} detections in {scans:,} scans."]
        for name, seconds in self._seconds.items():
            effects = ", ".join(
                f"{'saved' if unit == 'evaluations' else 'removed'} {count:,} {unit}"
                for unit, count in self._removed[name].items()
            )
            lines.append(f"  {name:<{width}} {seconds:8.3f} s  {effects}".rstrip())
        lines.append(
            f"  {'total':<{width}} {self._total_seconds:8.3f} s  "
            f"weighed {counts['tuples']:,} tuples with {counts['evaluations']:,} evaluations"
        )
        if counts["approximated"]:
            lines.append(f"A bound on work approximated {counts['approximated']:,} of the scans.")
        target = "standard output" if str(output) == "-" else output
        lines.append(
            f"Wrote {counts['components']:,} components to {target}; "
            f"their existence sums to {self._expected:,.1f}."
        )
        return "\n".join(lines)
