"""The usual slips in a scene, each tried on a few scans to see whether the sensors then agree.

`find_slip` proposes them, for all sensors at once and for each that disagrees with the others.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import attrs
import numpy as np

from msbirth import Frame, InputError, Scene, Sensor
from msbirth.calibration._aligning import loosened
from msbirth.calibration._evidence import Evidence
from msbirth.calibration._findings import Finding, applied, shown, with_keys
from msbirth.calibration._fitting import gather_as, retimed_for
from msbirth.calibration._region import LENGTHS, everywhere, reach_of
from msbirth.calibration._sample import Moment, Stretches, shortened
from msbirth.calibration._votes import voted_bias, voted_clock

_TRIAL_COST = 1_500
_SLACK = 3.0  # times the noise, so that a bias on top hides no slip
_MOST_SUSPECTS = 3
_LEAST_GAIN = 8  # detections
_UNITS = {"km": 1e3, "nmi": 1852.0, "ft": 0.3048, "cm": 0.01, "mm": 1e-3}
_ANGLE_COLUMNS = ("bearing", "azimuth", "elevation")


class Slip(NamedTuple):
    advice: str
    """What to change, in words."""
    names: Sequence[str]
    """The sensors that it concerns."""
    findings: Sequence[Finding] = ()
    """The change, if a scene can hold it."""
    scene: Scene | None = None
    """The scene to try, where `findings` do not make it."""
    scales: tuple[Sequence[str], float] | None = None
    """Columns of those sensors' detections, and what to multiply them by."""
    evidence: str = ""


def find_slip(
    scene: Scene, read_with: Scene, stretches: Stretches, evidence: Evidence, names: Sequence[str]
) -> Slip | None:
    """The slip that brings most detections into tracks, if any brings many more than there are."""

    def tracked(slip: Slip) -> tuple[np.ndarray[Any, Any], np.ndarray[Any, Any]]:
        tried = slip.scene or applied(scene, slip.findings)
        scans = shortened(retimed_for(tried, read_with, stretches), _TRIAL_COST)
        tried = loosened(tried, everyone, _SLACK)
        witnesses = gather_as(tried, tried, _scaled(scans, scene, slip)).witnesses
        is_alone = sum(len(one.returns.values) > 0 for one in witnesses) == 1
        counts = [len(one.hits.rows) if is_alone else one.shared for one in witnesses]
        return np.array(counts), np.array([len(one.returns.values) for one in witnesses])

    everyone = [sensor.name for sensor in scene.sensors]
    before, sizes = tracked(Slip("", ()))
    best, most = None, 0.0
    for slip in _proposed(scene, stretches, evidence, names):
        try:
            after = tracked(slip)[0]
        except InputError:
            continue
        own = np.isin(everyone, slip.names)
        old, new, gain = before[own].sum(), after[own].sum(), after.sum() - before.sum()
        # The earlier of two that fit alike is the plainer.
        if new >= 2 * old + _LEAST_GAIN / 2 and gain >= max(_LEAST_GAIN, 1.15 * most):
            words = (
                f"{new:,} of {sizes[own].sum():,} detections tried then join tracks, not {old:,}"
            )
            best, most = slip._replace(evidence=words), gain
    return best


def in_degrees(scene: Scene, stretches: Stretches) -> Slip | None:
    """Degrees taken for radians need no trial, and their wide noise would fool one."""
    wrong = [
        one
        for one in scene.sensors
        if getattr(one.model, "angles", None) == "radians"
        and min(reach_of(one, stretches, _ANGLE_COLUMNS)) > 3 * math.tau
    ]
    slip = _changing(wrong, "angles", ["degrees"] * len(wrong), 'angles = "degrees" would fit')
    return slip._replace(evidence="angles and clutter_bounds span many turns") if wrong else None


def _proposed(
    scene: Scene, stretches: Stretches, evidence: Evidence, names: Sequence[str]
) -> Iterator[Slip]:
    by_name = {sensor.name: sensor for sensor in scene.sensors}
    doubted = [by_name[name] for name in names]
    yield from _conventions(scene.sensors, stretches)
    yield from _geodetic(scene)
    few = doubted[:_MOST_SUSPECTS] if len(scene.sensors) > 1 else []
    if 1 < len(doubted) < len(scene.sensors):
        yield from _conventions(doubted, stretches)
    for sensor in few:
        yield from _conventions([sensor], stretches)
    for pair in combinations(doubted[: _MOST_SUSPECTS + 1], 2):
        yield from _swapped(*pair)
    for witness in evidence.witnesses:
        if (sensor := by_name[witness.returns.sensor.name]) in few:
            for key, vote in (("clock_offset", voted_clock), ("bias", voted_bias)):
                if (new := vote(evidence, witness)) is not None:
                    yield _changing([sensor], key, [new], f"{key} = {shown(new)} would fit")


def _changing(sensors: Sequence[Sensor], key: str, news: Sequence[Any], advice: str) -> Slip:
    findings = [
        Finding(one.name, key, "changed", getattr(one.model, key, getattr(one, key, None)), new)
        for one, new in zip(sensors, news, strict=True)
    ]
    return Slip(advice, [one.name for one in sensors], findings)


