"""How a target moves between scans, and between a scan and a measurement's own time."""

import attrs
import numpy as np

from msbirth._base import checks
from msbirth._base.algebra import followed_by
from msbirth._base.checks import Floats
from msbirth._base.errors import InputError, blaming
from msbirth._base.limits import MAGNITUDE

_LONGEST = 2 * MAGNITUDE  # from one time to another


@attrs.frozen(kw_only=True)
class ConstantVelocity:
    """Straight motion, disturbed by an acceleration that is drawn anew for each step."""

    acceleration_std: float = attrs.field(validator=checks.between(0))
    dimensions: int = attrs.field(default=2, validator=checks.between(1, 3, whole=True))
    """The number of axes."""
    period: float = attrs.field(default=1.0, validator=checks.between(1 / MAGNITUDE))
    """The time from one scan to the next."""
    survival: float = attrs.field(default=0.99, validator=checks.between(0, 1))
    """The probability that a target lasts one period."""
    height_drift: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(checks.between(0))
    )
    """Makes an object's height the state's last entry, which wanders so far in a unit of time."""

    def transition(self, elapsed: float, /) -> tuple[Floats, Floats]:
        checks.require_number(elapsed, -_LONGEST, _LONGEST, "elapsed")
        size = 2 * self.dimensions + (self.height_drift is not None)
        matrix, noise = np.eye(size), np.zeros((size, size))
        speed = self.acceleration_std * elapsed
        place = speed * elapsed / 2
        for x in range(0, 2 * self.dimensions, 2):
            matrix[x, x + 1] = elapsed
            noise[x, x], noise[x + 1, x + 1] = place * place, speed * speed
            noise[x, x + 1] = noise[x + 1, x] = place * speed
        if self.height_drift:
            noise[-1, -1] = self.height_drift**2 * abs(elapsed)
        return matrix, noise


@attrs.frozen(eq=False)
class LinearMotion:
    """Any F and Q. Over part of a period, F is raised to that power and Q scaled by it."""

    matrix: Floats = attrs.field(converter=checks.frozen)
    """F over one period."""
    noise: Floats = attrs.field(converter=checks.frozen)
    """Q over one period. It may be singular."""
    period: float = attrs.field(default=1.0, validator=checks.between(1 / MAGNITUDE), kw_only=True)
    """The time from one scan to the next."""
    survival: float = attrs.field(default=0.99, validator=checks.between(0, 1), kw_only=True)
    """The probability that a target lasts one period."""

    def __attrs_post_init__(self) -> None:
        with blaming("motion"):
            shape = (len(np.atleast_1d(self.matrix)),) * 2
            for name, array in (("matrix", self.matrix), ("noise", self.noise)):
                checks.require_shape(array, shape, name)
                checks.require_finite(array, name)
            slack = 1e-9 * np.abs(self.noise).max()
            lopsided = np.abs(self.noise - self.noise.T).max() > slack
            if lopsided or np.linalg.eigvalsh(self.noise).min() < -slack:
                raise InputError("noise must be symmetric and positive semi-definite")

    def transition(self, elapsed: float, /) -> tuple[Floats, Floats]:
        checks.require_number(elapsed, -_LONGEST, _LONGEST, "elapsed")
        periods = elapsed / self.period
        if periods >= 0 and periods == round(periods):
            still = np.eye(len(self.matrix)), np.zeros_like(self.noise)
            return followed_by(still, (self.matrix, self.noise), round(periods))
        from scipy.linalg import fractional_matrix_power

        power = fractional_matrix_power(self.matrix, periods)
        if not np.isfinite(power).all() or np.abs(power.imag).max() > 1e-9 * np.abs(power).max():
            raise InputError(f"motion: matrix has no real power {periods:g}, for a time offset")
        return np.asarray(power.real, np.float64), abs(periods) * self.noise
