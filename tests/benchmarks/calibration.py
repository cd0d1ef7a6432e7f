"""Of the births given an existence near p, what share are real? And how many ghosts are born?

    python tests/benchmarks/calibration.py [PICTURE]

Scans are drawn from each birth's own model. A birth is real if its tuple is exactly a target's.
"""

import sys
from functools import partial

import numpy as np
from scenes import new_scan, observe, ring, square

EDGES = np.linspace(0, 1, 11)
SCANS, WELL_FILLED = 4000, 400
RIGS = {
    "4 position sensors, crowded": partial(square, 4, 300, 0.7, 3, 3),
    "3 radars, faint": partial(ring, "radar", 3, 0.6, 30, 3),
    "5 bearing sensors": partial(ring, "bearing", 5, 0.8, 3, 2),
}
PAPER = {"preset": "paper-baseline", "evaluator": "laplace", "enhancements": ["memoize"]}


def outcomes(birth, scans):
    """(births, 2): each one's existence, and whether it is real."""
    generator, rows = np.random.default_rng(0), []
    for number in range(scans):
        measurements, truth = new_scan(birth, generator)
        born, real = birth(measurements, scan=number), set(map(tuple, truth.tolist()))
        rows += zip(born.existence, (entries in real for _, entries in born.labels), strict=True)
    return np.array(rows)


def reliability(rows, least):
    """The mean existence and the real share in each bin that holds at least `least` births."""
    bins = np.digitize(rows[:, 0], EDGES[1:-1])
    return np.array([rows[bins == i].mean(axis=0) for i in range(10) if (bins == i).sum() >= least])


def ghosts(targets, scans=300):
    """Births above 0.5 a scan that hold under half of one target's bearings; and targets found."""
    birth, generator, false, found = ring("bearing"), np.random.default_rng(0), 0, 0
    for number in range(scans):
        measurements, truth = observe(birth, birth.prior.sample(targets, generator), generator)
        tuples = birth(measurements, scan=number).disjoint().tuples
        shared = ((tuples[:, None] == truth) & (truth > 0)).sum(axis=2)
        matches = 2 * shared > (tuples > 0).sum(axis=1, keepdims=True)
        false, found = false + (~matches.any(axis=1)).sum(), found + matches.any(axis=0).sum()
    return false / scans, found / max(scans * targets, 1)


def draw(curves, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4), layout="constrained")
    for axes, (rule, by_rig) in zip(
        figure.subplots(1, 2, sharey=True), curves.items(), strict=True
    ):
        axes.fill_between([0, 1], [-0.05, 0.95], [0.05, 1.05], color="0.9", label="within 0.05")
        for name, curve in by_rig.items():
            axes.plot(*curve.T, "o-", markersize=4, label=name)
        axes.set(title=rule, xlabel="existence", xlim=(0, 1.02), ylim=(0, 1.02))
    figure.axes[0].set_ylabel("share that are real")
    figure.axes[0].legend(frameon=False, loc="upper left")
    figure.savefig(path, dpi=110)


def main(picture=None):
    curves = {}
    for rule, choices, scans in (("posterior", {}, SCANS), ("normalized", PAPER, SCANS // 4)):
        curves[rule] = {}
        for name, rig in RIGS.items():
            curve = curves[rule][name] = reliability(
                outcomes(rig(**choices), scans), WELL_FILLED * scans / SCANS
            )
            gap = np.abs(curve[:, 0] - curve[:, 1]).max()
            print(f"{rule:11}{name:30}{len(curve):3} bins, largest gap {gap:.3f}", flush=True)
    for targets in (0, 1, 3, 10):
        false, found = ghosts(targets)
        print(
            f"8 bearing sensors, {targets:2} targets: {false:.3f} ghosts a scan, {found:.1%} found"
        )
    if picture:
        draw(curves, picture)


if __name__ == "__main__":
    main(*sys.argv[1:])
