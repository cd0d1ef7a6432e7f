"""The Stone Soup components, and what a user sets on them."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from numbers import Integral, Real
from os import PathLike
from typing import Any, Self

import numpy as np
from stonesoup.base import Property
from stonesoup.hypothesiser import Hypothesiser
from stonesoup.initiator.base import GaussianInitiator, Initiator, ParticleInitiator
from stonesoup.models.measurement import MeasurementModel
from stonesoup.tracker.pointprocess import PointProcessMultiTargetTracker
from stonesoup.types.array import StateVectors
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState, State, TaggedWeightedGaussianState
from stonesoup.types.track import Track
from stonesoup.types.update import GaussianMixtureUpdate, ParticleStateUpdate

import msbirth
from msbirth_stonesoup._newcomers import Newcomer
from msbirth_stonesoup._search import Search
from msbirth_stonesoup._states import gaussian_like, typed

# Stone Soup's YAML tags name a class by its module, and it reads only those under `stonesoup.`.
_PUBLIC_MODULE = "stonesoup.plugins.msbirth"

PerSensor = float | Mapping[Any, float] | Sequence[float]


class _MultiSensor(Initiator):  # type: ignore[misc]
    prior_state: GaussianState = Property(
        doc="Where new targets appear and how they move. It must cover the whole region."
    )
    prob_detect: PerSensor = Property(
        default=None,
        doc="The probability of detection: one value, a list in the order of `sensors`, or a "
        "dict by sensor name or measurement model. A scene's sensors have their own.",
    )
    clutter_spatial_density: PerSensor = Property(
        default=None,
        doc="False alarms a look and unit of measurement space (per radian and metre, for "
        "bearing and range). Given as `prob_detect` is.",
    )
    birth_rate: float = Property(default=None, doc="The expected number of new targets a scan.")
    existence_threshold: float = Property(
        default=0.5, doc="A track starts once its target is at least this probable."
    )
    min_sensors: int = Property(
        default=None,
        doc="How many sensors must have detected a target. By default two looks suffice, "
        "or one where only one sensor can see.",
    )
    sensors: Sequence[Any] | Mapping[Any, Any] = Property(
        default=None,
        doc="All the sensors, their measurement models or a scene's sensors, as a list or by name. "
        "One that gives no detection in a scan has then missed every target.",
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
        doc="The longest time between steps whose detections start a track together. By default "
        "a scan lasts until a sensor looks again, and later scans can confirm its detections.",
    )
    velocity_mapping: Sequence[int] = Property(
        default=None,
        doc="Where the state holds the velocity of each position. By default, it is inferred.",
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
        self._search = Search(self, self._first_state)

    @classmethod
    def from_scene(cls, scene: "msbirth.Scene | str | PathLike[str]", **settings: Any) -> Self:
        """With the sensors, prior and birth rate of a scene or its file, unless given here."""
        loaded = scene if isinstance(scene, msbirth.Scene) else msbirth.load_scene(scene)
        prior = GaussianState(loaded.prior.mean.copy(), loaded.prior.covariance.copy())
        own = {"prior_state": prior, "birth_rate": loaded.rate, "sensors": loaded.sensors}
        return cls(**own | settings)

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
        return self._search.step(detections, _checked(timestamp), set(tracks))

    @abstractmethod
    def _first_state(self, newcomer: Newcomer) -> State: ...

    def _check_settings(self) -> None:
        if not hasattr(self.prior_state, "covar"):
            raise msbirth.InputError("prior_state must have a covariance, as a GaussianState has")
        _require("birth_rate", self.birth_rate, 0, np.inf)
        _require("existence_threshold", self.existence_threshold, 0, 1)
        if self.min_sensors is not None:
            _require("min_sensors", self.min_sensors, 1, np.inf, Integral)
        if not isinstance(self.scan_window, timedelta | None):
            raise msbirth.InputError(f"scan_window must be a timedelta; got {self.scan_window!r}")
        for name in ("position_mapping", "velocity_mapping"):
            for index in () if getattr(self, name) is None else np.ravel(getattr(self, name)):
                _require(f"each of {name}", index, 0, self.prior_state.ndim - 1, Integral)
        sensors = self.sensors.values() if isinstance(self.sensors, Mapping) else self.sensors
        for name, most in (("prob_detect", 1), ("clutter_spatial_density", np.inf)):
            given = getattr(self, name)
            if given is None and sensors and all(isinstance(s, msbirth.Sensor) for s in sensors):
                continue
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

    position_mapping: Sequence[int] = Property(
        default=None, doc="Where the state holds the position. By default, it is inferred."
    )
    hypothesiser: Hypothesiser = Property(
        default=None,
        doc="The tracker's, with its gaters. A track then gets only detections that it allows.",
    )

    def components(
        self, detections: Iterable[Detection], timestamp: datetime, updated: GaussianMixtureUpdate
    ) -> list[TaggedWeightedGaussianState]:
        """The births to add to a GM-PHD filter's mixture, after its update and before it reduces.

        Args:
            detections: All of this step.
            timestamp: The time of this step.
            updated: What the `PHDUpdater` returned, with no birth component of its own.
        """
        association = dict.fromkeys(detections, 0.0)
        # The updater makes one component for each hypothesis, in order, and the misses come last.
        hypotheses = (each for group in updated.hypothesis[:-1] for each in group)
        for hypothesis, component in zip(hypotheses, updated.components, strict=False):
            total = association[hypothesis.measurement] + float(component.weight)
            association[hypothesis.measurement] = min(total, 1.0)
        return [
            TaggedWeightedGaussianState(
                typed(self.prior_state, back @ mean[:, None]),
                back @ spread @ back.T,
                timestamp,
                weight,
            )
            for problem, born in self._search.intensity(association, _checked(timestamp))
            for back in [problem.layout.selection.T]
            for mean, spread, weight in zip(
                born.means, born.covariances, born.existence, strict=True
            )
        ]

    def _first_state(self, newcomer: Newcomer) -> State:
        hypothesis = SingleHypothesis(None, newcomer.detections[-1])
        return gaussian_like(self.prior_state, *newcomer.moments, hypothesis, newcomer.problem.time)


class MultiSensorParticleInitiator(_MultiSensor, ParticleInitiator):  # type: ignore[misc]
    """As `MultiSensorInitiator`, but each track starts as equally weighted particles."""

    __module__ = _PUBLIC_MODULE

    number_particles: int = Property(default=1000, doc="The number of particles in a track.")
    # Not inherited, so that `number_particles` keeps its place among positional arguments.
    position_mapping = MultiSensorInitiator.position_mapping
    hypothesiser = MultiSensorInitiator.hypothesiser
    _drawn: Any = None

    def _check_settings(self) -> None:
        super()._check_settings()
        _require("number_particles", self.number_particles, 1, np.inf, Integral)

    def _first_state(self, newcomer: Newcomer) -> State:
        if self._drawn is None or self._drawn[0] is not newcomer.targets:
            self._drawn = newcomer.targets, newcomer.targets.particles(self.number_particles)
        states, weights = (each[newcomer.row] for each in self._drawn[1])
        return ParticleStateUpdate(
            StateVectors(typed(self.prior_state, (states @ newcomer.problem.layout.selection).T)),
            log_weight=np.log(weights),
            hypothesis=SingleHypothesis(None, newcomer.detections[-1]),
            timestamp=newcomer.problem.time,
        )


class MultiSensorPointProcessTracker(PointProcessMultiTargetTracker):  # type: ignore[misc]
    """Stone Soup's GM-PHD tracker, with births from the detections in place of a fixed one."""

    __module__ = _PUBLIC_MODULE

    initiator: MultiSensorInitiator = Property(doc="Its `components` are the births.")

    def __next__(self) -> tuple[datetime, set[Track]]:
        if self.birth_component is not None:
            raise msbirth.InputError("the initiator takes the place of birth_component: omit it")
        time, detections = next(self.detector_iter)
        components = self.gaussian_mixture.components  # type: ignore[has-type]
        mixture = self.updater.update(self.hypothesiser.hypothesise(components, detections, time))
        born = self.initiator.components(detections, time, mixture)
        mixture.components = self.reducer.reduce([*mixture.components, *born])
        self.gaussian_mixture = mixture
        self.update_tracks()
        self.end_tracks()
        return time, self.tracks


def _checked(timestamp: datetime) -> datetime:
    if not isinstance(timestamp, datetime):
        raise msbirth.InputError(f"timestamp must be a datetime; got {timestamp!r}")
    return timestamp


def _require(name: str, value: Any, low: float, high: float, kind: Any = Real) -> None:
    if not isinstance(value, kind) or not low <= value <= high or value == np.inf:
        noun = "a whole number" if kind is Integral else "a number"
        raise msbirth.InputError(f"{name} must be {noun} in [{low:g}, {high:g}]; got {value!r}")
