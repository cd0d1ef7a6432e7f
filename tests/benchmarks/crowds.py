"""What the default preset finds in crowds, how well its existence is calibrated, and what it costs.

    python tests/benchmarks/crowds.py bearings|calibration|clump|budget|looks [SCANS]
    python tests/benchmarks/crowds.py speed PYTHON

PYTHON has another release of msbirth, which is timed by turns with this one. Times are CPU time.
"""

import resource
import subprocess
import sys
import time
from functools import partial

import numpy as np
from scenes import cube, new_scan, observe, receivers, ring, square

import msbirth

SEED = 2_718
EDGES = np.linspace(0, 1, 11)


def timed(birth, measurements):
    began = time.process_time()
    born = birth(measurements)
    return born, time.process_time() - began


def owned(tuples, truth):
    """(births, targets): whether the target owns most of the birth's detections."""
    shared = ((tuples[:, None] == truth) & (truth > 0)).sum(axis=2)
    return 2 * shared > (tuples > 0).sum(axis=1, keepdims=True)


def bearings(scans=5):
    for count in (50, 70, 100):
        birth, generator, rows = ring("bearing", rate=count), np.random.default_rng(SEED), []
        birth.warm_up()
        for _ in range(scans):
            measurements, truth = observe(birth, birth.prior.sample(count, generator), generator)
            born, seconds = timed(birth, measurements)
            targets = born.disjoint()
            owners, sure = owned(targets.tuples, truth), targets.existence > 0.9
            rows.append((owners.any(axis=0).sum(), sure.sum(), owners[sure].sum(), seconds))
        found, sure, real, seconds = np.array(rows).T
        print(
            f"{count:3} targets: {found.mean() / count:.1%} found; {real.sum():.0f} real of "
            f"{sure.sum():.0f} above 0.9; {seconds.min():.2f} to {seconds.max():.2f} s",
            flush=True,
        )


def packed(sensors, detection, apart, count=12):
    """Position sensors on a square where a target has one neighbour within `apart` deviations."""
    return square(sensors, 10 * apart * np.sqrt(np.pi * count), detection, 1, count)


CROWDS = {
    "5 bearing sensors, 12 targets": partial(ring, "bearing", 5, 0.8, 5, 12),
    "8 bearing sensors, 40 targets": partial(ring, "bearing", rate=40),
    "8 TDOA pairs in 3-D, 20 targets": partial(receivers, rate=20),
    "8 position sensors, 2σ apart": partial(packed, 8, 0.9, 2),
    "6 position sensors, 3σ apart": partial(packed, 6, 0.6, 3),
    "4 position sensors, 4σ apart": partial(packed, 4, 0.9, 4),
}


def outcomes(birth, scans):
    """(births, 2) each one's existence and whether it is real; and the share of flagged scans."""
    generator, rows, flagged = np.random.default_rng(SEED), [], 0
    for number in range(scans):
        measurements, truth = new_scan(birth, generator)
        born, real = birth(measurements, scan=number), set(map(tuple, truth.tolist()))
        rows += zip(born.existence, (entries in real for _, entries in born.labels), strict=True)
        flagged += born.report.approximated
    return np.array(rows), flagged / scans


def calibration(scans=100, chosen=""):
    """Each bin as the share that is real less the mean existence, and its count."""
    for name, rig in CROWDS.items():
        if chosen in name:
            began, (rows, flagged) = time.process_time(), outcomes(rig(), scans)
            bins = np.digitize(rows[:, 0], EDGES[1:-1])
            counts = np.bincount(bins, minlength=10)
            gaps = np.bincount(bins, rows[:, 1] - rows[:, 0], 10) / np.maximum(counts, 1)
            cells = [f"{gap:+.2f} ({count})" for gap, count in zip(gaps, counts, strict=True)]
            each = (time.process_time() - began) / scans
            print(
                f"| {name} | {flagged:.0%} | {1e3 * each:.0f} ms |", " | ".join(cells), flush=True
            )


