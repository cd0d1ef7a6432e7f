"""`msbirth track`: run the reference tracker on a recording."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from msbirth.cli import _health
from msbirth.cli import _options as options
from msbirth.cli import _pictures as pictures

if TYPE_CHECKING:
    from msbirth.files import RecordedScan, Recording
    from msbirth.files._stream import Stream
    from msbirth.tracking import Tracker

_LONGEST_COAST = 1_000  # scans


@click.command("track")
@options.recording
@options.lateness
@options.algorithm
@click.option(
    "--particles",
    type=int,
    help="Keep so many particles a track.  [default: one Gaussian a track]",
)
@click.option(
    "--report",
    default=0.7,
    show_default=True,
    help="The existence from which a track is written.",
)
@click.option(
    "--plot", type=options.OUTPUT, help="Also draw tracks and detections, as PNG, SVG or PDF."
)
@click.option("--truth", type=options.INPUT, help="True paths, to draw under the tracks.")
@_health.option
@options.output("tracks.csv")
def command(
    scene: Path,
    detections: tuple[Path, ...],
    poses: Path | None,
    pose_gap: float | None,
    lateness: float | None,
    preset: str | None,
    seed: int | None,
    particles: int | None,
    report: float,
    plot: Path | None,
    truth: Path | None,
    health: bool,
    output: Path,
) -> None:
    """Track the targets in DETECTIONS with the sensors of SCENE.

    DETECTIONS are CSV files, or - for a live feed. Writes one row for each track in each scan, or
    GeoJSON to a file that ends in .geojson. The tracker works out association probabilities itself,
    so it does not use an association column.
    """
    if truth and not plot:
        raise click.UsageError("--truth is only drawn, so it needs --plot; see also msbirth score")
    if plot:
        pictures.require_drawable(plot)

    from msbirth import AdaptiveBirth, files
    from msbirth._base.errors import blaming
    from msbirth.tracking import Tracker

    models = files.load_scene(scene)
    birth = AdaptiveBirth.from_scene(models, preset, seed=seed)
    tracker = Tracker(birth, particles=particles, report=report)
    picture, started = pictures.Map(models), 0
    for targets in files.read_truth(truth).values() if truth else ():
        picture.add_truth(targets)
    watch = _health.Watch(models, health)
    with (
        options.arriving(models, detections, poses, pose_gap, lateness) as (scans, length),
        files.tracks_writer(output, models, live=length is None) as write,
        options.progress(length, "scan") as bar,
    ):
        done = 0
        for scan in _worth_tracking(scans, watch, tracker):
            with blaming(f"the scan at time {scan.time}"):
                tracks = tracker(scan.looks, scan.time)
            write(scan.time, tracks.ids.tolist(), tracks.existence, tracks.means)
            started = max(started, int(tracks.ids.max(initial=0)))
            if plot:
                picture.add_tracks(tracks.positions)
                picture.add_scan(tracks.scan)
            bar.update(scan.number + 1 - done)
            done = scan.number + 1
    summary = f"{started} tracks in {done} scans"
    options.say(f"{summary}, written to {output}", plot if str(plot) == "-" else output)
    watch.tell(None if started else "tracks")
    if plot:
        picture.save(plot, f"{detections[0].name}: {summary}")


def _worth_tracking(
    scans: "Recording | Stream", watch: _health.Watch, tracker: "Tracker"
) -> Iterator["RecordedScan"]:
    """Every scan, but for the empty ones while the tracker holds nothing, or far into a dropout."""
    number = 0
    for scan in watch.occupied(scans):
        for blank in map(scans.blank, range(number, scan.number)):
            is_blind = all(look.measurements is None for look in blank.looks)
            if not tracker.held or (is_blind and blank.number >= number + _LONGEST_COAST):
                break
            yield blank
        yield scan
        number = scan.number + 1
