"""The kernel cache when things go wrong, and Numba without the internals that we lean on."""

import ast
import inspect
import os
import pkgutil
import subprocess
import sys
from functools import cache
from importlib import import_module
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.extending import is_jitted

import msbirth
from msbirth._compile import ahead, digest, hashing, jit

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")


def total(values):
    return values[0] + values[1]


@pytest.fixture
def call_anew(tmp_path, monkeypatch):
    """Calls a kernel as a new process would. Returns whether it came from the cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def call(values=(1.0, 2.0)):
        total.__qualname__ = "total"
        compiled = jit.kernel(total)
        assert compiled(np.array(values)) == 3
        return bool(compiled.stats.cache_hits)

    return call


def test_this_numba_has_the_internals():
    assert jit.internals


def test_each_signature_is_kept(call_anew):
    assert [call_anew(), call_anew((1, 2)), call_anew(), call_anew((1, 2))] == [0, 0, 1, 1]


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data[:999] + bytes([data[999] ^ 1]) + data[1000:],
    ],
    ids=["empty", "cut", "one wrong bit"],
)
def test_a_damaged_file_costs_one_compile(call_anew, tmp_path, damage):
    call_anew()
    (path,) = tmp_path.rglob("total*")
    path.write_bytes(damage(path.read_bytes()))
    assert [call_anew(), call_anew()] == [False, True]


def test_a_full_disk_costs_a_compile_and_leaves_nothing(call_anew, tmp_path, monkeypatch):
    def fill_up(path, data):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_up)
    assert [call_anew(), call_anew()] == [False, False]
    assert not list(tmp_path.rglob("total*"))


def test_kernels_that_check_bounds_are_kept_apart(call_anew, monkeypatch):
    found = []
    for checks in (None, 1, None, 1):
        monkeypatch.setattr(numba.config, "BOUNDSCHECK", checks)
        found.append(call_anew())
    assert found == [False, False, True, True]


def test_an_edit_changes_the_digest_of_whatever_imports_it(monkeypatch):
    source, fresh = digest._source, digest.digest.__wrapped__
    modules = ["msbirth.evaluators._importance", "msbirth.models._rows"]
    before = list(map(fresh, modules))
    edited = "msbirth.evaluators._draws"
    monkeypatch.setattr(digest, "_source", lambda name: source(name) + "#" * (name == edited))
    assert [fresh(module) == old for module, old in zip(modules, before, strict=True)] == [0, 1]


@cache
def imports_in(module):
    nodes = ast.walk(ast.parse(inspect.getsource(module)))
    return [node for node in nodes if isinstance(node, ast.ImportFrom)]


def origins(module, name):
    """The modules of ours through which a global name comes, found apart from the digest's way."""
    yield module.__name__
    value = getattr(module, name, None)
    home = getattr(value, "__name__" if inspect.ismodule(value) else "__module__", None) or ""
    if home.startswith("msbirth"):
        yield home
    for node in imports_in(module):
        for alias in node.names:
            if (alias.asname or alias.name) == name:
                parent = import_module("." * node.level + (node.module or ""), module.__package__)
                if parent.__name__.startswith("msbirth"):
                    yield from origins(parent, alias.name)


def test_the_digest_covers_every_module_that_a_kernel_can_read():
    names = [each.name for each in pkgutil.walk_packages(msbirth.__path__, "msbirth.")]
    modules = [
        import_module(name) for name in names if name.split(".")[1] not in ("cli", "testing")
    ]
    compiled = {each.py_func for one in modules for each in vars(one).values() if is_jitted(each)}
    assert len(compiled) > 50
    read = {}
    for function in compiled:
        read.setdefault(function.__module__, set()).update(
            function.__globals__.keys() & function.__code__.co_names
        )
    for name, used in read.items():
        needed = {origin for each in used for origin in origins(sys.modules[name], each)}
        # What a routine reads is in its own module's reach, so that must be within its callers'.
        assert needed.union(*map(digest.reach, needed)) <= digest.reach(name), name


def test_bounds_are_checked_when_numba_is_told_to(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", 1)
    with pytest.raises(IndexError):
        jit.kernel(total)(np.ones(1))


def test_other_users_of_numba_find_it_as_it_was(call_anew):
    call_anew()
    assert numba.core.types.functions.BaseFunction.get_call_type.__module__.startswith("numba")


def test_a_compiled_hash_is_pythons():
    compiled = numba.njit(hashing.mix.py_func)
    for key, value in np.random.default_rng(0).integers(-(2**62), 2**62, (50, 2)).tolist():
        assert 0 <= compiled(key, value) == hashing.mix.py_func(key, value) < 2**63


def rehearse():
    msbirth.Range(position=[0, 0], noise_std=1).measure(np.ones((1, 4)))


def test_a_rehearsal_names_the_kernels_and_types_that_a_real_run_compiles():
    ((kernel, types),) = ahead.calls_in(rehearse)
    rehearse()
    assert types in kernel.signatures


@pytest.mark.slow
def test_a_worker_fills_the_cache_while_the_caller_compiles(call_anew, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 2)
    monkeypatch.setattr(rehearse, "__module__", "core.test_compile")
    started, start = [], subprocess.Popen

    def noted(*arguments, **options):
        started.append(start(*arguments, **options))
        return started[-1]

    monkeypatch.setattr(subprocess, "Popen", noted)
    with ahead.compiling_ahead(rehearse):
        call_anew()
        assert started[0].wait(timeout=200) == 0
    assert list(tmp_path.rglob("_measure_states*.nbc"))
    with ahead.compiling_ahead(rehearse):
        assert call_anew()
    assert len(started) == 1
    with ahead.compiling_ahead(rehearse):
        call_anew((1, 2))
    assert started[1].returncode  # cut short, and not left behind


WITHOUT = """
import warnings
import numba.core.codegen, numba.core.cpu, numba.core.imputils, numpy as np
{removal}
with warnings.catch_warnings(record=True) as caught:
    from msbirth._compile import jit
{restoration}
from typing import NamedTuple
from msbirth._compile.by_reference import by_reference

@by_reference
class Table(NamedTuple):
    rows: np.ndarray

@jit.view
def first(table):
    return table.rows[0]

@jit.vectorized
def add(values):
    return values[0] + values[1]

@jit.kernel
def total(table):
    return add(first(table))

print(total(Table(np.eye(2) + 1)), end=" ")
print("_nrt" in total.targetoptions, *(each.message for each in caught))
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("owner", "name"),
    [
        ("numba.core.codegen.CPUCodeLibrary", "_optimize_final_module"),
        ("numba.core.imputils", "lower_getattr_generic"),
    ],
)
def test_without_an_internal_kernels_are_plain_and_say_so(tmp_path, owner, name):
    """The internal is put back once msbirth has looked, since Numba itself needs it."""
    removal, restoration = f"kept = {owner}.{name}; del {owner}.{name}", f"{owner}.{name} = kept"
    script = tmp_path / "script.py"
    script.write_text(WITHOUT.format(removal=removal, restoration=restoration))
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, script], env=env, capture_output=True, text=True)
    assert done.stdout.startswith("3.0 False msbirth cannot tune Numba"), done.stderr
    assert name in done.stdout
    assert list(tmp_path.rglob("*total_*_plain*.nbc"))
