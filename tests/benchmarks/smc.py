"""Likelihood terms a second: the SMC evaluator against the same sum in vectorized NumPy.

    python tests/benchmarks/smc.py

A term is one measurement's likelihood at one particle. NumPy is handed its particles; the
evaluator's time includes finding its proposal, drawing from it, and the moments. One thread each.
"""

import numba
import numpy as np
from scenes import observe, ring, seconds

import msbirth

TUPLES = 200


def numpy_sum(birth, measurements, tuples, particles):
    """log Σ Π g over each tuple's (2, P) particles, in batches that fit the cache."""
    sums, batch = [], max(1, 2**14 // particles.shape[2])
    for start in range(0, len(tuples), batch):
        x, y = particles[start : start + batch].swapaxes(0, 1)
        misfit = np.zeros_like(x)
        for sensor, rows, entries in zip(
            birth.sensors, measurements, tuples[start : start + batch].T, strict=True
        ):
            bearing, distance = rows[entries - 1].T[:, :, None]
            east, north = x - sensor.model.position[0], y - sensor.model.position[1]
            turn = np.degrees(np.arctan2(north, east)) - bearing
            turn -= 360 * np.rint(turn / 360)
            misfit += (turn / sensor.model.noise_std[0]) ** 2
            misfit += ((np.sqrt(east**2 + north**2) - distance) / sensor.model.noise_std[1]) ** 2
        least = misfit.min(axis=1, keepdims=True)
        sums.append(np.log(np.exp(0.5 * (least - misfit)).sum(axis=1)) - 0.5 * least[:, 0])
    return np.concatenate(sums)


def compare(count):
    birth, generator = (
        ring("radar", detection=1, evaluator=msbirth.SMC(count)),
        np.random.default_rng(0),
    )
    states = birth.prior.sample(TUPLES, generator)
    measurements, tuples = observe(birth, states, generator)
    particles = states[:, ::2, None] + generator.normal(0, 5, (TUPLES, 2, count))
    ours = seconds(lambda: birth.log_psi(measurements, tuples), 9)
    theirs = seconds(lambda: numpy_sum(birth, measurements, tuples, particles), 9)
    terms = tuples.size * count / 1e6
    print(
        f"{count:6} particles: {terms / ours:.0f} million terms a second, "
        f"NumPy {terms / theirs:.0f}, ratio {theirs / ours:.1f}"
    )


if __name__ == "__main__":
    numba.config.NUMBA_NUM_THREADS = 1
    for particles in (1_000, 20_000):
        compare(particles)
