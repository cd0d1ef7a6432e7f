"""What each of Numba's undocumented interfaces buys, in time to compile and time to run.

    python tests/benchmarks/numba_internals.py [VARIANT ...]

Each variant goes without one. It compiles the hybrid evaluator from an empty cache, in a process of
its own. All compile at once and then take turns to run, so that the machine's load falls on them
alike. Figures are CPU times, as multiples of the shipped code's.
"""

import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np

VARIANTS = {
    "uncounted-references": (
        "internals.OPTIONS['_nrt'] = True; compilers._NEEDLESS_PASSES.remove('IRLegalization')"
    ),
    "tables-by-reference": "internals.pass_by_reference = lambda cls: None",
    "small-code": "compilers._prefer_small_code = lambda library: None",
    "routines-as-bitcode": (
        "compilers._leave_as_bitcode = compilers._put_off_optimizing = lambda library: None"
    ),
    "ignored-constants": "internals.ignore_constants = lambda routine: None",
    "remembered-signatures": "compilers.remembering = contextlib.nullcontext",
    "fewer-passes": "compilers._NEEDLESS_PASSES.clear()",
    "all": "jit.internals = None",
}
CHILD = """
import contextlib, gc, sys, time
import numba, numpy as np
from msbirth._compile import internals, jit
from msbirth._compile.internals import compilers
{change}
from scenes import observe, ring

gc.set_threshold(100_000)
birth, generator = ring("radar", rate=300), np.random.default_rng(0)
numba.njit(lambda: 0)()  # Numba's own start is no part of the comparison
scan = None
for _ in sys.stdin:
    began = time.process_time()
    if scan is None:
        measurements, tuples = observe(birth, birth.prior.sample(300, generator), generator)
        scan = birth.prepare(measurements)
    birth.evaluator.log_psi(scan, tuples)
    print(time.process_time() - began, flush=True)
"""


def start(change, cache):
    return subprocess.Popen(
        [sys.executable, "-c", CHILD.format(change=change)],
        env=os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(Path(__file__).parent)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def seconds(*children):
    for child in children:
        print(file=child.stdin, flush=True)
    return np.array([float(child.stdout.readline()) for child in children])


if __name__ == "__main__":
    names = sys.argv[1:] or list(VARIANTS)
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        children = [
            stack.enter_context(start(VARIANTS.get(name, ""), f"{folder}/{name}"))
            for name in ["shipped", *names]
        ]
        compiling = seconds(*children)
        running = np.median([[seconds(child)[0] for child in children] for _ in range(40)], axis=0)
    print(f"{'Without':24}Compile    Run")
    for index, name in enumerate(names, 1):
        print(f"{name:24}{compiling[index] / compiling[0]:7.2f}{running[index] / running[0]:7.2f}")
