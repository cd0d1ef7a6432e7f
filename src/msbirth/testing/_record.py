"""`Record`: what one plugin's checks have exercised, as `msbirth verify --exercised` prints it."""

from collections import Counter
from collections.abc import Callable
from itertools import combinations

import attrs
import numpy as np

import msbirth
from msbirth.testing._case import Case, sources_of
from msbirth.testing._fields import fields_set
from msbirth.testing._own_models import Ripple, TwoPeaks
from msbirth.testing._vary import NAMES


def _any_sensor(field: str, kind: type) -> Callable[[Case], bool]:
    return lambda case: any(isinstance(getattr(sensor, field), kind) for sensor in case.sensors)


def _is_unwrapped(case: Case) -> bool:
    looks = zip(case.posed, case.measurements, strict=True)
    turns = (rows / np.where(one.periods, one.periods, np.inf) for one, rows in looks if _has(rows))
    return any((np.abs(each) > 0.5).any() for each in turns)


def _has(rows: object) -> bool:
    return rows is not None


def _has_moved(case: Case) -> bool:
    """Whether one sensor saw something from either side of the targets."""
    sides = [
        (source, site[:2] - case.prior.mean[:3:2])
        for source, sensor, count in zip(sources_of(case), case.posed, case.counts, strict=True)
        if count and case.poses and (site := getattr(sensor.model, "position", None)) is not None
    ]
    return any(a == b and here @ there < 0 for (a, here), (b, there) in combinations(sides, 2))


_FORMS: dict[str, Callable[[Case], bool]] = {
    "scan.prior: uniform": lambda case: isinstance(case.prior, msbirth.UniformPrior),
    "scan.prior: own": lambda case: isinstance(case.prior, TwoPeaks),
    "scan.motion: linear": lambda case: isinstance(case.motion, msbirth.LinearMotion),
    "sensor.model: own": _any_sensor("model", msbirth.Nonlinear),
    "sensor.detection: function": _any_sensor("detection", Ripple),
    "sensor.clutter: function": _any_sensor("clutter", Ripple),
    "sensor.clutter: map": _any_sensor("clutter", msbirth.ClutterMap),
    "scan.sources: moved": _has_moved,
    "model.position: none": lambda case: any(
        getattr(sensor.model, "position", 0) is None for sensor in case.sensors
    ),
    "look.measurements: unwrapped": _is_unwrapped,
    "look.measurements: absent": lambda case: not all(map(_has, case.measurements)),
    "look.measurements: fewer": lambda case: len(set(case.counts)) > 1,
}


def present(case: Case) -> set[str]:
    """The variations that show in a case."""
    return fields_set(case) | {name for name, shows in _FORMS.items() if shows(case)}


@attrs.frozen
class Record:
    passed: set[Case] = attrs.Factory(set)
    """The scans on which some check held."""
    alone: Counter[str] = attrs.Factory(Counter)
    """How often each variation was all that told two consecutive scans apart."""
    served: set[str] = attrs.Factory(set)
    declined: set[str] = attrs.Factory(set)
    """The features at which the plugin said that it cannot serve a scan."""

    def scans(self) -> Counter[str]:
        return Counter(name for case in self.passed for name in present(case))

    def __str__(self) -> str:
        if not self.passed:
            return "no scan"
        scans, lines = self.scans(), [f"{'':<30}scans  alone"]
        for name in sorted(NAMES):
            counts = "declined" if name in self.declined else f"{scans[name]:5}{self.alone[name]:7}"
            lines.append(f"{name:<30}{counts}")
        kinds = Counter(
            kind for case in self.passed for kind in {type(one.model) for one in case.sensors}
        )
        lines += sorted(f"{kind.__name__:<30}{count:5}" for kind, count in kinds.items())
        looks = max(len(case.counts) for case in self.passed)
        rows = max(max(case.counts) for case in self.passed)
        far = max(np.abs(case.prior.mean).max() for case in self.passed)
        reach = f"{looks} looks, {rows} measurements a look and coordinates of {far:.1g}"
        return "\n".join([*lines, f"{len(self.passed)} scans, with up to {reach}"])
