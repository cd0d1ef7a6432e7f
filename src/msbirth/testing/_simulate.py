"""A random small scan from a seed: targets that sensors share, false alarms, and the edge cases."""

import math
from typing import Any

import attrs
import numpy as np

import msbirth
from msbirth._base.checks import Floats
from msbirth.testing._case import Case

EXTENTS = (1000.0, 100.0, 10.0, 1.0, 1e4, 1e5, 0.1, 0.01)
LINEAR = ("position", "linear")
MODELS = tuple(
    plugin.name
    for plugin in msbirth.installed_plugins()
    if plugin.kind == "models" and plugin.distribution == "built in" and "camera" not in plugin.name
)


@attrs.frozen(kw_only=True)
class Layout:
    """Where a scan lies and how large it is."""

    kinds: tuple[str, ...] = LINEAR
    """The built-in models that the sensors are picked from."""
    centre: tuple[float, ...] = (0.0, 0.0)
    extent: float = 1000.0
    """Targets lie within this of the centre on each axis."""
    sensors: int = 4
    tuples: int = 48
    """Measurements are added for as long as the scan has no more tuples than this."""
    counts: tuple[int, ...] | None = None
    """Instead, each sensor's number of measurements."""
    probabilities: tuple[float, ...] = ()
    """Values that r_A and the ceiling on existence are to take."""
    names: tuple[str, ...] = ()
    """Names that sensors are to have."""
    mild: bool = False
    """Blunt, distant sensors and a Gaussian prior: nearly linear, and easy for quadrature."""

    @property
    def is_linear(self) -> bool:
        return set(self.kinds) <= set(LINEAR)


def rounded(values: Any, scale: float) -> Floats:
    """To six digits of `scale`, so that a counter-example is short to read."""
    return np.asarray(np.round(values, 5 - math.floor(math.log10(scale))), np.float64)


def probabilities(rng: np.random.Generator, count: int, marks: tuple[float, ...]) -> Floats:
    """Values that favour the ends of [0, 1] and the neighbourhood of `marks`."""
    small = 10.0 ** rng.uniform(-6, 0, count)
    mark = rng.choice(marks or (0.5,), count)
    nearby = mark + np.minimum(mark, 1 - mark) * rng.uniform(-1, 1, count) * small**0.5
    choices = [0 * small, 0 * small + 1, small, 1 - small, rng.random(count), mark, nearby]
    picks = rng.choice(len(choices), count, p=[0.3, 0.04, 0.2, 0.06, 0.15, 0.1, 0.15])
    return np.round(np.choose(picks, choices), 12)


def simulate(layout: Layout, seed: int) -> Case:
    rng = np.random.default_rng(seed)
    kinds = [str(kind) for kind in rng.choice(layout.kinds, layout.sensors)]
    solid = any("elevation" in kind for kind in kinds) or len(layout.centre) == 3
    space = 3 if solid or rng.random() < 0.2 else 2
    extent, centre = layout.extent, np.array([*layout.centre, 0.0][:space])
    blur = extent * 10 ** (rng.uniform(-0.4, 0) if layout.mild else rng.uniform(-2, -0.5))
    middle, reach = np.kron(centre, [1, 0]), np.tile([extent, blur], space)

    def states(count: int) -> Floats:
        return np.asarray(middle + reach * rng.uniform(-1, 1, (count, 2 * space)))

    targets = states(int(rng.integers(1, 4)))
    if rng.random() < 0.3:
        targets = targets[0] + 2 * blur * rng.standard_normal(targets.shape)
    names = [*layout.names, *(f"s{index + 1}" for index in range(layout.sensors))]
    names = rng.permutation(list(dict.fromkeys(names))[: layout.sensors]).tolist()
    sensors, measurements = [], []
    for index, count in enumerate(_counts(rng, layout)):
        distance = extent * (rng.uniform(100, 200) if layout.mild else rng.uniform(1.5, 4))
        settings = model_settings(rng, kinds[index], centre, distance, blur)
        model = msbirth.load_plugin("models", kinds[index])(**settings)
        sensors.append(
            _sensor(rng, names[index] if layout.names else f"s{index + 1}", model, states(16))
        )
        sources = np.concatenate([rng.permutation(targets), states(count)])[:count]
        sources = np.where(rng.random((count, 1)) < 0.8, sources, states(count))
        looked = count or rng.random() < 0.6
        measurements.append(observe(rng, sensors[-1], sources) if looked else None)

    def each(chance: float, make: Any) -> list[Floats | None] | None:
        pairs = zip(sensors, measurements, strict=True)
        made = [None if rows is None else make(sensor, len(rows)) for sensor, rows in pairs]
        return made if rng.random() < chance else None

    linear = set(kinds) <= set(LINEAR)
    return Case(
        sensors,
        _prior(rng, middle, reach, uniform=not (linear or layout.mild) and rng.random() < 0.5),
        measurements,
        each(0.8, lambda _, count: probabilities(rng, count, layout.probabilities)),
        offsets=each(0.15, lambda _, count: np.round(rng.uniform(-0.5, 0.5, count), 2)),
        noise=each(0.15, lambda sensor, count: rng.integers(1, 5, (count, 1, 1)) * sensor.noise),
        motion=msbirth.ConstantVelocity(
            acceleration_std=float(rounded(4 * blur, blur)), dimensions=space
        ),
        rate=float(rng.choice([0.05, 0.5, 1.0, 3.0])),
        max_existence=float(rng.choice([*layout.probabilities, 0.3]) if rng.random() < 0.15 else 1),
        scan=int(rng.choice([0, 1, 2, 1000])),
        seed=int(rng.integers(1000)),
    )


