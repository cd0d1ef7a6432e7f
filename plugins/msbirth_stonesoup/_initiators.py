"""The initiators: what a user sets, and the course of one call."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from numbers import Integral, Real
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.initiator.base import GaussianInitiator, Initiator, ParticleInitiator
from stonesoup.models.measurement import MeasurementModel
from stonesoup.types.angle import Angle
from stonesoup.types.array import StateVector, StateVectors
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState, State
from stonesoup.types.track import Track
from stonesoup.types.update import GaussianStateUpdate, ParticleStateUpdate

import msbirth
from msbirth_stonesoup._explanation import Explanation
from msbirth_stonesoup._known import Known
from msbirth_stonesoup._layout import Floats
from msbirth_stonesoup._newcomers import Newcomer, find_newcomers
from msbirth_stonesoup._problem import Problem
from msbirth_stonesoup._scans import Scan, Schedule
from msbirth_stonesoup._sensors import Roster

# Stone Soup's YAML tags name a class by its module, and it reads only those under `stonesoup.`.
_PUBLIC_MODULE = "stonesoup.plugins.msbirth"
_DECISIVE = 0.99  # the existence that starts a track while more sensors may yet report

PerSensor = float | Mapping[Any, float] | Sequence[float]


class _MultiSensor(Initiator):  # type: ignore[misc]
    prior_state: GaussianState = Property(
        doc="Where new targets appear and how they move. It must cover the whole region."
    )
    prob_detect: PerSensor = Property(
        doc="The probability of detection: one value, a list in the order of `sensors`, or a "
        "dict by sensor name or measurement model."
    )
    clutter_spatial_density: PerSensor = Property(
        doc="False alarms a scan and unit of measurement space (per radian and metre, for "
        "bearing and range). Given as `prob_detect` is."
    )
    birth_rate: float = Property(doc="The expected number of new targets a scan.")
    existence_threshold: float = Property(
        default=0.5, doc="A track starts once its target is at least this probable."
    )
    min_sensors: int = Property(
        default=None,
        doc="How many sensors must have detected a target. By default 2, or 1 if there is only "
        "one sensor.",
    )
    sensors: Sequence[Any] | Mapping[Any, Any] = Property(
        default=None,
        doc="All the sensors or their measurement models, as a list or by name. One that gives "
        "no detection in a scan has then missed every target.",
    )
    sensor_key: str = Property(
        default=None,
        doc="The metadata key that names a detection's sensor. By default, its measurement model "
        "tells.",
    )
    measurement_model: MeasurementModel = Property(
        default=None, doc="For detections that have none."
    )
    scan_window: timedelta = Property(
        default=None,
        doc="The longest time from the first step of a scan to its last. By default, just under "
        "the shortest time in which a sensor has reported twice, or a second until one has.",
    )
    velocity_mapping: Sequence[int] = Property(
        default=None,
        doc="Where the state holds the velocity of each position in the models' `mapping`, for "
        "detections whose times differ. By default, it is inferred.",
    )
    update_tracks: bool = Property(
        default=True,
        doc="Where a step holds several sensors, update each track with its detections from the "
        "sensors that the tracker did not use. If False, those detections are only set aside.",
    )
    birth_options: Mapping[str, Any] = Property(
        default=None, doc="Further arguments of `msbirth.AdaptiveBirth`, such as `seed`."
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._check_settings()
        self._known: list[Known] = []
        self._schedule = Schedule()
        self._scan: Scan | None = None

    def initiate(
        self,
        detections: Iterable[Detection],
        timestamp: datetime,
        *,
        tracks: Iterable[Track] = (),
        **kwargs: Any,
    ) -> set[Track]:
        """One track for each new target. Its metadata holds `existence` and `detections`.

        Args:
            detections: Those that no track has taken, from any number of sensors.
            timestamp: The time of this step.
            tracks: Tracks that were started elsewhere, so that none is started again.
        """
        if not isinstance(timestamp, datetime):
            raise msbirth.InputError(f"timestamp must be a datetime; got {timestamp!r}")
        roster = Roster(self)
        self._adopt(tracks)
        taken = {target: target.catch_up(timestamp) for target in self._known}
        looks = roster.looks(detections, (d for found in taken.values() for d in found), timestamp)

        started: set[Track] = set()
        scan = self._scan
        if scan is None or not self._schedule.continues(scan, looks, timestamp, self.scan_window):
            if scan is not None:
                started = self._close(scan, roster, timestamp)
            self._schedule.hear(looks)
            scan = self._scan = Scan(timestamp)
        scan.add(looks)
        for target, found in taken.items():
            target.sensors.update(map(roster.sensor_of, found))

        expected = len(roster) or self._schedule.steps
        all_heard = scan.steps >= expected if expected else self._needed(scan, roster) == 1
        if scan.whole or all_heard:
            started |= self._conclude(scan, roster)
        elif expected is None and scan.pending:
            started |= self._search(scan, roster, max(self.existence_threshold, _DECISIVE))
        return started

    def _adopt(self, tracks: Iterable[Track]) -> None:
        others = set(tracks) - {target.track for target in self._known}
        for track in sorted(others, key=lambda track: [float(x) for x in track.state.mean.flat]):
            self._known.append(Known(track, None))

    def _close(self, scan: Scan, roster: Roster, now: datetime) -> set[Track]:
        """End a scan. If it had fewer steps than expected, its tracks start only now."""
        started = self._conclude(scan, roster) if now >= scan.start else set()
        self._schedule.close(scan, self._needed(scan, roster))
        self._known = [target for target in self._known if target.alive]
        for target in self._known:
            target.sensors.clear()
        return started

    def _conclude(self, scan: Scan, roster: Roster) -> set[Track]:
        pending, scan.pending = scan.pending, False
        return self._search(scan, roster, self.existence_threshold) if pending else set()

    def _needed(self, scan: Scan, roster: Roster) -> int:
        alone = len(roster) == 1 if roster else self._schedule.is_alone(scan)
        return int(self.min_sensors or (1 if alone else 2))

    def _search(self, scan: Scan, roster: Roster, threshold: float) -> set[Track]:
        needed = self._needed(scan, roster)
        updating = self.update_tracks and scan.whole and any(known.sensors for known in self._known)
        detecting = len({look.sensor for look in scan.looks if look.detections})
        if detecting < (1 if updating else needed):
            return set()
        looks = scan.looks + roster.silent(scan.sensors, scan.start)
        problem = Problem.of(looks, self.prior_state, self.velocity_mapping)
        explanation = Explanation(self._known, problem)
        used = explanation.update_tracks() if updating else []
        options = {"rate": float(self.birth_rate), **(self.birth_options or {})}
        targets, newcomers = find_newcomers(problem, explanation, options, threshold, needed)
        states = self._states(targets, newcomers, problem) if newcomers else []
        tracks = set(map(self._start, newcomers, states))
        scan.remove(used + [found for newcomer in newcomers for found in newcomer.detections])
        return tracks

    def _start(self, newcomer: Newcomer, state: State) -> Track:
        track = Track([state])
        track.metadata.update(existence=newcomer.existence, detections=newcomer.detections)
        self._known.append(Known(track, state, set(newcomer.sensors), newcomer.detections))
        return track

    @abstractmethod
    def _states(
        self, targets: "msbirth.Births", newcomers: list[Newcomer], problem: Problem
    ) -> list[State]:
        """The first state of each newcomer's track."""

    def _typed(self, values: Floats) -> Any:
        """(state, n) values, with the angle types that `prior_state` has."""
        kinds = [type(value) for value in self.prior_state.state_vector[:, 0]]
        if not any(issubclass(kind, Angle) for kind in kinds):
            return values
        rows = zip(kinds, values, strict=True)
        return np.array(
            [[*map(kind, row)] if issubclass(kind, Angle) else row for kind, row in rows]
        )

    def _check_settings(self) -> None:
        if not hasattr(self.prior_state, "covar"):
            raise msbirth.InputError("prior_state must have a covariance, as a GaussianState has")
        _require("birth_rate", self.birth_rate, 0, np.inf)
        _require("existence_threshold", self.existence_threshold, 0, 1)
        if self.min_sensors is not None:
            _require("min_sensors", self.min_sensors, 1, np.inf, Integral)
        if not isinstance(self.scan_window, timedelta | None):
            raise msbirth.InputError(f"scan_window must be a timedelta; got {self.scan_window!r}")
        for name, most in (("prob_detect", 1), ("clutter_spatial_density", np.inf)):
            given = getattr(self, name)
            if isinstance(given, Mapping):
                given = list(given.values())
            elif not isinstance(given, list | tuple | np.ndarray):
                given = [given]
            elif len(given) != len(self.sensors or ()):
                raise msbirth.InputError(
                    f"{name}, as a list, needs one value for each of `sensors`"
                )
            for value in given:
                _require(name, value, 0, most)


