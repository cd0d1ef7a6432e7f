import attrs
import numpy as np
import pytest
from click.testing import CliRunner

import msbirth
from msbirth.cli.simulate import command
from msbirth.tracking import SCENARIOS, Flaws, Scenario, simulate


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


@pytest.mark.parametrize(
    ("name", "count", "last"),
    [
        ("radar", 1249, [-129.76070697719052, 15666.817142058273]),
        ("radar-crowd", 5520, [-70.86262703090043, 10470.217491411095]),
        ("radar-faint", 3347, [-101.43471489190408, 19330.919816347563]),
        ("passive", 1093, [-51.809430049623366]),
    ],
)
def test_a_seed_gives_the_scans_of_the_first_release(name, count, last):
    run = simulate(name, seed=3, scans=12)
    assert sum(len(values) for scan in run.measurements for values in scan) == count
    assert run.measurements[-1][-1][0] == pytest.approx(last, rel=1e-12)


def clean(count=2, acceleration=0.0, turning=False, noise=(0.25, 10), **sensor):
    """One target that never dies, and radars that see it every time and nothing else."""
    scene = SCENARIOS["radar"].scene
    sensors = [
        attrs.evolve(
            each,
            model=attrs.evolve(each.model, noise_std=noise),
            detection=1.0,
            clutter=msbirth.UniformClutter(0, each.clutter.bounds),
            **sensor,
        )
        for each in scene.sensors[:count]
    ]
    motion = msbirth.ConstantVelocity(acceleration_std=acceleration, survival=1)
    scene = attrs.evolve(scene, sensors=sensors, motion=motion)
    return Scenario(scene, scans=40, initial=5, speed=50, turning=turning)


def errors(run, index, delay=0.0):
    """Each detection minus the nearest target's, at the time of its stamp, in noise_std."""
    sensor, found = run.scene.sensors[index], []
    for looks, targets in zip(run.looks, run.states, strict=True):
        for look in (look for look in looks if look.sensor == sensor.name):
            offsets = np.broadcast_to(look.offsets, len(look.measurements))
            for value, offset in zip(look.measurements, offsets, strict=True):
                move = run.scene.motion.transition(offset - delay)[0]
                gaps = sensor.residuals(value, sensor.measure(list(targets.values()) @ move.T))
                gaps /= sensor.model.noise_std
                found.append(gaps[np.abs(gaps).sum(axis=1).argmin()])
    return np.array(found)


def test_bias_and_noise_are_in_the_detections_but_not_in_the_scene():
    run = simulate(clean(), flaws=Flaws(bias=4, noise=2))
    np.testing.assert_equal(run.states, simulate(clean()).states)
    for index, true in enumerate(run.sensors):
        sigmas = true.bias / true.model.noise_std
        assert run.scene.sensors[index].bias is None
        assert ((np.abs(sigmas) >= 2) & (np.abs(sigmas) <= 6)).all()
        assert errors(run, index).mean(axis=0) == pytest.approx(sigmas, abs=0.35)
        assert errors(run, index).std(axis=0) == pytest.approx(2, rel=0.12)


def test_a_clock_that_is_ahead_reports_where_targets_were():
    run = simulate(clean(), flaws=Flaws(clock=1))
    first, second = (sensor.clock_offset for sensor in run.sensors)
    assert first == 0
    assert errors(run, 1)[:, 1].std() > 2
    assert np.median(np.abs(errors(run, 1, second))) == pytest.approx(0.674, rel=0.12)


def test_echoes_clutter_and_detection_set_the_count():
    def count(scenario, **flaws):
        return sum(len(scan[0]) for scan in simulate(scenario, flaws=Flaws(**flaws)).measurements)

    assert count(clean(), echoes=0.3) / count(clean()) == pytest.approx(1.3, abs=0.06)
    assert count(clean(), detection=0.5) / count(clean()) == pytest.approx(0.5, abs=0.06)
    assert count("radar", detection=0, clutter=3) / 100 == pytest.approx(30, abs=1.7)
    run = simulate(clean(), flaws=Flaws(falloff=6000))
    site = run.sensors[0].model.position
    ranges = np.array([np.hypot(*(at - site)) for scan in run.truth for at in scan.values()])
    expected = (1 / (1 + (ranges / 6000) ** 4)).sum()
    assert count(clean(), falloff=6000) == pytest.approx(expected, abs=3 * expected**0.5)


