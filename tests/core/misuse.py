"""For `test_misuse`: a right call of every public entry, and wrong values to put in its place."""

import inspect
from contextlib import AbstractContextManager
from functools import cache, partial
from importlib import import_module
from pathlib import Path

import attrs
import numpy as np

import msbirth
from msbirth import files, tracking

PACKAGES = ["msbirth", "msbirth.calibration", "msbirth.files", "msbirth.testing"]
PACKAGES += ["msbirth.tracking", "msbirth_enhancements"]
STORED = Path(__file__).parents[1] / "release" / "stored"
# What msbirth hands out, and computes nothing from.
RECORDS = {"Check", "GOSPA", "Locations", "Plugin", "RecordedScan", "Removed", "Report", "Stage"}
RECORDS |= {"Simulation", "Tracks", "Scan", "Recording", "Births", "MOTScores", "ScanOfLooks"}
RECORDS |= {"Calibration", "Finding", "HealthReport", "SensorHealth"}
# What a plugin answers with. The core checks it on arrival, as test_refusals and the kit show.
RECORDS |= {"Densities", "Drops", "Restricts", "Sample"}
# Decorators and strategies of other libraries, which check their own arguments.
FOREIGN = {"hookimpl", "cases", "parametrize_with_checks"}
# It always refuses, and names the method to call instead.
REFUSING = {"ClutterMap.__call__"}

CLUTTER = msbirth.UniformClutter(1, [[0, 100], [0, 100]])
PRIOR = msbirth.UniformPrior([[0, 100], [0, 100]], 5)
MOTION = msbirth.ConstantVelocity(acceleration_std=1)
MODEL = msbirth.Position(noise_std=[1, 1])
SENSORS = [msbirth.Sensor(name, MODEL, detection=0.9, clutter=CLUTTER) for name in "ab"]
MOVING = attrs.evolve(SENSORS[0], name="moving", model=msbirth.BearingRange(noise_std=[1, 1]))
MEASUREMENTS = [np.array([[10.0, 20], [70, 40]]), np.array([[10.5, 20.5]])]
SCENE = msbirth.Scene(sensors=SENSORS, prior=PRIOR, motion=MOTION, rate=0.5)


def entries():
    """Every public function, constructor and method, by name."""
    found = {}
    for package in map(import_module, PACKAGES):
        for name in set(getattr(package, "__all__", ())) - FOREIGN:
            value = getattr(package, name)
            if inspect.isfunction(value):
                found[name] = value
            elif inspect.isclass(value) and not _is_declaration(value):
                if name not in RECORDS:
                    found[name] = value
                for method, _ in inspect.getmembers(value, inspect.isroutine):
                    if method == "__call__" or not method.startswith("_"):
                        found[f"{name}.{method}"] = value
    names = sorted(found.keys() - REFUSING)
    return {name: found[name] for name in names if _parameters(name, found[name])}


def _is_declaration(cls):
    return getattr(cls, "_is_protocol", False) or issubclass(cls, BaseException)


def _parameters(name, value):
    function = getattr(value, name.split(".")[1]) if "." in name else value
    if inspect.ismethoddescriptor(function):  # inherited from a built-in type
        return []
    every = inspect.signature(function).parameters.values()
    return [each for each in every if each.name != "self" and not str(each).startswith("*")]


def right_call(name, value):
    """A function of a dict of arguments, and a right one. An example is found by the longest
    match, such as "Gibbs.conditional.sensor", "conditional.sensor", "Gibbs.sensor" or "sensor"."""
    owner, _, method = name.partition(".")
    parameters, arguments = _parameters(name, value), {}
    for each in parameters:
        scopes = [f"{name}.", f"{method}.", f"{owner}."]
        scopes += [""] if each.default is each.empty else []
        keys = [scope + each.name for scope in scopes if scope + each.name in examples()]
        assert keys or each.default is not each.empty, f"add an example of {name}'s {each.name}"
        arguments[each.name] = examples()[keys[0]] if keys else each.default
    positional = [each.name for each in parameters if each.kind is each.POSITIONAL_ONLY]

    def call(given):
        function = getattr(_instance(name, value), method) if method else value
        named = {key: given[key] for key in given if key not in positional}
        result = function(*map(given.get, positional), **named)
        return function.__self__ if name.startswith("Scanner.add") else result

    return call, arguments


