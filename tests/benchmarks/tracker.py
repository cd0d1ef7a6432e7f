"""The reference tracker's accuracy and speed. Times are CPU time, without reading or scoring.

python tests/benchmarks/tracker.py accuracy [--seeds N] [--particles N]
python tests/benchmarks/tracker.py speed      against Stone Soup, on radar-crowd
"""

import argparse
import resource
import runpy
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from msbirth import AdaptiveBirth, files
from msbirth.tracking import SCENARIOS, Tracker, ospa2, simulate

SHARED = Path(__file__).parents[3] / "shared"


def recording(name):
    scene = files.load_scene(SHARED / "data" / name / "scene.toml")
    with files.read_scans(scene, SHARED / "data" / name / "detections.csv") as scans:
        return scene, [scan.measurements for scan in scans]


def track(scene, scans, particles=None):
    """The reports, and the milliseconds that each scan took."""
    tracker = Tracker(AdaptiveBirth.from_scene(scene), particles=particles)
    reports, milliseconds = [], []
    for measurements in scans:
        began = time.process_time()
        reports.append(tracker(measurements))
        milliseconds.append(1e3 * (time.process_time() - began))
    return reports, np.array(milliseconds)


def shared_score(name, scene, reports):
    score = runpy.run_path(str(SHARED / "tools" / "score.py"))["score_tracks"]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "tracks.csv")
        with files.tracks_writer(path, scene) as write:
            for tracks in reports:
                write(tracks.time, tracks.ids, tracks.existence, tracks.means)
        cutoff = 2000 if name == "opensky" else 200
        return score(path, SHARED / "data" / name / "truth.csv", cutoff)["ospa2"]


def fresh_score(name, seed, particles):
    """Like the shared scorer, it leaves out the scans that have neither a track nor a target."""
    run = simulate(name, seed)
    found = [tracks.positions for tracks in track(run.scene, run.measurements, particles)[0]]
    pairs = [pair for pair in zip(found, run.truth, strict=True) if any(pair)]
    return ospa2(*zip(*pairs, strict=True)).mean()


def accuracy(seeds, particles):
    for name in [*SCENARIOS, "opensky"]:
        scene, scans = recording(name)
        reports, milliseconds = track(scene, scans, particles)
        line = f"{name:<12} OSPA(2) {shared_score(name, scene, reports):6.2f}"
        line += f"  median {np.median(milliseconds):6.2f} ms a scan"
        if name in SCENARIOS and seeds:
            fresh = [fresh_score(name, seed, particles) for seed in range(seeds)]
            line += f"  {seeds} fresh seeds: mean {np.mean(fresh):.2f}, worst {max(fresh):.2f}"
        print(line, flush=True)


def speed(name="radar-crowd", repeats=20):
    scene, scans = recording(name)
    reports, _ = track(scene, scans)
    times = np.array([track(scene, scans)[1] for _ in range(repeats)])
    tracemalloc.start()
    track(scene, scans)
    allocated = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    resident = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10
    score = shared_score(name, scene, reports)
    print(f"msbirth     OSPA(2) {score:.2f}  {times.mean():.3f} ms a scan")
    print(f"  median {np.median(times):.3f} ms, 99th percentile {np.percentile(times, 99):.3f} ms")
    print(f"  peak memory: {allocated:.1f} MiB while tracking, {resident:.0f} MiB for the process")

    from stonesoup_recordings import baseline

    score, milliseconds = baseline(name)
    print(f"Stone Soup  OSPA(2) {score:.2f}  {milliseconds:.0f} ms a scan")
    print(f"ratio {milliseconds / times.mean():.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figure", choices=["accuracy", "speed"])
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--particles", type=int)
    given = parser.parse_args()
    if given.figure == "speed":
        speed()
    else:
        accuracy(given.seeds, given.particles)
