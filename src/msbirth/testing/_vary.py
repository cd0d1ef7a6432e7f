"""Apply the variations: many to make one rich scan, or one to make the scan that follows another.

rich = enriched(simulate(layout, seed), features_for(seed), rng)
first, second = pair(rich, "pose.heading", rng)
"""

from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from typing import Any

import attrs
import numpy as np

import msbirth
from msbirth._base.checks import Floats
from msbirth.testing._case import Case, column, scan_of, selected, shares_models, sources_of
from msbirth.testing._draw import Draw
from msbirth.testing._fields import KEEP, in_same_birth, rewritten
from msbirth.testing._variations import FEATURES, NEEDS, VALUES

# How many of the features a scan has. With few, none masks another; with many, they meet.
_DENSITIES = (0.0, 0.3, 0.55, 0.15, 0.4)
# These hide others, or make ψ̄ ten times as dear.
_RARER = {"scan.prior: own": 0.3, "sensor.model: own": 0.35, "sensor.detection: function": 0.7}
# The fields that a plugin reads when its code has one of these names.
_READ_BY = {
    "detection_probability": ("detection", "coverage", "falloff"),
    "log_clutter": ("clutter", "echoes"),
    "clutter_intensity": ("clutter", "echoes"),
    "ratios": ("scores",),
    "offsets": ("clock_offset",),
    "position": ("poses",),
    "locate": ("poses", "bias", "noise", "offsets"),
    "measure": ("poses", "bias"),
    "name": ("sources",),
    "setup": ("sources",),
}
_NOT_BY_NAME = ("scan.prior: own", "sensor.model: own")
_MEASURE = "look.measurements"
Numbers = tuple[float, ...]


def _looks_again(case: Case, rng: np.random.Generator) -> Case:
    """One sensor takes over another's look, which is all that changes if their sizes agree."""
    sources, poses = list(sources_of(case)), list(column(case, "poses"))
    looked = [look for look, rows in enumerate(case.measurements) if rows is not None]
    rivals = [(a, b) for a in looked for b in looked if sources[a] != sources[b]]
    if not rivals:
        return case
    alike = [(a, b) for a, b in rivals if case.posed[a].columns == case.posed[b].columns]
    taker, look = (alike or rivals)[rng.integers(len(alike or rivals))]
    sources[look], poses[look] = sources[taker], poses[taker]
    changes: dict[str, Any] = {"sources": sources, "poses": poses}
    if not alike:
        seen = case.posed[taker].measure(_states(case, rng))
        changes |= {"measurements": list(case.measurements), "noise": list(column(case, "noise"))}
        changes["measurements"][look] = np.resize(seen, (case.counts[look], seen.shape[1]))
        changes["noise"][look] = None
    return attrs.evolve(case, **changes)


def _looks_from_afar(case: Case, rng: np.random.Generator) -> Case:
    """A sited sensor takes over another's look, from the other side of the targets."""
    sources, poses = list(sources_of(case)), list(column(case, "poses"))
    looked = [look for look, count in enumerate(case.counts) if count]
    sited = [look for look in looked if hasattr(case.posed[look].model, "at")]
    rivals = [(a, b) for a in sited for b in looked if sources[a] != sources[b]]
    if not rivals:
        return case
    taker, look = rivals[rng.integers(len(rivals))]
    site = np.array(case.posed[taker].model.position)  # type: ignore[attr-defined]
    site[:2] = 2 * case.prior.mean[:3:2] - site[:2]
    sources[look], poses[look] = sources[taker], msbirth.Pose(site)
    measurements, noise = list(case.measurements), list(column(case, "noise"))
    seen = case.posed[taker].at(poses[look]).measure(_states(case, rng))
    measurements[look], noise[look] = np.resize(seen, (case.counts[look], seen.shape[1])), None
    return attrs.evolve(case, sources=sources, poses=poses, measurements=measurements, noise=noise)


def _without_sites(case: Case, _: np.random.Generator) -> Case:
    """A sensor whose every look has a pose is declared without a position, as users do."""
    looks = zip(sources_of(case), case.measurements, column(case, "poses"), strict=True)
    fixed = {index for index, rows, pose in looks if rows is not None and pose is None}

    def forget(_model: object, look: int | None, old: object) -> Any:
        return KEEP if look is None or old is None or sources_of(case)[look] in fixed else None

    return rewritten(case, "model.position", forget)


