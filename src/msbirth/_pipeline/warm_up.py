"""Runs every kernel once, so that Numba compiles or loads it."""

from typing import TYPE_CHECKING

import attrs
import numpy as np

from msbirth.models.geometric import Range
from msbirth.models.priors import UniformPrior
from msbirth.models.sensor import Sensor, UniformClutter
from msbirth.samplers.seeded import Seeded

if TYPE_CHECKING:
    from msbirth._pipeline.birth import AdaptiveBirth
    from msbirth._pipeline.intake import Poses


def warm_up(birth: "AdaptiveBirth", poses: "Poses | None") -> None:
    """One scan of the birth's own sensors, and one of rings, which take every rare path."""
    _run(birth, poses)
    if birth._rig.obstacle_to_closed_form or not birth._rig.is_invertible:
        clutter = UniformClutter(0.1, [[0, 2]])
        rings = [
            Sensor(str(x), Range(position=[x, 0.5], noise_std=0.01), detection=0.5, clutter=clutter)
            for x in (0.2, 0.8)
        ]
        prior = UniformPrior([[0, 1], [0, 1]], 1)
        sampler = "seeded" if isinstance(birth.sampler, Seeded) else "exhaustive"
        _run(type(birth)(rings, prior, rate=1, sampler=sampler, existence="normalized"), None)


def _run(birth: "AdaptiveBirth", poses: "Poses | None") -> None:
    idle = birth.prepare([None] * len(birth.sensors), poses=poses)
    target = np.array([birth.prior.mean + 0.5 * np.sqrt(np.diagonal(birth.prior.covariance))])
    ready = [sensor for sensor in idle.sensors if not sensor._needs_pose][:3]
    measurements = {sensor.name: sensor.measure(target) for sensor in ready}
    birth(measurements, poses=poses).disjoint()
    space = birth.space(birth.prepare(measurements, poses=poses))
    space.admits(np.zeros((1, len(birth.sensors)), np.int64))
    if isinstance(birth.sampler, Seeded):
        attrs.evolve(birth.sampler, enumerate_below=0).sample(space, birth.evaluator)
