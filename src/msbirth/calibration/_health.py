"""How each sensor is doing, and whether the data contradict the scene.

    health = Health(scene)
    for scan in scans:
        health.add(scan)
    report = health.report()

Any host can feed it. It keeps evenly spread stretches of the scans, and a report tracks those anew
and takes the first steps of a fit, so it rests on the same evidence as `calibrate`.
"""

import math
import unicodedata
from functools import partial
from typing import Any

import attrs
import numpy as np

from msbirth import Scene, Sensor
from msbirth._base.checks import Floats
from msbirth.calibration._complaints import complaints, repeats
from msbirth.calibration._findings import Finding, applied
from msbirth.calibration._fitting import Round, estimate, gather_as, keeps_nothing, refine
from msbirth.calibration._noise import noise_std_of
from msbirth.calibration._persistence import cautious
from msbirth.calibration._rates import found_share
from msbirth.calibration._sample import Sample, shortened
from msbirth.calibration._starting import disagreements, merged, silences, started, warning_of

_BUDGET, _SHORT = 20_000, 10_000  # in detections
_OFFSETS = ("bias", "clock_offset")


@attrs.frozen(eq=False)
class SensorHealth:
    """One row of the table. A figure that the data cannot give is NaN."""

    name: str
    looks: int
    detections: int
    found: float
    """The share of the detections that the scene expects of the tracks. Near 1 if it is right."""
    false_alarms: float
    """Detections a look that belong to no trusted track."""
    mean: Floats
    """(d,) of its residuals, over `noise_std`. Near 0 if the scene is right."""
    spread: Floats
    """(d,) their standard deviation, over `noise_std`. Near 1 if the scene is right."""


@attrs.frozen(eq=False, kw_only=True)
class HealthReport:
    """Print it for the table."""

    sensors: tuple[SensorHealth, ...]
    warnings: tuple[str, ...]
    """Each names the sensors, the evidence, and the key to change."""
    why_no_tracks: str
    """The likeliest reason, for a host that found none."""

    def __str__(self) -> str:
        rows = [["sensor", "looks", "found", "false a look", "mean/noise_std", "spread/noise_std"]]
        rows += [
            [
                "".join(letter if letter.isprintable() else " " for letter in one.name),
                f"{one.looks:,}",
                _figures([one.found], ".0%"),
                _figures([one.false_alarms], ".2f"),
                _figures(one.mean.round(1) + 0, "+.1f"),
                _figures(one.spread, ".1f"),
            ]
            for one in self.sensors
        ]
        widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
        lines = []
        for name, *cells in rows:
            figures = (cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True))
            lines.append("  ".join([name + " " * (widths[0] - _width(name)), *figures]))
        return "\n".join(lines)


def _figures(values: Any, form: str) -> str:
    return " ".join("-" if math.isnan(value) else format(value, form) for value in values)


def _width(text: str) -> int:
    return sum(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in text)


class Health:
    """Holds the scans that it is fed against a scene, in bounded memory and time."""

    def __init__(self, scene: Scene) -> None:
        self._sample, self._scene = Sample(scene, _BUDGET), scene

    def add(self, scan: Any, time: float | None = None) -> None:
        """Take the next scan.

        Args:
            scan: One of `read_scans` or `Scanner`; or a list of looks; or one array a sensor.
            time: By default the scan's own, or one period after the last.
        """
        self._sample.add(scan, time)

    def report(self) -> HealthReport:
        """Of all the scans so far. It takes about a second, and a few where the scene is wrong."""
        scene, sample = self._scene, self._sample
        if not any(sample.detections.values()):
            blank = [_row(sensor, sample, None, 0) for sensor in scene.sensors]
            return HealthReport(
                sensors=tuple(blank), warnings=(), why_no_tracks="there are no detections"
            )
        whole = sample.stretches
        short = shortened(whole, _SHORT)
        again = partial(gather_as, read_with=scene, stretches=short)
        start = started(scene, whole, short, again)
        warnings = [*silences(sample), *repeats(short), *start.warnings]
        warnings += [warning_of(slip, scene) for slip in start.slips]
        are_offsets = all(s.findings and s.findings[0].key in _OFFSETS for s in start.slips)
        if are_offsets:
            last = refine(
                start.scene, start.evidence, again, 4 if start.is_rough else 1, keeps_nothing
            )
            if not start.is_rough and any(_misleads(one) for one in last.findings):
                evidence = again(applied(start.scene, last.findings))
                last = refine(start.scene, evidence, again, 2, keeps_nothing)
            if last.evidence.trusted.any():
                warnings += disagreements(last) or complaints(start.scene, last)
            last = last._replace(findings=merged(start.slips, last.findings))
        else:
            last = estimate(scene, again(cautious(scene, short)), keeps_nothing)
        rows = [_row(sensor, sample, last, index) for index, sensor in enumerate(scene.sensors)]
        reason = _reason(scene, last, rows)
        if warnings and scene.rate:
            reason = "the data contradict the scene; see the warnings"
        elif scene.rate and not last.evidence.trusted.any() and (swamped := _swamped(scene, rows)):
            warnings.append(reason := swamped)
        return HealthReport(sensors=tuple(rows), warnings=tuple(warnings), why_no_tracks=reason)


