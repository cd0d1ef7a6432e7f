"""The existence of the tracks that the first scan starts."""

import numpy as np

from msbirth._base.checks import Floats


def at_first_scan(existence: Floats, rate: float, ceiling: float) -> Floats:
    """The existence of each new track, had λ_B been the number of them that the scan found.

    Every target that came before tracking began is new in the first scan.
    """
    excess = max(existence.sum() / rate, 1.0)
    raised = excess * existence / (1 + (excess - 1) * existence)
    return np.asarray(raised.clip(max=np.maximum(existence, ceiling)))
