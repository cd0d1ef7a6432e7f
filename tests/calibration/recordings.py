"""Small recordings whose faults are known."""

import attrs
import numpy as np

import msbirth
from msbirth import Look
from msbirth.tracking import SCENARIOS, Flaws, simulate

RING = SCENARIOS["radar"].scene
SCENE = attrs.evolve(
    RING,
    sensors=[
        attrs.evolve(one, clutter=msbirth.UniformClutter(3, one.clutter.bounds))
        for one in RING.sensors[::2]
    ],
)


def run(scans=25, scene=SCENE, seed=0, **flaws):
    scenario = attrs.evolve(SCENARIOS["radar"], scene=scene, initial=5)
    return simulate(scenario, seed, scans, flaws=Flaws(**flaws))


def changed(scene, indices=None, model=None, **keys):
    """With these keys of some sensors, and of their models, changed."""
    sensors = list(scene.sensors)
    for index in range(len(sensors)) if indices is None else indices:
        own = attrs.evolve(sensors[index].model, **model or {})
        sensors[index] = attrs.evolve(sensors[index], model=own, **keys)
    return attrs.evolve(scene, sensors=sensors)


def with_object(scans, place, names, seed=0):
    """With something that stands at a place, which these sensors see."""
    generator, state = np.random.default_rng(seed), np.array([[place[0], 0, place[1], 0.0]])
    sensors = {one.name: one for one in SCENE.sensors if one.name in names}

    def seen(look):
        if look.sensor not in sensors or generator.random() > 0.95:
            return look
        sensor = sensors[look.sensor]
        value = generator.normal(sensor.measure(state), sensor.model.noise_std)
        return Look(look.sensor, np.concatenate([look.measurements, value]))

    return [list(map(seen, looks)) for looks in scans]
