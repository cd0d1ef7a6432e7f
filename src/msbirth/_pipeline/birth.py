"""`AdaptiveBirth`: models and a choice of algorithm, called once a scan."""

from collections.abc import Mapping, Sequence
from time import perf_counter
from typing import Any, Self, TypeVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from msbirth._base.checks import Floats, require_instance, require_number
from msbirth._base.errors import InputError, PluginError, unknown
from msbirth._base.limits import MAGNITUDE
from msbirth._base.notes import named
from msbirth._pipeline import stages
from msbirth._pipeline.births import Births, Report
from msbirth._pipeline.intake import Given, Measurements, PerSensor, Poses, take_in
from msbirth._pipeline.presets import PRESETS
from msbirth._pipeline.rarity import rarity
from msbirth._pipeline.scene import Scene
from msbirth._pipeline.warm_up import (
    needs_rare_kernels,
    one_target,
    own_noise_and_times,
    passive_rigs,
    rehearse_parts,
)
from msbirth._plugins.dispatch import Hooks
from msbirth._plugins.hooks import Enhancement
from msbirth._plugins.registry import load_plugin
from msbirth._tables.rig import declared_rig
from msbirth.evaluators._checked import Checked, require_service
from msbirth.evaluators.gaussian import Gaussian
from msbirth.evaluators.nonlinear import Hybrid
from msbirth.evaluators.protocol import Evaluator
from msbirth.existence.protocol import ExistenceRule
from msbirth.models._setup import Setup
from msbirth.models.camera import CameraBox
from msbirth.models.protocols import BirthPrior, Motion
from msbirth.models.scan import Scan, checked_tuples
from msbirth.models.sensor import Sensor
from msbirth.samplers.protocol import Sampler
from msbirth.samplers.seeded import Seeded
from msbirth.samplers.space import TupleSpace

Part = TypeVar("Part")

_PARTICLES_FOR_BOXES = 96


