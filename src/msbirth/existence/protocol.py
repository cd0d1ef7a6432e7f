"""What an existence rule is."""

from typing import Protocol, runtime_checkable

from msbirth._base.checks import Floats, Ints
from msbirth.models.scan import Scan


@runtime_checkable
class ExistenceRule(Protocol):
    """Turns the weights r_U(J) ψ̄(J) of distinct tuples into probabilities that each is a target."""

    @property
    def needs_all_missed(self) -> bool:
        """Whether the all-missed tuple must be among those weighed. It is never a component."""

    def existence(self, scan: Scan, tuples: Ints, log_weights: Floats, /) -> tuple[Floats, bool]:
        """The (n,) probabilities, and whether a bound on work made them approximate."""