def _instance(method, cls):
    if (own := examples().get(f"{method}.self")) is not None:
        return own
    if (name := method.partition(".")[0]) in RECORDS:
        return examples()[name]
    call, arguments = right_call(name, cls)
    return call(arguments)


@cache
def examples():
    birth = msbirth.AdaptiveBirth.from_scene(SCENE)
    scan, tuples = birth.prepare(MEASUREMENTS), np.array([[0, 0], [1, 1], [2, 0]])
    stored = files.load_scene(STORED / "scene.toml")
    states, points = np.array([[10.0, 1, 20, 1], [70, 0, 40, 2]]), MEASUREMENTS[0]
    found = {
        **{"sensors": SENSORS, "prior": PRIOR, "motion": MOTION, "rate": 0.5, "scene": SCENE},
        **{"birth": birth, "scan": scan, "space": birth.space(scan), "tuples": tuples},
        **{"evaluator": birth.evaluator, "measurements": MEASUREMENTS, "states": states},
        **{"Scan": scan, "Births": birth(MEASUREMENTS), "kept": np.ones(3, bool)},
        **{"log_weights": np.array([0.0, 5, -2]), "existence": np.array([0.1, 0.9, 0.1])},
        **{"entries": tuples[1], "conditional.sensor": 1, "only.sensors": [0], "purpose": "test"},
        **{"generator": np.random.default_rng(0), "count": 3, "particles.count": 3, "elapsed": 0.5},
        **{"predict.elapsed": 0.5, "pairs": np.array([[0, 2]]), "exempt": np.zeros(3, bool)},
        **{"TupleSpace.gates": [msbirth.AllowedPairs(np.array([[0, 2]]))], "dimension": 4},
        **{"name": "a", "model": MODEL, "detection": 0.9, "clutter": CLUTTER, "sensor": "a"},
        **{"Sensor.coverage": CLUTTER.bounds, "Sensor.bias": [1.0, 2.0], "Sensor.period": 1.0},
        **{"measured": points, "predicted": points, "clutter_intensity.measurements": points},
        **{"UniformClutter.measurements": points, "bounds": CLUTTER.bounds, "region": PRIOR.region},
        **{"velocity_std": 5.0, "mean": PRIOR.mean, "GaussianPrior.std": [50.0, 5, 50, 5]},
        **{"acceleration_std": 1.0, "LinearMotion.matrix": np.eye(4), "noise": np.eye(4)},
        **{"matrix": np.eye(4)[::2], "function": lambda states: states[:, ::2]},
        **{"Nonlinear.observed": (0, 2), "Nonlinear.periods": [0.0, 360.0]},
        **{"position": [1.0, 2.0], "Pose.velocity": [1.0, 0.0], "reference": [50.0, 0.0]},
        **{"pose": msbirth.Pose([1, 2], 0.5), "kind": "samplers", "load_plugin.name": "gibbs"},
        **{"weights": [0.3, 0.7], "assignments": [[[1, 0]], [[2, 1]]], "counts": [2, 1]},
        **{"Look.measurements": points, "Look.offsets": [0.0, 0.1], "Look.noise": np.eye(2)},
        **{"Look.association": [0.1, 0.2], "Look.ratios": [2.0, 0.5]},
        **{"estimates": points, "truth": {1: points[0]}, "ospa2.truth": [{1: points[0]}]},
        **{"ospa2.tracks": [{7: points[1]}], "simulate.scans": 2, "Scenario.scans": 2},
        **{"simulate.scenario": tracking.Scenario(SCENE, initial=1), "Tracker.time": 1.0},
        **{"plugin": msbirth.Gaussian(), "path": "output", "header": ["a", "b"], "number": 0},
        **{"inputs": ["input"], "outputs": ["output"], "read_scans.scene": stored},
        **{"detections": STORED / "detections.csv", "tracks": STORED / "tracks.csv"},
        **{"load_scene.path": STORED / "scene.toml", "load_birth.path": STORED / "scene.toml"},
        **{"read_tracks.path": STORED / "tracks.csv", "read_truth.path": STORED / "truth.csv"},
        "read_tracks_and_truth.truth": STORED / "truth.csv",
        "Recording": files.read_scans(stored, STORED / "detections.csv"),
    }
    for caller in ("AdaptiveBirth.__call__", "prepare", "Tracker.__call__", "Case"):
        found[f"{caller}.association"] = [np.array([0.1, 0.2]), np.array([0.0])]
        found[f"{caller}.offsets"] = [np.array([0.1, 0.2]), 0.0]
        found[f"{caller}.noise"] = [np.stack([np.eye(2)] * 2), np.eye(2)]
    exact = msbirth.AdaptiveBirth(SENSORS, msbirth.GaussianPrior(PRIOR.mean, [50, 5] * 2), rate=1)
    projection = np.array([[500.0, 320, 0, 0], [0, 240, -500, 1500], [0, 1, 0, 0]])
    boxes, site = np.array([[300.0, 200, 40, 120]]), np.array([63.4, 10.4, 40])
    found |= {
        **{"image_size": [640, 480], "CameraBox.projection": projection, "boxes": boxes},
        **{"CameraPoint.projection": projection, "CameraPoint.plane": 1.0, "radius": 5.0},
        **{
            "ClutterMap.patches": [msbirth.Patch(1, [5, 5], [2, 2])],
            "ClutterMap.sensor": SENSORS[0],
        },
        **{"std": [2.0, 2.0], "centre": [5.0, 5.0], "Echoes.offset": [0.0, 1.0], "time": 0.5},
        **{"origin": site, "site": site, "sites": site[None], "positions": points, "period": 1.0},
        **{"times": np.array([0.1, 0.2]), "add.measurements": points, "split.sensor": SENSORS[0]},
        **{"split.measurements": points, "add.scores": None, "add.association": [0.1, 0.2]},
        **{"add.noise": np.eye(2), "add.ratios": [2.0, 0.5], "add.tags": ["first", "second"]},
        **{"Scanner.sensors": [*SENSORS, MOVING], "add_pose.sensor": "moving"},
        **{"mot_scores.tracks": [{7: points[1]}], "mot_scores.truth": [{1: points[0]}]},
        **{"ClutterMap.measurements": points, "step": print, "of": "posterior"},
        **{"Finds.mass": 0.9, "Frame.pose.dimensions": 2, "Sensor.at.pose": [1.0, 2.0, 0.5]},
        **{"Sensor.at.self": MOVING, "Gaussian.scan": exact.prepare(MEASUREMENTS)},
        **{"refusal.scan": exact.prepare(MEASUREMENTS), "add.scan": MEASUREMENTS},
        **{"calibrate.scans": [MEASUREMENTS] * 2},
    }
    found["AdaptiveBirth.motion"] = found["Case.motion"] = MOTION
    sizes = {"AzimuthElevationRangeRate": 4, "AzimuthElevationRange": 3, "BearingRangeRate": 3}
    sizes |= dict.fromkeys(
        ["AzimuthElevation", "BearingRange", "Linear", "Nonlinear", "Position"], 2
    )
    sizes |= dict.fromkeys(["Bearing", "BistaticRange", "FDOA", "Range", "RangeRate", "TDOA"], 1)
    for name, size in sizes.items():
        found[f"{name}.noise_std"], found[f"{name}.position"] = [1.0] * size, [1.0, 2.0]
        if name.startswith("Azimuth"):
            found[f"{name}.position"], found[f"{name}.states"] = [1.0, 2, 3], np.ones((2, 6)) * 9
            found[f"{name}.pose"] = msbirth.Pose([1, 2, 3])
    return found


