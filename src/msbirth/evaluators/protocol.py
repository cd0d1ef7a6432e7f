"""What an evaluator is, and what it returns."""

from collections.abc import Callable
from typing import Protocol, runtime_checkable

import attrs

from msbirth._base.checks import Floats, Ints
from msbirth.models.scan import Scan


@attrs.frozen(eq=False)
class Densities:
    """p_B(x | J) for each of n tuples, at the time of the scan."""

    means: Floats
    """(n, state)"""
    covariances: Floats
    """(n, state, state)"""
    draw: Callable[[Ints], tuple[Floats, Floats]] | None = None
    """For k chosen rows, (k, particles, state) states and (k, particles) weights that sum to 1.

    Called only when particles are wanted. None means that the densities are Gaussian.
    """


@runtime_checkable
class Evaluator(Protocol):
    """Computes ψ̄(J), the prior's average of the tuple's likelihood ratio against clutter.

    `tuples` is (n, sensors): 0 is a miss, j is row j - 1 of that sensor. An answer depends on the
    scan and the tuple alone, not on the batch or on earlier calls; take random numbers from
    `scan.generator`. An evaluator may also have `refusal(scan)`, which returns why it cannot serve
    the scan's models, or None if it can; and `is_cheap = True`, if to ask it again costs less than
    to remember its answer. With `remembers = True` it says that a repeated tuple is no new work, so
    that a sampler may keep the answer and not ask again.
    """

    def log_psi(self, scan: Scan, tuples: Ints, /) -> Floats:
        """(n,) values of log ψ̄; -inf for a tuple of no weight."""

    def densities(self, scan: Scan, tuples: Ints, /) -> Densities:
        """The state's density given each tuple."""