@attrs.frozen(eq=False, init=False)
class AdaptiveBirth:
    """Finds the new targets in one scan of several sensors.

    A call depends on its arguments and the seed alone. One instance can be pickled, and called
    from several threads.

    Args:
        sensors: In the order in which each call gives their measurements.
        prior: p_B, the density of a new target's state.
        motion: Needed to predict births and for measurements that carry their own time.
        rate: λ_B, the expected number of births a scan.
        max_existence: r_max, a ceiling on every component's existence.
        preset: "default", "paper" or "paper-baseline". It fills in the four choices below.
        seed: With the scan's number, it fixes every random draw.
        evaluator: A name or an object, in place of the preset's.
        sampler: Likewise.
        existence: Likewise.
        enhancements: Names or objects, in place of all the preset's. A name takes the preset's
            settings where it has any.
    """

    sensors: tuple[Sensor, ...]
    prior: BirthPrior
    motion: Motion | None
    rate: float
    max_existence: float
    seed: int
    evaluator: Evaluator
    sampler: Sampler
    existence: ExistenceRule
    enhancements: tuple[Enhancement, ...]
    rarity: float = attrs.field(init=False)
    """1, or the factor by which the default preset lowered its thresholds on existence because
    births are rare among false alarms. A host should lower its own pruning threshold alike."""
    _setup: Setup = attrs.field(init=False, repr=False)
    _hooks: Hooks = attrs.field(init=False, repr=False)

    def __init__(
        self,
        sensors: Sequence[Sensor],
        prior: BirthPrior,
        motion: Motion | None = None,
        *,
        rate: float,
        max_existence: float = 1.0,
        preset: str = "default",
        seed: int = 0,
        evaluator: Evaluator | str | None = None,
        sampler: Sampler | str | None = None,
        existence: ExistenceRule | str | None = None,
        enhancements: Sequence[Enhancement | str] | None = None,
    ) -> None:
        require_number(rate, 0, MAGNITUDE, "birth rate")
        require_number(max_existence, 0, 1, "max_existence")
        require_number(seed, 0, np.inf, "seed", whole=True)
        if preset not in PRESETS:
            raise unknown("preset", preset, PRESETS)
        if isinstance(enhancements, str):
            raise InputError(f"enhancements must be a list, such as [{enhancements!r}]")
        chosen, setup = PRESETS[preset], Setup.checked(sensors, prior, motion)
        factor = rarity(setup, float(rate)) if chosen.follows_rarity else 1.0
        settings = chosen.settings_at(factor)
        if evaluator is None:
            evaluator = chosen.evaluator or _fastest_evaluator(setup)
        self.__attrs_init__(
            setup.sensors,
            prior,
            motion,
            float(rate),
            float(max_existence),
            int(seed),
            _part("evaluators", Evaluator, evaluator),
            _part("samplers", Sampler, chosen.sampler if sampler is None else sampler, settings),
            _part("existence", ExistenceRule, chosen.existence if existence is None else existence),
            tuple(
                _part("enhancements", Enhancement, given, settings)
                for given in (chosen.enhancements if enhancements is None else enhancements)
            ),
        )
        object.__setattr__(self, "rarity", factor)
        object.__setattr__(self, "_setup", setup)
        object.__setattr__(self, "_hooks", Hooks(self.enhancements))
        require_service(self.evaluator, self.prepare([None] * len(self.sensors)))

    @classmethod
    def from_scene(cls, scene: Scene, preset: str | None = None, **overrides: Any) -> Self:
        """From a loaded scene. Any argument of the class overrides the scene's, unless None."""
        require_instance(scene, Scene, "scene")
        overrides = {"preset": preset, **overrides}
        given = {name: value for name, value in overrides.items() if value is not None}
        own = attrs.asdict(scene, recurse=False, filter=attrs.filters.exclude("frame"))
        return cls(**own | given)

    def __call__(
        self,
        measurements: Measurements,
        association: PerSensor | None = None,
        scan: int = 0,
        poses: Poses | None = None,
        *,
        offsets: PerSensor | None = None,
        noise: PerSensor | None = None,
    ) -> Births:
        """The births of one scan. Each list has one item a sensor, or is a dict by sensor name.

        Args:
            measurements: (m, d) arrays in each sensor's units. An empty one means that the sensor
                saw nothing; None, that it did not look. Or a list of `Look`, where a tuple then has
                one entry a look; or a `Scan` from `prepare`. Beside those two only `association`
                may be given, with one item a look.
            association: r_A, the (m,) probabilities that the measurements belong to known tracks.
            scan: The scan's number, for labels and random draws.
            poses: Where the sensors that move are.
            offsets: Each measurement's own time minus the scan's, (m,) or one for all.
            noise: Each measurement's own covariance, (m, d, d) or one (d, d) for all.
        """
        began = perf_counter()
        prepared = self.prepare(
            measurements, association, scan, poses, offsets=offsets, noise=noise
        )
        bare = Checked(self.evaluator)
        restricted = stages.restrict(self._hooks, prepared, bare)
        wrapped = stages.wrap(self._hooks, prepared, bare)
        evaluator = wrapped.layers[-1]
        searched = stages.search(self.sampler, restricted.space, evaluator)
        weighed = stages.weigh(self.existence, prepared, searched, evaluator, self.max_existence)
        sifted = stages.sift(self._hooks, prepared, weighed.components)
        survivors = sifted.components
        built = stages.build(prepared, survivors.tuples, evaluator)
        densities, lines = built.densities, restricted.stages + stages.savings(wrapped)
        return Births(
            tuples=survivors.tuples,
            existence=survivors.existence,
            log_psi=survivors.log_psi,
            means=densities.means,
            covariances=densities.covariances,
            scan=prepared.number,
            report=Report(
                evaluations=bare.asked,
                sampled=len(weighed.components.tuples),
                approximated=bool(weighed.reasons),
                reasons=named(weighed.reasons),
                stages=(*lines, *searched.stages, *weighed.stages, *sifted.stages, *built.stages),
                seconds=perf_counter() - began,
            ),
            motion=self.motion,
            max_existence=self.max_existence,
            seed=self.seed,
            draw=densities.draw,
            marks=survivors.marks,
        )

    def log_psi(self, measurements: Measurements, tuples: ArrayLike, **context: Any) -> Floats:
        """(n,) values of log ψ̄, with no enhancement applied. `context` is as for a call."""
        scan = self.prepare(measurements, **context)
        return Checked(self.evaluator).log_psi(scan, checked_tuples(scan, tuples))

    def prepare(
        self,
        measurements: Measurements,
        association: PerSensor | None = None,
        scan: int = 0,
        poses: Poses | None = None,
        *,
        offsets: PerSensor | None = None,
        noise: PerSensor | None = None,
    ) -> Scan:
        """The checked `Scan` that a call with these arguments gives to its plugins."""
        require_number(scan, 0, np.inf, "scan", whole=True)
        given = Given(measurements, association, poses, offsets, noise)
        return take_in(self._setup, given, rate=self.rate, number=int(scan), seed=self.seed)

    def space(self, scan: Scan) -> TupleSpace:
        """The tuples of a prepared scan that the enhancements leave to the sampler."""
        require_instance(scan, Scan, "scan")
        return stages.restrict(self._hooks, scan, Checked(self.evaluator)).space

    def warm_up(self, poses: Poses | None = None) -> None:
        """Compile or load every kernel that a scan can need, so that no real scan waits."""
        self._run_once(poses)
        if needs_rare_kernels(self._setup):
            sampler = "seeded" if isinstance(self.sampler, Seeded) else "exhaustive"
            for rig in passive_rigs():
                birth = AdaptiveBirth(*rig, rate=1, sampler=sampler, existence="normalized")
                AdaptiveBirth._run_once(birth, None)

    def _run_once(self, poses: Poses | None) -> None:
        measurements = one_target(self.prepare([None] * len(self.sensors), poses=poses))
        self(measurements, poses=poses).disjoint()
        scan = self.prepare(measurements, poses=poses)
        rehearse_parts(self.space(scan), self.evaluator, self.sampler, self.existence)
        self(measurements, poses=poses, **own_noise_and_times(scan))


def _fastest_evaluator(setup: Setup) -> Evaluator:
    if not declared_rig(setup).obstacle_to_closed_form:
        return Gaussian()
    # Hardly any tuple of boxes is Gaussian, and their model is too rough to repay many particles.
    has_boxes = any(isinstance(sensor.model, CameraBox) for sensor in setup.sensors)
    return Hybrid(_PARTICLES_FOR_BOXES) if has_boxes else Hybrid()


def _part(
    kind: str, protocol: Any, given: Part | str, settings: Mapping[str, Any] | None = None
) -> Part:
    """The object for one of the choices, which may be given by name."""
    part: Any = given
    if isinstance(given, str):
        factory = load_plugin(kind, given)
        try:
            part = factory(**(settings or {}).get(given, {}))
        except TypeError as error:
            raise PluginError(f"plugin {given!r} needs settings: {error}") from error
    if isinstance(part, type) or not isinstance(part, protocol):
        raise PluginError(f"{given!r} is not an instance of msbirth.{protocol.__name__}")
    return part  # type: ignore[no-any-return]
