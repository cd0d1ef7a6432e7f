"""Whether targets appear outside the birth region, seen by tracking with one that has no edge."""

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from msbirth import Scene, Sensor, UniformPrior
from msbirth._base.state import position
from msbirth.calibration._evidence import gather
from msbirth.calibration._findings import Finding, is_box, rounded, shown
from msbirth.calibration._following import SETTLING
from msbirth.calibration._sample import Stretches, opening, shortened

LENGTHS = ("range", "range_difference", "bistatic_range", "x", "y", "z")

_TRIAL_COST = 2_000
_LEAST_HITS = 8
_LEAST_SHARE = 0.15
_MARGIN = 0.25  # of a side of the region


class Outside(NamedTuple):
    share: float
    """Of the tracked detections, those of targets that are never in the region."""
    finding: Finding
    """A region that takes them in."""
    warning: str


def outside(scene: Scene, stretches: Stretches) -> Outside | None:
    # A camera sees far beyond the floor that is of interest, so there the region is a choice.
    if not isinstance(scene.prior, UniformPrior) or any(map(is_box, scene.sensors)):
        return None
    windows = opening(stretches, _TRIAL_COST)
    later = [one for one in shortened(stretches, _TRIAL_COST) if one[0].time > windows[0][-1].time]
    evidence = gather(everywhere(scene, stretches), windows + later)
    paths, old = evidence.paths, scene.prior.region
    if not evidence.trusted.any():
        return None
    places, firsts = position(paths.states), paths.starts[:-1]
    slack = 0.02 * np.ptp(old, axis=1)
    is_inside = ((places > old[:, 0] - slack) & (places < old[:, 1] + slack)).all(axis=1)
    hits = sum(paths.total(witness.hits.node) for witness in evidence.witnesses)
    is_out = evidence.trusted & (np.add.reduceat(is_inside, firsts) == 0)
    if is_out.sum() < evidence.trusted.sum():  # else they cannot all have left it
        began = paths.scan[firsts]
        is_new = (began < len(windows[0])) | (paths.ages[began] >= 2 * SETTLING)
        is_out &= is_new
    share = float(np.sum(hits * is_out) / np.sum(hits))
    if np.sum(hits * is_out) < _LEAST_HITS or share < _LEAST_SHARE:
        return None
    places = places[is_out[paths.track]]
    margin = _MARGIN * np.maximum(np.ptp(old, axis=1), np.ptp(places, axis=0))
    new = np.column_stack([places.min(axis=0) - margin, places.max(axis=0) + margin])
    step = 10 ** np.floor(np.log10(margin[:, None] / 2))
    new = np.round(new / step) * step
    if share < 1:
        new = np.column_stack([np.minimum(old, new)[:, 0], np.maximum(old, new)[:, 1]])
    count, region = int(is_out.sum()), rounded(new, 10)
    note = f"{share:.0%} of the tracked detections lay outside"
    who = (
        "the sensors agree on"
        if len(scene.sensors) > 1
        else f"sensor {scene.sensors[0].name!r} sees"
    )
    what = "a target" if count == 1 else f"{count} targets"
    return Outside(
        share,
        Finding(None, "birth.prior.region", "changed", old, region, note=note),
        f"{who} {what} outside birth.prior.region, as at {shown(places[0], 3)} ({note}); "
        f"region = {shown(region, 10)} would fit",
    )


def everywhere(scene: Scene, stretches: Stretches) -> Scene:
    """With a birth region that takes in all that the sensors reach."""
    if not isinstance(scene.prior, UniformPrior) or len(scene.prior.region) < 2:
        return scene
    by_name, old = {sensor.name: sensor for sensor in scene.sensors}, scene.prior.region
    looks = (look for stretch in stretches for look in stretch[0].looks)
    posed = [*scene.sensors, *(by_name[look.sensor].at(look.pose) for look in looks)]
    sites = [getattr(sensor.model, "position", None) for sensor in posed]
    level = np.array([site[:2] for site in sites if site is not None] or [[0.0, 0.0]])
    reach = max(max(reach_of(sensor, stretches, LENGTHS)) for sensor in scene.sensors)
    reach = reach or max(np.ptp(level, axis=0).max(), np.ptp(old[0]))
    region = old + np.ptp(old, axis=1)[:, None] * [-1, 1]
    region[:2] = np.column_stack([level.min(axis=0) - reach, level.max(axis=0) + reach])
    return attrs.evolve(scene, prior=attrs.evolve(scene.prior, region=region))


def reach_of(sensor: Sensor, stretches: Stretches, columns: Sequence[str]) -> tuple[float, float]:
    """The largest magnitude in these columns: of its detections, and of its clutter's bounds."""
    entries = np.isin(sensor.columns, columns)
    looks = (look for stretch in stretches for moment in stretch for look in moment.looks)
    own = [np.asarray(look.measurements) for look in looks if look.sensor == sensor.name]
    values = np.concatenate([np.zeros((1, sensor.size)), *own])
    bounds = getattr(sensor.clutter, "bounds", values.T)
    return np.abs(values[:, entries]).max(initial=0), np.abs(bounds[entries]).max(initial=0)
