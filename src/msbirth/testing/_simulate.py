"""A random small scan from a seed: targets that sensors share, false alarms, and the edge cases."""

import math
from typing import Any

import attrs
import numpy as np

import msbirth
from msbirth._base.checks import Floats
from msbirth._base.state import position
from msbirth.testing._case import Case

EXTENTS = (1000.0, 100.0, 10.0, 1.0, 1e4, 1e5, 0.1, 0.01)
# Each look's measurements: past what fits a short list of neighbours, a byte or a bit mask.
LARGE = ((24, 24, 24), (2, 270), (3,) * 9, (1, 1, *[0] * 61, 1, 1, 1), (270, 2))
_HEIGHT = 12  # of an object that a camera sees, in errors of its position
LINEAR = ("position", "linear")
CAMERAS = ("camera-point", "camera-box")
MODELS = tuple(
    plugin.name
    for plugin in msbirth.installed_plugins()
    if plugin.kind == "models" and plugin.distribution == "built in" and plugin.name not in CAMERAS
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
    blur: tuple[float, float] | None = None
    """Instead, the range of the sensors' error, in extents."""
    near: bool = False
    """Sensors stand among the targets, and see them all round."""
    tall: bool = False
    """A state in the plane has an object's height as a fifth entry."""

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
    blur = extent * rng.uniform(*layout.blur) if layout.blur else blur
    middle, reach = np.kron(centre, [1, 0]), np.tile([extent, blur], space)
    if is_tall := layout.tall and space == 2:
        middle, reach = np.append(middle, _HEIGHT * blur), np.append(reach, blur)

    def states(count: int) -> Floats:
        return np.asarray(middle + reach * rng.uniform(-1, 1, (count, len(middle))))

    targets = states(int(rng.integers(1, 4)))
    if rng.random() < 0.3:
        targets = targets[0] + 2 * blur * rng.standard_normal(targets.shape)
    names = [*layout.names, *(f"s{index + 1}" for index in range(layout.sensors))]
    names = rng.permutation(list(dict.fromkeys(names))[: layout.sensors]).tolist()
    sensors, measurements = [], []
    for index, count in enumerate(_counts(rng, layout)):
        distance = extent * (rng.uniform(100, 200) if layout.mild else rng.uniform(1.5, 4))
        distance /= 4 if layout.near else 1
        if kinds[index] in CAMERAS:
            settings = camera_settings(rng, kinds[index], middle, extent, distance, blur)
        else:
            settings = model_settings(rng, kinds[index], centre, distance, blur)
        if is_tall and "matrix" in settings:
            settings["matrix"] = np.pad(settings["matrix"], [(0, 0), (0, 1)], constant_values=0.5)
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
            acceleration_std=float(rounded(4 * blur, blur)),
            dimensions=space,
            height_drift=float(rounded(blur, blur)) if is_tall else None,
        ),
        rate=float(rng.choice([0.05, 0.5, 1.0, 3.0])),
        max_existence=float(rng.choice([*layout.probabilities, 0.3]) if rng.random() < 0.15 else 1),
        scan=int(rng.choice([0, 1, 2, 1000])),
        seed=int(rng.integers(1000)),
    )


def far_centre(extent: float, far: float) -> tuple[float, float]:
    """So many extents from the origin, and at most as far as a northing on the Earth."""
    north = min(far * extent, 5e6)
    return -0.1 * north, north


