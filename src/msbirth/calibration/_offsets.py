"""Biases and clock offsets, by least squares over all sensors with the paths integrated out.

Sensors can only be measured against each other, so many sets of offsets may fit alike. The one that
changes the fewest keys is taken: a key is freed only while it is significant beside those before.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from msbirth import Scene, Sensor
from msbirth._base.checks import Bools, Floats
from msbirth._base.state import position
from msbirth.calibration._evidence import Evidence, Witness
from msbirth.calibration._findings import (
    OF_BOXES,
    SIGNIFICANT,
    Finding,
    dependence,
    is_box,
    rounded,
    rounded_to,
)

_LEAST_HITS = 5
_NEGLIGIBLE = 0.1  # of the noise
_OWN_SPEED = 0.3  # of the targets', from which a sensor's poses depend on its clock


class Offsets(NamedTuple):
    findings: list[Finding]
    residuals: list[Floats]
    """Of each sensor's hits from the smoothed paths, once the offsets are mended."""
    steps: list[Floats]
    """Each sensor's biases and clock offset, less those that the evidence was gathered with."""
    lasting: Floats
    """For each sensor, how many of its disagreements with the others in a row are worth one."""


def fit_offsets(stated: Scene, evidence: Evidence, keeps: Callable[[str, str], bool]) -> Offsets:
    """`keeps` says, by a sensor's name and a key, what is not to change."""
    witnesses, means = evidence.witnesses, evidence.loose.means
    spans = [slice(span.start - 1, span.stop - 1) for span in evidence.columns]
    information = -np.einsum("nik,nil->kl", evidence.pulls[..., 1:], means[..., 1:], optimize=True)
    pull, effect = np.zeros((2, len(information)))
    free = np.zeros(len(pull), np.bool_)
    for witness, span in zip(witnesses, spans, strict=True):
        hits = witness.hits
        errors = hits.residuals - (hits.jacobians @ means[hits.node, :, :1])[..., 0]
        own = np.einsum("nik,nil->kl", hits.design, hits.weights @ hits.design)
        information[span, span] += own
        pull[span] = _pulls(witness, errors).sum(axis=0)
        effect[span] = np.sqrt(np.diagonal(own) / max(len(errors), 1))
        name = witness.returns.sensor.name
        free[span] = not keeps(name, "bias")
        free[span.stop - 1] = not (keeps(name, "clock_offset") or _outruns(witness, evidence))
        free[span] &= witness.shared >= _LEAST_HITS and not is_box(witness.returns.sensor)
    free &= effect > 0

    # In units of the noise, and from the stated scene.
    unit = 1 / np.where(free, effect, 1.0)
    old = np.concatenate([_offsets_of(sensor) for sensor in stated.sensors])
    used = np.concatenate([_offsets_of(sensor) for sensor in evidence.scene.sensors]) - old
    matrix, pull = information * unit * unit[:, None], (pull + information @ used) * unit
    matrix = 0.5 * (matrix + matrix.T) + 1e-4 * np.eye(len(matrix))
    loosest = _solved(matrix, pull, 1.0, np.flatnonzero(free).tolist())[0] * unit * free
    lasting, excess = _misfit(evidence, _residuals(evidence, means, loosest - used, spans))
    crowding = max(lasting * excess)
    clocks = [span.stop - 1 for span in spans if free[span.stop - 1]]
    anchored = free.copy()
    anchored[clocks[:1]] = False  # the first sensor's clock is right, unless the others outvote it
    chosen = min((_select(matrix, pull, crowding, each) for each in (anchored, free)), key=len)
    change, errors = _solved(matrix, pull, crowding, chosen)
    known = (errors < 1) & free
    change, errors = change * unit, errors * unit
    change = np.array(rounded_to(old + change, errors)) - old
    change[np.isin(np.arange(len(old)), chosen, invert=True)] = 0

    findings, step = [], change - used
    for sensor, witness, span in zip(stated.sensors, witnesses, spans, strict=True):
        findings += _findings(sensor, witness, change[span], errors[span], known[span])
    residuals = _residuals(evidence, evidence.smoothed.means, step, spans)
    return Offsets(findings, residuals, [step[span] for span in spans], lasting)


def _pulls(witness: Witness, errors: Floats) -> Floats:
    return np.asarray(
        np.einsum("nik,nij,nj->nk", witness.hits.design, witness.hits.weights, errors)
    )


