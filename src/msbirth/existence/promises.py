"""What an existence rule may promise of its probabilities.

A rule gives `Marginals` as its attribute `promise`, and `msbirth verify` holds it to that. The
birth step never reads it.
"""

from collections.abc import Callable, Mapping

import attrs

from msbirth._base.checks import between
from msbirth._base.errors import unknown
from msbirth.models.scan import Scan

ByTuple = Mapping[tuple[int, ...], float]
_NAMED = ("normalized", "posterior")


@attrs.frozen
class Marginals:
    """Unless the rule says that it approximated, each tuple's existence is the one defined here."""

    of: str | Callable[[Scan, ByTuple], ByTuple]
    """"posterior", "normalized", or `of(scan, log_weights)` in plain code, both dicts by tuple."""
    tolerance: float = attrs.field(default=1e-6, validator=between(0, 0.5), kw_only=True)
    """The largest error in a probability."""

    def __attrs_post_init__(self) -> None:
        if not callable(self.of) and self.of not in _NAMED:
            raise unknown("existence rule", self.of, _NAMED)
