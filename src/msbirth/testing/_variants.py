"""Scans made from another scan, each to bring out one kind of fault."""

from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np

import msbirth
from msbirth._base.checks import Floats
from msbirth.testing._case import Arrays, Case, Entries, seeing, selected
from msbirth.testing._stand_ins import as_array, as_tuples

_HALVINGS = 17


def _each(case: Case, make: Callable[[msbirth.Sensor, Floats], Any]) -> Arrays:
    pairs = zip(case.sensors, case.measurements, strict=True)
    return tuple(None if rows is None else make(sensor, rows) for sensor, rows in pairs)


def unobserved(case: Case) -> Case:
    nothing: Any = [None] * len(case.sensors)
    return attrs.evolve(case, measurements=nothing, association=None, noise=None, offsets=None)


def degenerate(case: Case) -> Iterator[Case]:
    """The corners: nothing seen, nobody looking, one sensor, everything explained, no births."""
    sensors = range(len(case.sensors))
    yield selected(case, dict.fromkeys(sensors, ()))
    yield unobserved(case)
    busiest = int(np.argmax(case.counts))
    rows = range(case.counts[busiest])
    yield selected(case, {busiest: rows})
    yield selected(case, dict.fromkeys(sensors, ()) | {busiest: rows[:1]})
    yield attrs.evolve(case, association=_each(case, lambda _, rows: np.ones(len(rows))))
    yield attrs.evolve(case, rate=0.0)


def gathered(case: Case, rng: np.random.Generator, reach: float = 1.0) -> Case:
    """The same shape of scan with new values of r_A, all from one place within `reach` of the
    prior's standard deviations."""
    spread = np.sqrt(np.diagonal(case.prior.covariance))
    state = case.prior.mean + spread * rng.uniform(-reach, reach, len(spread))
    tightness = 10 ** rng.uniform(-3, 0)

    def scatter(sensor: msbirth.Sensor, rows: Floats) -> Floats:
        errors = rng.standard_normal(rows.shape) * np.sqrt(np.diagonal(sensor.noise))
        return sensor.measure(state[None]) + tightness * errors

    association = _each(case, lambda _, rows: rng.random(len(rows)) * rng.integers(2))
    return seeing(case, _each(case, scatter), association)


def on_the_marks(case: Case, marks: list[float]) -> Iterator[Case]:
    """With ties in existence, and with r_A or existence exactly equal to each mark."""
    yield attrs.evolve(case, max_existence=1e-12, association=None)
    for mark in marks:
        yield attrs.evolve(case, max_existence=mark, association=None, rate=1e6)
        marked = tuple(np.resize([mark, 0.0], count) if count else None for count in case.counts)
        yield seeing(case, case.measurements, marked)


def lookalikes(case: Case) -> Iterator[Case]:
    """Scans that differ in one respect each, which a cache might take for the same scan."""
    other = gathered(case, np.random.default_rng(case.seed))
    yield attrs.evolve(case, measurements=other.measurements)
    yield attrs.evolve(case, association=other.association)
    yield attrs.evolve(case, measurements=other.measurements, scan=case.scan + 1)
    wider = _each(case, lambda sensor, rows: np.tile(9 * sensor.noise, (len(rows), 1, 1)))
    yield attrs.evolve(case, noise=wider)
    yield attrs.evolve(case, sensors=[attrs.evolve(each, detection=0.5) for each in case.sensors])
    yield attrs.evolve(case, sensors=[_moved(sensor, case) for sensor in case.sensors])
    prior = msbirth.GaussianPrior(case.prior.mean, covariance=4 * case.prior.covariance)
    yield attrs.evolve(case, prior=prior)
    yield attrs.evolve(case, seed=case.seed + 1)


def _moved(sensor: msbirth.Sensor, case: Case) -> msbirth.Sensor:
    position = getattr(sensor.model, "position", None)
    if position is None or not hasattr(sensor.model, "at"):
        return sensor
    return sensor.at(msbirth.Pose(position + np.sqrt(case.prior.covariance[0, 0])))