def observe(rng: np.random.Generator, sensor: msbirth.Sensor, states: Floats) -> Floats:
    """One noisy measurement of each state, now and then with a duplicate."""
    if not len(states):
        return np.empty((0, sensor.size))
    root = np.linalg.cholesky(sensor.noise)
    values = sensor.measure(states) + rng.standard_normal((len(states), sensor.size)) @ root.T
    if rng.random() < 0.1:
        values[-1] = values[0]
    return rounded(values, 10 * np.diagonal(root).min())


def model_settings(
    rng: np.random.Generator, kind: str, centre: Floats, distance: float, blur: float
) -> dict[str, Any]:
    """For a built-in model, `distance` from `centre`, whose error there is about `blur`."""
    factory: Any = msbirth.load_plugin("models", kind)
    space = len(centre)

    def site() -> Floats:
        # From due east or north, bearings lie on both sides of the wrap.
        angle = rng.choice([0, math.pi / 2, *rng.uniform(0, math.tau, 3)])
        direction = np.array([math.cos(angle), math.sin(angle), rng.uniform(-0.3, 0.3)])
        return rounded(centre + distance * direction[:space], 100 * distance)

    settings: dict[str, Any] = {}
    if kind == "linear":
        settings["matrix"] = rng.uniform(-1, 1, (rng.integers(1, 4), 2 * space)).round(1)
        spread = np.full(len(settings["matrix"]), blur)
    elif kind == "position":
        spread = np.full(space, blur)
    else:
        settings["position"], per_radian = site(), 1.0
        fields = attrs.fields_dict(factory)
        if "reference" in fields:
            settings["reference"] = site() + rounded(0.1 * distance, 100 * distance)
        if "angles" in fields and rng.random() < 0.5:
            per_radian = math.degrees(1)
            settings |= {"angles": "degrees", "bearing_from": "north"}
            settings["heading"] = float(rng.choice([0, 0, 30]))
        if "rate" in factory.columns[-1]:
            settings["velocity"] = rounded(rng.uniform(-blur, blur, space), 1000 * blur)
        angle = per_radian * blur / distance
        spread = np.array([blur if "range" in name else angle for name in factory.columns])
    spread = rounded(spread * rng.uniform(0.7, 2, len(spread)), 1000 * spread.min())
    if len(spread) > 1 and rng.random() < 0.3:
        settings["covariance"] = np.outer(spread, spread) * (1 + np.eye(len(spread))) / 2
    else:
        settings["noise_std"] = spread
    return settings


def _counts(rng: np.random.Generator, layout: Layout) -> list[int]:
    if layout.counts is not None:
        return list(layout.counts)
    counts = np.zeros(layout.sensors, np.int64)
    busy = [sensor for sensor in range(layout.sensors) if rng.random() < 0.9] or [0]
    for sensor in rng.choice(busy, 10 if layout.tuples < 100 else 30):
        counts[sensor] += 1
        counts[sensor] -= np.prod(counts + 1) > layout.tuples
    return [int(count) for count in counts]


def _sensor(
    rng: np.random.Generator, name: str, model: msbirth.MeasurementModel, region: Floats
) -> msbirth.Sensor:
    values, margin = model.measure(region), np.sqrt(np.diagonal(model.noise))
    bounds = np.column_stack([values.min(axis=0) - margin, values.max(axis=0) + margin])
    rate = rng.choice([0.0, 0.1, 1.0, 10.0], p=[0.03, 0.27, 0.4, 0.3])
    return msbirth.Sensor(
        name,
        model,
        detection=float(rng.choice([0.3, 0.6, 0.9, 1.0], p=[0.27, 0.35, 0.35, 0.03])),
        clutter=msbirth.UniformClutter(float(rate), rounded(bounds, 1e4 * margin.min())),
    )


def _prior(
    rng: np.random.Generator, middle: Floats, reach: Floats, uniform: bool
) -> msbirth.BirthPrior:
    reach = rounded(reach, 1000 * reach[1])
    if uniform:
        return msbirth.UniformPrior(middle[::2, None] + reach[0] * np.array([-1.1, 1.1]), reach[1])
    if rng.random() < 0.25:
        correlated = np.outer(reach, reach) * (1 + 3 * np.eye(len(reach))) / 4
        return msbirth.GaussianPrior(middle, covariance=correlated)
    return msbirth.GaussianPrior(middle, reach)
