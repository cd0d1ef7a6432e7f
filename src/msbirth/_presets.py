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
    enhancements: Mapping[str, Mapping[str, Any]]
    """The settings of each. They also apply to an enhancement that the caller gives by name."""


PRESETS = {
    "default": Preset(
        None,
        "seeded",
        "posterior",
        {"preprune": {"threshold": 0.999}, "prune-cap": {"threshold": 1e-4, "cap": None}},
    ),
    "paper-baseline": Preset("smc", "gibbs", "normalized", {}),
    "paper": Preset(
        "smc",
        "gibbs",
        "normalized",
        {
            "preprune": {"threshold": 1e-4},
            "gate": {"form": "euclidean", "threshold": 500.0},
            "memoize": {},
            "skip-missed": {"max_missed": 4},
            "prune-cap": {"threshold": 1e-3, "cap": 100},
        },
    ),
}
