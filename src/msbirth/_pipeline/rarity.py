"""How far thresholds on existence must fall for a scene whose births are rare.

A lone detection is a new target with odds of about λ_B p_B / κ. Where those lie below a fixed
threshold, no birth is ever kept, and so a target's evidence never adds up from scan to scan.
"""

import numpy as np

from msbirth._base.state import position
from msbirth.models._setup import Setup
from msbirth.models.sensor import Sensor

# The odds down to which the usual thresholds leave a hundredfold margin.
_USUAL_ODDS = 0.01
_LEAST = 1e-90


def rarity(setup: Setup, rate: float) -> float:
    """The factor for thresholds: 1 in a usual scene, and less where a lone detection is faint."""
    sides = np.sqrt(12 * position(np.diagonal(setup.prior.covariance)))
    side = float(np.exp(np.log(sides).mean())) if len(sides) else 0.0
    shares = [_share(one, side, len(sides)) for one in setup.sensors if one.starts_births]
    return min(max(rate * min(shares, default=1.0) / _USUAL_ODDS, _LEAST), 1.0) if rate else 1.0


def _share(sensor: Sensor, side: float, axes: int) -> float:
    """The part of the prior that lies among the sensor's false alarms, for each one of them."""
    within, bounds = 1.0, getattr(sensor.clutter, "bounds", None)
    lengths = [entry for entry, name in enumerate(sensor.columns) if name in ("range", "x", "y")]
    if bounds is not None and lengths and side:
        reach = np.ptp(bounds[lengths], axis=1).max() * (2 if "range" in sensor.columns else 1)
        within = min(reach / side, 1.0) ** axes
    return within / max(float(getattr(sensor.clutter, "rate", 1.0)), 1e-3)
