"""A look: one sensor's one chance to detect each target, such as a frame, a sweep or a turn.

Where sensors keep their own clocks, call the birth step with a list of looks in place of one array
a sensor. A sensor may have many, one or none, and a tuple then has one entry a look.
"""

import attrs
from numpy.typing import ArrayLike

from msbirth.models.pose import Pose


@attrs.frozen(eq=False)
class Look:
    """What a sensor reported of one look. It is checked when the birth step takes it."""

    sensor: str
    """The sensor's name."""
    measurements: ArrayLike | None
    """(m, d) in the sensor's units. Empty if it saw nothing; None if it did not look after all."""
    offsets: ArrayLike = attrs.field(default=0.0, kw_only=True)
    """The look's time minus the scan's, or (m,) for each measurement, by the sensor's own clock."""
    pose: Pose | ArrayLike | None = attrs.field(default=None, kw_only=True)
    """Where the sensor was, if it moves."""
    association: ArrayLike | None = attrs.field(default=None, kw_only=True)
    """r_A, the (m,) probabilities that the measurements belong to known tracks."""
    noise: ArrayLike | None = attrs.field(default=None, kw_only=True)
    """The measurements' own covariances, (m, d, d) or one (d, d) for all."""
    scores: ArrayLike | None = attrs.field(default=None, kw_only=True)
    """(m,) scores or amplitudes, which the sensor's `score_ratios` turn into `ratios`."""
    ratios: ArrayLike | None = attrs.field(default=None, kw_only=True)
    """(m,) how much likelier each detection's score is of a target than of a false alarm.

    NaN, here or in `scores`, stands for a detection that has none.
    """
