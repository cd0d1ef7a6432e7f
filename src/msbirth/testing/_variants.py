"""Scans made from another scan, each to bring out one kind of fault."""

from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np

import msbirth
from msbirth._base.checks import Floats
from msbirth.testing._case import (
    PER_LOOK,
    PER_MEASUREMENT,
    Arrays,
    Case,
    Entries,
    column,
    seeing,
    selected,
)
from msbirth.testing._simulate import possible
from msbirth.testing._stand_ins import as_array, as_tuples

_HALVINGS = 17


def _each(case: Case, make: Callable[[msbirth.Sensor, Floats], Any]) -> Arrays:
    pairs = zip(case.posed, case.measurements, strict=True)
    return tuple(None if rows is None else make(sensor, rows) for sensor, rows in pairs)


def unobserved(case: Case) -> Case:
    """As `AdaptiveBirth` shows its models to an evaluator."""
    nothing = dict.fromkeys((*PER_LOOK, "sources")) | {"measurements": [None] * len(case.sensors)}
    return seeing(case, **nothing)


def degenerate(case: Case) -> Iterator[Case]:
    """The corners: nothing seen, nobody looking, one look, everything explained, no births."""
    looks = range(len(case.counts))
    yield selected(case, dict.fromkeys(looks, ()))
    yield unobserved(case)
    busiest = int(np.argmax(case.counts))
    rows = range(case.counts[busiest])
    yield selected(case, {busiest: rows})
    yield selected(case, dict.fromkeys(looks, ()) | {busiest: rows[:1]})
    yield attrs.evolve(case, association=_each(case, lambda _, rows: np.ones(len(rows))))
    yield attrs.evolve(case, rate=0.0)
    if not any(sensor.clock_offset for sensor in case.sensors):
        yield attrs.evolve(case, motion=None, offsets=None)


def gathered(case: Case, rng: np.random.Generator, reach: float = 1.0) -> Case:
    """The same shape of scan with new values for each measurement, all from one place within
    `reach` of the prior's standard deviations."""
    spread = np.sqrt(np.diagonal(case.prior.covariance))
    state = case.prior.mean + spread * rng.uniform(-reach, reach, len(spread))
    tightness = 10 ** rng.uniform(-3, 0)

    def scatter(sensor: msbirth.Sensor, rows: Floats) -> Floats:
        errors = rng.standard_normal(rows.shape) * np.sqrt(np.diagonal(sensor.noise))
        return possible(sensor, sensor.measure(state[None]) + tightness * errors)

    changes: dict[str, Any] = {"measurements": _each(case, scatter)}
    changes["association"] = _each(case, lambda _, rows: rng.random(len(rows)) * rng.integers(2))
    # A fractional power of F is too slow for a bisection.
    is_timed = not isinstance(case.motion, msbirth.LinearMotion)
    for name in ("noise", "scores", "ratios", "offsets")[: 3 + is_timed]:
        factor = 4 ** rng.uniform(-1, 1)
        changes[name] = [None if old is None else factor * old for old in column(case, name)]
    return seeing(case, **changes)


def one_target(case: Case) -> Case:
    """A scan of position sensors, had all seen what the first did, with little clutter or doubt."""
    first: Any = case.measurements[0]
    rng = np.random.default_rng(case.seed)
    sensors, measurements = [], []
    for sensor in case.sensors:
        blur = np.sqrt(np.diagonal(sensor.noise))
        clutter = msbirth.UniformClutter(0.1, np.outer(blur, [-100, 100]))
        sensors.append(attrs.evolve(sensor, detection=0.9, clutter=clutter))
        measurements.append(first + 0.5 * blur * rng.standard_normal(first.shape))
    return Case(sensors, case.prior, measurements, seed=case.seed)


def on_the_marks(case: Case, marks: list[float]) -> Iterator[Case]:
    """With ties in existence, and with r_A, existence or a ratio exactly equal to each mark."""
    yield attrs.evolve(case, max_existence=1e-12, association=None)
    for mark in marks:
        marked = [np.resize([mark, 0.0], count) for count in case.counts]
        if mark < 1:
            yield attrs.evolve(case, max_existence=mark, association=None, rate=1e6)
            yield seeing(case, association=marked)
        if case.ratios or case.scores:
            yield seeing(case, ratios=[np.where(each, each, 1) for each in marked])
        if case.offsets and mark < 100:
            yield seeing(case, offsets=[each * (-1) ** look for look, each in enumerate(marked)])