def _one_less(case: Case, _: np.random.Generator) -> Case:
    rows, busiest = dict(enumerate(map(range, case.counts))), int(np.argmax(case.counts))
    return selected(case, rows | {busiest: rows[busiest][1:]}) if rows[busiest] else case


# These change several fields that must agree with each other.
_WHOLE: dict[str, Callable[[Case, np.random.Generator], Case]] = {
    "scan.sources": _looks_again,
    "scan.sources: moved": _looks_from_afar,
    "model.position: none": _without_sites,
    "look.measurements: fewer": _one_less,
}
_DRAWN = ("scan.sources", *FEATURES, "model.position: none")
SWITCHED = (*_DRAWN, "scan.sources: moved")
"""What `enriched` can switch on. The last needs luck with two features, so it is added after."""
NAMES = (*_DRAWN, *VALUES, "look.measurements: fewer", *SWITCHED[len(_DRAWN) :])
"""What `pair` can vary."""
ROUGH = ("scan.prior: uniform", "scan.prior: own", "sensor.coverage", "sensor.detection: function")
"""The features that bend or cut the integrand of ψ̄."""
NOT_LINEAR = (*ROUGH, "sensor.model: own")


def features_for(seed: int, named: Collection[str] = ()) -> set[str]:
    """Which to switch on in the scan of this seed. Every fifth scan has none.

    Those that a plugin reads, to judge by the names in its code, are on in half of the others.
    """
    rng, density = np.random.default_rng([seed, 1]), _DENSITIES[seed % len(_DENSITIES)]
    words = {*named, *(word for name in named for word in _READ_BY.get(name, ()))}

    def chance(name: str) -> float:
        is_read = name.partition(":")[0].split(".")[1] in words and name not in _NOT_BY_NAME
        return 0.55 if density and is_read else density * _RARER.get(name, 1)

    return {name for name in _DRAWN if rng.random() < chance(name)}


def needs(name: str) -> Iterator[str]:
    yield from (feature for start, feature in NEEDS.items() if name.startswith(start))


def enriched(
    case: Case, features: Collection[str], rng: np.random.Generator, numbers: Numbers = ()
) -> Case:
    """With these features, each on most of its sensors, and measurements that agree with them."""
    wanted = {_MEASURE, *features, *(need for name in features for need in needs(name))}
    for name in SWITCHED if features else ():
        if name in wanted:
            case = _varied(case, name, rng, numbers, 1.0 if name == _MEASURE else 0.75)
    return case


def pair(
    case: Case, name: str, rng: np.random.Generator, numbers: Numbers = ()
) -> tuple[Case, Case] | None:
    """The case, with what the variation needs, and the same with that one thing changed.

    None if the case has no such thing, as a state of x alone has no velocity, or if its models
    refuse the new value.
    """
    with suppress(msbirth.InputError, IndexError):
        for need in needs(name):
            case = _varied(case, need, rng, numbers)
        if (other := _varied(case, name, rng, numbers)) is not case:
            other = in_same_birth(case, other) if shares_models(case, other) else other
            if scan_of(other).counts.tolist() == other.counts:
                return case, other
    return None


def added_to(case: Case, name: str, rng: np.random.Generator, numbers: Numbers) -> Case | None:
    """A scan that may be enriched already, with one more feature; or None, as for `pair`."""
    if (scans := pair(case, name, rng, numbers)) is None:
        return None
    is_measured = SWITCHED.index(name) >= SWITCHED.index(_MEASURE)
    return scans[1] if is_measured else _varied(scans[1], _MEASURE, rng, numbers)


def _varied(
    case: Case, name: str, rng: np.random.Generator, numbers: Numbers, share: float = 1.0
) -> Case:
    if name in _WHOLE:
        return _WHOLE[name](case, rng)
    share = min(share, 0.35) if name == "sensor.model: own" else share
    vary, states = FEATURES.get(name) or VALUES[name], _states(case, rng)

    def rewrite(holder: object, look: int | None, old: object) -> Any:
        if look is not None and rng.random() > share:
            return KEEP
        return vary(Draw(case, rng, numbers, states, holder, look, old))

    return rewritten(case, name.partition(":")[0], rewrite)


def _states(case: Case, rng: np.random.Generator) -> Floats:
    spread = np.sqrt(np.diagonal(case.prior.covariance))
    steps = rng.uniform(-1.2, 1.2, (16, len(spread)))
    if rng.random() < 0.3:
        steps[1:3] = steps[0] + steps[1:3] / 8
    return np.asarray(case.prior.mean + spread * steps)