def _misleads(finding: Finding) -> bool:
    """Gates cut off large residuals, and echoes make twin tracks, so a first round is off."""
    if finding.verdict != "changed" or finding.key not in ("noise_std", "echoes"):
        return False
    return finding.key == "echoes" or np.max(np.divide(finding.new, finding.old)) > 1.4


def _row(stated: Sensor, sample: Sample, last: Round | None, index: int) -> SensorHealth:
    counts = stated.name, sample.looks[stated.name], sample.detections[stated.name]
    mean = spread = np.full(stated.size, np.nan)
    if last is None:
        return SensorHealth(*counts, math.nan, 0.0 if counts[1] else math.nan, mean, spread)
    witness, residuals = last.evidence.witnesses[index], last.offsets.residuals[index]
    returns, std = witness.returns, noise_std_of(stated)
    if len(residuals):
        used = returns.sensor
        bias = last.offsets.steps[index][:-1] + (0 if used.bias is None else used.bias)
        bias -= 0 if stated.bias is None else stated.bias
        scale = returns.noise[witness.hits.rows].diagonal(0, 1, 2) ** 0.5
        if not returns.has_own_noise:
            scale = scale * np.sqrt(np.diagonal(stated.noise) / np.diagonal(used.noise))
        mean = ((residuals + bias) / scale).mean(axis=0)
        spread = last.spreads[index].std / (1 if std is None or returns.has_own_noise else std)
    false_alarms = len(witness.leftover) / len(returns.posed) if returns.posed else math.nan
    return SensorHealth(*counts, found_share(stated, witness), false_alarms, mean, spread)


def _swamped(scene: Scene, rows: list[SensorHealth]) -> str:
    """A warning if there are far more detections than false alarms, and yet no track."""
    names = []
    for sensor, row in zip(scene.sensors, rows, strict=True):
        expected = getattr(sensor.clutter, "rate", math.inf) * row.looks
        if not getattr(sensor.clutter, "patches", ()):
            names += [sensor.name] * (row.detections > 1.5 * expected + 6 * expected**0.5 + 10)
    if not names:
        return ""
    return (
        f"{', '.join(map(repr, names))} detect far more than clutter_rate explains, yet no target "
        "can be made out and no usual slip fits; check clutter_rate, noise_std, the positions, and "
        "the motion's acceleration_std and the prior's velocity_std"
    )


def _reason(scene: Scene, last: Round, rows: list[SensorHealth]) -> str:
    if not scene.rate or not scene.max_existence:
        return f"birth.{'max_existence' if scene.rate else 'rate'} is 0"
    if not any(sensor.starts_births for sensor in scene.sensors):
        return "every sensor has starts_births = false"
    best = max(one.existence.max(initial=0) for one in last.evidence.steps)
    if best > 0.9:
        return (
            "the default algorithm does find likely targets, so check the preset, max_existence, "
            "and the existence from which tracks are reported"
        )
    each = sum(row.detections for row in rows) / max(sum(row.looks for row in rows), 1)
    return (
        f"the detections, {each:.3g} a look, pass for false alarms, and no existence rose above "
        f"{best:.2g}; if there are targets, check detection, clutter_rate and birth.rate"
    )
