"""`msbirth simulate`: write a scene, its detections and its truth."""

from pathlib import Path

import click

# The names of `msbirth.tracking.SCENARIOS`, which --help must not wait to import.
SCENARIO = click.Choice(["radar", "radar-crowd", "radar-faint", "passive"])
SCANS = click.IntRange(1, 1_000_000)

seed_option = click.option(
    "--seed", type=click.IntRange(0), default=0, show_default=True, help="Fixes every random draw."
)


@click.command("simulate")
@click.argument("scenario", type=SCENARIO, default="radar")
@seed_option
@click.option("--scans", type=SCANS, help="How many scans.  [default: the scenario's]")
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    help="The folder to write into.  [default: the scenario's name]",
)
@click.option("--force", is_flag=True, help="Replace a recording that is in the folder.")
def command(scenario: str, seed: int, scans: int | None, output: Path | None, force: bool) -> None:
    """Write a simulated scene.toml, detections.csv and truth.csv.

    radar, the default, is the paper's scenario. radar-crowd starts with 50 more targets,
    radar-faint detects less among more false alarms, and passive measures bearings alone.
    """
    from msbirth import InputError, files
    from msbirth.tracking import simulate

    folder = output or Path(scenario)
    paths = [folder / name for name in ("scene.toml", "detections.csv", "truth.csv")]
    for path in paths:
        if path.exists() and not force:
            raise InputError(f"{path} exists; choose another folder with -o, or give --force")
    simulation = simulate(scenario, seed, scans)
    scene = simulation.scene
    folder.mkdir(parents=True, exist_ok=True)
    with (
        files.detections_writer(paths[1], scene) as write_detections,
        files.truth_writer(paths[2], scene) as write_truth,
    ):
        for number, targets in enumerate(simulation.states):
            time = number * scene.motion.period
            write_detections(time, simulation.measurements[number])
            if targets:
                write_truth(time, list(targets), list(targets.values()))
        files.save_scene(scene, paths[0])
    click.echo(
        f"{len(simulation.states)} scans of {len(set().union(*simulation.states))} targets "
        f"in {', '.join(map(str, paths))}"
    )
