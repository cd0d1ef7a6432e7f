"""A start for fitting, where the sensors disagree too much to share a track.

The noise of those that disagree is widened. That scene, or the offsets that it shows, is taken if
it makes the detections likelier.
"""

import math
from collections.abc import Callable, Collection

import attrs

from msbirth import Scene
from msbirth.calibration._clutter import fit_clutter
from msbirth.calibration._evidence import Evidence
from msbirth.calibration._findings import applied, is_box
from msbirth.calibration._noise import widened
from msbirth.calibration._offsets import fit_offsets

_AGREES = 0.7  # the share of expected detections that it finds of the others' targets
_BEYOND_CHANCE = 10.0  # in log-likelihood: wide noise finds a track or two in any clutter
_WIDTHS = 3.0, 9.0


def suspects(evidence: Evidence, below: float = _AGREES) -> list[str]:
    """The sensors that detect things, but not what the others see. The worst comes first."""
    shares = {}
    for witness in evidence.witnesses:
        share = witness.agreement
        if math.isnan(share):
            share = float(len(witness.hits.rows) > 0)
        if share < below and len(witness.returns.values):
            shares[witness.returns.sensor.name] = share
    return sorted(shares, key=shares.__getitem__)


def loosened(scene: Scene, names: Collection[str], factor: float) -> Scene:
    sensors = [
        widened(one, factor) if one.name in names and not is_box(one) else one
        for one in scene.sensors
    ]
    return attrs.evolve(scene, sensors=sensors)


def aligned(evidence: Evidence, again: Callable[[Scene], Evidence]) -> Evidence:
    if not (names := suspects(evidence)):
        return evidence
    # Wide noise would make tracks of a patch of clutter, so patches come first.
    scene = evidence.scene
    clutter = [
        finding
        for sensor, witness in zip(scene.sensors, evidence.witnesses, strict=True)
        for finding in fit_clutter(scene, sensor, witness, compact=False)
        if finding.key == "clutter_patches" and finding.verdict == "changed" and finding.new
    ]
    if clutter:
        scene = applied(scene, clutter)
        evidence = again(scene)
    for width in _WIDTHS:
        wide = again(loosened(scene, names, width))
        tried = [wide]
        offsets = fit_offsets(scene, wide, lambda *_: False).findings
        if any(finding.verdict == "changed" for finding in offsets):
            tried.append(again(applied(scene, offsets)))
        best = max(tried, key=lambda one: one.log_likelihood)
        if best.log_likelihood > evidence.log_likelihood + _BEYOND_CHANCE:
            evidence = best
        if not suspects(evidence):
            break
    return evidence
