"""This checkout beside another install, on the same fresh scenes and in turns.

    python tests/benchmarks/release.py OTHER_PYTHON [ROW...]

Each row runs in a process of its own on both sides, so that its peak memory is its own.
"""

import resource
import subprocess
import sys
import time

import numpy as np
from scenes import cube, observe, receivers, ring, targets_in_cube

import msbirth
from msbirth.tracking import Tracker, simulate

ROUNDS = 5


def birth_calls(birth, targets, scans, generator):
    draw = birth.prior.sample
    if birth.sensors[0].size == 3:
        draw = lambda count, generator: targets_in_cube(count, 2000, generator)  # noqa: E731
    drawn = [observe(birth, draw(targets, generator), generator)[0] for _ in range(scans)]
    return birth, drawn


def tracker_calls(preset, scans, generator):
    run = simulate("radar", int(generator.integers(1000)), scans)
    return Tracker(msbirth.AdaptiveBirth.from_scene(run.scene, preset)), run.measurements


ROWS = {
    "small": lambda generator: birth_calls(cube(3, 5), 5, 300, generator),
    "bearings": lambda generator: birth_calls(ring("bearing", rate=10), 10, 20, generator),
    "tdoa": lambda generator: birth_calls(receivers(rate=10), 10, 4, generator),
    "radars": lambda generator: birth_calls(ring("radar", rate=5000), 5000, 1, generator),
    "paper": lambda generator: tracker_calls("paper", 40, generator),
    "tracker": lambda generator: tracker_calls("default", 100, generator),
}


def serve(row):
    """For each seed that it reads: the mean seconds a scan, and the peak megabytes so far."""
    for seed in map(int, sys.stdin):
        call, scans = ROWS[row](np.random.default_rng(seed))
        began = time.perf_counter()
        for scan in scans:
            call(scan)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print((time.perf_counter() - began) / len(scans), peak, flush=True)


def timed(pythons, row, seeds):
    """(seeds, pythons, 2)"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    sides = [subprocess.Popen([python, __file__, "--serve", row], **pipes) for python in pythons]
    answers = []
    for seed in seeds:
        for side in sides:
            print(seed, file=side.stdin, flush=True)
            answers.append(side.stdout.readline().split())
    for side in sides:
        side.communicate()
    return np.array(answers, float).reshape(len(seeds), len(sides), 2)


def main(other, *rows):
    for row in rows or ROWS:
        timed([sys.executable], row, [0])  # compiling would count towards the peak
        found = timed([other, sys.executable], row, range(ROUNDS + 1))[1:]
        (theirs, ours), ratios = 1e3 * np.median(found[..., 0], axis=0), np.divide(*found[..., 0].T)
        print(
            f"{row:9} other {theirs:9.2f} ms, this {ours:8.2f} ms, ratio {np.median(ratios):.1f} "
            f"({ratios.min():.1f} to {ratios.max():.1f}), peak {found[-1, 1, 1]:.0f} MB",
            flush=True,
        )


if __name__ == "__main__":
    serve(sys.argv[2]) if sys.argv[1] == "--serve" else main(*sys.argv[1:])