def put_to_use(value):
    """What comes of a value, since a fault that its constructor lets through shows later."""
    birth = partial(msbirth.AdaptiveBirth.from_scene, SCENE)
    match value:
        case type():
            return None
        case msbirth.AdaptiveBirth():
            return put_to_use(
                value([*MEASUREMENTS, *[None] * len(value.sensors)][: len(value.sensors)])
            )
        case msbirth.Births():
            return value, value.disjoint(), value.predict()
        case msbirth.Scene():
            return put_to_use(msbirth.AdaptiveBirth.from_scene(value))
        case msbirth.Sensor():
            return put_to_use(birth(sensors=[value, SENSORS[1]]))
        case msbirth.Scan():
            return None
        case msbirth.Patch():
            return put_to_use(msbirth.ClutterMap(1, CLUTTER.bounds, [value]))
        case msbirth.Echoes():
            return put_to_use(attrs.evolve(SENSORS[0], echoes=value))
        case msbirth.Scanner():
            value.add("b", 0.2, MEASUREMENTS[1])
            return [
                birth()([one for one in scan.looks if one.sensor != MOVING.name])
                for scan in value.finish()
            ]
        case msbirth.UniformClutter() | msbirth.ClutterMap():
            return put_to_use(attrs.evolve(SENSORS[0], clutter=value))
        case msbirth.Look():
            return put_to_use(birth()([value]))
        case msbirth.Pose():
            return put_to_use(msbirth.BearingRange(noise_std=[1, 1]).at(value))
        case msbirth.AllowedPairs():
            return put_to_use(attrs.evolve(examples()["space"], gates=[value]))
        case msbirth.TupleSpace():
            return value.admits(examples()["tuples"])
        case tracking.Tracker():
            return value(MEASUREMENTS), value(MEASUREMENTS)
        case tracking.Scenario():
            return tracking.simulate(value, scans=2)
        case AbstractContextManager() if not isinstance(value, Path):
            with value:
                return None
        case _ if hasattr(value, "measure"):
            size = len(value.noise)
            clutter = msbirth.UniformClutter(1, [[-1, 1]] * size)
            sensor = msbirth.Sensor("a", value, detection=0.9, clutter=clutter)
            prior = msbirth.UniformPrior([[0, 100]] * 3, 5) if "Azim" in repr(value) else PRIOR
            alone = msbirth.AdaptiveBirth([sensor], prior, rate=1, evaluator="laplace")
            return alone([np.full((1, size), 0.5)])
        case _ if hasattr(value, "truncation"):
            return put_to_use(birth(enhancements=[value]))
    marks = {"log_density": "prior", "transition": "motion", "densities": "evaluator"}
    marks |= {"sample": "sampler", "needs_all_missed": "existence"}
    for mark, role in marks.items():
        if hasattr(value, mark):
            return put_to_use(birth(**{role: value}))
    return value


