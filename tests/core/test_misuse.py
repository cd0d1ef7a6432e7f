"""Every public entry, with one argument wrong, refuses clearly or gives a sound result.

Each argument gets a seeded sample of `misuse.wrong_values`; MSBIRTH_EFFORT=20 gives it them all.
Under NUMBA_BOUNDSCHECK=1 a kernel that reads past an array raises, which fails the test too.
"""

import os
import random
import reprlib
import traceback
import warnings
from collections.abc import Mapping

import attrs
import numpy as np
import pytest

import msbirth
from core.misuse import entries, put_to_use, right_call, wrong_values

ENTRIES = entries()
TRIES = round(12 * float(os.environ.get("MSBIRTH_EFFORT", 1)))
REFUSALS = msbirth.InputError, msbirth.PluginError, FileNotFoundError, IsADirectoryError
# The core gives these to a plugin's methods, which need not doubt their class.
FROM_THE_CORE = {"scan", "space", "evaluator", "generator"}
HOOKS = ("gate_pairs", "filter_tuples", "filter_components")
# As in NumPy, a formula makes NaN of NaN and of overflow. A score of no targets is NaN too.
FORMULAS = ("measure", "linearize", "residuals", "log_density", "noise_of", "parts", "mot_scores")
# These hold what they are given, and its user checks it.
HOLDERS = ("Case", "Invariant")


def has_nan(value):
    if isinstance(value, float | np.floating | np.ndarray):
        return np.asarray(value).dtype.kind == "f" and bool(np.isnan(value).any())
    if isinstance(value, Mapping):
        return has_nan(list(value.values()))
    if attrs.has(type(value)):
        fields = [field.name for field in attrs.fields(type(value)) if field.name[0] != "_"]
        return has_nan([getattr(value, field) for field in fields])
    return isinstance(value, list | tuple) and any(map(has_nan, value))


def is_pythons_refusal(error):
    """Of a value of the wrong class altogether: a number for a list, or an array for a flag."""
    return type(error) is TypeError or str(error).startswith("The truth value of an array")


def fault_of(call, arguments, may_be_nan=False):
    try:
        with warnings.catch_warnings(action="ignore"):
            return "NaN" if has_nan(put_to_use(call(arguments))) and not may_be_nan else None
    except REFUSALS:
        return None
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        if is_pythons_refusal(error) and not any("numba" in frame.filename for frame in frames):
            return None
        last = ([frame for frame in frames if "msbirth" in frame.filename] or frames)[-1]
        return f"{type(error).__name__} at {last.filename}:{last.lineno}: {str(error)[:80]}"


def is_from_the_core(entry, argument):
    if entry.endswith(HOOKS) or (entry.startswith("ClutterMap.") and argument == "sensor"):
        return True
    return argument in FROM_THE_CORE and "." in entry and not entry.startswith("AdaptiveBirth")


@pytest.mark.slow
@pytest.mark.parametrize("entry", ENTRIES)
def test_a_wrong_argument_is_refused_or_harmless(entry, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    call, right = right_call(entry, ENTRIES[entry])
    with warnings.catch_warnings(action="ignore"):
        assert not has_nan(put_to_use(call(right)))
    faults = []
    for argument in right:
        values = [] if is_from_the_core(entry, argument) else list(wrong_values(right[argument]))
        for value in random.Random(entry + argument).sample(values, min(TRIES, len(values))):
            if fault := fault_of(
                call, right | {argument: value}, entry.endswith(FORMULAS + HOLDERS)
            ):
                faults.append(f"{argument}={' '.join(reprlib.repr(value).split())} -> {fault}")
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize(
    ("call", "fault"),
    [
        (lambda given: [{"deep": np.array([np.nan])}], "NaN"),
        (lambda given: np.zeros(1)[3], "IndexError"),
        (lambda given: float("text"), "ValueError"),
    ],
)
def test_the_faults_would_be_seen(call, fault):
    assert fault_of(call, {}).startswith(fault)
