"""`msbirth verify`: the conformance kit as a command."""

from collections import Counter
from itertools import groupby
from pathlib import Path
from textwrap import indent, shorten
from typing import TYPE_CHECKING

import click

from msbirth.cli import _options as options

if TYPE_CHECKING:
    from msbirth.testing import Check

_COLOURS = {"pass": "green", "FAIL": "red", "UNPROVEN": "yellow"}


@click.command("verify")
@click.argument("names", nargs=-1, metavar="[PLUGIN]...")
@click.option("--scene", type=options.INPUT, help="Check the plugins as this scene sets them up.")
@click.option(
    "--effort",
    type=click.FloatRange(0.01, 1000),
    default=1.0,
    show_default=True,
    help="Multiplies the number of generated scans.",
)
@click.option("--exercised", is_flag=True, help="Print what the scans held, for each plugin.")
def command(names: tuple[str, ...], scene: Path | None, effort: float, exercised: bool) -> None:
    """Hold installed plugins to the specification.

    Without names, checks every installed enhancement and every third party's plugin of any kind.
    Exits with 1 if a property fails or is unproven.
    """
    from msbirth.testing import checks

    plugins = _of_scene(scene, names) if scene else list(dict.fromkeys(names)) or _installed()
    suite = [check for plugin in plugins for check in checks(plugin, effort=effort)]
    tally: Counter[str] = Counter()
    for plugin, group in groupby(suite, lambda check: check.plugin):
        click.secho(plugin, bold=True)
        own = list(group)
        outcomes = [_run(check) for check in own]
        if exercised:
            click.echo("\n" + indent(own[0].exercised(), "  "))
        tally.update(result for result, _ in outcomes)
        # One fault tends to break several properties, and the first shows it most plainly.
        explanation = next((text for result, text in outcomes if result != "pass"), None)
        click.echo(f"\n{explanation}\n" if explanation else "")
    summary = f"{tally['pass']} passed, {tally['FAIL']} failed"
    click.echo(summary + (f", {tally['UNPROVEN']} unproven" if tally["UNPROVEN"] else ""))
    if tally["pass"] < len(suite):
        raise SystemExit(1)


def _run(check: "Check") -> tuple[str, str]:
    """Print a row of the table, and return its result with the full story."""
    from msbirth.testing import Unproven, Violation

    try:
        result, story = "pass", check()
    except Violation as violation:
        result, story = "FAIL", str(violation)
    except Unproven as gap:
        result, story = "UNPROVEN", str(gap)
    verdict = click.style(f"{result:<8}", fg=_COLOURS[result])
    evidence = shorten(story.partition("\n")[0], 52, placeholder=" ...")
    click.echo(f"  {check.number:<4}{check.title:<33}{verdict} {evidence}")
    return result, f"{check.plugin}, {check.number}: {story}"


def _installed() -> list[object]:
    import msbirth

    return [each for each in msbirth.installed_plugins() if each.distribution != "built in"]


def _of_scene(path: Path, names: tuple[str, ...]) -> list[object]:
    """The scene's choices of algorithm, and one of each class of its users' models."""
    import msbirth

    if names:
        raise click.UsageError("give either the names of plugins or --scene")
    birth = msbirth.AdaptiveBirth.from_scene(msbirth.load_scene(path))
    models = {type(sensor.model): sensor.model for sensor in birth.sensors}
    theirs = [model for kind, model in models.items() if not kind.__module__.startswith("msbirth.")]
    return [*birth.enhancements, birth.evaluator, birth.sampler, birth.existence, *theirs]
