import attrs
import numpy as np
import pytest

import msbirth
from msbirth.tracking import SCENARIOS, Scenario, simulate


def test_a_seed_fixes_the_run_and_fewer_scans_cut_it_short():
    whole, start, other = simulate(seed=3, scans=12), simulate(seed=3, scans=7), simulate(scans=7)
    np.testing.assert_equal(start.measurements, whole.measurements[:7])
    np.testing.assert_equal(start.states, whole.states[:7])
    assert not np.array_equal(start.measurements[0][0], other.measurements[0][0])


def test_targets_follow_the_paper():
    run = simulate("radar", scans=600)
    first = {}
    for number, targets in enumerate(run.states):
        for key, state in targets.items():
            first.setdefault(key, (number, state))
    scans, states = map(np.array, zip(*first.values(), strict=True))
    assert not (scans % 5).any()
    assert set(np.bincount(scans // 5)) == {0, 1, 2, 3}
    assert np.hypot(states[:, 1], states[:, 3]) == pytest.approx(50)
    assert ((states[:, ::2] >= 0) & (states[:, ::2] <= 10_000)).all()
    steps = list(zip(run.states, run.states[1:], strict=False))
    kicks = [
        after[key][1::2] - now[key][1::2] for now, after in steps for key in now.keys() & after
    ]
    assert np.std(kicks) == pytest.approx(5, rel=0.03)
    assert len(kicks) / sum(len(now) for now, _ in steps) == pytest.approx(0.99, abs=0.003)


def test_detections_follow_the_sensor():
    sensor = msbirth.Sensor(
        "a",
        msbirth.Position(covariance=[[4, 3], [3, 9]]),
        detection=0.7,
        clutter=msbirth.UniformClutter(2, [[1e7, 2e7]] * 2),
    )
    motion = msbirth.ConstantVelocity(acceleration_std=0, survival=1)
    scene = attrs.evolve(SCENARIOS["radar"].scene, sensors=[sensor], motion=motion)
    run = simulate(Scenario(scene, scans=100, initial=20))
    errors, false = [], 0
    for (values,), truth in zip(run.measurements, run.truth, strict=True):
        false += (values[:, 0] >= 1e7).sum()
        gaps = values[values[:, 0] < 1e7, None] - np.array(list(truth.values()))
        errors += [own[np.abs(own).sum(axis=1).argmin()] for own in gaps]
    assert false / 100 == pytest.approx(2, abs=0.4)
    assert len(errors) / sum(map(len, run.truth)) == pytest.approx(0.7, abs=0.03)
    assert np.cov(np.transpose(errors)) == pytest.approx(sensor.noise, rel=0.12)


@pytest.mark.parametrize("name", SCENARIOS)
def test_scenes_are_those_of_the_shared_recordings(name, shared):
    theirs = msbirth.load_scene(shared / "data" / name / "scene.toml")
    np.testing.assert_equal(attrs.asdict(SCENARIOS[name].scene), attrs.asdict(theirs))


def test_an_unknown_scenario_is_named():
    with pytest.raises(msbirth.InputError, match="radar-crowd"):
        simulate("crowd")