def between(first: Case, second: Case, share: float) -> Case:
    """Measurements and r_A moved that share of the way from one case to the other."""

    def mix(ours: Arrays, theirs: Arrays) -> Arrays:
        pairs = zip(ours, theirs, strict=True)
        return tuple(a if a is None or b is None else a + share * (b - a) for a, b in pairs)

    zeros = _each(first, lambda _, rows: np.zeros(len(rows)))
    measurements = mix(first.measurements, second.measurements)
    return seeing(first, measurements, mix(first.association or zeros, second.association or zeros))


def either_side(first: Case, second: Case, inside: Callable[[Case], object]) -> list[Case]:
    """Two scans just short of and just past a point, on the way, at which `inside` changes."""
    low, high, at_start = 0.0, 1.0, inside(first)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        same = inside(between(first, second, middle)) == at_start
        low, high = (middle, high) if same else (low, middle)
    # One step back from the edge, so that rounding cannot make right code disagree with itself.
    shares = (2 * low - high, 2 * high - low)
    return [between(first, second, share) for share in shares if 0 <= share <= 1]


def untied(case: Case) -> Case:
    """Nudged so that no two measurements, and no two values of r_A, are equal."""
    rng = np.random.default_rng(case.seed)

    def nudge(sensor: msbirth.Sensor, rows: Floats) -> Floats:
        return rows + 1e-2 * np.sqrt(np.diagonal(sensor.noise)) * rng.standard_normal(rows.shape)

    other = attrs.evolve(
        case,
        measurements=_each(case, nudge),
        association=_each(case, lambda _, rows: rng.random(len(rows))),
    )
    association = between(case, other, 1e-6).association
    return attrs.evolve(other, association=association, max_existence=1.0, rate=min(case.rate, 1))


def shuffled(case: Case) -> tuple[Case, Callable[[Entries], Entries]]:
    """Sensors and measurements in another order, and the way back for a tuple of that scan."""
    rng, sensors = np.random.default_rng(case.seed), len(case.sensors)
    order = np.roll(np.arange(sensors)[::-1], rng.integers(2) if sensors > 2 else 0).tolist()
    rows = {sensor: np.roll(np.arange(case.counts[sensor]), 1).tolist() for sensor in order}

    def back(entries: Entries) -> Entries:
        old = {s: rows[s][j - 1] + 1 if j else 0 for s, j in zip(order, entries, strict=True)}
        return tuple(old[sensor] for sensor in range(sensors))

    return selected(case, rows), back


def suspects(case: Case, plugin: msbirth.Enhancement, count: int) -> list[Entries]:
    """Of all pairs, the likeliest that the hooks forbid and the unlikeliest allowed."""
    scan = case.prepare()
    first, second = np.nonzero(scan.sensor_of[:, None] < scan.sensor_of)
    pairs = np.zeros((len(first), len(case.sensors)), np.int64)
    for numbers in (first, second):
        sensors = scan.sensor_of[numbers]
        pairs[np.arange(len(pairs)), sensors] = numbers - scan.starts[sensors] + 1
    pairs = pairs[np.argsort(case.evaluator.log_psi(scan, pairs))]
    allowed = case.birth(enhancements=[plugin]).space(scan).admits(pairs)
    return as_tuples(np.concatenate([pairs[allowed][:count], pairs[~allowed][-count:]]))


def probes(case: Case, count: int) -> list[Entries]:
    """About `count` tuples of a scan too large to enumerate: likely ones, and random ones."""
    if case.size <= count:
        return case.tuples
    rng, sensors = np.random.default_rng(case.seed), len(case.sensors)
    drawn = rng.integers(1, np.maximum(case.counts, 1) + 1, (6 * count, sensors))
    held = rng.choice([1, 2, 2, 2, 3, sensors - 1, sensors], (len(drawn), 1))
    drawn *= (rng.random(drawn.shape).argsort(axis=1) < held) & (np.array(case.counts) > 0)
    rest = drawn[count // 2 :]
    rest = np.unique(rest[np.count_nonzero(rest, axis=1) > 1], axis=0)
    log_psi = case.evaluator.log_psi(case.prepare(), rest)
    found = case.run(sampler=msbirth.Gibbs(chains=4, sweeps=2)).tuples
    likely = rest[np.argsort(-log_psi)[: count // 2]]
    chosen = [as_array([(0,) * sensors], sensors), found, drawn[: count // 2], likely]
    return sorted(set(as_tuples(np.concatenate(chosen))))
