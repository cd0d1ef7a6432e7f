"""Names for enhancements, evaluators and measurement models, ours and third parties'.

A distribution registers a class under the entry point group `msbirth.<kind>`. Nothing is imported
until its name is asked for, so a broken plugin that is not in use stops nothing.
"""

import sys
from collections.abc import Callable
from functools import lru_cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

import attrs

from msbirth._base.errors import PluginError, unknown

_BUILT_IN = {
    "enhancements": {},
    "evaluators": {"gaussian": "Gaussian", "hybrid": "Hybrid", "laplace": "Laplace", "smc": "SMC"},
    "samplers": {"exhaustive": "Exhaustive", "gibbs": "Gibbs", "seeded": "Seeded"},
    "existence": {"normalized": "Normalized", "posterior": "Posterior"},
    "models": {
        "azimuth-elevation": "AzimuthElevation",
        "azimuth-elevation-range": "AzimuthElevationRange",
        "azimuth-elevation-range-rate": "AzimuthElevationRangeRate",
        "bearing": "Bearing",
        "bearing-range": "BearingRange",
        "bearing-range-rate": "BearingRangeRate",
        "bistatic-range": "BistaticRange",
        "camera-box": "CameraBox",
        "camera-point": "CameraPoint",
        "fdoa": "FDOA",
        "linear": "Linear",
        "position": "Position",
        "range": "Range",
        "range-rate": "RangeRate",
        "tdoa": "TDOA",
    },
}


@attrs.frozen
class Plugin:
    """A name that is installed, and where it came from."""

    kind: str
    """"enhancements", "evaluators", "samplers", "existence" or "models"."""
    name: str
    target: str
    """What it loads, as module:attribute."""
    distribution: str
    """The package that registered it, with its version; "built in" for the core's own."""

    def load(self) -> Callable[..., Any]:
        """The class or factory, whose keyword arguments are the plugin's settings."""
        try:
            factory: Callable[..., Any] = EntryPoint(self.name, self.target, self.kind).load()
        except (Exception, SystemExit) as error:
            raise PluginError(
                f"plugin {self.name!r} from {self.distribution} failed to import: "
                f"{type(error).__name__}: {error}"
            ) from error
        if not callable(factory):
            raise PluginError(f"plugin {self.name!r}: {self.target} is not a class or a function")
        return factory


def installed_plugins() -> tuple[Plugin, ...]:
    """Every name that can be asked for, by kind and then name. A clash shows as two entries."""
    return _discover(tuple(sys.path))


@lru_cache(maxsize=1)
def _discover(_search_path: tuple[str, ...]) -> tuple[Plugin, ...]:
    registered, plugins = entry_points(), []
    for kind, names in _BUILT_IN.items():
        found = [Plugin(kind, name, f"msbirth:{to}", "built in") for name, to in names.items()]
        for point in registered.select(group=f"msbirth.{kind}"):
            origin = f"{point.dist.name} {point.dist.version}" if point.dist else "unknown"
            found.append(Plugin(kind, point.name, point.value, origin))
        plugins += sorted(found, key=lambda plugin: plugin.name)
    return tuple(plugins)


def load_plugin(kind: str, name: str) -> Callable[..., Any]:
    """The class or factory of that kind and name.

    The core's and msbirth's own names cannot be taken over, so a stranger who clashes with one
    stops nothing; `msbirth plugins` reports it. Any other clash is an error.
    """
    if kind not in _BUILT_IN:
        raise unknown("kind of plugin", kind, _BUILT_IN)
    of_kind = [plugin for plugin in installed_plugins() if plugin.kind == kind]
    named = [plugin for plugin in of_kind if plugin.name == name]
    if not named:
        what = "existence rule" if kind == "existence" else kind.removesuffix("s")
        raise unknown(what, name, {plugin.name for plugin in of_kind})
    ours = [plugin for plugin in named if plugin.distribution.startswith(("built in", "msbirth "))]
    if len(named) > 1 and not ours:
        origins = " and ".join(plugin.distribution for plugin in named)
        raise PluginError(f"the plugin name {name!r} is claimed by {origins}; uninstall one")
    return (ours or named)[0].load()
