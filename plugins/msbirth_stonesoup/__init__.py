"""msbirth as a Stone Soup initiator: `from stonesoup.plugins.msbirth import MultiSensorInitiator`.

Stone Soup imports every plugin at once, so the classes load only when they are asked for.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from msbirth_stonesoup._initiators import (
        MultiSensorInitiator,
        MultiSensorParticleInitiator,
        MultiSensorPointProcessTracker,
    )

__all__ = ["MultiSensorInitiator", "MultiSensorParticleInitiator", "MultiSensorPointProcessTracker"]


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("msbirth_stonesoup._initiators"), name)


def __dir__() -> list[str]:
    return __all__
