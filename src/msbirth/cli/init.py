"""`msbirth init`: a scene to start from."""

from pathlib import Path

import click

from msbirth.cli import _options as options


@click.command("init")
@click.argument("detections", type=options.INPUT, nargs=-1, required=True)
@click.option("--poses", type=options.INPUT, help="Where the sensors that move are.")
@click.option("--force", is_flag=True, help="Replace a scene that is there already.")
@options.output("scene.toml")
def command(detections: tuple[Path, ...], poses: Path | None, force: bool, output: Path) -> None:
    """Draft a commented scene for the sensors in DETECTIONS.

    Each is a CSV file with the columns time, sensor and what the sensors measure, such as bearing
    and range, or x and y. Correct the lines marked CHECK, and then run msbirth calibrate.
    """
    from msbirth.files import atomic_output
    from msbirth.files._draft import draft_scene

    if output.is_file() and output.stat().st_size and str(output) != "/dev/stdout" and not force:
        raise click.ClickException(f"{output} is there already; --force replaces it")
    text = draft_scene(detections, poses)
    with atomic_output(output) as stream:
        stream.write(text.encode())
    sensors = text.count("\n[[sensor]]\n")
    options.say(f"Wrote {sensors} sensors to {output}. Correct the lines marked CHECK.", output)
