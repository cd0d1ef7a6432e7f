"""What a scan's sensors and prior allow: a closed form, a compiled path, a position from one look.

`rig_of(scan)` gives the `Rig`, which all scans of the same fixed sensors share. `subspace_of(scan)`
gives the part of the state that kernels work on.
"""

from functools import cached_property

import attrs
import numpy as np

from msbirth._base.checks import Bools, Floats
from msbirth._base.state import AXIS_ENTRIES, position_entries
from msbirth._tables.memo import once_each, whatever_the_association
from msbirth._tables.subspace import Subspace
from msbirth.models._setup import Setup
from msbirth.models.measurement import Position
from msbirth.models.priors import GaussianPrior
from msbirth.models.protocols import BirthPrior
from msbirth.models.scan import Scan
from msbirth.models.sensor import Sensor, form_of, matrix_of

Entries = frozenset[int]

_MOST_RIGS = 32


@attrs.frozen(eq=False, slots=False)
class Rig:
    """The sensor of each look, at its pose, and the prior."""

    sensors: tuple[Sensor, ...]
    prior: BirthPrior
    _subspaces: dict[tuple[Entries, Entries], Subspace] = attrs.field(factory=dict, repr=False)

    @cached_property
    def dimension(self) -> int:
        return len(self.prior.mean)

    @cached_property
    def width(self) -> int:
        """The number of entries in the longest measurement."""
        return max(sensor.size for sensor in self.sensors)

    @cached_property
    def founders(self) -> Bools:
        """Which looks may start a birth."""
        return np.array([sensor.starts_births for sensor in self.sensors], np.bool_)

    @cached_property
    def certain(self) -> list[int]:
        """The looks that cannot miss."""
        return [index for index, sensor in enumerate(self.sensors) if sensor.detection == 1]

    @cached_property
    def observed(self) -> Entries:
        """The entries of the state that some sensor's measurement or detection depends on."""
        if any(callable(sensor.detection) for sensor in self.sensors):
            return frozenset(range(self.dimension))
        return self._measured

    @cached_property
    def _measured(self) -> Entries:
        reads = (getattr(sensor.model, "observed", None) for sensor in self.sensors)
        return frozenset().union(*(range(self.dimension) if one is None else one for one in reads))

    @cached_property
    def _axes(self) -> Entries:
        """The entries of the position that some sensor measures."""
        axes = set(position_entries(self.dimension))
        for sensor in self.sensors:
            is_body = getattr(sensor.model, "height_in_state", False)
            if (form_of(sensor).is_sited and not is_body) or type(sensor.model) is Position:
                axes.update(set(AXIS_ENTRIES) & set(sensor.model.observed))  # type: ignore[attr-defined]
        return self._measured & axes

    def subspace(self, observed: Entries) -> Subspace:
        if (key := (observed, self._axes)) not in self._subspaces:
            self._subspaces[key] = Subspace.of(self.prior, *key)
        return self._subspaces[key]

    @cached_property
    def reaches(self) -> list[int]:
        """For each sensor, how many axes of the position one of its measurements can fix."""
        subspace, reaches = self.subspace(self.observed), []
        for sensor in self.sensors:
            if (matrix := matrix_of(sensor, self.dimension)) is not None:
                axes = subspace.indices[: subspace.positions]
                reaches.append(int(np.linalg.matrix_rank(matrix[:, axes])))
            else:
                reaches.append(
                    sensor.size - (form_of(sensor).is_sited and "rate" in sensor.columns[-1])
                )
        return reaches

    @cached_property
    def is_invertible(self) -> bool:
        return min(self.reaches) >= self.subspace(self.observed).positions

    @cached_property
    def has_even_clutter(self) -> bool:
        return all(form_of(sensor).log_clutter is not None for sensor in self.sensors)

    @cached_property
    def has_linear_model(self) -> bool:
        return any(matrix_of(sensor, self.dimension) is not None for sensor in self.sensors)

    @cached_property
    def has_foreign_model(self) -> bool:
        """Whether some measurement function is a user's own, which kernels cannot call."""
        return any(
            not form_of(one).is_sited and matrix_of(one, self.dimension) is None
            for one in self.sensors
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
            if matrix_of(sensor, self.dimension) is None:
                return f"sensor {sensor.name!r} is not linear"
            if callable(sensor.detection) or sensor.coverage is not None:
                return f"the detection probability of sensor {sensor.name!r} is not constant"
        return None if type(self.prior) is GaussianPrior else "the prior is not Gaussian"


@once_each
def declared_rig(setup: Setup) -> Rig:
    return Rig(setup.sensors, setup.prior)


@once_each
def rig_of(scan: Scan) -> Rig:
    declared = declared_rig(scan.setup)
    if scan.sensors is declared.sensors:
        return declared
    if not set(declared.sensors).issuperset(scan.sensors):  # a pose makes a new sensor
        return attrs.evolve(declared, sensors=scan.sensors)
    if len(known := _rigs_by_looks(declared)) > _MOST_RIGS:
        known.clear()
    if (rig := known.get(scan.sensors)) is None:
        rig = known[scan.sensors] = attrs.evolve(declared, sensors=scan.sensors)
    return rig


@once_each
def _rigs_by_looks(_: Rig) -> dict[tuple[Sensor, ...], Rig]:
    return {}


@whatever_the_association
def transitions_of(scan: Scan) -> Floats:
    """F for each distinct offset, in rising order."""
    assert scan.motion is not None
    assert scan.offsets is not None
    offsets, dimension = np.unique(scan.offsets).tolist(), len(scan.prior.mean)
    matrices = [scan.motion.transition(offset)[0] for offset in offsets]
    return np.reshape(matrices, (-1, dimension, dimension))


@once_each
def subspace_of(scan: Scan) -> Subspace:
    rig = rig_of(scan)
    if scan.offsets is None:
        return rig.subspace(rig.observed)
    coupled = transitions_of(scan)[:, list(rig.observed)].any(axis=(0, 1))
    return rig.subspace(rig.observed.union(np.flatnonzero(coupled).tolist()))
