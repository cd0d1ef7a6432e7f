"""Build no component from a tuple that too many sensors missed."""

import attrs
import numpy as np

from msbirth import Drops, Scan, hookimpl
from msbirth_enhancements._settings import Bools, Ints, require


@attrs.frozen
class SkipMissed:
    """Drops tuples with more than `max_missed` misses. A sensor that did not look is no miss."""

    name = "skip-missed"

    max_missed: int = 4

    def __attrs_post_init__(self) -> None:
        require(self.max_missed, "skip-missed: max_missed", whole=True)

    @property
    def truncation(self) -> Drops:
        return Drops(self._keeps)

    def _keeps(self, scan: Scan, entries: tuple[int, ...], existence: object) -> bool:
        misses = [looked and not entry for looked, entry in zip(scan.looked, entries, strict=True)]
        return sum(misses) <= self.max_missed

    @hookimpl
    def filter_tuples(self, scan: Scan, tuples: Ints) -> Bools:
        return np.asarray(sum(scan.looked) - np.count_nonzero(tuples, axis=1) <= self.max_missed)
