"""One scan: checked measurements, with the models that explain them."""

import operator
from collections.abc import Iterable, Sequence
from typing import Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from msbirth._base.checks import Floats, Ints, rectangular
from msbirth._base.errors import InputError
from msbirth._base.lazily import lazily
from msbirth._base.limits import IMPOSSIBLE
from msbirth._base.randomness import random_stream
from msbirth._compile.jit import kernel
from msbirth.models._setup import Setup
from msbirth.models.protocols import BirthPrior, Motion
from msbirth.models.sensor import Sensor, form_of

_DERIVED, _ORIGINAL = ("looked", "counts", "sensor_of", "log_clutter"), "_original"


@attrs.frozen(eq=False, kw_only=True, slots=False)
class Scan:
    """What plugins are given. `AdaptiveBirth.prepare` makes one, and its arrays are read-only.

    To a plugin a look is a sensor at a pose, so "a sensor" below is one look of it. Measurements
    are numbered from 0, look after look: entry j of a tuple, for look s, is number
    `starts[s] + j - 1`.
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
    """For each sensor, its measurements' own (m, d, d) covariances, or None for the model's.

    They include the process noise over each measurement's offset.
    """
    ratios: Floats | None
    """What each measurement's score multiplies its likelihood by, by number; None if all are 1."""
    rate: float
    """λ_B, the expected number of births a scan."""
    number: int
    seed: int
    sensors: tuple[Sensor, ...] = attrs.field(repr=False)
    """The sensors, each at its pose for this scan."""
    sources: Ints = attrs.field(repr=False)
    """For each, its index in `setup.sensors`. Two looks of one sensor have the same."""
    values: Floats = attrs.field(repr=False)
    """(size, widest) all measurements by number, padded with zeros."""
    setup: Setup = attrs.field(repr=False)
    """The `sensors`, `prior` and `motion` that the birth step was built with."""

    @property
    def prior(self) -> BirthPrior:
        return self.setup.prior

    @property
    def motion(self) -> Motion | None:
        return self.setup.motion

    @property
    def size(self) -> int:
        """The number of measurements, over all sensors."""
        return len(self.association)

    @lazily
    def looked(self) -> tuple[bool, ...]:
        """For each sensor, whether it looked. One that did not counts as no miss."""
        return tuple([values is not None for values in self.measurements])

    @lazily
    def counts(self) -> Ints:
        """How many measurements each sensor gave."""
        return self.starts[1:] - self.starts[:-1]

    @lazily
    def sensor_of(self) -> Ints:
        """The index of each measurement's sensor, by number."""
        return np.arange(len(self.measurements)).repeat(self.counts)

    @lazily
    def log_clutter(self) -> Floats:
        """log κ at each measurement, by number. Where κ is 0 it has the floor that ψ̄ uses."""
        plain = [form_of(sensor).log_clutter for sensor in self.sensors]
        logs = np.array(plain, np.float64).repeat(self.counts)
        for look, (sensor, values) in enumerate(zip(self.sensors, self.measurements, strict=True)):
            if plain[look] is None and values is not None and len(values):
                floored = np.maximum(sensor.clutter_intensity(values), IMPOSSIBLE)
                logs[self.starts[look] : self.starts[look + 1]] = np.log(floored)
        logs.flags.writeable = False
        return logs

    def numbers(self, entries: Iterable[int]) -> list[int]:
        """The numbers of the measurements in one tuple."""
        pairs = zip(self.starts.tolist(), map(operator.index, entries), strict=False)
        return [start + j - 1 for start, j in pairs if j]

    def log_unassociated(self, tuples: Ints) -> Floats:
        """(n,) values of log r_U(J), the sum of log(1 - r_A) over each tuple's measurements."""
        if not np.count_nonzero(self.association):
            return np.zeros(len(tuples))
        with np.errstate(divide="ignore"):
            terms = np.log1p(-self.association)[self.starts[:-1] + tuples - 1]
        return np.asarray(np.where(tuples > 0, terms, 0.0).sum(axis=1))

    def generator(self, purpose: str) -> np.random.Generator:
        """A new random stream that depends on the seed, the scan's number and `purpose` alone."""
        return random_stream(self.seed, self.number, purpose)

    def only(self, sensors: Sequence[int]) -> Self:
        """This scan, had only the sensors with these indices looked."""
        chosen = np.isin(np.arange(len(self.measurements)), rectangular(sensors, "sensors"))
        kept = chosen[self.sensor_of]
        pairs = list(zip(chosen, self.measurements, self.noise, strict=True))
        only = attrs.evolve(
            self,
            measurements=tuple(values if stays else None for stays, values, _ in pairs),
            noise=tuple(noise if stays else None for stays, _, noise in pairs),
            starts=np.concatenate([[0], np.cumsum(self.counts * chosen)]),
            association=self.association[kept],
            offsets=None if self.offsets is None else self.offsets[kept],
            ratios=None if self.ratios is None else self.ratios[kept],
            values=self.values[kept],
        )
        only.values.flags.writeable = only.starts.flags.writeable = False
        return only


def with_association(scan: Scan, association: Floats) -> Scan:
    """A copy that keeps what has been worked out of the measurements."""
    copy, known = attrs.evolve(scan, association=association), vars(scan)
    vars(copy).update({name: known[name] for name in _DERIVED if name in known})
    vars(copy)[_ORIGINAL] = unassociated(scan)
    return copy


def unassociated(scan: Scan) -> Scan:
    """The scan that `with_association` made this one from, or else itself."""
    return vars(scan).get(_ORIGINAL, scan)  # type: ignore[no-any-return]


def checked_tuples(scan: Scan, tuples: ArrayLike) -> Ints:
    """`tuples` as kernels need them. Kernels do not check indices, so all must pass here."""
    array, sensors = rectangular(tuples, "tuples"), len(scan.measurements)
    if array.ndim == 1 and not array.size:
        array = array.reshape(0, sensors)
    if array.shape[1:] != (sensors,):
        raise InputError(f"tuples must have shape (n, {sensors}); got {array.shape}")
    if array.dtype != np.int64 or not array.flags.carray:
        if array.dtype.kind not in "iuf" or not (np.abs(array) < 2**62).all() or (array % 1).any():
            raise InputError("tuples must hold whole numbers")
        array = np.array(array, np.int64, order="C")
    if (place := _first_outside(array, scan.starts)) >= 0:
        row, sensor = divmod(place, sensors)
        raise InputError(
            f"sensor {scan.sensors[sensor].name!r}: a tuple's entry must be in "
            f"[0, {scan.counts[sensor]}]; got {array[row, sensor]}"
        )
    return array


@kernel
def _first_outside(tuples: Ints, starts: Ints) -> int:
    """The flat index of the first entry that names no measurement, or -1."""
    for row in range(len(tuples)):
        for sensor in range(tuples.shape[1]):
            if not 0 <= tuples[row, sensor] <= starts[sensor + 1] - starts[sensor]:
                return int(row * tuples.shape[1] + sensor)
    return -1
