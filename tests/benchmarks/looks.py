"""What many looks cost, and what sharing no process noise between them gets wrong.

python tests/benchmarks/looks.py
"""

from functools import partial

import numpy as np
from scenes import observe, ring, seconds

import msbirth


def scan_of(birth, states, count, generator):
    """So many looks of each sensor, spread evenly over the scan."""
    looks = []
    for offset in (np.arange(count) + 0.5) / count - 0.5:
        moved = states @ birth.motion.transition(offset)[0].T
        seen = zip(birth.sensors, observe(birth, moved, generator)[0], strict=True)
        looks += [msbirth.Look(sensor.name, rows, offsets=offset) for sensor, rows in seen]
    return looks


def cost(kind):
    birth, generator, ratios = ring(kind, sensors=4, rate=5), np.random.default_rng(0), []
    for _ in range(7):
        states = birth.prior.sample(5, generator)
        few, many = (
            seconds(partial(birth, scan_of(birth, states, n, generator)), 3) for n in (2, 20)
        )
        ratios.append([1e3 * few, 1e3 * many, many / few])
    print(
        "{}: 8 looks {:.1f} ms, 80 looks {:.1f} ms, ratio {:.1f}".format(
            kind, *np.median(ratios, 0)
        )
    )


def consistency(wander, count=10, runs=1000):
    """NEES for each entry, where an acceleration moves the target `wander` σ in half a scan."""
    motion = msbirth.ConstantVelocity(acceleration_std=8 * wander)
    clutter = msbirth.UniformClutter(1, [[-1e3, 1e3]] * 2)
    sensor = msbirth.Sensor("a", msbirth.Position(noise_std=[1, 1]), detection=0.9, clutter=clutter)
    prior = msbirth.GaussianPrior(np.zeros(4), [300, 30] * 2)
    birth, generator = (
        msbirth.AdaptiveBirth([sensor], prior, motion, rate=1),
        np.random.default_rng(0),
    )
    offsets, errors = (np.arange(count) + 0.5) / count - 0.5, []
    for state in prior.sample(runs, generator):
        push = generator.normal(0, motion.acceleration_std, 2)
        places = state[::2] + np.outer(offsets, state[1::2]) + np.outer(offsets**2 / 2, push)
        seen = zip(places + generator.normal(size=places.shape), offsets, strict=True)
        scan = birth.prepare([msbirth.Look("a", [place], offsets=offset) for place, offset in seen])
        density = birth.evaluator.densities(scan, np.ones((1, count), int))
        error = density.means[0] - state
        errors.append(error @ np.linalg.solve(density.covariances[0], error) / 4)
    print(f"{count} looks, process noise {wander} σ at the scan's edge: NEES {np.mean(errors):.2f}")


if __name__ == "__main__":
    for kind in ("radar", "bearing"):
        cost(kind)
    for wander in (0.1, 1, 3, 10):
        consistency(wander)
