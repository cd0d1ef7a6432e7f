"""What the search tells the existence rule beside its tuples, and why a result is approximate.

Each reason is one bit, and `named` gives the names that users see.
"""

from typing import NamedTuple

from msbirth._base.checks import Bools, Floats, Ints

SAMPLED, SUM, SEARCH, BUDGET = 1, 2, 4, 8
_NAMES = {SAMPLED: "sampled", SUM: "sum", SEARCH: "search", BUDGET: "budget"}
# No reason, but kept beside them: the tuple is in the heaviest of the sampled hypotheses.
HEAVIEST = 16

# A tuple whose rivals were not all sought is given no more existence than this.
UNCONTESTED = 0.9


class Notes(NamedTuple):
    floor: float = 0.0
    """Tuples whose existence is below about this were left out."""
    budget: int | None = None
    """The steps of work that the rule may take."""
    cut: int = 0
    """The reasons of the scan as a whole, which hold even if it has no tuple."""
    reasons: Ints | None = None
    """(n,) each tuple's, or None if none has any."""
    drawn: Floats | None = None
    """(n, 2) a SAMPLED tuple's share of the hypotheses, and the log weight that it was drawn by."""

    def rows(self, chosen: Bools) -> "Notes":
        return self._replace(
            reasons=None if self.reasons is None else self.reasons[chosen],
            drawn=None if self.drawn is None else self.drawn[chosen],
        )


def named(bits: int) -> tuple[str, ...]:
    return tuple(name for bit, name in _NAMES.items() if bits & bit) if bits else ()
