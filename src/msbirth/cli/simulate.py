"""`msbirth simulate`: write a scene, its detections and its truth."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from msbirth.tracking import Scenario, Simulation

# The names of `msbirth.tracking.SCENARIOS`, which --help must not wait to import.
SCENARIO = click.Choice(["radar", "radar-crowd", "radar-faint", "passive"])
SCANS = click.IntRange(1, 1_000_000)

seed_option = click.option(
    "--seed", type=click.IntRange(0), default=0, show_default=True, help="Fixes every random draw."
)


_FLAWS = {
    "bias": (float, "Each entry of each sensor is off by about so many noise_std."),
    "clock": (float, "Each clock but the first is off by about so many seconds."),
    "noise": (float, "Multiplies the noise."),
    "clutter": (float, "Multiplies the clutter rate."),
    "detection": (float, "The true detection probability."),
    "falloff": (float, "The range at which detection has halved."),
    "patches": (int, "So many patches of ground give false alarms."),
    "echoes": (float, "The probability of a second return from a target."),
}


def _flaw_options(function: Any) -> Any:
    for name, (kind, text) in reversed(_FLAWS.items()):
        function = click.option(f"--{name}", type=kind, help=f"Flaw: {text}")(function)
    return function


@click.command("simulate")
@click.argument("scenario", type=SCENARIO, default="radar")
@seed_option
@click.option("--scans", type=SCANS, help="How many scans.  [default: the scenario's]")
@click.option(
    "--scene",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="Take the sensors, prior and motion from this scene file.",
)
@click.option("--sensors", type=click.IntRange(1), help="Keep so many sensors, evenly picked.")
@click.option(
    "--period",
    "periods",
    type=float,
    multiple=True,
    help="Seconds between a sensor's looks, on a clock of its own. Give it once for each sensor.",
)
@click.option(
    "--turning", is_flag=True, help="Sensors slower than a scan turn, and stamp each detection."
)
@_flaw_options
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    help="The folder to write into.  [default: the scenario's name]",
)
@click.option("--force", is_flag=True, help="Replace a recording that is in the folder.")
def command(
    scenario: str,
    seed: int,
    scans: int | None,
    output: Path | None,
    force: bool,
    scene: Path | None = None,
    sensors: int | None = None,
    periods: tuple[float, ...] = (),
    turning: bool = False,
    **flaws: Any,
) -> None:
    """Write a simulated scene.toml, detections.csv and truth.csv.

    radar, the default, is the paper's scenario. radar-crowd starts with 50 more targets,
    radar-faint detects less among more false alarms, and passive measures bearings alone.

    Flaws change the detections, and scene.toml does not know of them.
    """
    from msbirth import InputError, files
    from msbirth.tracking import Flaws, simulate

    folder = output or Path(scenario)
    paths = [folder / name for name in ("scene.toml", "detections.csv", "truth.csv")]
    for path in paths:
        if path.exists() and not force:
            raise InputError(f"{path} exists; choose another folder with -o, or give --force")
    given = Flaws(**{name: value for name, value in flaws.items() if value is not None})
    chosen = _scenario(scenario, scene, sensors, periods, turning)
    simulation = simulate(chosen, seed, scans, flaws=given)
    folder.mkdir(parents=True, exist_ok=True)
    with (
        files.detections_writer(paths[1], chosen.scene) as write_detections,
        files.truth_writer(paths[2], chosen.scene) as write_truth,
    ):
        for time, measurements in _by_stamp(simulation):
            write_detections(time, measurements)
        for number, targets in enumerate(simulation.states):
            if targets:
                time = number * chosen.scene.motion.period
                write_truth(time, list(targets), list(targets.values()))
        files.save_scene(chosen.scene, paths[0])
    click.echo(
        f"{len(simulation.states)} scans of {len(set().union(*simulation.states))} targets "
        f"in {', '.join(map(str, paths))}"
    )
    for sensor in simulation.sensors if given.bias or given.clock else ():
        drawn = [f"clock_offset = {sensor.clock_offset:.4g}"] if given.clock else []
        if sensor.bias is not None:
            drawn.append(f"bias = [{', '.join(f'{entry:.4g}' for entry in sensor.bias)}]")
        click.echo(f"  {sensor.name} truly has {', '.join(drawn)}")


def _scenario(
    name: str, path: Path | None, count: int | None, periods: tuple[float, ...], turning: bool
) -> "Scenario":
    import attrs

    from msbirth import InputError, load_scene
    from msbirth.tracking import SCENARIOS

    scenario = SCENARIOS[name]
    if path is not None:
        scenario = attrs.evolve(scenario, scene=load_scene(path), speed=None)
    sensors = list(scenario.scene.sensors)
    if count is not None:
        if count > len(sensors):
            raise InputError(f"--sensors is {count}, but the scene has only {len(sensors)}")
        sensors = [sensors[index * len(sensors) // count] for index in range(count)]
    if periods:
        if len(periods) != len(sensors):
            raise InputError(
                f"give --period once for each of the {len(sensors)} sensors; got {len(periods)}"
            )
        sensors = [attrs.evolve(one, period=own) for one, own in zip(sensors, periods, strict=True)]
    if turning and not any((one.period or 0) > scenario.scene.motion.period for one in sensors):
        raise InputError("--turning needs a sensor whose --period is longer than a scan")
    return attrs.evolve(
        scenario, scene=attrs.evolve(scenario.scene, sensors=sensors), turning=turning
    )


def _by_stamp(simulation: "Simulation") -> Iterator[tuple[float, list[list[Any]]]]:
    """Each time that a sensor wrote down, in order, with what every sensor reported at it."""
    import numpy as np

    scene = simulation.scene
    index_of = {sensor.name: index for index, sensor in enumerate(scene.sensors)}
    stamps: dict[float, list[list[Any]]] = defaultdict(lambda: [[] for _ in scene.sensors])
    for number, looks in enumerate(simulation.looks):
        time = number * scene.motion.period
        for look in looks:
            values = np.asarray(look.measurements)
            offsets = np.broadcast_to(look.offsets, len(values)).tolist()
            for row, offset in zip(values, offsets, strict=True):
                stamps[round(time + offset, 9) if offset else time][index_of[look.sensor]].append(
                    row
                )
    return iter(sorted(stamps.items()))
