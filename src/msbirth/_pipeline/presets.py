"""Named choices of evaluator, sampler, existence rule and enhancements."""

from collections.abc import Mapping
from typing import Any

import attrs


@attrs.frozen
class Preset:
    evaluator: str | None
    """None picks the fastest that is accurate for the models."""
    sampler: str
    existence: str
    settings: Mapping[str, Mapping[str, Any]]
    """Of each enhancement, whether the preset switches it on or the caller names it."""
    enhancements: tuple[str, ...]
    follows_rarity: bool = False
    """Whether its thresholds on existence fall where births are rare."""

    def settings_at(self, rarity: float) -> Mapping[str, Mapping[str, Any]]:
        if rarity == 1:
            return self.settings
        least = rarity * self.settings["prune-cap"]["threshold"]
        return {**self.settings, "prune-cap": {"threshold": least}, "seeded": {"floor": least}}


_SAFE: dict[str, dict[str, Any]] = {
    "preprune": {"threshold": 0.999},
    "prune-cap": {"threshold": 1e-4, "cap": None},
}
_PAPER: dict[str, dict[str, Any]] = {
    "preprune": {"threshold": 1e-4},
    "gate": {"form": "euclidean", "threshold": 500.0},
    "memoize": {},
    "skip-missed": {"max_missed": 4},
    "prune-cap": {"threshold": 1e-3, "cap": 100},
}
PRESETS = {
    "default": Preset(None, "seeded", "posterior", _SAFE, tuple(_SAFE), follows_rarity=True),
    "paper-baseline": Preset("smc", "gibbs", "normalized", _PAPER, ()),
    "paper": Preset("smc", "gibbs", "normalized", _PAPER, tuple(_PAPER)),
}
