"""What is far off in a scene, which both health and fitting must deal with first.

`started` mends the slips that a scene can mend, and widens the noise of sensors that disagree.
"""

from collections.abc import Callable
from typing import NamedTuple

import attrs

from msbirth import Scene
from msbirth.calibration._aligning import aligned, loosened, suspects
from msbirth.calibration._evidence import Evidence
from msbirth.calibration._findings import Finding, applied
from msbirth.calibration._fitting import Round
from msbirth.calibration._persistence import cautious
from msbirth.calibration._region import outside
from msbirth.calibration._sample import Sample, Stretches
from msbirth.calibration._slips import Slip, find_slip, in_degrees

_MOST_SLIPS = 3
_LOST = 0.2  # of the others' targets: a sensor that finds more has no slip
_MOSTLY = 0.9  # outside the region, from which it is a slip and not a choice


class Start(NamedTuple):
    scene: Scene
    """The stated one, with the slips mended that a scene can mend."""
    slips: list[Slip]
    evidence: Evidence
    """In which the sensors share their tracks, if they can be brought to."""
    warnings: list[str]
    """Of targets outside the birth region, if it is not so far off as to be a slip."""

    @property
    def is_rough(self) -> bool:
        """Whether the sensors had to be brought together, so that more rounds are needed."""
        pairs = zip(self.scene.sensors, self.evidence.scene.sensors, strict=True)
        return any(
            (stated.noise != used.noise).any()
            or stated.clock_offset != used.clock_offset
            or stated.bias is not used.bias
            for stated, used in pairs
        )


def started(
    stated: Scene, stretches: Stretches, short: Stretches, again: Callable[[Scene], Evidence]
) -> Start:
    """`again` gathers the evidence of `short`, a part of the stretches."""
    scene, slips, warnings = stated, [], []
    if (plain := in_degrees(stated, short)) is not None:
        scene, slips = applied(stated, plain.findings), [plain]
    everyone = [sensor.name for sensor in stated.sensors]
    for remaining in reversed(range(_MOST_SLIPS + 1)):
        wary = cautious(scene, short)
        first = again(wary)
        evidence, slip = aligned(first, again), None
        names, lost = suspects(evidence), suspects(first, _LOST)
        found = outside(loosened(wary, names, 3.0), stretches) if remaining else None
        warnings = [found.warning] if found else []
        if found and found.share >= _MOSTLY:
            slip, warnings = Slip(found.warning, everyone, [found.finding]), []
        if names and lost and remaining and (slip is None or len(lost) < len(everyone)):
            slip = find_slip(wary, stated, stretches, first, lost) or slip
        slips += [slip] if slip else []
        if slip is None or not slip.findings:
            break
        scene = applied(scene, slip.findings)
    return Start(scene, slips, evidence, [] if slips and not slips[-1].findings else warnings)


def merged(slips: list[Slip], findings: list[Finding]) -> list[Finding]:
    """A slip's changes, and then the fit's, which may refine them."""
    known = {
        (one.sensor, one.key): attrs.evolve(one, note=slip.evidence or one.note)
        for slip in slips
        for one in slip.findings
    }
    for one in findings:
        if (rough := known.get((one.sensor, one.key))) is not None:
            one = attrs.evolve(rough, new=one.new, error=one.error)
        known[one.sensor, one.key] = one
    return list(known.values())


def warning_of(slip: Slip, scene: Scene) -> str:
    names = ", ".join(map(repr, slip.names))
    if slip.findings and slip.findings[0].sensor is None:
        return slip.advice
    if len(slip.names) == 1:
        who = "finds no target" if len(scene.sensors) == 1 else "does not agree with the others"
        return f"sensor {names} {who}; {slip.advice} ({slip.evidence})"
    who = "never agree" if len(slip.names) == len(scene.sensors) else "do not agree with the others"
    return f"the sensors {names} {who}; {slip.advice} ({slip.evidence})"


def silences(sample: Sample) -> list[str]:
    """Sensors without a detection, or with none in the time of the others'."""
    silent = [name for name, count in sample.detections.items() if not count]
    warnings = []
    if silent and sample.spans:
        names = ", ".join(map(repr, silent))
        who = f"the sensors {names} have" if len(silent) > 1 else f"sensor {names} has"
        misses = any(sample.looks[name] for name in silent)
        effect = ", and each look counts as a miss" if misses else ""
        warnings.append(
            f"{who} no row with a detection in the whole recording{effect}; check `name` against "
            "the detections, or take the [[sensor]] out of the scene"
        )
    for name, (first, last) in sample.spans.items():
        others = [span for other, span in sample.spans.items() if other != name]
        is_apart = all(last < start or end < first for start, end in others)
        is_leader = len(others) == 1 and name == next(iter(sample.spans))
        if others and is_apart and not is_leader and last > first:
            start, end = max(others, key=lambda span: span[1] - span[0])
            if last - first > 0.5 * (end - start):
                warnings.append(
                    f"sensor {name!r} has rows from time {first:.15g} to {last:.15g}, when no "
                    f"other has any; if its clock is off, add about {first - start:.10g} to its "
                    "clock_offset"
                )
    return warnings


def disagreements(last: Round) -> list[str]:
    """Of the sensors that miss nearly all that the others see."""
    names = []
    for witness in last.evidence.witnesses:
        chances = witness.chances
        seen = chances.hit[chances.is_others]
        if len(witness.returns.values) and len(seen) >= 10 and seen.mean() < 0.03:
            names += [witness.returns.sensor.name] * (witness.returns.sensor.persistence == 1)
    return [
        f"sensor {name!r} misses nearly all that the others see, and no usual slip explains it; "
        "check its position, model, coverage and clock_offset"
        for name in names
    ]
