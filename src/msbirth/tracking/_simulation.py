"""Simulated targets and detections: the paper's scenario, three variants, or any scene.

`simulate(scenario, seed)` gives a run whose sensors behave as its scene says. With `flaws` they do
not, and the scene stays as it was.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from types import MappingProxyType

import attrs
import numpy as np

from msbirth import (
    Bearing,
    BearingRange,
    ConstantVelocity,
    InputError,
    Look,
    Scene,
    Sensor,
    UniformClutter,
    UniformPrior,
)
from msbirth._base.algebra import root
from msbirth._base.checks import Floats, between, require_instance, require_number
from msbirth._base.state import position
from msbirth.tracking._clocks import Clock, Paths
from msbirth.tracking._flaws import Flaws, devices

_BIRTH_INTERVAL = 5
_MOST_BIRTHS = 3
_MOST_AHEAD = 100_000


@attrs.frozen(eq=False)
class Scenario:
    """Every fifth scan, 0 to 3 targets are drawn from the scene's prior. They follow its motion."""

    scene: Scene
    """Its sensors must be fixed and have `UniformClutter`, and its prior `sample`."""
    scans: int = attrs.field(default=100, validator=between(1, 1_000_000, whole=True))
    initial: int = attrs.field(default=0, validator=between(0, 100_000, whole=True))
    """Further targets in the first scan."""
    speed: float | None = attrs.field(default=None, validator=attrs.validators.optional(between(0)))
    """Every new target's speed. None keeps the prior's."""
    turning: bool = attrs.field(default=False, kw_only=True)
    """Whether each sensor of bearings whose `period` is longer than a scan turns once in it.

    It then sees each target as the beam passes, and stamps each detection with that time.
    """


@attrs.frozen(eq=False)
class Simulation:
    """One run of a scenario. Scan k is at k periods."""

    scene: Scene
    measurements: list[list[Floats]]
    """For each scan, one (m, d) array a sensor, in random order.

    It joins the looks of a sensor that has a `period` of its own; use `looks` for those.
    """
    states: list[dict[int, Floats]]
    """For each scan, each target's true state by its id."""
    looks: list[list[Look]] = attrs.field(factory=list, kw_only=True)
    """For each scan, its looks."""
    sensors: tuple[Sensor, ...] = attrs.field(default=(), kw_only=True)
    """The scene's sensors with their true bias, clock offset, p_D, falloff and clutter rate."""

    @property
    def truth(self) -> list[dict[int, Floats]]:
        """For each scan, x, y (, z) by id, as the metrics take them."""
        return [{key: position(state) for key, state in scan.items()} for scan in self.states]


def simulate(
    scenario: Scenario | str = "radar",
    seed: int = 0,
    scans: int | None = None,
    *,
    flaws: Flaws | None = None,
) -> Simulation:
    """Run a scenario, or one of `SCENARIOS` by name. Fewer `scans` cut the same run short.

    `flaws` change the detections, but not the targets.
    """
    if isinstance(scenario, str):
        if scenario not in SCENARIOS:
            raise InputError(f"unknown scenario {scenario!r}. Known: {', '.join(SCENARIOS)}")
        scenario = SCENARIOS[scenario]
    require_instance(scenario, Scenario, "scenario")
    require_instance(scenario.scene, Scene, "the scenario's scene")
    if scans is not None:
        scenario = attrs.evolve(scenario, scans=scans)
    require_number(seed, 0, np.inf, "seed", whole=True)
    if not isinstance(flaws, Flaws | None):
        raise InputError(f"flaws must be a msbirth.tracking.Flaws; got {flaws!r}")
    scene = scenario.scene
    moving, sensing, flawing, phasing = np.random.default_rng(seed).spawn(4)
    made = devices(scene, flaws or Flaws(), flawing)
    sensors = tuple(device.sensor for device in made)
    # A look can see past the last scan.
    ahead = max(abs(sensor.clock_offset) + (sensor.period or 0.0) for sensor in sensors)
    count = scenario.scans + min(math.ceil(ahead / scene.motion.period), _MOST_AHEAD) + 1
    states = list(itertools.islice(_targets(scenario, moving), count))
    paths = Paths(states, scene.motion, len(scene.prior.mean))
    clocks = [Clock(device, paths, phasing.random(), scenario.turning) for device in made]
    simulation = Simulation(scene, [], states[: scenario.scans], sensors=sensors)
    for scan in range(scenario.scans):
        each = [clock.looks(scan, sensing) for clock in clocks]
        simulation.looks.append([look for looks in each for look in looks])
        simulation.measurements.append(list(map(_joined, sensors, each)))
    return simulation


def _joined(sensor: Sensor, looks: list[Look]) -> Floats:
    arrays = [np.asarray(look.measurements) for look in looks]
    return arrays[0] if len(arrays) == 1 else np.concatenate([np.empty((0, sensor.size)), *arrays])


def _targets(scenario: Scenario, generator: np.random.Generator) -> Iterator[dict[int, Floats]]:
    prior, motion = scenario.scene.prior, scenario.scene.motion
    if not hasattr(prior, "sample"):
        raise InputError("simulating needs a prior with `sample(count, generator)`")
    matrix, noise = motion.transition(motion.period)
    ids, states, born = np.empty(0, np.int64), np.empty((0, len(matrix))), 0
    for scan in itertools.count():
        alive = generator.random(len(ids)) < motion.survival
        ids, states = ids[alive], states[alive]
        states = states @ matrix.T + generator.standard_normal(states.shape) @ root(noise)
        if scan % _BIRTH_INTERVAL == 0:
            count = int(generator.integers(_MOST_BIRTHS + 1)) + (0 if scan else scenario.initial)
            new = prior.sample(count, generator)
            if scenario.speed is not None:
                velocities = new[:, 1::2][:, : position(new).shape[1]]
                velocities *= scenario.speed / np.linalg.norm(velocities, axis=1, keepdims=True)
            ids = np.concatenate([ids, born + 1 + np.arange(count)])
            states, born = np.concatenate([states, new]), born + count
        yield dict(zip(ids.tolist(), states, strict=True))


def _ring(
    *, detection: float = 0.95, clutter: float = 10.0, rate: float = 0.5, ranging: bool = True
) -> Scene:
    """The paper's models, with its eight sensors on a ring around the region."""
    model, size = (BearingRange, 2) if ranging else (Bearing, 1)
    angles = np.radians(22.5 + 45 * np.arange(8))
    sites = np.round(5_000 + 6_000 * np.column_stack([np.cos(angles), np.sin(angles)]))
    return Scene(
        sensors=tuple(
            Sensor(
                f"s{number}",
                model(
                    position=site,
                    noise_std=[0.25, 10.0][:size],
                    angles="degrees",
                    bearing_from="north",
                ),
                detection=detection,
                clutter=UniformClutter(clutter, [[-180, 180], [0, 20_000]][:size]),
            )
            for number, site in enumerate(sites, start=1)
        ),
        prior=UniformPrior([[0, 10_000], [0, 10_000]], velocity_std=35.0),
        motion=ConstantVelocity(acceleration_std=5.0),
        rate=rate,
    )


SCENARIOS: Mapping[str, Scenario] = MappingProxyType(
    {
        "radar": Scenario(_ring(), speed=50.0),
        "radar-crowd": Scenario(_ring(rate=2.0), scans=30, initial=50, speed=50.0),
        "radar-faint": Scenario(
            _ring(detection=0.6, clutter=30.0), scans=60, initial=5, speed=50.0
        ),
        "passive": Scenario(_ring(clutter=5.0, ranging=False), scans=60, initial=3, speed=50.0),
    }
)