class MultiSensorInitiator(_MultiSensor, GaussianInitiator):  # type: ignore[misc]
    """Starts one Gaussian track for each new target, from the detections of several sensors."""

    __module__ = _PUBLIC_MODULE

    def _states(
        self, targets: "msbirth.Births", newcomers: list[Newcomer], problem: Problem
    ) -> list[State]:
        back = problem.layout.selection.T
        return [
            GaussianStateUpdate(
                StateVector(self._typed(back @ targets.means[newcomer.row, :, None])),
                back @ targets.covariances[newcomer.row] @ back.T,
                hypothesis=SingleHypothesis(None, newcomer.detections[-1]),
                timestamp=problem.time,
            )
            for newcomer in newcomers
        ]


class MultiSensorParticleInitiator(_MultiSensor, ParticleInitiator):  # type: ignore[misc]
    """As `MultiSensorInitiator`, but each track starts as equally weighted particles."""

    __module__ = _PUBLIC_MODULE

    number_particles: int = Property(default=1000, doc="The number of particles in a track.")

    def _check_settings(self) -> None:
        super()._check_settings()
        _require("number_particles", self.number_particles, 1, np.inf, Integral)

    def _states(
        self, targets: "msbirth.Births", newcomers: list[Newcomer], problem: Problem
    ) -> list[State]:
        states, weights = targets.particles(self.number_particles)
        return [
            ParticleStateUpdate(
                StateVectors(self._typed((states[newcomer.row] @ problem.layout.selection).T)),
                log_weight=np.log(weights[newcomer.row]),
                hypothesis=SingleHypothesis(None, newcomer.detections[-1]),
                timestamp=problem.time,
            )
            for newcomer in newcomers
        ]


def _require(name: str, value: Any, low: float, high: float, kind: Any = Real) -> None:
    if not isinstance(value, kind) or not low <= value <= high or value == np.inf:
        noun = "a whole number" if kind is Integral else "a number"
        raise msbirth.InputError(f"{name} must be {noun} in [{low:g}, {high:g}]; got {value!r}")
