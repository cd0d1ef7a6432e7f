"""Heaps in a Poisson process: an even part and Gaussians, added one by one while the data pay.

The same n detections may be placed in several spaces at once, such as the sensor's and the
ground's, and each heap lies in the one that explains it best.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from msbirth._base.checks import Floats

_SEEDS = 150
_SCALES = 2.0 * 3.0 ** np.arange(5)  # half-widths of the boxes that are searched, in `unit`
_TRIED = 3
_LEAST_COUNT = 4.0


@attrs.frozen(eq=False)
class Space:
    points: Floats
    """(n, k)"""
    blur: Floats
    """(n, k) or (1, k) variances that come on top of a heap's own."""
    volumes: Floats
    """(n,) how much of this space a unit of measurement covers. 0 leaves a point out."""
    periods: Floats
    unit: Floats
    """(k,) the spread of a single object."""
    limits: Callable[[Floats], tuple[Floats, Floats]]
    """The least and the greatest standard deviations of a heap at a centre."""
    exposure: Callable[[Floats, Floats], float]
    """The number of looks, counted by their share of a heap with this centre and variance."""
    anchored: bool = False
    """Whether it holds one heap at most, near its origin."""

    def away(self, centres: Floats) -> Floats:
        steps = self.points - centres[..., None, :]
        for entry in np.flatnonzero(self.periods):
            period = self.periods[entry]
            steps[..., entry] -= period * np.rint(steps[..., entry] / period)
        return steps


class Heap(NamedTuple):
    space: Space
    centre: Floats
    variance: Floats
    points: float
    """How many it explains."""
    exposure: float

    @property
    def rate(self) -> float:
        return self.points / self.exposure

    def intensity(self) -> Floats:
        total = self.variance + self.space.blur
        exponent = (self.space.away(self.centre) ** 2 / total + np.log(math.tau * total)).sum(
            axis=1
        )
        return np.asarray(self.rate * self.space.volumes * np.exp(-0.5 * exponent.clip(max=1e3)))

    def refitted(self, shares: Floats) -> "Heap":
        """A step of expectation maximization, given its share of each point."""
        space, count = self.space, max(float(shares.sum()), 1e-9)
        steps = space.away(self.centre)
        move = shares @ steps / count
        variance = shares @ ((steps - move) ** 2 - space.blur) / count
        least, most = space.limits(self.centre + move)
        variance = variance.clip(least**2, np.maximum(least, most) ** 2)
        exposure = max(space.exposure(self.centre + move, variance), 1e-9)
        return Heap(space, self.centre + move, variance, count, exposure)


class Mixture(NamedTuple):
    points: float
    """How many the even part explains."""
    heaps: list[Heap]
    intensity: Floats
    """(n,)"""


def price(space: Space, count: int) -> float:
    """What a heap must add to the log-likelihood: its share of the Bayesian criterion."""
    numbers = 2 + 0.5 * len(space.unit) if space.anchored else 1 + 2 * len(space.unit)
    return max(0.5 * numbers * math.log(max(count, 1)), 12.0)


def fit_mixture(even: Floats, looks: float, spaces: Sequence[Space], most: int) -> Mixture:
    """`even` is the (n,) intensity of an even part with one false alarm a look."""
    count = len(even)
    mixture = Mixture(count, [], even * count / looks)
    searches = [_Search(space) for space in spaces if space.volumes.any()]
    while len(mixture.heaps) < most and count >= _LEAST_COUNT:
        taken = [heap.space for heap in mixture.heaps if heap.space.anchored]
        seeds = [one.seeds(mixture.intensity) for one in searches if one.space not in taken]
        grown = [_grown(seed, mixture.intensity) for some in seeds for seed in some]
        gain, heap = max(grown, key=lambda pair: pair[0], default=(0, None))
        if heap is None or gain <= 0:
            break
        mixture = _settled(even, looks, mixture.points, [*mixture.heaps, heap], 3)
    mixture = _settled(even, looks, mixture.points, mixture.heaps, 20 * bool(mixture.heaps))
    heaps = [heap for heap in mixture.heaps if heap.points >= _LEAST_COUNT]
    return _settled(even, looks, mixture.points, heaps, 2)


def _settled(even: Floats, looks: float, count: float, heaps: list[Heap], steps: int) -> Mixture:
    for remaining in range(steps, -1, -1):
        parts = np.array([even * (count + 0.5) / looks, *(heap.intensity() for heap in heaps)])
        total = parts.sum(axis=0)
        if remaining:
            count = float((parts[0] / total).sum())
            heaps = list(map(Heap.refitted, heaps, parts[1:] / total))
    return Mixture(count, heaps, total)


def _grown(heap: Heap, others: Floats) -> tuple[float, Heap]:
    """A seed after it has settled beside the rest, which gives way evenly; and its net gain."""
    count = len(others)
    for remaining in range(10, -1, -1):
        own, rest = heap.intensity(), max(1 - heap.points / count, 0.5 / count)
        if remaining:
            heap = heap.refitted(own / (own + rest * others))
    gain = np.log(rest + own / others).sum() - price(heap.space, count)
    return float(gain) if heap.points >= _LEAST_COUNT else 0.0, heap


class _Search:
    """Boxes of several sizes around some of the points, to see where they outnumber the model."""

    def __init__(self, space: Space) -> None:
        self.space, present = space, np.flatnonzero(space.volumes)
        picked = np.random.default_rng(0).permutation(present)[:_SEEDS]
        centres = np.zeros((1, len(space.unit))) if space.anchored else space.points[picked]
        distances = np.abs(space.away(centres) / space.unit).max(axis=2)
        scales = _SCALES[:2] if space.anchored else _SCALES
        inside = (distances < scales[:, None, None]) & (space.volumes > 0)
        self._inside = inside.reshape(-1, len(space.points)).astype(np.float32)
        self._counts = self._inside.sum(axis=1)
        sides = 2 * scales[:, None] * space.unit
        sides = np.where(space.periods > 0, np.minimum(sides, space.periods), sides)
        self._sides, self._centres = (
            sides.repeat(len(centres), 0),
            np.tile(centres, (len(sides), 1)),
        )
        self._looks = max(space.exposure(c, space.unit**2) for c in centres[:10]) + 1e-9

    def seeds(self, intensity: Floats) -> list[Heap]:
        # Under a right model, the sum of 1 / intensity over a box is its volume times the looks.
        inverse = self.space.volumes / intensity
        scale = inverse.max()
        volumes = self._sides.prod(axis=1) * self._looks
        excess = np.maximum(
            self._inside @ (inverse / scale).astype(np.float32) * scale / volumes, 1
        )
        gains = (self._counts - 1) * (np.log(excess) - 1 + 1 / excess)
        seeds: list[Heap] = []
        while len(seeds) < _TRIED and gains.max() > 2:
            box = int(gains.argmax())
            centre, variance = self._centres[box], self._sides[box] ** 2 / 12
            count = float(self._counts[box] * (1 - 1 / excess[box]))
            seeds.append(Heap(self.space, centre, variance, count, self._looks))
            shared = self._inside @ self._inside[box]
            gains[2 * shared >= np.maximum(self._counts, self._counts[box])] = 0
        return seeds
