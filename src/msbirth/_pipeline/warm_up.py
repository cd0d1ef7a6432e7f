"""The small scans on which `AdaptiveBirth.warm_up` has Numba compile or load every kernel."""

import numpy as np

from msbirth._base.checks import Floats
from msbirth._tables.rig import declared_rig
from msbirth.models._setup import Setup
from msbirth.models.geometric import Range
from msbirth.models.priors import UniformPrior
from msbirth.models.scan import Scan
from msbirth.models.sensor import Sensor, UniformClutter, form_of


def one_target(idle: Scan) -> dict[str, Floats]:
    """What up to three of the sensors would measure of a likely target."""
    target = np.array([idle.prior.mean + 0.5 * np.sqrt(np.diagonal(idle.prior.covariance))])
    ready = [sensor for sensor in idle.sensors if not form_of(sensor).needs_pose][:3]
    return {sensor.name: sensor.measure(target) for sensor in ready}


def needs_rare_kernels(setup: Setup) -> bool:
    rig = declared_rig(setup)
    return bool(rig.obstacle_to_closed_form) or not rig.is_invertible


def crossing_rings() -> tuple[list[Sensor], UniformPrior]:
    """Two range sensors, whose scan takes every rare path."""
    clutter = UniformClutter(0.1, [[0, 2]])
    rings = [
        Sensor(str(x), Range(position=[x, 0.5], noise_std=0.01), detection=0.5, clutter=clutter)
        for x in (0.2, 0.8)
    ]
    return rings, UniformPrior([[0, 1], [0, 1]], 1)
