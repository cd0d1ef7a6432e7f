"""The small scans on which `AdaptiveBirth.warm_up` has Numba compile or load every kernel."""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from msbirth._base.checks import Floats
from msbirth._tables.rig import declared_rig
from msbirth.evaluators.protocol import Evaluator
from msbirth.existence._clusters import arrange
from msbirth.existence._draws import draw_existence
from msbirth.existence.posterior import Posterior
from msbirth.existence.protocol import ExistenceRule
from msbirth.models._setup import Setup
from msbirth.models.geometric import Bearing, Range
from msbirth.models.priors import UniformPrior
from msbirth.models.scan import Scan
from msbirth.models.sensor import Sensor, UniformClutter, form_of
from msbirth.samplers._listing import list_weighty
from msbirth.samplers._search.searching import rehearse_crowds
from msbirth.samplers.protocol import Sampler
from msbirth.samplers.seeded import Seeded
from msbirth.samplers.space import TupleSpace


def one_target(idle: Scan) -> dict[str, Floats]:
    """What up to three of the sensors would measure of a likely target."""
    target = np.array([idle.prior.mean + 0.5 * np.sqrt(np.diagonal(idle.prior.covariance))])
    ready = [sensor for sensor in idle.sensors if not form_of(sensor).needs_pose][:3]
    return {sensor.name: sensor.measure(target) for sensor in ready}


def needs_rare_kernels(setup: Setup) -> bool:
    rig = declared_rig(setup)
    return bool(rig.obstacle_to_closed_form) or not rig.is_invertible


def own_noise_and_times(scan: Scan) -> dict[str, Any]:
    """Arguments that give the scan's measurements their own noise and, given a motion, time."""
    seen = [sensor for sensor, looked in zip(scan.sensors, scan.looked, strict=True) if looked]
    given: dict[str, Any] = {"noise": {sensor.name: sensor.noise for sensor in seen}}
    if scan.motion is not None:
        given["offsets"] = {sensor.name: scan.motion.period for sensor in seen}
    return given


def rehearse_parts(
    space: TupleSpace, evaluator: Evaluator, sampler: Sampler, rule: ExistenceRule
) -> None:
    """The steps that only a large or crowded scan would reach."""
    scan = space.scan
    space.admits(np.zeros((1, len(scan.sensors)), np.int64))
    if not (scan.rate and scan.size):
        return
    if isinstance(sampler, Seeded):
        list_weighty(space, sampler.floor)
        attrs.evolve(sampler, enumerate_below=0).sample(space, evaluator)
        rehearse_crowds(space)
    if isinstance(rule, Posterior):
        tuples = np.minimum(scan.counts, 1)[None]
        layers = arrange(scan, tuples, np.zeros(1))[0]
        draw_existence(layers, np.ones(1, np.bool_), 1, scan.generator("posterior"))


def passive_rigs() -> Iterator[tuple[list[Sensor], UniformPrior]]:
    """Pairs of range and of bearing sensors, whose scans take every rare path."""
    clutter = UniformClutter(0.1, [[-4, 4]])
    for model in (Range, Bearing):
        models = [model(position=[x, 0.5], noise_std=0.01) for x in (0.2, 0.8)]
        sensors = [
            Sensor(str(index), each, detection=0.5, clutter=clutter)
            for index, each in enumerate(models)
        ]
        yield sensors, UniformPrior([[0, 1], [0, 1]], 1)
