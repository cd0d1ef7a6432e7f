"""The time of one default birth step, its peak memory, and how long the commands take to start.

python tests/benchmarks/latency.py
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scenes import cube, observe, ring

SCANS = 1000


def scan_times(name, birth, targets):
    generator, times = np.random.default_rng(0), []
    birth.warm_up()
    for number in range(SCANS):
        measurements, _ = observe(birth, birth.prior.sample(targets, generator), generator)
        began = time.perf_counter()
        birth(measurements, scan=number)
        times.append(1e3 * (time.perf_counter() - began))
    median, tail = np.percentile(times, [50, 99])
    print(f"{name:20}{targets:3} new: median {median:.2f} ms, 99th percentile {tail:.2f} ms")


def start_up():
    command = Path(sys.executable).with_name("msbirth")
    with tempfile.TemporaryDirectory() as folder:
        environment = {**os.environ, "NUMBA_CACHE_DIR": folder}
        for name, argument in (("--help", "--help"), ("first demo", "demo"), ("second", "demo")):
            began = time.perf_counter()
            subprocess.run(
                [command, argument], cwd=folder, env=environment, capture_output=True, check=True
            )
            print(f"{name}: {time.perf_counter() - began:.2f} s")


if __name__ == "__main__":
    for count in (1, 10):
        scan_times("8 position sensors", cube(8, count, uniform=True), count)
        scan_times("8 radars", ring("radar", false_alarms=10, rate=count), count)
        scan_times("8 bearing sensors", ring("bearing", rate=count), count)
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
    start_up()
