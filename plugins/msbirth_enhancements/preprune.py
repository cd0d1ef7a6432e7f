"""Leave out the measurements that known tracks probably explain."""

import attrs

from msbirth import Evaluator, Restricts, Scan, hookimpl
from msbirth_enhancements._settings import Bools, require


@attrs.frozen
class Preprune:
    """Removes each measurement whose association probability r_A is above the threshold."""

    name = "preprune"

    threshold: float = 0.999
    """τ_A."""

    def __attrs_post_init__(self) -> None:
        require(self.threshold, "preprune: threshold", most=1)

    @property
    def truncation(self) -> Restricts:
        return Restricts(self._admits)

    def _admits(self, scan: Scan, entries: tuple[int, ...], evaluator: Evaluator) -> bool:
        return all(scan.association[number] <= self.threshold for number in scan.numbers(entries))

    @hookimpl
    def filter_measurements(self, scan: Scan) -> Bools:
        return scan.association <= self.threshold