def between(first: Case, second: Case, share: float) -> Case:
    """Each measurement's values moved that share of the way from one case to the other."""
    changes = {}
    for name in PER_MEASUREMENT:
        ours = column(first, name)
        if name == "association":
            ours = [0.0 if each is None else each for each in ours]
        pairs = zip(ours, column(second, name), strict=True)
        changes[name] = [None if a is None or b is None else a + share * (b - a) for a, b in pairs]
    return seeing(first, **changes)


def either_side(first: Case, second: Case, inside: Callable[[Case], object]) -> list[Case]:
    """Two scans just short of and just past a point, on the way, at which `inside` changes."""
    low, high, at_start = 0.0, 1.0, inside(first)
    # To locate the measurement of a camera or of a user's model takes ten times as long.
    dear = (msbirth.Nonlinear, msbirth.CameraPoint, msbirth.CameraBox)
    is_dear = any(isinstance(sensor.model, dear) for sensor in first.sensors)
    for _ in range(_HALVINGS // 3 if is_dear else _HALVINGS):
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
        errors = np.sqrt(np.diagonal(sensor.noise)) * rng.standard_normal(rows.shape)
        return possible(sensor, rows + 1e-2 * errors)

    other = attrs.evolve(
        case,
        measurements=_each(case, nudge),
        association=_each(case, lambda _, rows: rng.random(len(rows))),
    )
    association = between(case, other, 1e-6).association
    return attrs.evolve(other, association=association, max_existence=1.0, rate=min(case.rate, 1))


def shuffled(case: Case) -> tuple[Case, Callable[[Entries], Entries]]:
    """Sensors and measurements in another order, and the way back for a tuple of that scan."""
    rng, sensors = np.random.default_rng(case.seed), len(case.counts)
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
    pairs = np.zeros((len(first), len(case.counts)), np.int64)
    for numbers in (first, second):
        sensors = scan.sensor_of[numbers]
        pairs[np.arange(len(pairs)), sensors] = numbers - scan.starts[sensors] + 1
    pairs = pairs[np.argsort(case.evaluator.log_psi(scan, pairs))]
    allowed = case.birth(enhancements=[plugin]).space(scan).admits(pairs)
    return as_tuples(np.concatenate([pairs[allowed][:count], pairs[~allowed][-count:]]))


def scattered(case: Case, count: int) -> list[Entries]:
    """The all-missed tuple and about `count` random ones, which favour the last of everything."""
    rng, counts = np.random.default_rng(case.seed), np.array(case.counts)
    drawn = rng.integers(1, np.maximum(counts, 1) + 1, (count, len(counts)))
    # Two measurements whose numbers differ by 256 are one to a byte.
    for entries in (counts, (counts - 1) % 256 + 1):
        drawn = np.where(rng.random(drawn.shape) < 0.2, entries, drawn)
    busy = int(np.count_nonzero(counts))
    held = rng.choice([1, 2, 2, 2, 3, busy - 1, busy], (count, 1))
    ranks = (rng.random(drawn.shape) + (counts == 0)).argsort(axis=1).argsort(axis=1)
    return sorted({(0,) * len(counts), *as_tuples(drawn * ((ranks < held) & (counts > 0)))})


def probes(case: Case, count: int) -> list[Entries]:
    """About `count` tuples of a scan too large to enumerate: likely ones, and random ones."""
    if case.size <= count:
        return case.tuples
    rest = as_array(scattered(case, 6 * count), len(case.counts))
    rest = rest[np.count_nonzero(rest, axis=1) > 1]
    likely = rest[np.argsort(-case.evaluator.log_psi(case.prepare(), rest))[: count // 2]]
    found = case.run(sampler=msbirth.Gibbs(chains=4, sweeps=1)).tuples
    return sorted({*scattered(case, count // 2), *as_tuples(found), *as_tuples(likely)})
