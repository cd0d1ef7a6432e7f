"""What every measurement model must do: properties C15 to C18 of spec/conformance.md."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property, partial
from itertools import islice
from typing import Any

import attrs
import numpy as np

import msbirth
from msbirth._base.checks import Floats
from msbirth.testing._agreement import QUADRATURE, SAMPLING, require_agreement, trusted
from msbirth.testing._case import Case
from msbirth.testing._check import Unproven, require
from msbirth.testing._simulate import CAMERAS, camera_settings, model_settings, observe
from msbirth.testing._subject import Properties, Subject
from msbirth.testing._survey import layouts_near

_DIMENSIONS = (4, 6, 5, 7, 8, 9, 10, 11, 12)
_HALVINGS = 52  # to the last bit, for a camera's pixels are very steep where its depth is 0


@attrs.frozen(slots=False)
class Trial(Subject[msbirth.MeasurementModel]):
    def sensor(self) -> msbirth.Sensor:
        return _sensor("under test", self.fresh())

    @cached_property
    def dimension(self) -> int:
        """The size of the author's state, or else the smallest that the model measures."""
        if self.given:
            return len(self.given[0].prior.mean)
        needed = max(getattr(self.original, "observed", None) or [0]) + 1
        for dimension in (size for size in _DIMENSIONS if size >= needed):
            with suppress(Exception):
                self.fresh().measure(np.linspace(1, 2, 3 * dimension).reshape(3, dimension))
                return dimension
        return max(needed, _DIMENSIONS[0])

    def regions(self, usual: int) -> Iterator[Callable[[int], Floats]]:
        """For each of several regions, a function that draws that many states in it."""
        rng = np.random.default_rng(0)
        boxes = [(case.prior.mean, np.sqrt(np.diag(case.prior.covariance))) for case in self.given]
        for layout in islice(layouts_near(self.original), 0 if boxes else self.count(usual)):
            middle = np.zeros(self.dimension)
            middle[:3:2] = layout.centre[:2]
            boxes.append((middle, np.resize([layout.extent, layout.extent / 30], self.dimension)))

        def draw(middle: Floats, reach: Floats, count: int) -> Floats:
            return middle + reach * rng.uniform(-1, 1, (count, self.dimension))

        return (partial(draw, *box) for box in boxes)

    def properties(self) -> Properties:
        yield "C15", "is well formed", partial(_is_well_formed, self)
        yield "C16", "reads only what it observes", partial(_reads_what_it_observes, self)
        yield "C17", "declares its angles", partial(_declares_angles, self)
        yield "C18", "gives the oracle's births", partial(_is_evaluated_rightly, self)


def built_in_settings(kind: str) -> dict[str, Any]:
    centre = np.zeros(3 if "elevation" in kind else 2)
    rng = np.random.default_rng(0)
    if kind in CAMERAS:
        settings = camera_settings(rng, kind, np.zeros(4), 2.0, 0.0, 0.15)
    else:
        settings = model_settings(rng, kind, centre, 1000.0, 10.0)
    return {name: np.asarray(value).tolist() for name, value in settings.items()}


def _sensor(name: str, model: msbirth.MeasurementModel) -> msbirth.Sensor:
    spread = np.sqrt(np.diagonal(np.atleast_2d(model.noise)))
    clutter = msbirth.UniformClutter(1.0, 50 * np.outer(spread, [-1, 1]))
    return msbirth.Sensor(name, model, detection=0.8, clutter=clutter)


def _same(sensor: msbirth.Sensor, first: Floats, second: Floats) -> bool:
    slack = 1e-6 * np.sqrt(np.diagonal(sensor.noise)) + 1e-12 * np.abs(first)
    return bool((np.abs(sensor.residuals(first, second)) <= slack).all())


