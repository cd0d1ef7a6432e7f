"""The sensors, prior and motion that a birth step was built with, checked against each other."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Self

import attrs
import numpy as np

from msbirth._base import checks, limits
from msbirth._base.checks import Ints
from msbirth._base.errors import InputError, blaming
from msbirth.models.protocols import BirthPrior, Motion
from msbirth.models.sensor import Sensor, matrix_of


@attrs.frozen(eq=False, slots=False)
class Setup:
    """What stays the same from scan to scan."""

    sensors: tuple[Sensor, ...]
    """As they were declared: each once, and before any pose."""
    prior: BirthPrior
    motion: Motion | None

    @cached_property
    def index_of(self) -> dict[str, int]:
        return {sensor.name: index for index, sensor in enumerate(self.sensors)}

    @cached_property
    def indices(self) -> Ints:
        indices = np.arange(len(self.sensors))
        indices.flags.writeable = False
        return indices

    @cached_property
    def has_clock_offsets(self) -> bool:
        return any(sensor.clock_offset for sensor in self.sensors)

    @cached_property
    def has_persistence(self) -> bool:
        return any(sensor.persistence > 1 for sensor in self.sensors)

    @cached_property
    def has_varying_noise(self) -> bool:
        return any(hasattr(sensor.model, "noise_of") for sensor in self.sensors)

    @classmethod
    def checked(cls, sensors: Sequence[Sensor], prior: BirthPrior, motion: Motion | None) -> Self:
        if not hasattr(sensors, "__len__") or not all(isinstance(one, Sensor) for one in sensors):
            raise InputError("sensors must be a list of msbirth.Sensor")
        checks.require_number(len(sensors), 1, limits.SENSORS, "the number of sensors")
        name, uses = Counter(sensor.name for sensor in sensors).most_common(1)[0]
        if uses > 1:
            raise InputError(f"{uses} sensors are named {name!r}; each needs a name of its own")
        if not isinstance(prior, BirthPrior):
            raise InputError("prior must have `mean`, `covariance` and `log_density(states)`")
        square = (len(prior.mean),) * 2
        with blaming("prior"):
            checks.require_finite(checks.numbers(prior.mean), "mean")
            checks.require_shape(checks.numbers(prior.covariance), square, "covariance")
            checks.cholesky(checks.numbers(prior.covariance), "covariance")
        if motion is not None:
            if not isinstance(motion, Motion):
                raise InputError("motion must have `period`, `survival` and `transition(elapsed)`")
            for matrix in motion.transition(motion.period):
                checks.require_shape(np.asarray(matrix), square, "for this prior, motion's F and Q")
        for sensor in sensors:
            require_within_state(sensor, len(prior.mean))
        return cls(tuple(sensors), prior, motion)


def require_within_state(sensor: Sensor, dimension: int) -> None:
    read = getattr(sensor.model, "observed", None)
    with blaming(f"sensor {sensor.name!r}"):
        if read is not None and not all(index in range(dimension) for index in read):
            raise InputError(
                f"it reads entries {list(read)} of the state, but the prior has only {dimension}"
                + "; give its `plane`" * hasattr(sensor.model, "plane")
            )
        if getattr(sensor.model, "height_in_state", False) and dimension != 5:
            raise InputError("height_in_state needs the state x, vx, y, vy and height")
        matrix_of(sensor, dimension)
