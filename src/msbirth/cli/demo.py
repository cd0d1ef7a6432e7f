"""`msbirth demo`: simulate, track, score and draw, with no files to prepare."""

from pathlib import Path

import click

from msbirth.cli import _options as options
from msbirth.cli import _pictures as pictures
from msbirth.cli.simulate import SCANS, SCENARIO


@click.command("demo")
@click.argument("scenario", type=SCENARIO, default="radar")
@options.algorithm
@click.option("--scans", type=SCANS, help="How many scans.  [default: the scenario's]")
@options.output("demo.png")
def command(
    scenario: str, preset: str | None, seed: int | None, scans: int | None, output: Path
) -> None:
    """Simulate a scenario, track it, and draw the result.

    The default is the paper's: eight radars, and targets that come and go among false alarms.
    """
    pictures.format_of(output)

    from statistics import median
    from time import perf_counter

    from msbirth import AdaptiveBirth
    from msbirth.tracking import Tracker, ospa2, simulate

    simulation = simulate(scenario, seed or 0, scans)
    scene, truth = simulation.scene, simulation.truth
    tracker = Tracker(AdaptiveBirth.from_scene(scene, preset, seed=seed))
    picture, found, seconds = pictures.Map(scene), [], []
    with options.progress(len(truth), "scan") as bar:
        for measurements, targets in zip(simulation.measurements, truth, strict=True):
            began = perf_counter()
            tracks = tracker(measurements)
            seconds.append(perf_counter() - began)
            found.append(tracks.positions)
            picture.add_tracks(tracks.positions)
            picture.add_truth(targets)
            bar.update(1)
    detections = sum(len(values) for scan in simulation.measurements for values in scan)
    counts = f"{len(set().union(*truth))} targets, {len(set().union(*found))} tracks"
    score = f"OSPA(2) {ospa2(found, truth).mean():.1f} m"
    options.say(
        f"{scenario}: {len(scene.sensors)} sensors, {len(truth)} scans, {detections:,} detections\n"
        f"{counts}, mean {score}\n"
        f"{1e3 * median(seconds):.1f} ms a scan (median)",
        output,
    )
    if pictures.available():
        picture.save(output, f"{scenario}: {counts}, {score}", unit="m")
        options.say(f"Picture saved to {output}", output)
    else:
        options.say(f"No picture: {pictures.MISSING}", output)
