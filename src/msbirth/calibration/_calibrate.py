"""Fitting a scene to a recording, with no truth.

    fitted = calibrate(scene, scans)
    print(fitted)
    birth = AdaptiveBirth.from_scene(fitted.scene)

A few scans first show what is far off: a slip, or sensors that disagree. The fit then settles on
those scans, and is finished on as much of the recording as a fixed amount of work allows.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import attrs

from msbirth import InputError, Scene
from msbirth._base.checks import Floats
from msbirth._base.errors import unknown
from msbirth.calibration._evidence import Evidence
from msbirth.calibration._findings import Finding, applied
from msbirth.calibration._fitting import Keeps, Round, gather_as, refine
from msbirth.calibration._sample import Sample, Stretches, cost_of, shortened
from msbirth.calibration._starting import (
    Start,
    disagreements,
    merged,
    silences,
    started,
    warning_of,
)

_BUDGET, _SHORT = 90_000, 9_000  # in detections
_GROUPS = {
    "bias": ("bias",),
    "clock": ("clock_offset",),
    "noise": ("noise_std", "covariance"),
    "detection": ("detection", "falloff"),
    "clutter": ("clutter_rate", "clutter_patches", "starts_births", "persistence"),
    "echoes": ("echoes",),
    "scores": ("score_ratios",),
    "motion": ("motion.acceleration_std",),
    "births": ("birth.rate", "birth.prior.region"),
}


class Residuals(NamedTuple):
    """What a picture of one sensor needs."""

    times: Floats
    """(n,) of its hits."""
    errors: Floats
    """(n, d) their residuals under the fitted scene, over its noise."""
    false_alarms: Floats
    """(m, d) the detections that no trusted track took."""
    places: Floats | None
    """(m, axes) where those lie, if the sensor moves and its detections tell."""


@attrs.frozen(eq=False, kw_only=True)
class Calibration:
    """Print it for a report."""

    scene: Scene
    """The fitted scene. Whatever the data do not move is as it was."""
    findings: tuple[Finding, ...]
    """One for each key that was looked at."""
    warnings: tuple[str, ...]
    """What is wrong and could not be mended."""
    tracks: int
    """How many tracks the fit rests on."""
    scans: int
    """How many scans: all, or evenly spread stretches of a long recording."""
    residuals: Mapping[str, Residuals] = attrs.field(repr=False)
    """By sensor."""

    @property
    def changes(self) -> tuple[Finding, ...]:
        return tuple(finding for finding in self.findings if finding.verdict == "changed")

    def __str__(self) -> str:
        lines = [f"Fitted to {self.tracks:,} tracks in {self.scans:,} scans."]
        lines.append("Changed, ± one standard error:" if self.changes else "Nothing was changed.")
        lines += [f"  {finding}" for finding in self.changes]
        titles = {"agrees": "Borne out:", "undetermined": "Left alone, as the data can't tell:"}
        for verdict, title in titles.items():
            groups: dict[tuple[str, str], list[str]] = defaultdict(list)
            for one in self.findings:
                if one.verdict == verdict:
                    groups[one.key, one.note * (verdict != "agrees")].append(one.sensor or "")
            lines += [title] * bool(groups)
            for (key, note), names in groups.items():
                whose = "all" if len(names) == len(self.scene.sensors) > 2 else ", ".join(names)
                lines.append(f"  {key}{f' of {whose}' * any(names)}{f': {note}' * bool(note)}")
        return "\n".join(lines)


def calibrate(
    scene: Scene,
    scans: Iterable[Any],
    *,
    keep: Collection[str] = (),
    progress: Callable[[str], object] | None = None,
) -> Calibration:
    """Fit the sensors' models and the birth rate to a recording.

    Args:
        scene: The start. Its sensors may be off by many times their noise.
        scans: In order of time. Each has `looks` and a `time`, as those of `read_scans` and
            `Scanner` do. Or each is a list of looks, or of one array a sensor, a period apart.
        keep: What is not to change: any of bias, clock, noise, detection, clutter, echoes, scores,
            motion and births; for one sensor alone as in "radar:bias".
        progress: Told, in a few words, of each pass over the data before it begins.
    """
    sample, keeps = Sample(scene, _BUDGET), _keeping(scene, keep)
    for scan in scans:
        sample.add(scan)
    if not any(sample.detections.values()):
        raise InputError("there are no detections to calibrate from")

    def again(words: str, stretches: Stretches, tried: Scene) -> Evidence:
        if progress is not None:
            progress(words)
        return gather_as(tried, scene, stretches)

    whole = sample.stretches
    short = shortened(whole, _SHORT)
    briefly = partial(again, "bringing the sensors together", short)
    start = started(scene, whole, short, briefly)
    slips = [
        slip._replace(findings=()) if any(keeps(f.sensor, f.key) for f in slip.findings) else slip
        for slip in start.slips
    ]
    unmended = [warning_of(slip, scene) for slip in slips if not slip.findings]
    warnings = [*silences(sample), *start.warnings, *unmended]
    last = None if unmended else _fitted(start, short, whole, again, keeps)
    if last is None:
        warnings.append("no track could be trusted, so the scene is left as it was")
        return Calibration(
            scene=scene,
            findings=(),
            warnings=tuple(warnings),
            tracks=0,
            scans=sample.scans,
            residuals={},
        )
    warnings += disagreements(last)
    findings = merged(slips, last.findings)
    return Calibration(
        scene=applied(scene, findings),
        findings=tuple(findings),
        warnings=tuple(warnings),
        tracks=int(last.evidence.trusted.sum()),
        scans=len(last.evidence.steps),
        residuals=_residuals(last),
    )


def _fitted(
    start: Start,
    short: Stretches,
    whole: Stretches,
    again: Callable[[str, Stretches, Scene], Evidence],
    keeps: Keeps,
) -> Round | None:
    stated, evidence, thoroughly = start.scene, start.evidence, partial(again, "fitting", whole)
    if cost_of(short) < cost_of(whole):
        scene = evidence.scene
        if evidence.trusted.any() and start.is_rough:
            last = refine(stated, evidence, partial(again, "narrowing", short), 4, keeps)
            scene = applied(stated, last.findings)
        evidence = thoroughly(scene)
    rounds = 3 if cost_of(whole) > _BUDGET / 3 else 5
    return refine(stated, evidence, thoroughly, rounds, keeps) if evidence.trusted.any() else None


def _keeping(scene: Scene, keep: Collection[str]) -> Keeps:
    if isinstance(keep, str):
        raise InputError(f"keep must be a list, such as [{keep!r}]")
    kept, names = set(), [sensor.name for sensor in scene.sensors]
    for item in keep:
        name, _, group = str(item).rpartition(":")
        if group not in _GROUPS:
            raise unknown("thing to keep:", group, _GROUPS)
        if name and name not in names:
            raise unknown("sensor to keep:", name, names)
        kept |= {(name, key) for key in _GROUPS[group]}
    return lambda name, key: not kept.isdisjoint({(name, key), ("", key)})


def _residuals(last: Round) -> dict[str, Residuals]:
    found, paths = {}, last.evidence.paths
    for witness, errors in zip(last.evidence.witnesses, last.offsets.residuals, strict=True):
        returns, hits = witness.returns, witness.hits
        found[returns.sensor.name] = Residuals(
            paths.times[paths.scan[hits.node]] + returns.offsets[hits.rows],
            errors / returns.noise[hits.rows].diagonal(0, 1, 2) ** 0.5,
            returns.values[witness.leftover],
            returns.places(witness.leftover) if returns.moves else None,
        )
    return found