def test_every_sensor_sees_a_patch_on_the_same_ground():
    run = simulate(clean(), flaws=Flaws(detection=0, patches=1))
    birth = msbirth.AdaptiveBirth.from_scene(run.scene)
    joined = birth.prepare([np.concatenate(own) for own in zip(*run.measurements, strict=True)])
    first, second = np.split(msbirth.locate(joined).positions, [joined.counts[0]])
    assert len(first) / 40 == pytest.approx(2.5, abs=0.75)
    assert first.mean(axis=0) == pytest.approx(second.mean(axis=0), abs=100)
    assert first.std(axis=0) == pytest.approx(200, rel=0.25)


@pytest.mark.parametrize(("period", "turning"), [(0.3, False), (2.5, False), (4, True)])
def test_sensors_look_on_their_own_clocks(period, turning):
    run = simulate(clean(1, turning=turning, noise=(1e-5, 1e-3), period=period))
    looks = [(number, look) for number, scan in enumerate(run.looks) for look in scan]
    assert len(looks) == pytest.approx(40 / period, abs=2)
    assert errors(run, 0).std(axis=0) == pytest.approx(1, rel=0.2)
    stamps = np.concatenate([np.atleast_1d(number + look.offsets) for number, look in looks])
    assert stamps.min() >= 0
    if turning:
        bearings = np.concatenate([look.measurements[:, 0] for _, look in looks])
        beam = np.exp(2j * np.pi * (stamps / period - bearings / 360))
        assert abs(beam.mean()) > 0.99
    else:
        assert np.diff(stamps) == pytest.approx(period)


def test_between_scans_a_target_keeps_its_acceleration():
    run = simulate(clean(1, acceleration=20, noise=(1e-6, 1e-4), period=1.0), scans=5)
    ((look,),), now, then = run.looks[2:3], run.states[2], run.states[2 + 1]
    if look.offsets < 0:
        now, then = run.states[1], now
    elapsed = look.offsets % 1
    start, end = (np.array([scan[key] for key in now]) for scan in (now, then))
    start[:, ::2] += elapsed * start[:, 1::2] + elapsed**2 / 2 * (end - start)[:, 1::2]
    expected = np.sort(run.scene.sensors[0].measure(start)[:, 1])
    assert np.sort(look.measurements[:, 1]) == pytest.approx(expected, abs=1e-3)


def test_the_command_writes_flaws_and_own_clocks(tmp_path):
    options = "--sensors 2 --scans 9 --bias 3 --clock 1 --period 4 --period 0.5 --turning -o"
    result = CliRunner().invoke(command, [*options.split(), str(tmp_path)])
    assert "s5 truly has clock_offset" in result.output
    scene = msbirth.load_scene(tmp_path / "scene.toml")
    assert [(one.period, one.bias, one.clock_offset) for one in scene.sensors] == [
        (4, None, 0),
        (0.5, None, 0),
    ]
    rows = [line.split(",") for line in (tmp_path / "detections.csv").read_text().splitlines()[1:]]
    times = {name: [float(row[0]) for row in rows if row[1] == name] for name in ("s1", "s5")}
    assert len(set(times["s1"])) == len(times["s1"]) > 10
    assert np.diff(np.unique(times["s5"])) == pytest.approx(0.5)


@pytest.mark.parametrize("flaw", [{"echoes": 2}, {"noise": 0}, {"patches": 1.5}, {"bias": np.nan}])
def test_a_flaw_out_of_range_is_named(flaw):
    with pytest.raises(msbirth.InputError, match=next(iter(flaw))):
        Flaws(**flaw)
