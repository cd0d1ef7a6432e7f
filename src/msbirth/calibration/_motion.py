"""How much the targets accelerate: the process noise under which their paths are likeliest."""

import math

import attrs
import numpy as np

from msbirth import ConstantVelocity, Scene
from msbirth.calibration._evidence import Evidence
from msbirth.calibration._findings import LASTING, SIGNIFICANT, Finding, rounded
from msbirth.calibration._offsets import Offsets
from msbirth.calibration._smoother import smooth

_KEY = "motion.acceleration_std"
_STEP = 0.5  # of its log
_STEEPEST = 4.0  # the factor by which it may fall below the stated: the next target may turn more
_NEGLIGIBLE = 0.2


def fit_motion(
    stated: Scene, evidence: Evidence, offsets: Offsets, lasting: float
) -> list[Finding]:
    """Errors that last pass for motion. Where they do, it may be lowered but not raised."""
    motion, used = stated.motion, evidence.scene.motion
    if not (isinstance(motion, ConstantVelocity) and isinstance(used, ConstantVelocity)):
        return []
    old, paths = motion.acceleration_std, evidence.paths
    if not old:
        return []
    pulls = (
        evidence.pulls[..., :1] - evidence.pulls[..., 1:] @ np.concatenate(offsets.steps)[:, None]
    )

    def likelihood(step: float) -> float:
        tried = attrs.evolve(used, acceleration_std=used.acceleration_std * math.exp(step))
        chain = paths.chain(attrs.evolve(evidence.scene, motion=tried))
        gains = smooth(chain, evidence.information, pulls).log_gains
        return float(gains[evidence.trusted[paths.track]].sum())

    lower, middle, upper = map(likelihood, (-_STEP, 0, _STEP))
    slope, curvature = (upper - lower) / (2 * _STEP), (2 * middle - lower - upper) / _STEP**2
    curvature = max(curvature, abs(slope) / (2 * _STEP))
    if curvature < 10 * lasting:
        return [Finding(None, _KEY, "undetermined", old, old, note="the paths are too short")]
    new = max(used.acceleration_std * math.exp(slope / curvature), old / _STEEPEST)
    error = math.sqrt(lasting / curvature)
    if abs(math.log(new / old)) < max(SIGNIFICANT * error, _NEGLIGIBLE):
        return [Finding(None, _KEY, "agrees", old, old, rounded(new * error, 2))]
    if new > old and lasting > LASTING:
        return [
            Finding(None, _KEY, "undetermined", old, old, note="lasting errors pass for motion")
        ]
    return [Finding(None, _KEY, "changed", old, rounded(new), rounded(new * error, 2))]
