"""Several returns from one target in one look, as false alarms that follow a detection.

The returns of a look are put in an order that depends on their values alone, and each raises κ for
those that come after it. So the first of a cluster keeps all its evidence and the others start no
target, while two real targets side by side still gain a little with every look.
"""

import math

import attrs
import numpy as np

from msbirth._base import checks
from msbirth._base.checks import Floats
from msbirth._base.errors import InputError
from msbirth._base.limits import MAGNITUDE
from msbirth._compile.jit import kernel
from msbirth.models._rows import wrap

_BEYOND = 80.0  # a squared distance, past which an echo is less likely than rounding
_SCRAMBLE = 1e3 * math.pi


@attrs.frozen(eq=False)
class Echoes:
    """The further returns that come with a detection."""

    rate: float = attrs.field(validator=checks.between(0))
    """How many, on average."""
    std: Floats = attrs.field(converter=checks.frozen)
    """Of each entry of an echo minus the detection: √2 `noise_std` for a second measurement."""
    offset: Floats | None = attrs.field(default=None, converter=checks.frozen_or_none)
    """The mean of that difference, as of a reflection that lies behind its target. 0 if None."""

    def __attrs_post_init__(self) -> None:
        checks.require_finite(self.std, "the std of echoes")
        if self.std.ndim != 1 or not (self.std >= 1 / MAGNITUDE).all():
            raise InputError(f"the std of echoes must be positive numbers; got {self.std.tolist()}")
        if self.offset is not None:
            checks.require_shape(self.offset, self.std.shape, "the offset of echoes")
            checks.require_finite(self.offset, "the offset of echoes")


def echo_intensity(echoes: Echoes, look: Floats, periods: Floats) -> Floats:
    """(m,) what the earlier returns of a look add to κ at each. Callers check the shapes."""
    if len(look) < 2:
        return np.zeros(len(look))
    points, turns = np.array(look / echoes.std, order="C"), periods / echoes.std
    shift = np.zeros(len(turns)) if echoes.offset is None else echoes.offset / echoes.std
    sums = np.empty((2, len(look)))
    _sum_neighbours(points, turns, -shift, False, sums[0])
    # First comes the return that best explains the others. Between two that explain each other, a
    # rule such as "the nearer" would bias the tracks, so the far digits of their values decide.
    order = np.lexsort((np.sin(_SCRAMBLE * points.sum(axis=1)), -sums[0].round(6)))
    _sum_neighbours(points[order], turns, shift, True, sums[1])
    sums[0, order] = sums[1]
    return np.asarray(sums[0] * (echoes.rate / (math.sqrt(math.tau) * echoes.std).prod()))


@kernel
def _sum_neighbours(
    points: Floats, turns: Floats, shift: Floats, earlier_only: bool, sums: Floats
) -> None:
    """For each point, the sum of exp(-½ |point - other - shift|²) over other points."""
    for row in range(len(points)):
        sums[row] = 0.0
        for other in range(row if earlier_only else len(points)):
            square = 0.0
            for entry in range(len(turns)):
                difference = points[row, entry] - points[other, entry] - shift[entry]
                square += wrap(difference, turns[entry]) ** 2
            if square < _BEYOND and other != row:
                sums[row] += math.exp(-0.5 * square)
