"""The two readings of a box that may be cut short, for the birth step and for a tracker."""

import math

from msbirth._compile.jit import inline


@inline
def two_readings(hidden: float, residual: float, extent: float) -> tuple[float, float]:
    """χ² of a box's bottom, and the probability that the feet are in view.

    With probability `hidden` they are not, and the box ends anywhere above them. `residual` and
    `extent`, the whole body's height in the image, are in standard deviations.
    """
    cut = hidden * math.sqrt(math.tau) / (max(extent, 1.0) + math.sqrt(math.pi / 2))
    if residual > 0:
        return residual * residual - 2 * math.log(1 - hidden + cut), 1.0
    whole = (1 - hidden) * math.exp(-0.5 * residual * residual)
    return -2 * math.log(whole + cut), whole / (whole + cut)
