"""Everything that a scene file says."""

from collections.abc import Sequence

import attrs

from msbirth._plugins.hooks import Enhancement
from msbirth.evaluators.protocol import Evaluator
from msbirth.existence.protocol import ExistenceRule
from msbirth.models.earth import Frame
from msbirth.models.protocols import BirthPrior, Motion
from msbirth.models.sensor import Sensor
from msbirth.samplers.protocol import Sampler


@attrs.frozen(eq=False, kw_only=True)
class Scene:
    """Models, and optionally a choice of algorithm. The fields are `AdaptiveBirth`'s arguments."""

    sensors: tuple[Sensor, ...] = attrs.field(converter=tuple[Sensor, ...])
    prior: BirthPrior
    motion: Motion
    rate: float
    max_existence: float = 1.0
    preset: str = "default"
    seed: int = 0
    evaluator: Evaluator | str | None = None
    sampler: Sampler | str | None = None
    existence: ExistenceRule | str | None = None
    enhancements: Sequence[Enhancement | str] | None = None
    frame: Frame | None = None
    """Where on the Earth the state's axes are. The birth step does not need it."""
