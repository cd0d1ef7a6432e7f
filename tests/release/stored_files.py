"""Reads the files in `stored/` into plain data.

`python tests/release/stored_files.py`, run with a release installed, writes those files, and what
that release reads from them as `contents.json`.
"""

import inspect
import json
from collections.abc import Mapping
from contextlib import chdir
from datetime import timedelta
from pathlib import Path

import numpy as np
from click.testing import CliRunner

import msbirth
from msbirth import files
from msbirth.cli import main

STORED = Path(__file__).with_name("stored")


def run(*arguments):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def read(name):
    path = STORED / name
    if path.suffix == ".yaml":
        from stonesoup.serialise import YAML

        return plain(YAML().load(path))
    if path.suffix == ".toml":
        return plain(files.load_scene(path))
    if name == "detections.csv":
        with files.read_scans(files.load_scene(STORED / "scene.toml"), path) as recording:
            return plain(list(recording))
    return plain({"tracks.csv": files.read_tracks, "truth.csv": files.read_truth}[name](path))


def plain(value):
    """An object is its class's name and the arguments that would make it again."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, timedelta):
        return value.total_seconds()
    if isinstance(value, Mapping):
        return [[plain(key), plain(each)] for key, each in value.items()]
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if value is None or isinstance(value, str | int | float):
        return value
    names = [name for name in inspect.signature(type(value)).parameters if hasattr(value, name)]
    return {"class": type(value).__name__} | {name: plain(getattr(value, name)) for name in names}


def _write_recording():
    from msbirth.tracking import Scenario, simulate

    clutter = msbirth.UniformClutter(0.5, [[-180, 180], [0, 3000]])
    radar = {"noise_std": [0.25, 5], "angles": "degrees", "bearing_from": "north"}
    models = [msbirth.BearingRange(position=at, **radar) for at in ([-99, 0], [1100, 0], [0, 1200])]
    scene = msbirth.Scene(
        sensors=[
            msbirth.Sensor(name, model, detection=0.95, clutter=clutter)
            for name, model in zip(["west", "east", "Nörd"], models, strict=True)
        ],
        prior=msbirth.UniformPrior([[0, 1000], [0, 1000]], 5),
        motion=msbirth.ConstantVelocity(acceleration_std=0.5, period=0.5),
        rate=0.1,
    )
    simulation = simulate(Scenario(scene, scans=4, initial=2), seed=1)
    files.save_scene(scene, "scene.toml")
    with (
        files.detections_writer("detections.csv", scene) as write_scan,
        files.truth_writer("truth.csv", scene) as write_truth,
    ):
        for number, states in enumerate(simulation.states):
            write_scan(number / 2, [rows.round(2) for rows in simulation.measurements[number]])
            write_truth(number / 2, list(states), np.round(list(states.values()), 2))
    run("birth", "scene.toml", "detections.csv")
    run("track", "scene.toml", "detections.csv")


def _write_every_model():
    from msbirth_enhancements import Gate, Memoize, Preprune, PruneCap, SkipMissed

    site, other = {"position": [1, 2, 3]}, [40, 50, 60]
    models = [
        msbirth.AzimuthElevation(**site, noise_std=[1, 2], angles="degrees", heading=30),
        msbirth.AzimuthElevationRange(**site, noise_std=[0.1, 0.2, 3], bearing_from="north"),
        msbirth.AzimuthElevationRangeRate(**site, noise_std=[0.1, 0.2, 3, 4], velocity=[1, 0, 0]),
        msbirth.Bearing(noise_std=0.1),
        msbirth.BearingRange(**site, covariance=[[0.01, 0.02], [0.02, 9]]),
        msbirth.BearingRangeRate(**site, noise_std=[0.1, 2, 3]),
        msbirth.BistaticRange(**site, noise_std=1, reference=other),
        msbirth.FDOA(**site, noise_std=1, reference=other, reference_velocity=[0, 1, 0]),
        msbirth.Linear([[1, 0, 2, 0, 0, 0]], noise_std=1),
        msbirth.Position(noise_std=[1, 2, 3]),
        msbirth.Range(**site, noise_std=1),
        msbirth.RangeRate(**site, noise_std=1),
        msbirth.TDOA(**site, noise_std=1, reference=other),
    ]
    sensors = [
        msbirth.Sensor(
            type(model).__name__,
            model,
            detection=0.8,
            clutter=msbirth.UniformClutter(2, [[-1, 1.5]] * model.size),
            coverage=[[-1, 1]] * model.size if place % 4 == 0 else None,
        )
        for place, model in enumerate(models)
    ]
    scene = msbirth.Scene(
        sensors=sensors,
        prior=msbirth.GaussianPrior(np.arange(6), np.arange(1, 7)),
        motion=msbirth.LinearMotion(np.eye(6), np.eye(6) / 4, period=2, survival=0.9),
        rate=3,
        max_existence=0.9,
        preset="paper",
        seed=7,
        evaluator=msbirth.SMC(77),
        sampler=msbirth.Seeded(0.01, 16),
        existence=msbirth.Posterior(64),
        enhancements=[
            Preprune(0.9),
            Gate("euclidean", 9),
            Memoize(),
            SkipMissed(3),
            PruneCap(0.1, 5),
        ],
    )
    files.save_scene(scene, "every_model.toml")


def _write_initiators():
    from stonesoup.models.measurement.nonlinear import CartesianToBearingRange
    from stonesoup.plugins.msbirth import MultiSensorInitiator, MultiSensorParticleInitiator
    from stonesoup.serialise import YAML
    from stonesoup.types.array import StateVector
    from stonesoup.types.state import GaussianState

    prior = GaussianState([0, 0, 0, 0], np.diag([1000.0, 15, 1000, 15]) ** 2)
    radars = {
        name: CartesianToBearingRange(
            4, (0, 2), np.diag([1e-5, 25]), translation_offset=StateVector(site)
        )
        for name, site in {"a": (-1500, -1200), "b": (1600, -1000), "c": (0, 1500)}.items()
    }
    settings = {"existence_threshold": 0.6, "min_sensors": 3, "sensors": radars}
    settings |= {"scan_window": timedelta(seconds=2), "velocity_mapping": (1, 3)}
    settings |= {"update_tracks": False, "birth_options": {"seed": 3}, "number_particles": 200}
    particles = MultiSensorParticleInitiator(prior, dict.fromkeys("abc", 0.8), 1e-4, 2, **settings)
    YAML().dump(MultiSensorInitiator(prior, 0.9, 1e-4, 1.0), Path("initiator.yaml"))
    YAML().dump(particles, Path("particle_initiator.yaml"))


if __name__ == "__main__":
    with chdir(STORED):
        _write_recording()
        _write_every_model()
        _write_initiators()
    names = sorted({path.name for path in STORED.iterdir()} - {"births.csv", "contents.json"})
    lines = [f'"{name}": {json.dumps(read(name), separators=(",", ":"))}' for name in names]
    (STORED / "contents.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
