"""The reference tracker's accuracy and speed. Times are CPU time, without reading or scoring.

python tests/benchmarks/tracker.py accuracy [--seeds N] [--particles N]
python tests/benchmarks/tracker.py speed [--seeds N]      against Stone Soup, on radar-crowd
"""

import argparse
import time

import numpy as np

from msbirth import AdaptiveBirth
from msbirth.tracking import SCENARIOS, Tracker, ospa2, simulate


def track(name, seed, particles=None):
    """OSPA(2) over the scans that have a track or a target, and the mean milliseconds a scan."""
    run = simulate(name, seed)
    tracker = Tracker(AdaptiveBirth.from_scene(run.scene), particles=particles)
    began = time.process_time()
    reports = [tracker(measurements) for measurements in run.measurements]
    milliseconds = 1e3 * (time.process_time() - began) / len(reports)
    pairs = zip((tracks.positions for tracks in reports), run.truth, strict=True)
    return ospa2(*zip(*filter(any, pairs), strict=True)).mean(), milliseconds


def accuracy(seeds=30, particles=None):
    for name in SCENARIOS:
        scores, times = np.transpose([track(name, seed, particles) for seed in range(seeds)])
        print(
            f"{name:<12} OSPA(2) mean {scores.mean():.2f}, worst {scores.max():.2f}, "
            f"{np.median(times):.1f} ms a scan",
            flush=True,
        )


def speed(seeds=3, particles=None, name="radar-crowd"):
    from stonesoup_recordings import baseline

    for seed in range(seeds):
        before = [track(name, seed, particles) for _ in range(6)][1:]
        their_score, theirs = baseline(name, seed=seed)
        score, ours = np.median(before + [track(name, seed, particles) for _ in range(5)], axis=0)
        print(
            f"seed {seed}: OSPA(2) {score:.2f} in {ours:.2f} ms a scan, Stone Soup "
            f"{their_score:.2f} in {theirs:.0f} ms, ratio {theirs / ours:.0f}",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, argument_default=argparse.SUPPRESS)
    parser.add_argument("figure", choices=["accuracy", "speed"])
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--particles", type=int)
    given = vars(parser.parse_args())
    {"accuracy": accuracy, "speed": speed}[given.pop("figure")](**given)
