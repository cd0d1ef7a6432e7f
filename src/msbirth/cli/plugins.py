"""`msbirth plugins`: what can be asked for by name, and where it came from."""

from collections.abc import Sequence
from itertools import groupby
from operator import attrgetter

import click

from msbirth._base.errors import PluginError
from msbirth._plugins.registry import Plugin, installed_plugins, load_plugin


@click.command("plugins")
def command() -> None:
    """List the installed plugins and where they came from.

    One that fails to import, or whose name is taken, is marked. It stops nothing unless it is used.
    """
    plugins = installed_plugins()
    names = max(len(plugin.name) for plugin in plugins)
    origins = max(len(plugin.distribution) for plugin in plugins)
    for kind, members in groupby(plugins, attrgetter("kind")):
        click.echo(f"{kind}:")
        for plugin in members:
            click.echo(
                f"  {plugin.name:<{names}}  {plugin.distribution:<{origins}}  {plugin.target}"
            )
            if problem := _problem(plugin, plugins):
                click.echo(f"    ! {problem}")


def _problem(plugin: Plugin, plugins: Sequence[Plugin]) -> str | None:
    rivals = [
        other.distribution
        for other in plugins
        if other is not plugin and (other.kind, other.name) == (plugin.kind, plugin.name)
    ]
    try:
        if plugin.load() is not load_plugin(plugin.kind, plugin.name):
            return f"never used: its name clashes with a plugin of {' and '.join(rivals)}"
    except PluginError as error:
        return str(error)
    return None