def clump(scans=5):
    for sensors, count, repeats in ((8, 10, scans), (8, 100, 1), (16, 1000, 1)):
        birth, generator = cube(sensors, count), np.random.default_rng(SEED)
        scenes = [observe(birth, np.zeros((count, 6)), generator)[0] for _ in range(repeats)]
        for born, seconds in map(partial(timed, birth), scenes):
            print(
                f"{count:4} targets at one point: existences sum to {born.existence.sum():.2f}, "
                f"{len(born.disjoint())} disjoint, {seconds:.2f} s, {born.report.reasons}"
            )


def budget(scans=3):
    for kind, count in (("radar", 500), ("bearing", 30)):
        for steps in (None, 10**6, 10**5, 10**4):
            birth = ring(kind, rate=count, sampler=msbirth.Seeded(budget=steps))
            generator, rows = np.random.default_rng(SEED), []
            birth.warm_up()
            for _ in range(scans):
                measurements, truth = observe(
                    birth, birth.prior.sample(count, generator), generator
                )
                born, seconds = timed(birth, measurements)
                rows.append((owned(born.disjoint().tuples, truth).any(axis=0).mean(), seconds))
            found, seconds = np.array(rows).T
            print(
                f"{count} by {kind}, budget {steps}: {found.mean():.0%} found, at most "
                f"{1e3 * seconds.max():.0f} ms, {born.report.reasons}"
            )


def looks(scans=20):
    """Two new targets among faint bearings."""
    for count in (10, 20, 40, 80):
        birth, generator = ring("bearing", count, 0.6, 4, 2), np.random.default_rng(SEED)
        birth.warm_up()
        scenes = [observe(birth, birth.prior.sample(2, generator), generator) for _ in range(scans)]
        seconds = np.median([timed(birth, measurements)[1] for measurements, _ in scenes])
        print(f"{count} looks: {1e3 * seconds:.1f} ms")


ROWS = {
    "8 bearing sensors, 10 new targets": (partial(ring, "bearing", rate=10), 10, 12),
    "8 TDOA pairs in 3-D, 10 new targets": (partial(receivers, rate=10), 10, 5),
    "8 radars, 500 new targets": (partial(ring, "radar", rate=500), 500, 3),
    "8 radars, 5,000 new targets": (partial(ring, "radar", rate=5000), 5000, 1),
}


def serve():
    """For each line of input, a row's name and a seed, print the seconds and the targets found."""
    for line in sys.stdin:
        name, seed = line.rsplit(maxsplit=1)
        rig, count, _ = ROWS[name]
        birth, generator = rig(), np.random.default_rng(int(seed))
        measurements, truth = observe(birth, birth.prior.sample(count, generator), generator)
        birth([rows[:15] for rows in measurements])
        runs = [timed(birth, measurements) for _ in range(3 if "bearing" in name else 1)]
        tuples = runs[0][0].disjoint().tuples
        found = sum(owned(tuples, part).any(axis=0).sum() for part in np.array_split(truth, 10))
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10
        print(min(seconds for _, seconds in runs), found / count, memory, flush=True)


def speed(other, chosen=""):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with (
        subprocess.Popen([other, __file__, "serve"], **pipes) as theirs,
        subprocess.Popen([sys.executable, __file__, "serve"], **pipes) as ours,
    ):
        for name, (_, _, scans) in ROWS.items():
            if chosen not in name:
                continue
            rows = []
            for seed in range(SEED, SEED + scans):
                for server in (theirs, ours):
                    print(name, seed, file=server.stdin)
                    rows.append([float(word) for word in server.stdout.readline().split()])
            old, new = np.array(rows[::2]).T, np.array(rows[1::2]).T
            low, middle, high = np.percentile(old[0] / new[0], [0, 50, 100])
            print(
                f"{name}: {1e3 * np.median(old[0]):.1f} ms against {1e3 * np.median(new[0]):.1f}, "
                f"{middle:.1f} times ({low:.1f} to {high:.1f}); found {old[1].mean():.1%} against "
                f"{new[1].mean():.1%}; {old[2].max():.0f} MB against {new[2].max():.0f}",
                flush=True,
            )


if __name__ == "__main__":
    globals()[sys.argv[1]](*(int(word) if word.isdigit() else word for word in sys.argv[2:]))
