"""Simulated targets and detections: the paper's scenario, three variants, or any scene."""

from collections.abc import Iterator, Mapping
from types import MappingProxyType

import attrs
import numpy as np

from msbirth import (
    Bearing,
    BearingRange,
    ConstantVelocity,
    InputError,
    Scene,
    Sensor,
    UniformClutter,
    UniformPrior,
)
from msbirth._base.algebra import root
from msbirth._base.checks import Floats, between, require_number
from msbirth._base.state import position

_BIRTH_INTERVAL = 5
_MOST_BIRTHS = 3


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


@attrs.frozen(eq=False)
class Simulation:
    """One run of a scenario. Scan k is at k periods."""

    scene: Scene
    measurements: list[list[Floats]]
    """For each scan, one (m, d) array a sensor, in random order."""
    states: list[dict[int, Floats]]
    """For each scan, each target's true state by its id."""

    @property
    def truth(self) -> list[dict[int, Floats]]:
        """For each scan, x, y (, z) by id, as the metrics take them."""
        return [{key: position(state) for key, state in scan.items()} for scan in self.states]


def simulate(
    scenario: Scenario | str = "radar", seed: int = 0, scans: int | None = None
) -> Simulation:
    """Run a scenario, or one of `SCENARIOS` by name. Fewer `scans` cut the same run short."""
    if isinstance(scenario, str):
        if scenario not in SCENARIOS:
            raise InputError(f"unknown scenario {scenario!r}. Known: {', '.join(SCENARIOS)}")
        scenario = SCENARIOS[scenario]
    if scans is not None:
        scenario = attrs.evolve(scenario, scans=scans)
    require_number(seed, 0, np.inf, "seed", whole=True)
    moving, sensing = np.random.default_rng(seed).spawn(2)
    simulation = Simulation(scenario.scene, [], [])
    for ids, states in _targets(scenario, moving):
        simulation.states.append(dict(zip(ids, states, strict=True)))
        sensors = scenario.scene.sensors
        simulation.measurements.append([_detect(sensor, states, sensing) for sensor in sensors])
    return simulation


def _targets(
    scenario: Scenario, generator: np.random.Generator
) -> Iterator[tuple[list[int], Floats]]:
    prior, motion = scenario.scene.prior, scenario.scene.motion
    if not hasattr(prior, "sample"):
        raise InputError("simulating needs a prior with `sample(count, generator)`")
    matrix, noise = motion.transition(motion.period)
    ids, states, born = np.empty(0, np.int64), np.empty((0, len(matrix))), 0
    for scan in range(scenario.scans):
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
        yield ids.tolist(), states


def _detect(sensor: Sensor, states: Floats, generator: np.random.Generator) -> Floats:
    clutter = sensor.clutter
    if not isinstance(clutter, UniformClutter):
        raise InputError(f"sensor {sensor.name!r}: simulating needs UniformClutter")
    seen = states[generator.random(len(states)) < sensor.detection_probability(states)]
    true = sensor.measure(seen)
    true = true + generator.standard_normal(true.shape) @ root(sensor.noise)
    low, high = clutter.bounds.T
    false = generator.uniform(low, high, (generator.poisson(clutter.rate), sensor.size))
    return generator.permutation(sensor.residuals(np.concatenate([true, false]), np.zeros(1)))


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