def in_turn(layout: Layout, seed: int) -> Case:
    """A scan whose scale, place and size of state take turns with the seed."""
    extent, far = EXTENTS[seed % len(EXTENTS)], (0, 1, 2e4, 100, 2e4)[seed // 3 % 5]
    centre, tall = far_centre(extent, far), seed % 12 in (1, 5, 6)
    return simulate(attrs.evolve(layout, centre=centre, extent=extent, tall=tall), seed)


def lone_target(kind: str, counts: tuple[int, ...]) -> Case:
    """One plain target, which is each look's last measurement. The others are far from all else."""
    rng, sensors, measurements = np.random.default_rng(0), [], []
    others = np.zeros((sum(counts), 4))
    others[:, 0], others[:, 2] = 5000 + 300 * np.array(np.divmod(np.arange(len(others)), 20))
    for look, count in enumerate(counts):
        settings = model_settings(rng, kind, np.zeros(2), 3000.0, 5.0)
        sensor = _sensor(
            rng, f"s{look + 1}", msbirth.load_plugin("models", kind)(**settings), others
        )
        bounds = np.outer(np.sqrt(np.diagonal(sensor.noise)), [-300, 300])
        sensor = attrs.evolve(sensor, detection=0.9, clutter=msbirth.UniformClutter(0.01, bounds))
        states = np.vstack([others[sum(counts[:look]) :][: count - 1], [[100, 0, -50, 0]]])
        errors = 0.5 * rng.standard_normal((count, 2)) @ np.linalg.cholesky(sensor.noise).T
        sensors.append(sensor)
        measurements.append(rounded(sensor.measure(states) + errors, 1))
    return Case(sensors, msbirth.GaussianPrior(np.zeros(4), [500, 10, 500, 10]), measurements)


def observe(rng: np.random.Generator, sensor: msbirth.Sensor, states: Floats) -> Floats:
    """One noisy measurement of each state, now and then with a duplicate."""
    if not len(states):
        return np.empty((0, sensor.size))
    root = np.linalg.cholesky(sensor.noise)
    values = sensor.measure(states) + rng.standard_normal((len(states), sensor.size)) @ root.T
    if rng.random() < 0.1:
        values[-1] = values[0]
    return possible(sensor, rounded(values, 10 * np.diagonal(root).min()))


def possible(sensor: msbirth.Sensor, values: Floats) -> Floats:
    """The nearest that the sensor could report: a box has a size."""
    if isinstance(sensor.model, msbirth.CameraBox):
        return np.maximum(values, [-np.inf, -np.inf, 1, 1])
    return values


def camera_settings(
    rng: np.random.Generator,
    kind: str,
    middle: Floats,
    extent: float,
    distance: float,
    blur: float,
) -> dict[str, Any]:
    """For a camera that looks down on the state `middle`, and has all the region in view."""
    is_box, height, angle = kind == "camera-box", _HEIGHT * blur, rng.uniform(0, math.tau)
    is_solid, half_view = len(middle) == 6, 6 * extent + 2 * height * is_box
    distance = max(distance, 1.5 * half_view)
    right = np.array([math.sin(angle), -math.cos(angle), 0])
    ahead = np.array([0.8 * math.cos(angle), 0.8 * math.sin(angle), -0.6])
    rotation = np.array([right, np.cross(ahead, right), ahead])
    aim = np.array([middle[0], middle[2], middle[4] if is_solid and not is_box else 0])
    translation, focal = rotation @ (distance * ahead - aim), round(500 * distance / half_view)
    intrinsics = np.array([[focal, 0, 640], [0, focal, 500], [0, 0, 1]])
    settings: dict[str, Any] = {"image_size": [1280, 1000]}
    if rng.random() < 0.5:
        settings["projection"] = intrinsics @ np.column_stack([rotation, translation])
    else:
        settings |= {"intrinsics": intrinsics, "rotation": rotation, "translation": translation}
    if not is_box:
        spread = rounded(focal * blur / distance * rng.uniform(0.7, 1.5, 2), 1000)
        return settings | {"noise_std": spread, "plane": None if is_solid else 0.0}
    return settings | {
        "noise_std": rng.uniform(0.8, 1.5, 4).round(2) / _HEIGHT,
        "object_size": rounded(height * np.array([0.5, 0.2, 1]), 100 * height),
        "hidden": float(rng.choice([0, 0.15])),
        "height_in_state": len(middle) == 5,
    }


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
        region = position(middle)[:, None] + reach[0] * np.array([-1.1, 1.1])
        height = [middle[4], reach[4]] if len(middle) == 5 else None
        return msbirth.UniformPrior(region, reach[1], height=height)
    if rng.random() < 0.25:
        correlated = np.outer(reach, reach) * (1 + 3 * np.eye(len(reach))) / 4
        return msbirth.GaussianPrior(middle, covariance=correlated)
    return msbirth.GaussianPrior(middle, reach)
