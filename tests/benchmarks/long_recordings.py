"""How `msbirth birth` grows with the length of a recording, and what reading costs.

    python tests/benchmarks/long_recordings.py FOLDER

FOLDER holds scene.toml and detections.csv, which is repeated 3 and 30 times. Each length runs in a
process of its own, after a pass over the original that loads the kernels. Linux only.
"""

import csv
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from msbirth import files

TIMED = """
import pathlib, re, sys, time
from msbirth.cli import main
scene, original, repeated, output = sys.argv[1:]
for detections in (original, repeated):
    began = time.process_time()
    main(["birth", scene, detections, "-o", output], standalone_mode=False)
peak = re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1]
print(time.process_time() - began, int(peak) / 1024)
"""


def command(folder, repeated):
    """CPU seconds and peak megabytes."""
    paths = folder / "scene.toml", folder / "detections.csv", repeated, repeated.with_name("out")
    return map(float, subprocess.check_output([sys.executable, "-c", TIMED, *paths]).split()[-2:])


def unchecked(path):
    """The yardstick: every number of a clean file, with no checks and no scans."""
    with path.open(newline="") as stream:
        for row in csv.DictReader(stream):
            [float(cell) for title, cell in row.items() if title != "sensor"]


def cpu_seconds(work, *arguments):
    began = time.process_time()
    work(*arguments)
    return time.process_time() - began


def main(folder):
    scene = files.load_scene(folder / "scene.toml")
    header, *lines = (folder / "detections.csv").read_text().splitlines(keepends=True)
    rows = [(float(stamp), rest) for stamp, rest in (line.split(",", 1) for line in lines)]
    span = rows[-1][0] - rows[0][0] + scene.motion.period
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "detections.csv"
        path.write_text(header + lines[0])
        command(folder, path)  # compiling, if need be, would count towards the peak
        print(f"{'rows':>10} {'order':>9} {'command s':>10} {'peak MB':>8} {'reading s':>10} csv s")
        for copies, order in [(3, "time"), (30, "time"), (30, "shuffled")]:
            body = [f"{t + copy * span},{rest}" for copy in range(copies) for t, rest in rows]
            if order == "shuffled":
                random.Random(0).shuffle(body)
            path.write_text(header + "".join(body))
            seconds, peak = command(folder, path)
            reading = cpu_seconds(lambda: sum(scan.size for scan in files.read_scans(scene, path)))
            print(
                f"{len(body):10,} {order:>9} {seconds:10.2f} {peak:8.0f} "
                f"{reading:10.2f} {cpu_seconds(unchecked, path):5.2f}"
            )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
