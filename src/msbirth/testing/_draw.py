"""`Draw`: what a variation knows when it picks a new value for one field of one object."""

import math
from functools import cached_property
from typing import Any

import attrs
import numpy as np

import msbirth
from msbirth._base.checks import Floats
from msbirth.testing._case import Case, column
from msbirth.testing._simulate import possible, rounded


@attrs.frozen(slots=False)
class Draw:
    case: Case
    rng: np.random.Generator
    numbers: tuple[float, ...]
    """Those in the plugin's settings."""
    states: Floats
    """States all over the prior. The first three are the scan's targets."""
    holder: Any
    """The object that has the field."""
    look: int | None
    """A look that it serves."""
    old: Any

    @property
    def sensor(self) -> msbirth.Sensor:
        """At the look's pose."""
        assert self.look is not None
        return self.case.posed[self.look]

    @property
    def rows(self) -> Floats:
        """The look's measurements."""
        rows: Floats = self.item("measurements")
        return rows

    def item(self, name: str) -> Any:
        assert self.look is not None
        return column(self.case, name)[self.look]

    @property
    def spread(self) -> Floats:
        """The prior's standard deviations."""
        return np.sqrt(np.diagonal(self.case.prior.covariance))

    @property
    def blur(self) -> Floats:
        """The sensor's standard deviations."""
        return np.sqrt(np.diagonal(self.sensor.noise))

    @cached_property
    def view(self) -> tuple[Floats, Floats]:
        """Where the sensor sees the middle of the prior, and how far the prior spreads from it."""
        middle = self.sensor.measure(np.asarray(self.case.prior.mean)[None])[0]
        apart = self.sensor.residuals(self.sensor.measure(self.states), middle)
        return middle, np.sqrt((apart**2).mean(axis=0)) + 0.1 * self.blur

    @property
    def distance(self) -> float:
        """From the sensor's site to the middle of the prior, and no less than the prior's width."""
        site = self.sensor.model.position  # type: ignore[attr-defined]
        return max(math.dist(site[:2], self.case.prior.mean[:3:2]), float(self.spread[0]))

    @property
    def turn(self) -> float:
        """A full turn in the sensor's unit, or 0 if it measures no angle."""
        return float(self.sensor.periods.max())

    @property
    def marks(self) -> tuple[float, ...]:
        """The numbers of the settings that could be probabilities."""
        return tuple(number for number in self.numbers if 0 < number < 1)

    def within(self, reach: Any, shape: Any = None) -> Any:
        """Uniform on ±`reach`."""
        values = reach * self.rng.uniform(-1, 1, np.shape(reach) if shape is None else shape)
        return _short(values, float(np.min(reach)))

    def size(self, low: float, high: float) -> float:
        """Log-uniform, or at times near a number of the settings that is about as large."""
        near = [abs(number) for number in self.numbers if low / 10 <= abs(number) <= 10 * high]
        if near and self.rng.random() < 0.5:
            low = float(self.rng.choice(near)) / 2
            high = 4 * low
        return float(f"{math.exp(self.rng.uniform(math.log(low), math.log(high))):.3g}")

    def sizes(self, low: float, high: float) -> Floats:
        """One for each of the look's measurements."""
        return np.array([self.size(low, high) for _ in self.rows])

    def other(self, *choices: Any) -> Any:
        """One of them that is not the old value."""
        others = [choice for choice in choices if not np.array_equal(choice, self.old)]
        return others[self.rng.integers(len(others))]

    def correlated(self, spread: Floats) -> Floats:
        """A covariance with these standard deviations and strong correlations of either sign."""
        signs, strength = self.rng.choice([-1, 1], len(spread)), self.rng.choice([0, 0.5, 0.8])
        correlation = strength * np.outer(signs, signs) + (1 - strength) * np.eye(len(spread))
        short = _short(spread, 100 * float(spread.min()))
        return np.asarray(np.outer(short, short) * correlation)

    def measured(self) -> Floats:
        """The look's measurements anew: mostly of the targets, each at its time and its noise."""
        count, motion, offsets = len(self.rows), self.case.motion, self.item("offsets")
        others = self.rng.integers(len(self.states), size=count)
        picks = np.concatenate([self.rng.permutation(3), others])[:count]
        states = self.states[np.where(self.rng.random(count) < 0.8, picks, others)]
        if motion is not None and count <= len(self.states):
            times = np.zeros(count) + (0 if offsets is None else offsets) - self.sensor.clock_offset
            for row in np.flatnonzero(times):
                states[row] = motion.transition(float(times[row]))[0] @ states[row]
        root = np.linalg.cholesky(self.sensor.noise if (own := self.item("noise")) is None else own)
        errors = (root @ self.rng.standard_normal((count, self.sensor.size, 1)))[:, :, 0]
        values = rounded(self.sensor.measure(states) + errors, 10 * self.blur.min())
        return possible(self.sensor, values)


def _short(values: Any, scale: float) -> Any:
    short = rounded(values, 100 * scale)
    return short if short.ndim else float(short)
