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
    """[low, high] for x, y (, z). In a 2-D scene, z is ignored."""

    name: ClassVar[str] = "exclusion-zone"
    example_settings: ClassVar[list[dict[str, Any]]] = [{"region": [[0, 500], [-200, 300]]}]
    """What `msbirth verify` checks it with."""

    @msbirth.hookimpl
    def filter_measurements(self, scan: msbirth.Scan) -> NDArray[np.bool_]:
        found = msbirth.locate(scan)
        axes = min(len(self.region), found.positions.shape[1])
        positions, (low, high) = found.positions[:, :axes], self.region[:axes].T
        inside = ((low <= positions) & (positions <= high)).all(axis=1)
        return np.asarray(~(found.located & inside))

    @property
    def truncation(self) -> msbirth.Restricts:
        return msbirth.Restricts(self._admits)

    def _admits(self, scan: msbirth.Scan, entries: tuple[int, ...], _: msbirth.Evaluator) -> bool:
        """The promise, one tuple at a time, written apart from the fast code above."""
        found = msbirth.locate(scan)
        for number in scan.numbers(entries):
            sides = zip(found.positions[number], self.region, strict=False)
            if found.located[number] and all(low <= at <= high for at, (low, high) in sides):
                return False
        return True