def _is_well_formed(trial: Trial) -> str:
    sensor, regions = trial.sensor(), list(trial.regions(16))
    require(
        len(sensor.columns) == sensor.size, f"it needs {sensor.size} `columns`, as its noise has"
    )
    for draw in regions:
        states = draw(7)
        values = sensor.measure(handed := states.copy()).copy()
        require(np.array_equal(handed, states), "it changes the states that it is given")
        require(np.isfinite(values).all(), f"it measures {values} at {states}")
        require(_same(sensor, sensor.measure(states), values), "a second call differs")
        for rows in ([0], [3, 1], list(range(sensor.size + 1))[::-1], list(range(trial.dimension))):
            part = sensor.measure(states.take(rows, axis=0, mode="wrap"))
            alike = _same(sensor, part, values.take(rows, axis=0, mode="wrap"))
            require(alike, "what it measures depends on what else is in the batch")
        if hasattr(sensor.model, "at"):
            site = getattr(sensor.model, "position", None)
            moved = sensor.at(msbirth.Pose(draw(1)[0, : 4 if site is None else 2 * len(site) : 2]))
            require(_same(sensor, sensor.measure(states), values), "`at` moves the model itself")
            require(not np.array_equal(moved.measure(states), values), "`at` ignores the pose")
    return f"{len(regions)} regions, states of {trial.dimension}"


def _reads_what_it_observes(trial: Trial) -> str:
    sensor = trial.sensor()
    observed = getattr(sensor.model, "observed", None)
    if observed is None:
        return "it counts as reading the whole state"
    for draw in trial.regions(16):
        states = draw(16)
        for entry in set(range(trial.dimension)) - set(observed):
            changed = states.copy()
            changed[:, entry] = draw(16)[:, entry]
            alike = _same(sensor, sensor.measure(changed), sensor.measure(states))
            require(alike, f"it reads entry {entry} of the state, which `observed` leaves out")
    return f"entries {', '.join(map(str, observed))}"


def _declares_angles(trial: Trial) -> str:
    """Close in on the steepest step of many paths: a smooth h flattens out, and a jump stays."""
    sensor, paths = trial.sensor(), 0
    spread = np.sqrt(np.diagonal(sensor.noise))

    def step(first: Floats, second: Floats) -> Floats:
        return np.abs(sensor.residuals(sensor.measure(first), sensor.measure(second)))

    for draw in trial.regions(16):
        for entry in range(sensor.size):
            start, end = draw(32), draw(32)
            whole = step(start, end)[:, entry]
            for _ in range(_HALVINGS):
                middle = (start + end) / 2
                early = (step(start, middle) > step(middle, end))[:, [entry]]
                start, end = np.where(early, start, middle), np.where(early, middle, end)
            jumps, paths = step(start, end)[:, entry], paths + len(start)
            worst = np.argmax(jumps - 1e-3 * whole)
            require(
                jumps[worst] < spread[entry] + 1e-3 * whole[worst],
                f"entry {entry} of the measurement jumps by {jumps[worst]:.6g} at the state "
                f"{start[worst].tolist()}. If it is an angle, give its full turn in `periods`",
            )
    return f"no jump on {paths} paths"


def _is_evaluated_rightly(trial: Trial) -> str:
    def claim(case: Case) -> None:
        solutions = trusted(case)
        require_agreement(msbirth.Laplace(), case, solutions, QUADRATURE)
        require_agreement(msbirth.Hybrid(), case, solutions, QUADRATURE)
        require_agreement(msbirth.SMC(particles=2000), case, solutions, SAMPLING)

    rng, sensor = np.random.default_rng(0), trial.sensor()
    cases = [_scan_around(rng, sensor, draw(16)) for draw in trial.regions(6)]
    if not any(cases):
        raise Unproven("it measured the same in every state. Give the plugin `example_cases`")
    return trial.holds(claim, filter(None, cases))


def _scan_around(rng: np.random.Generator, sensor: msbirth.Sensor, states: Floats) -> Case | None:
    """Under a prior that is about as wide as the noise, or narrower where h bends."""
    centre, reach = states[0], states.std(axis=0)
    offsets = reach * rng.standard_normal((64, len(centre)))
    if not np.ptp(sensor.measure(states), axis=0).any():
        return None
    whiten = np.linalg.inv(np.linalg.cholesky(sensor.noise)).T
    for scale in 0.7 ** np.arange(60):
        ahead, behind = (
            sensor.residuals(sensor.measure(centre + side * offsets), sensor.measure(states[:1]))
            @ whiten
            for side in (scale, -scale)
        )
        if np.abs(ahead).max() < 3 and np.abs(ahead + behind).max() < 0.05:
            break
    prior = msbirth.GaussianPrior(centre, scale * reach)
    other = _sensor("position", msbirth.Position(noise_std=scale * reach[:3:2]))
    targets = prior.sample(2, rng)
    return Case([sensor, other], prior, [observe(rng, each, targets) for each in (sensor, other)])
