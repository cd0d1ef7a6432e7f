"""Ways in which simulated sensors differ from what their scene says.

Give `simulate` a `Flaws`. It draws one `Device` for each sensor, which makes the detections.
"""

import attrs
import numpy as np
from attrs.validators import optional

from msbirth import InputError, Scene, Sensor, UniformClutter
from msbirth._base.algebra import root
from msbirth._base.checks import Floats, Ints, between
from msbirth._base.state import position_entries

_PATCH_RATE = 2.5
_PATCH_WIDTH = 0.07  # of the prior's spread: 200 m in a region 10 km wide
_FALLOFF_POWER = 4.0


@attrs.frozen(kw_only=True)
class Flaws:
    """What every sensor does, unknown to the scene. The defaults are no flaw."""

    bias: float = attrs.field(default=0.0, validator=between(0, 1e6))
    """Each entry is off by 0.5 to 1.5 times so many `noise_std`, either way."""
    clock: float = attrs.field(default=0.0, validator=between(0, 1e6))
    """Likewise each clock but the first sensor's, in seconds."""
    noise: float = attrs.field(default=1.0, validator=between(1e-6, 1e6))
    """Multiplies `noise_std`."""
    clutter: float = attrs.field(default=1.0, validator=between(0, 1e3))
    """Multiplies the clutter rate."""
    detection: float | None = attrs.field(default=None, validator=optional(between(0, 1)))
    """p_D, in place of the scene's."""
    falloff: float | None = attrs.field(default=None, validator=optional(between(1e-6)))
    """The range at which p_D has halved. Beyond it, it falls with the fourth power."""
    patches: int = attrs.field(default=0, validator=between(0, 1000, whole=True))
    """Patches of ground, each of which gives every sensor 2.5 false alarms a look."""
    echoes: float = attrs.field(default=0.0, validator=between(0, 1))
    """The probability that a detected target gives a second return, with noise of its own."""


@attrs.frozen(eq=False)
class Device:
    """A sensor as it really behaves."""

    sensor: Sensor
    """With its true bias, clock offset, p_D and uniform clutter."""
    noise: float
    echoes: float
    patches: Floats
    """(patches, state) their centres."""
    patch_spread: Floats
    """(state,)"""

    def detect(self, states: Floats, generator: np.random.Generator) -> tuple[Floats, Ints]:
        """One look's measurements in random order, and each one's row in `states`, or -1."""
        sensor, clutter = self.sensor, _uniform_clutter(self.sensor)
        rows = np.flatnonzero(generator.random(len(states)) < sensor.detection_probability(states))
        if self.echoes:
            rows = np.concatenate([rows, rows[generator.random(len(rows)) < self.echoes]])
        seen = np.concatenate([states[rows], self._ground(generator)])
        true = sensor.measure(seen)
        true = true + self.noise * generator.standard_normal(true.shape) @ root(sensor.noise)
        low, high = clutter.bounds.T
        false = generator.uniform(low, high, (generator.poisson(clutter.rate), sensor.size))
        values = sensor.residuals(np.concatenate([true, false]), np.zeros(1))
        origins = np.concatenate([rows, np.full(len(values) - len(rows), -1)])
        order = generator.permutation(len(values))
        return values[order], origins[order]

    def _ground(self, generator: np.random.Generator) -> Floats:
        if not len(self.patches):
            return self.patches
        centres = self.patches.repeat(generator.poisson(_PATCH_RATE, len(self.patches)), axis=0)
        points = generator.normal(centres, self.patch_spread)
        covering = attrs.evolve(self.sensor, detection=1.0, falloff=None)
        return points[covering.detection_probability(points) > 0]


def devices(scene: Scene, flaws: Flaws, generator: np.random.Generator) -> list[Device]:
    """One for each sensor. Each flaw has a stream of its own, so adding one changes no other."""
    biasing, timing, placing = generator.spawn(3)
    is_position = np.isin(np.arange(len(scene.prior.mean)), position_entries(len(scene.prior.mean)))
    spread = np.sqrt(np.diagonal(scene.prior.covariance)) * is_position
    centres = scene.prior.mean + spread * placing.uniform(-1.2, 1.2, (flaws.patches, len(spread)))
    made = []
    for index, sensor in enumerate(scene.sensors):
        clutter = _uniform_clutter(sensor)
        changes: dict[str, object] = {}
        if flaws.bias:
            bias = flaws.bias * np.sqrt(np.diagonal(sensor.noise)) * _about_1(biasing, sensor.size)
            changes["bias"] = bias if sensor.bias is None else bias + sensor.bias
        if flaws.clock and index:
            changes["clock_offset"] = sensor.clock_offset + flaws.clock * _about_1(timing, 1).item()
        if flaws.clutter != 1:
            changes["clutter"] = UniformClutter(flaws.clutter * clutter.rate, clutter.bounds)
        if flaws.detection is not None:
            changes["detection"] = flaws.detection
        if flaws.falloff is not None:
            changes["falloff"] = [flaws.falloff, _FALLOFF_POWER]
        true = attrs.evolve(sensor, **changes)  # type: ignore[arg-type]
        made.append(Device(true, flaws.noise, flaws.echoes, centres, _PATCH_WIDTH * spread))
    return made


def _about_1(generator: np.random.Generator, count: int) -> Floats:
    return np.asarray(generator.uniform(0.5, 1.5, count) * generator.choice([-1, 1], count))


def _uniform_clutter(sensor: Sensor) -> UniformClutter:
    if not isinstance(sensor.clutter, UniformClutter):
        raise InputError(f"sensor {sensor.name!r}: simulating needs UniformClutter")
    return sensor.clutter
