"""The findings of a fit that are worth a warning: those both certain and large enough to harm."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from msbirth import Scene, Sensor
from msbirth.calibration._evidence import Witness
from msbirth.calibration._findings import Finding, shown
from msbirth.calibration._fitting import Round
from msbirth.calibration._noise import Spread, noise_std_of
from msbirth.calibration._rates import found_share
from msbirth.calibration._sample import Stretches

_CERTAIN = 5.0  # standard errors
_MOST_NAMED = 8


class Case(NamedTuple):
    stated: Sensor
    finding: Finding
    witness: Witness
    spread: Spread


def _bias(case: Case) -> str:
    stated, finding, witness, _ = case
    change = np.subtract(finding.new, 0 if stated.bias is None else stated.bias)
    noise = np.sqrt(np.diagonal(witness.returns.sensor.noise))
    entries = np.flatnonzero(np.abs(change) > np.maximum(noise, _CERTAIN * np.array(finding.error)))
    return " and ".join(f"{change[at]:+.3g} in {stated.columns[at]}" for at in entries)


def _clock(case: Case) -> str:
    change, hits = case.finding.new - case.finding.old, case.witness.hits
    effect = np.einsum("ni,nij,nj->n", hits.design[..., -1], hits.weights, hits.design[..., -1])
    is_large = change**2 * effect.mean() > 1 and abs(change) > _CERTAIN * case.finding.error
    return f"{change:+.3g} s" * bool(is_large)


def _noise(case: Case, rises: bool) -> str:
    std, errors = noise_std_of(case.stated), case.spread.error
    ratios = case.spread.std / (1 if std is None else std)
    is_certain = np.abs(np.log(np.maximum(ratios, 1e-300))) > _CERTAIN * errors
    is_large = ratios > 1.4 if rises else (ratios < 0.25) & (errors < 0.05)
    return f"{ratios[is_certain & is_large].mean():.2g} times" if any(is_certain & is_large) else ""


def _detection(case: Case) -> str:
    share = found_share(case.stated, case.witness)
    count = max(case.witness.chances.hit.sum(), 1)
    is_low = (
        share < 0.8 and (1 - share) / share > _CERTAIN * (0.5 / count) ** 0.5 if share else True
    )
    return f"{share:.0%}" * bool(is_low)


def _falloff(case: Case) -> str:
    if case.finding.new is None or not _detection(case):
        return ""
    return f"halved at {shown(case.finding.new[0])}"


def _clutter(case: Case) -> str:
    old, new = case.finding.old, case.finding.new
    is_large = new > 1.5 * old + 0.2 and new - old > _CERTAIN * case.finding.error
    patched = sum(patch.rate for patch in getattr(case.stated.clutter, "patches", ()))
    return f"{new:.3g} a look, not {old:g}" * bool(is_large and new > 1.5 * patched)


def _patches(case: Case) -> str:
    looks, total = len(case.witness.returns.posed), sum(patch.rate for patch in case.finding.new)
    is_large = total > 0.2 + 0.15 * getattr(case.stated.clutter, "rate", 0) and total * looks > 40
    is_new = total > 3 * sum(patch.rate for patch in case.finding.old)
    return f"{total:.2g} a look in {shown(case.finding.new)}" * bool(is_large and is_new)


def _echoes(case: Case) -> str:
    old, new = case.finding.old, case.finding.new
    if new is None or new.rate < max(
        _CERTAIN * case.finding.error, 0.1 + 2 * (old.rate if old else 0)
    ):
        return ""
    return f"{new.rate:.0%} of its hits"


def _lasting(case: Case) -> str:
    return case.finding.note


_RULES: list[tuple[str, Callable[[Case], str], str, str]] = [
    ("bias", _bias, "measurements are off against the other sensors", "set bias"),
    ("clock_offset", _clock, "times are off against the other sensors", "set clock_offset"),
    ("noise_std", partial(_noise, rises=True), "residuals exceed noise_std", "raise noise_std"),
    ("noise_std", partial(_noise, rises=False), "residuals are far below noise_std", "lower it"),
    ("detection", _detection, "too few expected detections are found", "lower detection"),
    ("falloff", _falloff, "detection falls with range", "set falloff"),
    ("clutter_rate", _clutter, "there are too many false alarms", "raise clutter_rate"),
    ("clutter_patches", _patches, "false alarms crowd in some places", "set clutter_patches"),
    ("echoes", _echoes, "targets give further returns", "set echoes"),
    ("starts_births", _lasting, "false alarms last", "set starts_births and persistence"),
]
"""A key; a sensor's evidence in words, or none if it is slight; the fault; and its remedy."""


def complaints(stated: Scene, last: Round) -> list[str]:
    """One warning for each kind of fault, which names every sensor that has it."""
    changed = {
        (one.sensor, "noise_std" if one.key == "covariance" else one.key): one
        for one in last.findings
        if one.verdict == "changed"
    }
    cases = list(zip(stated.sensors, last.evidence.witnesses, last.spreads, strict=True))
    warnings = []
    for key, evidence, fault, remedy in _RULES:
        parts = []
        for sensor, witness, spread in cases:
            finding = changed.get((sensor.name, key)) if len(witness.returns.values) else None
            if finding and (words := evidence(Case(sensor, finding, witness, spread))):
                parts.append(f"{sensor.name!r} {words}")
        if len(parts) > _MOST_NAMED:
            parts[_MOST_NAMED:] = [f"and {len(parts) - _MOST_NAMED} more"]
        if parts:
            warnings.append(f"{fault}: sensor {', '.join(parts)}; {remedy}, or calibrate")
    return warnings


def repeats(stretches: Stretches) -> list[str]:
    counts: dict[str, list[int]] = {}
    for look in (look for stretch in stretches for moment in stretch for look in moment.looks):
        rows = np.asarray(look.measurements).tolist()
        own = counts.setdefault(look.sensor, [0, 0])
        own[:] = own[0] + len(rows), own[1] + len(rows) - len(set(map(tuple, rows)))
    return [
        f"sensor {name!r}: {again:,} of {total:,} detections are identical to another of their "
        "look, and would each start a track; leave the repeated rows out"
        for name, (total, again) in counts.items()
        if again >= max(0.1 * total, 3)
    ]
