"""The `paper` preset's birth step on the paper's scenario, beside another installed version.

    python tests/benchmarks/paper_preset.py OTHER_PYTHON [SEEDS]

Both are given the same scans and take turns, so that the machine's load falls on both alike. Times
are CPU times. "Tracked" scans come with a tracker's association probabilities; "bare" ones do not.
"""

import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from msbirth import AdaptiveBirth
from msbirth.tracking import Tracker, simulate

TURN = 10
CHILD = """
import pickle, sys, time
from msbirth import AdaptiveBirth
from msbirth.tracking import simulate

birth = AdaptiveBirth.from_scene(simulate("radar", 0, 1).scene, "paper")
for line in sys.stdin:
    with open(line.strip(), "rb") as file:
        scans = pickle.load(file)
    began = time.process_time()
    asked = sum(birth(*scan).report.evaluations for scan in scans)
    print(time.process_time() - began, asked, flush=True)
"""


def tracked_scans(seed):
    simulation = simulate("radar", seed)
    tracker = Tracker(AdaptiveBirth.from_scene(simulation.scene, "paper"))
    return [
        (scan, tracker(scan).association, number)
        for number, scan in enumerate(simulation.measurements)
    ]


def cost(child, scans):
    """Seconds, and evaluations of ψ̄."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "scans").write_bytes(pickle.dumps(scans))
        print(Path(folder, "scans"), file=child.stdin, flush=True)
        return list(map(float, child.stdout.readline().split()))


def start(python):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([python, "-P", "-c", CHILD], text=True, **pipes)


if __name__ == "__main__":
    print("Seed  Scans    Other, ms  This, ms  Ratio  Evaluations a scan")
    with start(sys.argv[1]) as other, start(sys.executable) as this:
        for seed in range(int(sys.argv[2]) if sys.argv[2:] else 3):
            tracked = tracked_scans(seed)
            bare = [(scan, None, number) for scan, _, number in tracked]
            for name, scans in {"tracked": tracked, "bare": bare}.items():
                if not seed:
                    cost(other, scans), cost(this, scans)
                turns = [scans[first : first + TURN] for first in range(0, len(scans), TURN)]
                totals = np.sum([[cost(other, turn), cost(this, turn)] for turn in turns], axis=0)
                (theirs, ours), asked = totals.T / len(scans)
                print(
                    f"{seed:4}  {name:8}{1e3 * theirs:10.2f}{1e3 * ours:10.2f}{theirs / ours:7.2f}"
                    f"  {asked[0]:.1f}, {asked[1]:.1f}"
                )
