"""An msbirth enhancement that starts no track from detections inside a box."""

from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

import msbirth


def _box(region: ArrayLike) -> NDArray[np.float64]:
    box = np.array(region, dtype=np.float64)
    if box.shape not in ((2, 2), (3, 2)) or not (box[:, 0] < box[:, 1]).all():
        raise msbirth.InputError(f"region must be [low, high] for x, y (, z); got {box.tolist()}")
    return box


@attrs.frozen(eq=False)
class ExclusionZone:
    """Removes each measurement that by itself places a target inside the box or on its edge."""

    region: NDArray[np.float64] = attrs.field(converter=_box)
    """[low, high] for x, y (, z). An axis that no sensor observes is ignored."""

    name: ClassVar[str] = "exclusion-zone"
    example_settings: ClassVar[list[dict[str, Any]]] = [{"region": [[0, 500], [-200, 300]]}]
    """What `msbirth verify` checks it with."""

    @msbirth.hookimpl
    def filter_measurements(self, scan: msbirth.Scan) -> NDArray[np.bool_]:
        found = msbirth.locate(scan)
        inside = found.located.copy()
        for axis, (low, high) in enumerate(self.region):
            if 2 * axis in found.axes:
                values = found.positions[:, found.axes.index(2 * axis)]
                inside &= (low <= values) & (values <= high)
        return ~inside

    @property
    def truncation(self) -> msbirth.Restricts:
        return msbirth.Restricts(self._admits)

    def _admits(self, scan: msbirth.Scan, entries: tuple[int, ...], _: msbirth.Evaluator) -> bool:
        """The promise, one tuple at a time, written apart from the fast code above."""
        found = msbirth.locate(scan)
        sides = dict(zip((0, 2, 4), self.region.tolist(), strict=False))
        for number in scan.numbers(entries):
            place = zip(found.axes, found.positions[number], strict=True)
            within = (sides[axis][0] <= at <= sides[axis][1] for axis, at in place if axis in sides)
            if found.located[number] and all(within):
                return False
        return True