def _residuals(evidence: Evidence, means: Floats, step: Floats, spans: list[slice]) -> list[Floats]:
    shifts = means[..., 0] - means[..., 1:] @ step
    return [
        hits.residuals
        - np.einsum("nij,nj->ni", hits.jacobians, shifts[hits.node])
        - hits.design @ step[span]
        for hits, span in zip((witness.hits for witness in evidence.witnesses), spans, strict=True)
    ]


def _misfit(evidence: Evidence, residuals: list[Floats]) -> Floats:
    """(2, sensors) what variances must be multiplied by: as errors last, and as they are large."""
    factors = np.ones((2, len(residuals)))
    for index, (witness, errors) in enumerate(zip(evidence.witnesses, residuals, strict=True)):
        if len(node := witness.hits.node) >= _LEAST_HITS:
            whitened = (
                _pulls(witness, errors)[:, :-1] / witness.hits.weights.diagonal(0, 1, 2) ** 0.5
            )
            lasting = dependence(whitened, evidence.paths.track[node], node)
            factors[:, index] = lasting.max(), (whitened**2).mean(axis=0).max(initial=1)
    return factors


def _offsets_of(sensor: Sensor) -> Floats:
    bias = np.zeros(sensor.size) if sensor.bias is None else sensor.bias
    return np.append(bias, sensor.clock_offset)


def _outruns(witness: Witness, evidence: Evidence) -> bool:
    returns, nodes = witness.returns, witness.hits.node
    if not returns.moves or not len(nodes):
        return False
    sites = np.array([getattr(one.model, "position", [0.0])[:2] for one in returns.posed])
    own = np.linalg.norm(np.diff(sites, axis=0), axis=1).sum()
    speed = np.linalg.norm(position(np.roll(evidence.paths.states[nodes], -1, axis=1)), axis=1)
    return bool(own > _OWN_SPEED * speed.mean() * np.ptp(evidence.paths.times[returns.look_scans]))


def _solved(
    matrix: Floats, pull: Floats, crowding: float, chosen: list[int]
) -> tuple[Floats, Floats]:
    """Each key's value and standard error: in the chosen set, or were it the next to join it."""
    inverse = np.linalg.inv(matrix[np.ix_(chosen, chosen)])
    across = matrix[:, chosen] @ inverse
    variances = 1 / np.maximum(np.diagonal(matrix) - (across * matrix[:, chosen]).sum(axis=1), 1e-9)
    values = (pull - across @ pull[chosen]) * variances
    values[chosen], variances[chosen] = inverse @ pull[chosen], np.diagonal(inverse)
    return values, np.sqrt(variances * crowding)


def _select(matrix: Floats, pull: Floats, crowding: float, free: Bools) -> list[int]:
    chosen: list[int] = []
    for _ in range(4 * np.count_nonzero(free)):
        values, errors = _solved(matrix, pull, crowding, chosen)
        merit = np.abs(values) / errors * free * (np.abs(values) > _NEGLIGIBLE)
        if chosen and merit[chosen].min() < SIGNIFICANT - 0.5:
            del chosen[int(merit[chosen].argmin())]
            continue
        merit[chosen] = 0
        if merit.max() < SIGNIFICANT:
            break
        chosen.append(int(merit.argmax()))
    return chosen


def _findings(
    sensor: Sensor, witness: Witness, change: Floats, errors: Floats, known: Bools
) -> list[Finding]:
    old, findings = _offsets_of(sensor), []
    for key, part in (("bias", slice(-1)), ("clock_offset", -1)):
        before = getattr(sensor, key)
        if change[part].any():
            new, error = rounded((old + change)[part], 10), rounded(errors[part], 2)
            findings.append(Finding(sensor.name, key, "changed", before, new, error))
        elif known[part].all():
            error = rounded(errors[part], 2)
            findings.append(Finding(sensor.name, key, "agrees", before, before, error))
        else:
            note = "the targets' paths do not tell it from the other offsets"
            if is_box(sensor):
                note = OF_BOXES
            elif witness.shared < _LEAST_HITS:
                note = "no other sensor sees its targets"
            elif key == "clock_offset" and witness.returns.moves:
                note = "its poses depend on its clock"
            findings.append(Finding(sensor.name, key, "undetermined", before, before, note=note))
    return findings
