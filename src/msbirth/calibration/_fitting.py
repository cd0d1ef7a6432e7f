"""Fitting a scene to stretches of a recording: track, estimate, and track again.

Every round estimates each key afresh and holds it against the stated scene, so a key that the data
do not move ends as it began. Sensors that disagree are first brought together by `_aligning`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from msbirth import Scene
from msbirth.calibration._clutter import fit_clutter
from msbirth.calibration._evidence import Evidence, gather
from msbirth.calibration._findings import Finding, applied
from msbirth.calibration._motion import fit_motion
from msbirth.calibration._noise import Spread, fit_noise, spread_of
from msbirth.calibration._offsets import Offsets, fit_offsets
from msbirth.calibration._persistence import fit_persistence
from msbirth.calibration._rates import fit_birth_rate, fit_detection, fit_scores
from msbirth.calibration._sample import Stretches, retimed

Keeps = Callable[[str | None, str], bool]
"""By a sensor's name and a key, whether it is to stay as stated."""


class Round(NamedTuple):
    evidence: Evidence
    findings: list[Finding]
    offsets: Offsets
    spreads: list[Spread]


def keeps_nothing(_sensor: str | None, _key: str) -> bool:
    return False


def gather_as(scene: Scene, read_with: Scene, stretches: Stretches) -> Evidence:
    return gather(scene, retimed_for(scene, read_with, stretches))


def retimed_for(scene: Scene, read_with: Scene, stretches: Stretches) -> Stretches:
    """Scans that were grouped by the clocks of one scene, by those of another."""
    pairs = zip(scene.sensors, read_with.sensors, strict=True)
    changes = {new.name: new.clock_offset - old.clock_offset for new, old in pairs}
    return retimed(stretches, changes, scene.motion.period)


def estimate(stated: Scene, evidence: Evidence, keeps: Keeps, compact: bool = True) -> Round:
    offsets = fit_offsets(stated, evidence, keeps)
    findings, spreads = [fit_birth_rate(stated, evidence)], []
    lasting = max(offsets.lasting.max(), *(one.persistence for one in evidence.scene.sensors))
    findings += fit_motion(stated, evidence, offsets, lasting)
    for sensor, witness, residuals in zip(
        stated.sensors, evidence.witnesses, offsets.residuals, strict=True
    ):
        spreads.append(spread_of(evidence, witness, residuals))
        findings += [finding for finding in offsets.findings if finding.sensor == sensor.name]
        findings.append(fit_noise(sensor, witness, spreads[-1], lasting))
        findings += fit_persistence(sensor, evidence, witness)
        findings += fit_detection(sensor, evidence, witness)
        findings += fit_clutter(stated, sensor, witness, compact=compact)
        findings += fit_scores(sensor, witness)
    findings = [one for one in findings if not keeps(one.sensor, one.key)]
    return Round(evidence, findings, offsets, spreads)


def refine(
    stated: Scene,
    evidence: Evidence,
    again: Callable[[Scene], Evidence],
    rounds: int,
    keeps: Keeps,
) -> Round:
    """Estimate from the evidence, and from new evidence, until the scene stays as it is."""
    for remaining in reversed(range(rounds)):
        last = estimate(stated, evidence, keeps)
        scene = applied(stated, last.findings)
        if not remaining or _is_settled(last, scene):
            break
        following = again(scene)
        if not following.trusted.any():
            break
        evidence = following
    return last


def _is_settled(last: Round, scene: Scene) -> bool:
    before, after = (
        one.motion.transition(one.motion.period)[1] for one in (last.evidence.scene, scene)
    )
    if not np.allclose(before, after, rtol=0.2, atol=0):
        return False
    for new, witness, step in zip(
        scene.sensors, last.evidence.witnesses, last.offsets.steps, strict=True
    ):
        old, hits = witness.returns.sensor, witness.hits
        moved = hits.design @ step
        if np.einsum("ni,nij,nj->", moved, hits.weights, moved) > 0.04 * len(moved):
            return False
        if not all(
            np.allclose(*pair, rtol=0.08, atol=0)
            for pair in zip(_gist(old), _gist(new), strict=True)
        ):
            return False
    return True


def _gist(own: Any) -> list[Any]:
    """The few numbers by which to see that a sensor's model still moves."""
    patches = getattr(own.clutter, "patches", ())
    return [
        np.diagonal(own.noise) ** 0.5,
        0 if callable(own.detection) else own.detection,
        0 if own.falloff is None else own.falloff[0],
        getattr(own.clutter, "rate", 0) + 0.1,
        sum(patch.rate for patch in patches),
        0 if own.echoes is None else own.echoes.rate,
        own.starts_births,
        own.persistence,
        own.score_ratios is None,
    ]
