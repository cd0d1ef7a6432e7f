"""Whole Gibbs chains in one kernel, for the closed form.

The tuples of one conditional share all but one measurement, so their common fit is made once.
Chains meet the same conditionals again and again, so each is kept for the length of the call.
Neither shows in the count of evaluations, which is the same as by batches.
"""

import math
from typing import NamedTuple

import numpy as np

from msbirth._base.checks import Floats, Ints
from msbirth._compile.by_reference import by_reference
from msbirth._compile.hashing import mix
from msbirth._compile.jit import inline, kernel
from msbirth._tables.tables import Tables, tables_of
from msbirth.evaluators._fit import Scratch, absorb_linear, copy_fit, log_mass, new_scratch, solve
from msbirth.evaluators._foreign import NO_FOREIGN
from msbirth.samplers._window import in_window, write_window
from msbirth.samplers.space import Restriction, TupleSpace, may_join, restriction_of

# An option this far below the miss, in logs, is lost in the rounding of their sum.
_NEGLIGIBLE = 38.0
_MOST_KEPT = 2**16
_KEY, _START, _END, _ALLOWED = range(4)


@by_reference
class _Memory(NamedTuple):
    known: Ints  # (a power of 2, 4) a conditional's hash, span in the next two, and tuples
    options: Ints
    cumulative: Floats
    fitted: Ints  # (sensors,) the entries that `scratch.fit` holds
    estimate: Floats  # (k,)
    window: Floats  # (3, D)
    foreign: Floats  # empty, as every sensor is linear


def _new_memory(space: TupleSpace, steps: int) -> _Memory:
    tables, kept = tables_of(space.scan), min(steps, _MOST_KEPT)
    room = 2 * (kept + space.scan.size + 1)
    return _Memory(
        np.zeros((1 << (kept // 2).bit_length(), 4), np.int64),
        np.empty(room, np.int64),
        np.empty(room),
        np.full(len(tables.sensors), -1),
        np.empty_like(tables.origin),
        np.empty((3, tables.rows.shape[1])),
        NO_FOREIGN,
    )


def run_linear_chains(space: TupleSpace, orders: Ints, uniforms: Floats, visits: Ints) -> int:
    """Advance chains from their first row of `visits`. Returns how many tuples they weighed."""
    tables, memory = tables_of(space.scan), _new_memory(space, uniforms.size)
    return _run(
        tables, restriction_of(space), orders, uniforms, visits, new_scratch(tables), memory
    )


def linear_conditional(space: TupleSpace, entries: Ints, sensor: int) -> tuple[Ints, Floats]:
    """The options and running weights that the kernel draws from, read back after one step."""
    tables, memory = tables_of(space.scan), _new_memory(space, 1)
    step = np.array([[sensor]]), np.zeros((1, 1, 1)), entries.reshape(1, 1, -1).copy()
    _run(tables, restriction_of(space), *step, new_scratch(tables), memory)
    end = memory.known[0, _END]
    return memory.options[:end], memory.cumulative[:end]


@kernel
def _run(
    tables: Tables,
    restriction: Restriction,
    orders: Ints,
    uniforms: Floats,
    visits: Ints,
    scratch: Scratch,
    memory: _Memory,
) -> int:
    known, used, weighed = memory.known, 0, 0
    for chain in range(len(visits)):
        key = 0  # of the tuple: what its measurements' own hashes XOR to
        for sweep in range(visits.shape[1]):
            entries = visits[chain, sweep]
            for sensor in range(len(entries) if sweep else 0):
                entries[sensor] = visits[chain, sweep - 1, sensor]
            for step in range(orders.shape[1]):
                sensor = orders[chain, step]
                key ^= _hash(tables, sensor, entries[sensor])
                wanted = mix(key, sensor) | 1 << 62
                line = known[wanted & (len(known) - 1)]
                if line[_KEY] != wanted:
                    needed = tables.starts[sensor + 1] - tables.starts[sensor] + 1
                    if used + needed > len(memory.options):
                        used = 0
                        for stale in range(len(known)):
                            known[stale, _KEY] = 0
                    line[_KEY], line[_START] = wanted, used
                    _weigh_options(tables, restriction, entries, sensor, scratch, memory, line)
                    used = line[_END]
                index, last, weighed = line[_START], line[_END] - 1, weighed + line[_ALLOWED]
                mark = uniforms[chain, sweep, step] * memory.cumulative[last]
                while index < last and memory.cumulative[index] <= mark:
                    index += 1
                entries[sensor] = memory.options[index]
                key ^= _hash(tables, sensor, entries[sensor])
    return weighed


@inline
def _hash(tables: Tables, sensor: int, entry: int) -> int:
    return mix(0, tables.starts[sensor] + entry) if entry else 0


@inline
def _weigh_options(
    tables: Tables,
    restriction: Restriction,
    entries: Ints,
    sensor: int,
    scratch: Scratch,
    memory: _Memory,
    line: Ints,
) -> None:
    """Write one conditional into the memory from the start of its `line`, and complete that."""
    fit, weights, before = scratch.fit, memory.cumulative, tables.starts[sensor] - 1
    _refit(tables, entries, sensor, memory.fitted, scratch)
    solve(fit, tables.origin, memory.estimate)
    write_window(
        tables, memory.foreign, 0, sensor, memory.estimate, _NEGLIGIBLE, scratch, memory.window
    )
    fit[len(fit) - 1, len(fit) - 1] = 0.0  # common to all options
    start, size, allowed = line[_START], tables.sensors[sensor]["size"], 1
    top = weights[start] = tables.sensors[sensor]["log_miss"]
    memory.options[start], end = 0, start + 1
    for number in range(before + 1, tables.starts[sensor + 1]):
        is_allowed = may_join(restriction, entries, sensor, number)
        allowed += is_allowed
        if is_allowed and in_window(tables.values[number], memory.window, size):
            copy_fit(fit, scratch.trial)
            absorb_linear(tables, number, scratch.trial, scratch.equation)
            measurement = tables.measurements[number]
            weights[end] = measurement["log_scale"] + measurement["log_unassociated"]
            weights[end] += log_mass(scratch.trial, fit)
            memory.options[end] = number - before
            top, end = max(top, weights[end]), end + 1
    line[_END], line[_ALLOWED] = end, allowed
    total = 0.0
    for index in range(start, end):
        total += math.exp(weights[index] - top)
        weights[index] = total


@inline
def _refit(tables: Tables, entries: Ints, skipped: int, fitted: Ints, scratch: Scratch) -> None:
    """Bring the fit to the tuple without one sensor. A growing tuple only adds to the last fit."""
    is_stale = False
    for sensor in range(len(entries)):
        held = fitted[sensor]
        is_stale |= (held != 0) & ((held != entries[sensor]) | (sensor == skipped))
    if is_stale:
        copy_fit(tables.guide, scratch.fit)
    for sensor in range(len(entries)):
        entry = entries[sensor] if sensor != skipped else 0
        if entry and (is_stale or not fitted[sensor]):
            absorb_linear(tables, tables.starts[sensor] + entry - 1, scratch.fit, scratch.equation)
        fitted[sensor] = entry