def _conventions(sensors: Sequence[Sensor], stretches: Stretches) -> Iterator[Slip]:
    for key, old, new in (
        ("bearing_from", "east", "north"),
        ("bearing_from", "north", "east"),
        ("angles", "radians", "degrees"),
        ("angles", "degrees", "radians"),
    ):
        some = [one for one in sensors if getattr(one.model, key, None) == old]
        is_wide = [reach_of(one, stretches, _ANGLE_COLUMNS)[0] > 7 for one in some]
        if key == "bearing_from" and some:
            yield _changing(some, key, [new] * len(some), f'{key} = "{new}" would fit')
        elif some and all(is_wide) == (new == "degrees"):
            if all((reach_of(one, [], _ANGLE_COLUMNS)[1] > 7) == is_wide[0] for one in some):
                yield _changing(some, key, [new] * len(some), f'{key} = "{new}" would fit')
            else:
                scale, unit = (np.pi / 180, "deg") if is_wide[0] else (180 / np.pi, "rad")
                advice = f"the angles are in {new}: title their column as in 'bearing ({unit})'"
                yield Slip(advice, [one.name for one in some], scales=(_ANGLE_COLUMNS, scale))
    ranging = [one for one in sensors if set(one.columns) & set(LENGTHS)]
    if ranging:
        seen, bound = np.max([reach_of(one, stretches, LENGTHS) for one in ranging], axis=0)
        column = next(name for name in ranging[0].columns if name in LENGTHS)
        for unit, scale in _UNITS.items():
            if 0.02 * bound < seen * scale < 3 * bound:
                advice = (
                    f"all of {column} is under {seen * 1.005:,.3g} where clutter_bounds reach "
                    f"{bound:,.0f}, and {unit} would fit: title the column '{column} ({unit})'"
                )
                yield Slip(advice, [one.name for one in ranging], scales=(LENGTHS, scale))
    sited = [one for one in sensors if _site(one) is not None]
    if sited:
        sites = [[*_site(one)[1::-1], *_site(one)[2:]] for one in sited]
        yield _changing(sited, "position", sites, "x and y are swapped in position")


def _site(sensor: Sensor) -> Any:
    """Its position, if that is a setting in a plane."""
    model: Any = sensor.model
    is_set = attrs.has(type(model)) and "position" in attrs.fields_dict(type(model))
    is_plain = is_set and model.position is not None and getattr(model, "horizon", None) is None
    return model.position.tolist() if is_plain else None


def _swapped(first: Sensor, second: Sensor) -> Iterator[Slip]:
    models: list[Any] = [second.model, first.model]
    if all(_site(one) is not None for one in (first, second)):
        sites = [model.position.tolist() for model in models]
        yield _changing([first, second], "position", sites, "their positions are swapped")
    elif all(getattr(model, "horizon", None) is not None for model in models):
        slips = [
            _changing([first, second], key, [getattr(one, key).tolist() for one in models], "")
            for key in ("position", "horizon")
        ]
        findings = [*slips[0].findings, *slips[1].findings]
        yield Slip("their sites are swapped", slips[0].names, findings)


def _geodetic(scene: Scene) -> Iterator[Slip]:
    if scene.frame is not None or any(_site(one) is None for one in scene.sensors):
        return
    sites = np.array([_site(one)[:2] for one in scene.sensors])
    span = float(np.linalg.norm(np.ptp(sites, axis=0)))
    for order in (1, -1) if 0 < span < 10 and np.abs(sites).max() <= 360 else ():
        places = np.column_stack([sites[:, ::order], np.zeros(len(sites))])
        if np.abs(places[:, 0]).max() <= 90 and np.abs(places[:, 1]).max() <= 180:
            local = Frame(places[0]).local(places)[:, :2]
            sensors = [
                with_keys(one, position=[*place, *_site(one)[2:]])
                for one, place in zip(scene.sensors, local.tolist(), strict=True)
            ]
            advice = (
                f"the sites lie within {span:.2g} m of each other, and look like latitude and "
                "longitude: give site = [latitude, longitude, height] in place of position, and "
                "the scene a [frame] origin"
            )
            moved = attrs.evolve(scene, sensors=sensors)
            yield Slip(advice, [one.name for one in sensors], scene=everywhere(moved, []))


def _scaled(stretches: Stretches, scene: Scene, slip: Slip) -> Stretches:
    if slip.scales is None:
        return stretches
    columns, scale = slip.scales
    factors = {
        one.name: np.where(np.isin(one.columns, columns) & (one.name in slip.names), scale, 1.0)
        for one in scene.sensors
    }

    def scaled(moment: Moment) -> Moment:
        pairs = ((look, factors[look.sensor] * look.measurements) for look in moment.looks)
        return moment._replace(looks=tuple(attrs.evolve(a, measurements=b) for a, b in pairs))

    return [list(map(scaled, stretch)) for stretch in stretches]
