"""One scan: checked measurements, with the models that explain them."""

import zlib
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Self

import attrs
import numpy as np

from msbirth._checks import Floats, Ints
from msbirth.models.protocols import BirthPrior, Motion
from msbirth.models.rig import Rig
from msbirth.models.sensor import Sensor
from msbirth.models.tables import Tables, tabulate


def random_stream(seed: int, scan: int, purpose: str) -> np.random.Generator:
    return np.random.default_rng([zlib.crc32(purpose.encode()), scan, seed])


@attrs.frozen(eq=False, kw_only=True)
class Scan:
    """What plugins are given. `AdaptiveBirth.prepare` makes one, and its arrays are read-only.

    The scan's measurements are numbered from 0, sensor after sensor: entry j of a tuple, for
    sensor s, is measurement number `starts[s] + j - 1`.
    """

    measurements: tuple[Floats | None, ...]
    """One (m, d) array a sensor; None for one that did not look."""
    starts: Ints
    """(sensors + 1,) the number of each sensor's first measurement, then the total."""
    association: Floats
    """r_A, by measurement number."""
    offsets: Floats | None
    """Each measurement's time minus the scan's, by number; None if all are 0."""
    noise: tuple[Floats | None, ...]
    """For each sensor, its measurements' own (m, d, d) covariances, or None for the model's."""
    rate: float
    """λ_B, the expected number of births a scan."""
    number: int
    seed: int
    _rig: Rig = attrs.field(repr=False)
    _values: Floats = attrs.field(repr=False)

    @property
    def sensors(self) -> tuple[Sensor, ...]:
        """The sensors, each at its pose for this scan."""
        return self._rig.sensors

    @property
    def prior(self) -> BirthPrior:
        return self._rig.prior

    @property
    def motion(self) -> Motion | None:
        return self._rig.motion

    @property
    def size(self) -> int:
        """The number of measurements, over all sensors."""
        return len(self.association)

    @cached_property
    def looked(self) -> tuple[bool, ...]:
        """For each sensor, whether it looked. One that did not counts as no miss."""
        return tuple(values is not None for values in self.measurements)

    @cached_property
    def sensor_of(self) -> Ints:
        """The index of each measurement's sensor, by number."""
        return np.repeat(np.arange(len(self.measurements)), self.starts[1:] - self.starts[:-1])

    def numbers(self, entries: Iterable[int]) -> list[int]:
        """The numbers of the measurements in one tuple."""
        return [int(start + j - 1) for start, j in zip(self.starts, entries, strict=False) if j]

    def log_unassociated(self, tuples: Ints) -> Floats:
        """(n,) values of log r_U(J), the sum of log(1 - r_A) over each tuple's measurements."""
        if not self.association.any():
            return np.zeros(len(tuples))
        terms = self._tables.measurements["log_unassociated"][self.starts[:-1] + tuples - 1]
        return np.asarray(np.where(tuples > 0, terms, 0.0).sum(axis=1))

    def generator(self, purpose: str) -> np.random.Generator:
        """A new random stream that depends on the seed, the scan's number and `purpose` alone."""
        return random_stream(self.seed, self.number, purpose)

    def only(self, sensors: Sequence[int]) -> Self:
        """This scan, had only the sensors with these indices looked."""
        chosen = np.isin(np.arange(len(self.measurements)), sensors)
        kept = chosen[self.sensor_of]
        pairs = list(zip(chosen, self.measurements, self.noise, strict=True))
        return attrs.evolve(
            self,
            measurements=tuple(values if stays else None for stays, values, _ in pairs),
            noise=tuple(noise if stays else None for stays, _, noise in pairs),
            starts=np.concatenate([[0], np.cumsum(np.diff(self.starts) * chosen)]),
            association=self.association[kept],
            offsets=None if self.offsets is None else self.offsets[kept],
            values=self._values[kept],
        )

    @cached_property
    def _tables(self) -> Tables:
        return tabulate(self)
