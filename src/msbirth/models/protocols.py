"""What a user implements to describe a sensor, a prior or a motion that msbirth lacks.

Every function takes a batch, one state or measurement a row, and plain NumPy is enough. A state is
x, vx, y, vy (, z, vz), then anything else.
"""

from typing import Protocol, runtime_checkable

from msbirth._base.checks import Floats


@runtime_checkable
class MeasurementModel(Protocol):
    """A function h of the state, seen through Gaussian noise.

    A model may also have:

    - `periods`: (d,) the full turn of each angle in the measurement, 0 for the other entries.
    - `observed`: the indices of the state that h reads. Without it, all count as read.
    - `columns`: the name of each entry in a detections file.
    - `noise_of(measurements)`: (m, d, d) covariances, where the noise follows the measurement.
    - `at(pose)`: the same model at a `Pose`, for a sensor that moves.
    """

    @property
    def noise(self) -> Floats:
        """R, the (d, d) covariance of the noise."""

    def measure(self, states: Floats, /) -> Floats:
        """h: the (n, d) noise-free measurements of (n, state) states."""


class Detection(Protocol):
    """p_D, as a function of the state."""

    def __call__(self, states: Floats, /) -> Floats:
        """The (n,) probabilities that the sensor detects targets in (n, state) states."""


class Clutter(Protocol):
    """κ, the intensity of Poisson false alarms."""

    def __call__(self, measurements: Floats, /) -> Floats:
        """The (m,) expected false alarms a look and unit volume, at (m, d) measurements."""


@runtime_checkable
class BirthPrior(Protocol):
    """p_B, the density of a new target's state. Its moments tell evaluators where to look."""

    @property
    def mean(self) -> Floats:
        """(state,)"""

    @property
    def covariance(self) -> Floats:
        """(state, state)"""

    def log_density(self, states: Floats, /) -> Floats:
        """(n,) for (n, state) states; -inf outside the support."""


@runtime_checkable
class Motion(Protocol):
    """Linear motion with Gaussian process noise."""

    @property
    def period(self) -> float:
        """The time from one scan to the next."""

    @property
    def survival(self) -> float:
        """The probability that a target lasts one period."""

    def transition(self, elapsed: float, /) -> tuple[Floats, Floats]:
        """F and Q over `elapsed`, which is negative for a measurement older than its scan."""
