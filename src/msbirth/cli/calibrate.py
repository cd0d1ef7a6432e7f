"""`msbirth calibrate`: fit a scene to a recording, with no truth."""

from pathlib import Path

import click

from msbirth.cli import _calibration_picture
from msbirth.cli import _options as options
from msbirth.cli import _pictures as pictures


@click.command("calibrate")
@options.recording
@click.option(
    "--keep",
    multiple=True,
    metavar="[SENSOR:]WHAT",
    help="Leave alone: bias, clock, noise, detection, clutter, echoes, scores, motion or births.",
)
@click.option("--plot", type=options.OUTPUT, help="Also draw residuals and clutter maps.")
@options.output("fitted.toml")
def command(
    scene: Path,
    detections: tuple[Path, ...],
    poses: Path | None,
    pose_gap: float | None,
    keep: tuple[str, ...],
    plot: Path | None,
    output: Path,
) -> None:
    """Fit the sensors of SCENE to DETECTIONS, and write the scene that fits.

    It fits biases, clocks, noise, detection and its fall with range, clutter maps, echoes, the
    worth of scores, the acceleration and the birth rate. What the data cannot tell stays.
    """
    if plot:
        pictures.require_drawable(plot)

    from msbirth import files
    from msbirth.calibration import calibrate
    from msbirth.cli._health import every_scan, warn

    models = files.load_scene(scene)
    with (
        options.opened(models, detections, poses, pose_gap) as scans,
        options.progress(None, "pass") as bar,
    ):

        def advance(words: str) -> None:
            bar.set_description(words, refresh=False)
            bar.update(1)

        fitted = calibrate(models, every_scan(scans), keep=keep, progress=advance)
    files.save_scene(fitted.scene, output)
    target = "standard output" if str(output) == "-" else output
    options.say(f"{fitted}\nWritten to {target}", plot if str(plot) == "-" else output)
    for warning in fitted.warnings:
        warn(warning)
    if plot:
        _calibration_picture.save(fitted, plot, detections[0].name)