WRONG = [None, "text", b"x", object(), {}, {"a": 1}, [], [[]], [None], [[1, 2], [3]], True, 1j]
WRONG += [
    0,
    -1,
    2.5,
    10**30,
    10**400,
    1e-320,
    1e308,
    np.nan,
    np.inf,
    np.uint8(3),
    np.ones((2, 2, 2)),
]


def wrong_values(right):
    """Values of other kinds, and the right one with one flaw in its shape, type or entries."""
    yield from WRONG
    if isinstance(right, list | tuple) and right:
        yield from (right[1:], [*right, right[-1]], [right], iter(right))
        yield from ([wrong, *right[1:]] for wrong in wrong_values(right[0]))
    elif isinstance(right, dict) and right:
        yield from (dict.fromkeys(right, wrong) for wrong in WRONG)
    elif isinstance(right, np.ndarray):
        yield from (right[:0], right[1:], right[None], right[..., :1], right.ravel()[:1], right.T)
        yield from (np.concatenate([right, right], axis) for axis in (0, -1))
        yield from (
            right.astype(kind) for kind in (str, object, complex, bool, np.int8, np.float32)
        )
        yield np.ma.masked_all(right.shape, right.dtype)
        yield np.repeat(right, 2, axis=-1)[..., ::2]
        for entry in (-7, 0, 999, 2**62, 0.5, 1e308, np.nan, np.inf, -np.inf):
            flawed = right.astype(np.result_type(right, np.array(entry)))
            flawed.flat[-1] = entry
            yield flawed
