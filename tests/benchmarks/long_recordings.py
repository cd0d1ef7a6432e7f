"""How `msbirth birth` grows with the length of a recording, and what reading costs.

    python tests/benchmarks/long_recordings.py FOLDER

FOLDER holds scene.toml and detections.csv, which is repeated 3 and 30 times. Times are CPU
seconds of a whole process, less those of one that does a single scan. POSIX only.
"""

import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from msbirth import files


def command(scene, detections):
    """CPU seconds and peak megabytes."""
    arguments = ["birth", scene, detections, "-o", detections.with_name("births.csv")]
    # A small go-between, since a child's peak starts from that of the process that forks it.
    launcher = (
        "import resource, subprocess, sys\n"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)\n"
        "used = resource.getrusage(resource.RUSAGE_CHILDREN)\n"
        "print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)"
    )
    line = [sys.executable, "-c", launcher, sys.executable, "-m", "msbirth.cli", *arguments]
    return map(float, subprocess.check_output(line).split())


def main(folder):
    scene = files.load_scene(folder / "scene.toml")
    header, *lines = (folder / "detections.csv").read_text().splitlines(keepends=True)
    rows = [(float(stamp), rest) for stamp, rest in (line.split(",", 1) for line in lines)]
    span = rows[-1][0] - rows[0][0] + scene.motion.period
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "detections.csv"
        path.write_text(header + "".join(f"{t},{rest}" for t, rest in rows if t == rows[0][0]))
        command(folder / "scene.toml", path)  # compiles, if need be
        start_up, _ = command(folder / "scene.toml", path)
        print(f"start-up {start_up:.1f} s")
        print(f"{'rows':>10} {'order':>9} {'command s':>10} {'peak MB':>8} {'reading s':>10}")
        for copies, order in [(3, "time"), (30, "time"), (30, "shuffled")]:
            body = [f"{t + copy * span},{rest}" for copy in range(copies) for t, rest in rows]
            if order == "shuffled":
                random.Random(0).shuffle(body)
            path.write_text(header + "".join(body))
            seconds, peak = command(folder / "scene.toml", path)
            began = time.process_time()
            count = sum(scan.size for scan in files.read_scans(scene, path))
            reading = time.process_time() - began
            print(f"{count:10,} {order:>9} {seconds - start_up:10.2f} {peak:8.0f} {reading:10.2f}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
