"""The arguments, options and ways of talking that commands share."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, TypeVar

import click

from msbirth._pipeline.presets import PRESETS

if TYPE_CHECKING:
    from tqdm import tqdm

    from msbirth import Scene
    from msbirth.files import Recording
    from msbirth.files._stream import Stream

Command = TypeVar("Command", bound=Callable[..., Any])


class _File(click.Path):
    """A path that is held against the command's others, so that no input is overwritten."""

    def __init__(self, role: str) -> None:
        super().__init__(readable=False, path_type=Path)
        self.name, self._role = "file", role

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        path = super().convert(value, param, ctx)
        if ctx is not None and not ctx.resilient_parsing:
            from msbirth.files import protect_inputs

            seen = ctx.meta.setdefault(__name__, {"inputs": {}, "outputs": {}})
            seen[self._role][param, path] = path
            protect_inputs(seen["inputs"].values(), seen["outputs"].values())
        return path


INPUT, OUTPUT = _File("inputs"), _File("outputs")


def recording(command: Command) -> Command:
    """SCENE DETECTIONS... [--poses FILE] [--pose-gap SECONDS], which `opened` takes."""
    poses = click.option("--poses", type=INPUT, help="Where the sensors that move are.")
    gap = click.option(
        "--pose-gap",
        type=click.FloatRange(min=0),
        metavar="SECONDS",
        help="The longest time between two poses that is interpolated.  [default: 10]",
    )
    scene = click.argument("scene", type=INPUT)
    detections = click.argument("detections", type=INPUT, nargs=-1, required=True)
    return scene(detections(poses(gap(command))))


def lateness(command: Command) -> Command:
    """[--lateness SECONDS], which `arriving` takes."""
    text = "For live input: how long after a later row a row may still arrive.  [default: 0]"
    option = click.option("--lateness", type=click.FloatRange(min=0), metavar="SECONDS", help=text)
    return option(command)


@contextmanager
def arriving(
    scene: "Scene",
    detections: Sequence[Path],
    poses: Path | None,
    pose_gap: float | None,
    lateness: float | None,
) -> Iterator[tuple["Recording | Stream", int | None]]:
    """The recording and its number of scans, which is None if the input is live."""
    from msbirth.files._sources import Feed, is_pipe
    from msbirth.files._stream import Stream

    given = [*detections, *([poses] if poses else [])]
    paths: list[Any] = [Feed(path) if is_pipe(path) else path for path in given]
    feeds = [path for path in paths if isinstance(path, Feed)]
    inputs = paths[: len(detections)], paths[-1] if poses else None
    if any(lateness is not None or (str(feed) == "-" and feed.goes_on()) for feed in feeds):
        for feed in feeds:
            feed.is_live = True
        yield Stream(scene, *inputs, pose_gap, lateness or 0.0, _say_inferred), None
        return
    with opened(scene, *inputs, pose_gap) as scans:
        yield scans, len(scans)


@contextmanager
def opened(
    scene: "Scene", detections: Sequence[Path], poses: Path | None, pose_gap: float | None
) -> Iterator["Recording"]:
    """The whole recording, once it has said what it inferred."""
    from msbirth import files

    with files.read_scans(scene, detections, poses, pose_gap=pose_gap, drop_repeats=True) as scans:
        for name, words in scans.inferred.items():
            _say_inferred(name, words)
        yield scans


def _say_inferred(sensor: str, words: str) -> None:
    click.echo(f"Sensor {sensor!r} has no period. By its times, it {words}.", err=True)


def algorithm(command: Command) -> Command:
    """[--preset NAME] [--seed N], each None unless given, so that the scene's choice stands."""
    preset = click.option(
        "--preset", type=click.Choice(list(PRESETS)), help="In place of the scene's preset."
    )
    seed = click.option(
        "--seed", type=click.IntRange(min=0), metavar="N", help="In place of the scene's seed."
    )
    return preset(seed(command))


def output(default: str) -> Callable[[Command], Command]:
    """[-o FILE]"""
    text = "The file to write, or - for standard output."
    return click.option(
        "-o", "--output", type=OUTPUT, default=default, show_default=True, help=text
    )


def progress(total: int | None, unit: str) -> "tqdm[NoReturn]":
    """A bar on standard error, if that is a terminal and the work takes a while."""
    from tqdm import tqdm

    return tqdm(total=total, unit=unit, file=sys.stderr, disable=None, leave=False, delay=0.5)


def say(text: str, output: Path | None = None) -> None:
    """Print a summary, on standard error if the command's `output` takes standard output."""
    from msbirth.files.output import is_standard_output

    click.echo(text, err=output is not None and is_standard_output(output))
