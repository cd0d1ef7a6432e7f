"""Keep apart the measurements that cannot be of one target.

Each form has a plain test of one pair, which is its declared truncation, and a fast search for all
allowed pairs (see `_pairs`). Only "psi" judges measurements that fix no position by themselves.
"""

from itertools import combinations
from typing import ClassVar

import attrs
import numpy as np

from msbirth import AllowedPairs, Evaluator, InputError, Restricts, Scan, hookimpl, locate
from msbirth_enhancements import _pairs
from msbirth_enhancements._settings import Bools, require

_DEFAULTS = {"calibrated": 0.9999, "mahalanobis": 0.9999, "euclidean": None, "psi": 1e-6}
_SEARCHES = {
    "calibrated": _pairs.by_calibrated,
    "mahalanobis": _pairs.by_mahalanobis,
    "euclidean": _pairs.by_euclidean,
}


@attrs.frozen
class Gate:
    """Forbids pairs of measurements. A miss is never gated.

    | form | A pair is kept if | `threshold` |
    |---|---|---|
    | "calibrated" | their positions agree, by both covariances | the share of true pairs kept |
    | "mahalanobis" | either fits the other's position, by its own noise alone | the χ² level |
    | "euclidean" | their positions are near | a distance; it has no default |
    | "psi" | ψ̄ of the two sensors alone is large | the least ψ̄ |
    """

    name = "gate"
    example_settings: ClassVar = (
        {"form": "mahalanobis"},
        {"form": "euclidean", "threshold": 500.0},
        {"form": "psi"},
    )

    form: str = "calibrated"
    threshold: float | None = None

    def __attrs_post_init__(self) -> None:
        if self.form not in _DEFAULTS:
            raise InputError(f"gate: form must be one of {', '.join(_DEFAULTS)}; got {self.form!r}")
        if self.threshold is None:
            object.__setattr__(self, "threshold", _DEFAULTS[self.form])
        most = 1 if self.form in ("calibrated", "mahalanobis") else np.inf
        require(self.threshold, f"gate: the {self.form} threshold", most=most)

    @property
    def truncation(self) -> Restricts:
        return Restricts(self._admits)

    @hookimpl
    def gate_pairs(self, scan: Scan, kept: Bools, evaluator: Evaluator) -> AllowedPairs:
        assert self.threshold is not None
        if self.form == "psi":
            return AllowedPairs(_pairs.by_psi(scan, kept, evaluator, self.threshold))
        search, judged = _SEARCHES[self.form], self._judged(scan)
        return AllowedPairs(search(scan, np.flatnonzero(judged & kept), self.threshold), ~judged)

    def _judged(self, scan: Scan) -> Bools:
        located = locate(scan).located
        return located & _pairs.is_instant_position(scan) if self.form == "mahalanobis" else located

    def _admits(self, scan: Scan, entries: tuple[int, ...], evaluator: Evaluator) -> bool:
        pairs = combinations(scan.numbers(entries), 2)
        return all(self._allows(scan, first, second, evaluator) for first, second in pairs)

    def _allows(self, scan: Scan, first: int, second: int, evaluator: Evaluator) -> bool:
        assert self.threshold is not None
        if self.form == "psi":
            sensors = scan.sensor_of[[first, second]]
            pair = np.zeros((1, len(scan.sensors)), np.int64)
            pair[0, sensors] = np.array([first, second]) - scan.starts[sensors] + 1
            log_psi = evaluator.log_psi(scan.only(sensors.tolist()), pair)[0]
            return not self.threshold or bool(log_psi >= np.log(self.threshold))
        if not self._judged(scan)[[first, second]].all():
            return True
        if self.form == "mahalanobis":
            return self._fits(scan, first, second) or self._fits(scan, second, first)
        found = locate(scan)
        apart = found.positions[first] - found.positions[second]
        if self.form == "euclidean":
            return bool(np.linalg.norm(apart) < self.threshold)
        both = found.covariances[first] + found.covariances[second]
        limit = _pairs.chi_squared(self.threshold, len(apart))
        return bool(apart @ np.linalg.solve(both, apart) < limit)

    def _fits(self, scan: Scan, number: int, other: int) -> bool:
        """Whether a measurement could be of a target exactly where the other puts it."""
        assert self.threshold is not None
        index = scan.sensor_of[number]
        sensor, values, own = scan.sensors[index], scan.measurements[index], scan.noise[index]
        assert values is not None
        row = number - scan.starts[index]
        predicted = sensor.measure(_pairs.states_at(scan, np.array([other])))
        residual = sensor.residuals(values[row], predicted[0])
        distance = residual @ np.linalg.solve(sensor.noise if own is None else own[row], residual)
        return bool(distance < _pairs.chi_squared(self.threshold, sensor.size))
