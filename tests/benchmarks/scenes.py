"""Scans drawn from a birth's own models, and the rigs that benchmarks and tests share."""

import time

import numpy as np

import msbirth


def cube(sensors, targets, false_alarms=10, side=2000.0, uniform=False, **choices):
    """Position sensors in 3-D with 10 m of noise and detection 0.95."""
    bounds = [[-side / 2, side / 2]] * 3
    model = msbirth.Position(noise_std=[10, 10, 10])
    clutter = msbirth.UniformClutter(false_alarms, bounds)
    prior = msbirth.GaussianPrior(np.zeros(6), [side, 50] * 3)
    return msbirth.AdaptiveBirth(
        [msbirth.Sensor(f"s{i}", model, detection=0.95, clutter=clutter) for i in range(sensors)],
        msbirth.UniformPrior(bounds, 50) if uniform else prior,
        msbirth.ConstantVelocity(acceleration_std=5, dimensions=3),
        **{"rate": targets, **choices},
    )


def targets_in_cube(count, side, generator):
    return msbirth.UniformPrior([[-side / 2, side / 2]] * 3, 50).sample(count, generator)


def square(sensors, side, detection, false_alarms, rate, **choices):
    """Position sensors in 2-D with 10 m of noise. False alarms reach well past the prior."""
    model = msbirth.Position(noise_std=[10, 10])
    clutter = msbirth.UniformClutter(false_alarms, [[-40, side + 40]] * 2)
    return msbirth.AdaptiveBirth(
        [
            msbirth.Sensor(f"s{i}", model, detection=detection, clutter=clutter)
            for i in range(sensors)
        ],
        msbirth.UniformPrior([[0, side]] * 2, 5),
        msbirth.ConstantVelocity(acceleration_std=1),
        rate=rate,
        **choices,
    )


def ring(kind, sensors=8, detection=0.95, false_alarms=5, rate=0.5, **choices):
    """Sensors of one kind around a 10 km square."""
    turns = np.linspace(0, 2 * np.pi, sensors, endpoint=False) + np.pi / 8
    sites = 5000 + 6000 * np.column_stack([np.cos(turns), np.sin(turns)])
    degrees, turn, far = {"angles": "degrees"}, [-180, 180], [0, 20000]
    model, settings, bounds = {
        "radar": (msbirth.BearingRange, {"noise_std": [0.25, 10], **degrees}, [turn, far]),
        "bearing": (msbirth.Bearing, {"noise_std": 0.25, **degrees}, [turn]),
        "range": (msbirth.Range, {"noise_std": 10}, [far]),
        "tdoa": (msbirth.TDOA, {"noise_std": 10, "reference": [5000, 5000]}, [[-6000, 6000]]),
    }[kind]
    seeing = {"detection": detection, "clutter": msbirth.UniformClutter(false_alarms, bounds)}
    return msbirth.AdaptiveBirth(
        [
            msbirth.Sensor(f"s{i}", model(position=at, **settings), **seeing)
            for i, at in enumerate(sites)
        ],
        msbirth.UniformPrior([[0, 10000]] * 2, 35),
        msbirth.ConstantVelocity(acceleration_std=5),
        rate=rate,
        **choices,
    )


def receivers(pairs=8, detection=0.95, false_alarms=5, rate=0.5, **choices):
    """TDOA pairs at several heights around a 10 km square, 3 km deep, with 10 m of noise."""
    turns = np.linspace(0, 2 * np.pi, pairs, endpoint=False) + np.pi / 8
    heights = 4000.0 * (np.arange(pairs) % 3) / 2
    sites = np.column_stack([5000 + 6000 * np.cos(turns), 5000 + 6000 * np.sin(turns), heights])
    clutter = msbirth.UniformClutter(false_alarms, [[-7500, 7500]])
    models = [msbirth.TDOA(position=at, reference=[5000, 5000, 0], noise_std=10) for at in sites]
    return msbirth.AdaptiveBirth(
        [
            msbirth.Sensor(f"s{i}", model, detection=detection, clutter=clutter)
            for i, model in enumerate(models)
        ],
        msbirth.UniformPrior([[0, 10000], [0, 10000], [0, 3000]], 35),
        msbirth.ConstantVelocity(acceleration_std=5, dimensions=3),
        rate=rate,
        **choices,
    )


def observe(birth, states, generator):
    """One scan of these targets, and the (targets, sensors) tuples that are truly theirs."""
    measurements, truth = [], np.zeros((len(states), len(birth.sensors)), int)
    for index, sensor in enumerate(birth.sensors):
        seen = np.flatnonzero(generator.random(len(states)) < sensor.detection_probability(states))
        noise = generator.multivariate_normal(np.zeros(sensor.size), sensor.noise, len(seen))
        shape = generator.poisson(sensor.clutter.rate), sensor.size
        false_alarms = generator.uniform(*sensor.clutter.bounds.T, shape)
        rows = np.concatenate([sensor.measure(states[seen]) + noise, false_alarms])
        order = generator.permutation(len(rows))
        measurements.append(rows[order])
        truth[seen, index] = np.argsort(order)[: len(seen)] + 1
    return measurements, truth


def new_scan(birth, generator):
    """The same, with a Poisson number of targets from the prior."""
    return observe(birth, birth.prior.sample(generator.poisson(birth.rate), generator), generator)


def count_found(positions, states, within=30.0):
    """How many targets have a position of their own within a distance."""
    from scipy.optimize import linear_sum_assignment

    near = np.linalg.norm(states[:, None, ::2] - positions, axis=2) < within
    return int(near[linear_sum_assignment(~near)].sum())


def seconds(call, repeats=5):
    """The median time of a call, after one to warm up."""
    times = []
    for _ in range(repeats + 1):
        began = time.perf_counter()
        call()
        times.append(time.perf_counter() - began)
    return float(np.median(times[1:]))
