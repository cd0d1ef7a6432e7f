"""Keep only the likeliest components."""

from typing import ClassVar

import attrs
import numpy as np

from msbirth import Drops, Scan, hookimpl
from msbirth_enhancements._settings import Bools, Floats, Ints, require


@attrs.frozen
class PruneCap:
    """Drops components whose existence is below `threshold`, and all but the best `cap`.

    Of two with the same existence, the lexicographically smaller tuple is the better.
    """

    name = "prune-cap"
    example_settings: ClassVar = ({"threshold": 0.0, "cap": 3},)

    threshold: float = 1e-3
    cap: int | None = None
    """None sets no cap."""

    def __attrs_post_init__(self) -> None:
        require(self.threshold, "prune-cap: threshold", most=1)
        if self.cap is not None:
            require(self.cap, "prune-cap: cap", whole=True)

    @property
    def truncation(self) -> Drops:
        return Drops(self._keeps)

    def _keeps(
        self, scan: Scan, entries: tuple[int, ...], existence: dict[tuple[int, ...], float]
    ) -> bool:
        own = (-existence[entries], entries)
        better = sum((-value, other) < own for other, value in existence.items())
        return existence[entries] >= self.threshold and (self.cap is None or better < self.cap)

    @hookimpl
    def filter_components(self, tuples: Ints, existence: Floats) -> Bools:
        kept = existence >= self.threshold
        if self.cap is not None and np.count_nonzero(kept) > self.cap:
            kept[np.lexsort((*tuples.T[::-1], -existence))[self.cap :]] = False
        return kept
