"""A tree of boxes over each sensor's measurements, to find those in a window without seeing all."""

import math
from typing import NamedTuple

import numpy as np

from msbirth._base.checks import Floats, Ints
from msbirth._compile.by_reference import by_reference
from msbirth._compile.jit import inline, kernel
from msbirth._tables.tables import Tables
from msbirth.models._rows import wrap
from msbirth.samplers._window import CENTRE, PERIOD, REACH
from msbirth.samplers.space import Restriction

_LEAF = 8
_START, _END, _NEXT = range(3)


@by_reference
class Index(NamedTuple):
    """Nodes lie in depth-first order, so that a search needs no stack."""

    numbers: Ints  # the kept measurements, each node's side by side
    values: Floats  # (kept, D) theirs in that order, each within half a period of zero
    roots: Ints  # (sensors + 1,) each sensor's first node
    nodes: Ints  # (nodes, 3) the span in `numbers`, and the next node that is not below this one
    boxes: Floats  # (nodes, 2, D) the CENTRE and REACH of each


def build_index(tables: Tables, restriction: Restriction) -> Index:
    numbers, sensors = restriction.kept.nonzero()[0], len(tables.sensors)
    room = 4 * len(numbers) // _LEAF + sensors
    boxes = np.empty((room, 2, tables.rows.shape[1]))
    values, roots = np.empty((len(numbers), boxes.shape[2])), np.empty(sensors + 1, np.int64)
    index = Index(numbers, values, roots, np.empty((room, 3), np.int64), boxes)
    _build(tables, index, np.empty(len(tables.values)))
    return index


@kernel
def _build(tables: Tables, index: Index, keys: Floats) -> None:
    numbers, nodes, end = index.numbers, index.nodes, 0
    index.roots[0] = 0
    for sensor in range(len(tables.sensors)):
        start, root = end, index.roots[sensor]
        while end < len(numbers) and numbers[end] < tables.starts[sensor + 1]:
            end += 1
        size, leaves = 1, 1
        while leaves * _LEAF < end - start:
            size, leaves = 2 * size + 1, 2 * leaves
        index.roots[sensor + 1] = root + size * (end > start)
        if end > start:
            nodes[root, _START], nodes[root, _END], nodes[root, _NEXT] = start, end, root + size
        for node in range(root, index.roots[sensor + 1]):
            low, high, after = nodes[node, _START], nodes[node, _END], nodes[node, _NEXT]
            widest = _enclose(tables, sensor, numbers[low:high], index.boxes[node])
            if after > node + 1:
                period = tables.rows[sensor, widest]["period"]
                for number in numbers[low:high]:
                    keys[number] = wrap(tables.values[number, widest], period)
                _split_at_median(numbers[low:high], keys)
                middle, left, right = (low + high) // 2, node + 1, (node + 1 + after) // 2
                nodes[left, _START], nodes[left, _END], nodes[left, _NEXT] = low, middle, right
                nodes[right, _START], nodes[right, _END], nodes[right, _NEXT] = middle, high, after
        for place in range(start, end):
            for entry in range(tables.sensors[sensor]["size"]):
                period = tables.rows[sensor, entry]["period"]
                index.values[place, entry] = wrap(tables.values[numbers[place], entry], period)


@inline
def _enclose(tables: Tables, sensor: int, numbers: Ints, box: Floats) -> int:
    """Fit the box around some measurements. Returns the entry that is widest for its noise."""
    widest, width = 0, 0.0
    for entry in range(tables.sensors[sensor]["size"]):
        row, low, high = tables.rows[sensor, entry], math.inf, -math.inf
        for number in numbers:
            value = wrap(tables.values[number, entry], row["period"])
            low, high = min(low, value), max(high, value)
        box[CENTRE, entry], box[REACH, entry] = (low + high) / 2, (high - low) / 2
        if (high - low) ** 2 > width * row["variance"]:
            widest, width = entry, (high - low) ** 2 / row["variance"]
    return widest


@inline
def _split_at_median(numbers: Ints, keys: Floats) -> None:
    """Quickselect: no key in the first half exceeds any in the second."""
    low, high, middle = 0, len(numbers) - 1, len(numbers) // 2
    while low < high:
        pivot, left, right = keys[numbers[middle]], low, high
        while left <= right:
            while keys[numbers[left]] < pivot:
                left += 1
            while keys[numbers[right]] > pivot:
                right -= 1
            if left <= right:
                numbers[left], numbers[right] = numbers[right], numbers[left]
                left, right = left + 1, right - 1
        low, high = left if right < middle else low, right if middle < left else high


@inline
def look_up(
    tables: Tables, index: Index, sensor: int, window: Floats, owners: Ints, found: Ints, most: int
) -> tuple[int, bool]:
    """List a sensor's measurements in the window, but for those with an owner if `owners` is given.

    Returns their count, and whether it stopped early: `found` was full, or `most` had been seen.
    """
    node, count, seen, size = index.roots[sensor], 0, 0, tables.sensors[sensor]["size"]
    for entry in range(size):
        window[CENTRE, entry] = wrap(window[CENTRE, entry], window[PERIOD, entry])
    while node < index.roots[sensor + 1]:
        after, overlaps = index.nodes[node, _NEXT], True
        for entry in range(size):
            gap = _gap(index.boxes[node, CENTRE, entry], window, entry)
            overlaps &= gap <= index.boxes[node, REACH, entry]
        if overlaps and after == node + 1:
            for place in range(index.nodes[node, _START], index.nodes[node, _END]):
                is_inside = True
                for entry in range(size):
                    is_inside &= _gap(index.values[place, entry], window, entry) <= 0
                if is_inside:
                    if count == len(found) or seen == most:
                        return count, True
                    found[count], seen = index.numbers[place], seen + 1
                    count += len(owners) == 0 or owners[index.numbers[place]] < 0
        node = node + 1 if overlaps else after
    return count, False


@inline
def _gap(value: float, window: Floats, entry: int) -> float:
    """How far a value lies outside the window. Both are within half a period of zero."""
    apart, period = abs(value - window[CENTRE, entry]), window[PERIOD, entry]
    return float((min(apart, period - apart) if period else apart) - window[REACH, entry])
