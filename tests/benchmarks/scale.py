"""How the default preset grows with the scan and with the sensors, and what a clump costs.

python tests/benchmarks/scale.py
"""

import resource
from functools import partial

import numpy as np
from scenes import count_found, cube, observe, seconds, targets_in_cube


def crowd(sensors, targets, uniform=False):
    """As many false alarms a sensor as targets, at 50 targets to a 2 km cube."""
    side, generator = 2000 * (targets / 50) ** (1 / 3), np.random.default_rng(0)
    birth, states = (
        cube(sensors, targets, targets, side, uniform),
        targets_in_cube(targets, side, generator),
    )
    call = partial(birth, observe(birth, states, generator)[0])
    born, time = call(), seconds(call, 9)
    found = count_found(born.disjoint().means[:, ::2], states) / targets
    print(
        f"{sensors:3} sensors, {targets:4} targets, {'uniform' if uniform else 'Gaussian':8} prior:"
        f"{1e3 * time:8.1f} ms, {found:.1%} born, existences sum to {born.existence.sum():.1f}"
    )
    return call


def ratio(larger, smaller):
    """Timed in turns, so that a change in the machine's speed falls on both."""
    return np.median([seconds(larger, 1) / seconds(smaller, 3) for _ in range(15)])


def clump(sensors, targets):
    birth = cube(sensors, targets)
    measurements, _ = observe(birth, np.zeros((targets, 6)), np.random.default_rng(0))
    born = birth(measurements)
    print(
        f"{sensors:3} sensors, {targets:4} targets at one point: {born.report.seconds:.2f} s, "
        f"existences sum to {born.existence.sum():.1f}, approximated: {born.report.approximated}"
    )


def main():
    for uniform in (False, True):
        tenfold = ratio(crowd(16, 500, uniform), crowd(16, 50, uniform))
        print(f"ten times the scan: {tenfold:.1f} times the time")
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
    print(f"time grows as sensors^{np.log(ratio(crowd(64, 50), crowd(8, 50))) / np.log(8):.2f}")
    for sensors, targets in ((8, 10), (8, 100), (16, 1000)):
        clump(sensors, targets)


if __name__ == "__main__":
    main()
