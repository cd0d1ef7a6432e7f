"""`msbirth demo` from an empty cache of kernels, and then again, for each installed version.

    python tests/benchmarks/first_run.py [OTHER_PYTHON ...]

Run it on an idle machine: the first run compiles on all cores. Bytecode is written beforehand, as
pip does when it installs. Memory is the peak of the largest process.
"""

import os
import subprocess
import sys
import tempfile
import time


def demo(python, folder, kernels):
    """Wall seconds, CPU seconds and megabytes."""
    environment = os.environ | {"NUMBA_CACHE_DIR": kernels}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    began = time.perf_counter()
    command = [python, "-m", "msbirth.cli", "demo"]
    with subprocess.Popen(command, cwd=folder, env=environment, **quiet) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert not status, f"{command} failed"
    return time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def write_bytecode(python):
    code = "import compileall, msbirth, site; "
    code += (
        "[compileall.compile_dir(f, quiet=2) for f in site.getsitepackages() + msbirth.__path__]"
    )
    subprocess.run([python, "-W", "ignore", "-P", "-c", code], check=True)


if __name__ == "__main__":
    print("First, s  Its CPU, s  Its memory, MB  Second, s")
    for python in [*sys.argv[1:], sys.executable]:
        write_bytecode(python)
        with tempfile.TemporaryDirectory() as folder:
            first, second = (demo(python, folder, f"{folder}/kernels") for _ in range(2))
        print("{:8.1f}{:12.1f}{:16.0f}".format(*first), f"{second[0]:10.1f}  {python}", flush=True)
