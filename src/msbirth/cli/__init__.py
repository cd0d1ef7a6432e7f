"""The `msbirth` command line.

Each command is the attribute `command` of the module of its name. A module imports NumPy and Numba
inside its function, so that help is instant.
"""

import functools
import gc
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import click

from msbirth._base.errors import unknown

_COMMANDS = (
    "demo",
    "init",
    "birth",
    "track",
    "calibrate",
    "score",
    "simulate",
    "ablate",
    "plugins",
    "verify",
)


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return [name for name in _COMMANDS if find_spec(f"{__name__}.{name}")]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return _load(cmd_name) if cmd_name in self.list_commands(ctx) else None

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if args[0] not in _COMMANDS and not args[0].startswith("-") and not ctx.resilient_parsing:
            ctx.fail(str(unknown("command", args[0], _COMMANDS)))
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        from msbirth.cli._interrupts import interruptible
        from msbirth.cli._messages import plain_messages

        # Importing and compiling make millions of lasting objects, which need no frequent sweep.
        gc.set_threshold(100_000)
        with plain_messages(), interruptible():
            return super().invoke(ctx)


@functools.cache
def _load(name: str) -> click.Command:
    from msbirth.cli._cores import compiling_on_all_cores
    from msbirth.cli._messages import announcing_compilation

    command: click.Command = import_module(f"{__name__}.{name}").command
    assert command.callback
    command.callback = announcing_compilation()(command.callback)
    if name in ("demo", "birth", "track"):
        command.callback = compiling_on_all_cores()(command.callback)
    return command


@click.group("msbirth", cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="msbirth")
def main() -> None:
    """Start new tracks from the detections of several sensors.

    Detections are CSV, with the columns time, sensor and what each sensor measures. A scene is
    TOML, and msbirth init drafts one. The formats are in docs/files.md of the manual.
    """
