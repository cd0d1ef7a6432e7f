"""Pickling, threads, warm-up and the kernel cache."""

import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from benchmarks.scenes import new_scan, ring


def run(code, **environment):
    paths = str(Path(__file__).parents[1])
    env = {**os.environ, "PYTHONPATH": paths, **environment}
    done = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_a_pickled_birth_and_its_threads_give_the_same(preset):
    birth, generator = ring("radar", rate=3, preset=preset, seed=5), np.random.default_rng(0)
    scans = [new_scan(birth, generator)[0] for _ in range(8)]
    alone = [birth(scan) for scan in scans]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(pickle.loads(pickle.dumps(birth)), scans))
    for first, second in zip(alone, pickle.loads(pickle.dumps(together)), strict=True):
        assert_array_equal(first.tuples, second.tuples)
        assert_array_equal(first.existence, second.existence)
        assert_array_equal(first.particles()[0], second.particles()[0])


def test_the_number_of_threads_changes_nothing(monkeypatch):
    birth, generator = ring("radar", rate=3, evaluator="smc"), np.random.default_rng(0)
    scan = new_scan(birth, generator)[0]
    tuples = generator.integers(0, [len(rows) + 1 for rows in scan], (2100, 8))
    results = []
    for threads in (1, 3):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        results.append(birth.log_psi(scan, tuples))
    assert_array_equal(*results)
    assert_array_equal(results[0][-5:], birth.log_psi(scan, tuples[-5:]))


COUNT_WORK = """
import numpy as np
from numba.core import event
from benchmarks.scenes import cube, new_scan, ring

births = [ring("bearing", rate=3), ring("radar", rate=3, preset="paper"), cube(4, 3)]
with event.install_recorder("numba:compile") as compiled:
    for birth in births:
        birth.warm_up()
with event.install_recorder("numba:compiler_lock") as loaded:
    for birth in births:
        for seed in range(5):
            birth(new_scan(birth, np.random.default_rng(seed))[0]).disjoint().particles()
        late = [0.1] * len(birth.sensors)
        birth(new_scan(birth, np.random.default_rng(0))[0], offsets=late)
    cube(4, 12, 0)([np.random.default_rng(seed).normal(0, 15, (12, 3)) for seed in range(4)])
print(len(compiled.buffer), len(loaded.buffer))
"""


def test_kernels_come_from_the_disk_and_warm_up_leaves_none_to_load():
    assert run(COUNT_WORK)[1] == "0"
    assert run(COUNT_WORK) == ["0", "0"]


NOWHERE_TO_WRITE = """
import tempfile

def refuse(*args, **kwargs):
    raise PermissionError("read-only")

tempfile.TemporaryFile = refuse  # how Numba tries each cache folder; root can write anywhere
import msbirth, numpy as np
model = msbirth.Range(position=[0, 0], noise_std=1)
print(model.measure(np.array([[3.0, 0, 4, 0]]))[0, 0])
from msbirth.models._rows import _measure_states
print(_measure_states.stats.cache_path)
"""


def test_kernels_run_where_no_folder_is_writable():
    assert run(NOWHERE_TO_WRITE) == ["5.0", "None"]
