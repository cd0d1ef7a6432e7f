"""Sensors whose false alarms last from look to look, as a camera's of a moored boat do.

Such a sensor bears out any track that lines up with one, many times a second. If it gives no place
by itself, and another sensor does, it is fitted to start no birth and to be weighed less often.
"""

import math
from collections import Counter
from collections.abc import Iterable

import attrs
import numpy as np

from msbirth import Scene, Sensor
from msbirth._base.state import position
from msbirth.calibration._evidence import Evidence, Witness
from msbirth.calibration._findings import Finding, bounds_of, has_rate
from msbirth.calibration._sample import Moment, Stretches

_LEAST_FALSE_ALARMS = 12
_MOST_TRIED = 200
_LASTS = 0.4  # the share of false alarms that come again, beyond chance
_NEAR = 0.5  # of the noise
_ONE_SITE = 0.01  # of the prior's spread


def _locates(scene: Scene, sensor: Sensor) -> bool:
    return sensor.size >= len(position(scene.prior.mean))


def _longest(scene: Scene, sensor: Sensor, moments: Iterable[Moment]) -> int:
    """Its looks for each one of the slowest sensor that gives a place; 0 if it is not at issue."""
    counts = Counter(look.sensor for moment in moments for look in moment.looks)
    leaders = [one for one in scene.sensors if _locates(scene, one) and one.starts_births]
    slowest = min((counts[one.name] for one in leaders if counts[one.name]), default=0)
    if _locates(scene, sensor) or not slowest or not has_rate(sensor):
        return 0
    return max(round(counts[sensor.name] / slowest), 1)


def cautious(scene: Scene, stretches: Stretches) -> Scene:
    """A start in which such sensors, if they share one site and so cannot cross, start nothing."""
    moments = [moment for stretch in stretches for moment in stretch]
    longest = {one.name: _longest(scene, one, moments) for one in scene.sensors}
    doubted = {one.name: one for one in scene.sensors if longest[one.name]}
    reach = _ONE_SITE * math.sqrt(scene.prior.covariance[0, 0])
    for moment in moments[:: max(len(moments) // 10, 1)]:
        poses = {look.sensor: look.pose for look in moment.looks if look.sensor in doubted}
        models = [doubted[name].at(pose).model for name, pose in poses.items()]
        sites = [getattr(model, "position", None) for model in models]
        if any(site is None for site in sites):
            return scene
        if sites and np.ptp([site[:2] for site in sites], axis=0).max() > reach:  # type: ignore[index]
            return scene
    sensors = [
        attrs.evolve(one, starts_births=False, persistence=max(longest[one.name], one.persistence))
        if one.name in doubted
        else one
        for one in scene.sensors
    ]
    return attrs.evolve(scene, sensors=sensors)


def fit_persistence(stated: Sensor, evidence: Evidence, witness: Witness) -> list[Finding]:
    """`starts_births` and `persistence`. Neither is ever made less cautious than stated."""
    moments = [one.moment for one in evidence.steps]
    if not (longest := _longest(evidence.scene, stated, moments)):
        return []
    news: dict[str, object] = {"starts_births": stated.starts_births}
    news["persistence"], note = stated.persistence, ""
    if len(witness.leftover) >= _LEAST_FALSE_ALARMS:
        lags = sorted({1, longest, *(2**power for power in range(longest.bit_length()))})
        shares = _coming_again(witness, moments, lags)
        if shares[0] > _LASTS:
            lasting = max(
                lag for lag, share in zip(lags, shares, strict=True) if share > _LASTS / 2
            )
            news = {"starts_births": False, "persistence": max(float(lasting), stated.persistence)}
            note = f"{shares[0]:.0%} of its false alarms come again in the next look"
    return [
        Finding(stated.name, key, "agrees" if new == old else "changed", old, new, note=note)
        for key, new, old in ((key, new, getattr(stated, key)) for key, new in news.items())
    ]


def _coming_again(witness: Witness, moments: list[Moment], lags: list[int]) -> list[float]:
    """For each lag, the share of false alarms with a detection close by so many looks later."""
    returns, sensor = witness.returns, witness.returns.sensor
    own = [(at, look) for at, one in enumerate(moments) for look in one.looks]
    scans, looks = zip(*(pair for pair in own if pair[1].sensor == sensor.name), strict=True)
    rows = witness.leftover[:: max(len(witness.leftover) // _MOST_TRIED, 1)]
    reach = _NEAR * np.sqrt(np.diagonal(sensor.noise))
    chance = (2 * reach / np.ptp(bounds_of(sensor), axis=1)).clip(max=1).prod()
    excess: list[list[float]] = [[] for _ in lags]
    firsts = np.searchsorted(scans, returns.look_scans[returns.look[rows]]).tolist()
    for value, look in zip(returns.values[rows], firsts, strict=True):
        while not (np.asarray(looks[look].measurements) == value).all(axis=1).any():
            look += 1
        for found, lag in zip(excess, lags, strict=True):
            for later in looks[look + lag : look + lag + 1]:
                steps = sensor.residuals(np.asarray(later.measurements), value)
                is_near = (np.abs(steps) < reach).all(axis=1).any()
                found.append(is_near - (1 - (1 - chance) ** len(steps)))
    return [sum(found) / max(len(found), 1) for found in excess]
