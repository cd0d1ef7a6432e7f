"""The sensors, prior and motion, checked against each other."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Self

import attrs
import numpy as np

from msbirth._base import checks, limits
from msbirth._base.errors import InputError, blaming
from msbirth._tables.subspace import Subspace
from msbirth.models.priors import GaussianPrior
from msbirth.models.protocols import BirthPrior, Motion
from msbirth.models.sensor import Sensor


@attrs.frozen(eq=False)
class Rig:
    """What stays the same from scan to scan, unless a sensor moves."""

    sensors: tuple[Sensor, ...]
    prior: BirthPrior
    motion: Motion | None
    _subspaces: dict[frozenset[int], Subspace] = attrs.field(factory=dict, repr=False)

    @classmethod
    def checked(cls, sensors: Sequence[Sensor], prior: BirthPrior, motion: Motion | None) -> Self:
        if isinstance(sensors, Sensor) or not all(isinstance(one, Sensor) for one in sensors):
            raise InputError("sensors must be a list of msbirth.Sensor")
        checks.require_number(len(sensors), 1, limits.SENSORS, "the number of sensors")
        name, uses = Counter(sensor.name for sensor in sensors).most_common(1)[0]
        if uses > 1:
            raise InputError(f"{uses} sensors are named {name!r}; each needs a name of its own")
        if not isinstance(prior, BirthPrior):
            raise InputError("prior must have `mean`, `covariance` and `log_density(states)`")
        rig = cls(tuple(sensors), prior, motion)
        square = (rig.dimension, rig.dimension)
        with blaming("prior"):
            checks.require_finite(checks.numbers(prior.mean), "mean")
            checks.require_shape(checks.numbers(prior.covariance), square, "covariance")
            checks.cholesky(checks.numbers(prior.covariance), "covariance")
        if motion is not None:
            if not isinstance(motion, Motion):
                raise InputError("motion must have `period`, `survival` and `transition(elapsed)`")
            for matrix in motion.transition(motion.period):
                checks.require_shape(np.asarray(matrix), square, "for this prior, motion's F and Q")
        rig.observed  # noqa: B018  # raises if a sensor reads past the state
        return rig

    @cached_property
    def dimension(self) -> int:
        return len(self.prior.mean)

    @cached_property
    def width(self) -> int:
        """The number of entries in the longest measurement."""
        return max(sensor.size for sensor in self.sensors)

    @cached_property
    def observed(self) -> frozenset[int]:
        """The entries of the state that some sensor's measurement or detection depends on."""
        everything = range(self.dimension)
        observed: set[int] = set()
        for sensor in self.sensors:
            read = getattr(sensor.model, "observed", None)
            with blaming(f"sensor {sensor.name!r}"):
                if read is not None and not all(index in everything for index in read):
                    raise InputError(
                        f"it reads entries {list(read)} of the state, "
                        f"but the prior has only {self.dimension}"
                    )
                sensor._matrix(self.dimension)
            observed.update(everything if read is None or callable(sensor.detection) else read)
        return frozenset(observed)

    def subspace(self, observed: frozenset[int]) -> Subspace:
        if observed not in self._subspaces:
            self._subspaces[observed] = Subspace.of(self.prior, observed)
        return self._subspaces[observed]

    @cached_property
    def reaches(self) -> list[int]:
        """For each sensor, how many axes of the position one of its measurements can fix."""
        subspace, reaches = self.subspace(self.observed), []
        for sensor in self.sensors:
            if (matrix := sensor._matrix(self.dimension)) is not None:
                axes = subspace.indices[: subspace.positions]
                reaches.append(int(np.linalg.matrix_rank(matrix[:, axes])))
            else:
                reaches.append(sensor.size - (sensor._is_sited and "rate" in sensor.columns[-1]))
        return reaches

    @cached_property
    def is_invertible(self) -> bool:
        return min(self.reaches) >= self.subspace(self.observed).positions

    @cached_property
    def has_foreign_model(self) -> bool:
        """Whether some measurement function is a user's own, which kernels cannot call."""
        return any(
            not one._is_sited and one._matrix(self.dimension) is None for one in self.sensors
        )

    @cached_property
    def has_foreign_part(self) -> bool:
        """The same for any part of the integrand: a model, a detection probability or the prior."""
        detects = any(callable(sensor.detection) for sensor in self.sensors)
        return self.has_foreign_model or detects or self.subspace(self.observed).is_foreign

    @cached_property
    def obstacle_to_closed_form(self) -> str | None:
        """Why ψ̄ is not a Gaussian integral, or None if it is."""
        for sensor in self.sensors:
            if sensor._matrix(self.dimension) is None:
                return f"sensor {sensor.name!r} is not linear"
            if callable(sensor.detection) or sensor.coverage is not None:
                return f"the detection probability of sensor {sensor.name!r} is not constant"
        return None if type(self.prior) is GaussianPrior else "the prior is not Gaussian"
