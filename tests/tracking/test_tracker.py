"""What the filter promises, with either kind of density."""

import pickle

import attrs
import numpy as np
import pytest

import msbirth
from msbirth import AdaptiveBirth, InputError, Sensor, UniformClutter
from msbirth.tracking import SCENARIOS, Tracker, ospa2, simulate

RADAR = SCENARIOS["radar"].scene
START = np.array([4000.0, 30.0, 6000.0, -20.0])
NOTHING = np.empty((0, 2))

both_densities = pytest.mark.parametrize("particles", [None, 1000], ids=["gaussian", "particles"])


def tracker_for(sensors=RADAR.sensors, particles=None, **overrides):
    birth = AdaptiveBirth.from_scene(RADAR, sensors=sensors, **overrides)
    return Tracker(birth, particles=particles)


def at(time, start=START):
    return RADAR.motion.transition(time)[0] @ start


def seen(sensors, *states):
    return [sensor.measure(np.array(states)) for sensor in sensors]


def position_sensors(count, noise=10.0, detection=0.95, clutter=1.0, **options):
    model = msbirth.Position(noise_std=[noise, noise])
    false = UniformClutter(clutter, [[0, 10_000]] * 2)
    return [
        Sensor(f"p{k}", model, detection=detection, clutter=false, **options) for k in range(count)
    ]


def error(tracks, state):
    (mean,) = tracks.means
    return np.linalg.norm((mean - state)[::2])


@pytest.mark.parametrize(("particles", "tolerance"), [(None, 1e-3), (20_000, 0.1)])
def test_one_clear_target_gives_the_kalman_filter(particles, tolerance):
    sensors = position_sensors(3, detection=0.999, clutter=1e-3)
    mean, covariance = np.array([5e3, 0, 5e3, 0]), np.diag([1e7, 35**2, 1e7, 35**2])
    prior = msbirth.GaussianPrior(mean, covariance=covariance)
    tracker, generator = tracker_for(sensors, particles, prior=prior), np.random.default_rng(0)
    (step, noise), picks = RADAR.motion.transition(1.0), np.eye(4)[::2]
    for time in range(5):
        measurements = [z + generator.normal(0, 10, 2) for z in seen(sensors, at(time))]
        if time:
            mean, covariance = step @ mean, step @ covariance @ step.T + noise
        for (z,) in measurements:
            gain = covariance[:, ::2] @ np.linalg.inv(covariance[::2, ::2] + 100 * np.eye(2))
            mean, covariance = mean + gain @ (z - mean[::2]), covariance - gain @ picks @ covariance
        tracks, spread = tracker(measurements), np.sqrt(np.diagonal(covariance))
        assert tracks.ids.tolist() == [1]
        assert np.abs((tracks.means[0] - mean) / spread).max() < tolerance
        assert (
            np.abs((tracks.covariances[0] - covariance) / np.outer(spread, spread)).max()
            < tolerance
        )


@both_densities
def test_normalized_births_wait_for_the_next_scan(particles):
    tracker = tracker_for(particles=particles, existence="normalized", rate=0.9)
    first = tracker(seen(RADAR.sensors, START))
    assert len(first) == 0
    due = first.births.disjoint().predict()
    second = tracker([None] * 8)
    assert second.existence == pytest.approx(due.existence)
    assert np.diagonal(second.covariances[0]) == pytest.approx(
        np.diagonal(due.covariances[0]), rel=0.2
    )


@both_densities
def test_early_misses_do_not_end_a_track(particles):
    tracker = tracker_for(particles=particles)
    tracker(seen(RADAR.sensors, START))
    tracks = tracker([NOTHING] * 5 + seen(RADAR.sensors[5:], at(1)))
    assert tracks.ids.tolist() == [1]


@both_densities
def test_misses_count_only_where_a_sensor_looked(particles):
    tracker = tracker_for(particles=particles)
    tracker(seen(RADAR.sensors, START))
    tracks = tracker({"s1": NOTHING})
    assert tracks.existence == pytest.approx([0.99 * 0.05 / (0.01 + 0.99 * 0.05)])
    assert [part is None for part in tracks.association] == [False] + [True] * 7
    assert len(tracker([NOTHING] * 8)) == tracker.held == 0


@both_densities
def test_association_holds_what_later_sensors_said(particles):
    tracker = tracker_for(particles=particles)
    tracker(seen(RADAR.sensors, START))
    assert len(tracker([NOTHING] * 4 + [None] * 4)) == 0
    tracks = tracker(seen(RADAR.sensors, at(2)))
    assert tracks.ids.tolist() == [1]
    assert np.concatenate(tracks.association).min() > 0.9999


@both_densities
@pytest.mark.parametrize("limit", ["coverage", "function"])
def test_a_track_on_the_edge_of_view_is_half_seen(particles, limit):
    edge = {
        "coverage": {"coverage": [[0, 4000], [0, np.inf]], "detection": 0.98},
        "function": {"detection": lambda states: 0.98 * (states[:, 0] < 4000)},
    }
    sensors = [*position_sensors(3, clutter=1e-3), position_sensors(4, **edge[limit])[3]]
    tracker = tracker_for(sensors, particles)
    tracker([*seen(sensors[:3], START), None])
    tracks = tracker([None, None, None, NOTHING])
    odds = tracks.existence / (1 - tracks.existence)
    assert odds == pytest.approx([99 * 0.51], rel=0.12)


@both_densities
def test_a_detection_outside_coverage_is_no_evidence(particles):
    blind = attrs.evolve(RADAR.sensors[0], coverage=[[170, 190], [0, 20_000]])
    sensors = [blind, *RADAR.sensors[1:]]
    tracker = tracker_for(sensors, particles)
    tracker([None, *seen(sensors[1:], START)])
    tracks = tracker({"s1": blind.measure(at(1)[None])})
    assert tracks.existence == pytest.approx([0.99], abs=1e-4)
    assert tracks.association[0] < 1e-6


@both_densities
def test_each_measurement_has_its_own_time_and_noise(particles):
    sensors = position_sensors(3, noise=1.0)
    tracker, other = tracker_for(sensors, particles), np.array([2e3, -40, 2e3, 10])
    for time in range(4):
        tracker(seen(sensors, at(time), at(time, other)))
    measurements = seen(sensors, at(3.6), at(4.3, other))
    measurements[0] += [[300, 0], [0, 0]]
    noise = [[np.diag([1e5, 1]), np.eye(2)], None, None]
    tracks = tracker(measurements, offsets=[[-0.4, 0.3]] * 3, noise=noise)
    assert np.concatenate(tracks.association).min() > 0.999
    assert ospa2([tracks.positions], [{1: at(4)[::2], 2: at(4, other)[::2]}]) < 1


@both_densities
@pytest.mark.parametrize("name", ["radar", "passive"])
def test_a_track_is_picked_up_after_a_long_gap(particles, name):
    sensors = SCENARIOS[name].scene.sensors
    tracker = tracker_for(sensors, particles)
    for time in range(3):
        tracker(seen(sensors, at(time)))
    state = at(42) + np.array([900, 0, -700, 0])
    tracks = tracker(seen(sensors, state), time=42)
    assert tracks.ids.tolist() == [1]
    assert error(tracks, state) < 20


def test_a_gap_is_so_many_scans_without_a_look():
    jumping, stepping = tracker_for(), tracker_for()
    for tracker in (jumping, stepping):
        tracker(seen(RADAR.sensors, START))
    jumped = jumping([None] * 8, time=11)
    stepped = [stepping([None] * 8) for _ in range(11)][-1]
    assert jumped.existence == pytest.approx(stepped.existence)
    assert jumped.covariances == pytest.approx(stepped.covariances)


@both_densities
@pytest.mark.parametrize("survival", [0.99, 1.0])
@pytest.mark.parametrize("gap", [1e4, 1e9])
def test_no_gap_is_too_long(particles, survival, gap):
    tracker = tracker_for(particles=particles, motion=attrs.evolve(RADAR.motion, survival=survival))
    tracker(seen(RADAR.sensors, START))
    for time in range(4):
        tracks = tracker(seen(RADAR.sensors, at(time)), time=gap + time)
    assert error(tracks, at(3)) < 10


@both_densities
@pytest.mark.parametrize("count", [1, 3])
def test_a_second_track_on_one_target_ends(particles, count):
    sensors = position_sensors(count, detection=0.9, clutter=0.01)
    tracker = tracker_for(sensors, particles)
    for time in range(5):
        assert len(tracker(seen(sensors, at(time), at(time)))) == 2
    counts = [len(tracker(seen(sensors, at(time)))) for time in range(5, 20)]
    assert set(counts[5:]) == {1}


@both_densities
def test_perfect_sensors(particles):
    sensors = position_sensors(3, detection=1.0, clutter=0.0)
    tracker, other = tracker_for(sensors, particles), START + np.array([500, 0, 500, 0])
    for time in range(3):
        assert tracker(seen(sensors, at(time))).ids.tolist() == [1]
    assert tracker(seen(sensors, at(3), other)).ids.tolist() == [1, 2]
    assert tracker(seen(sensors, at(1, other))).ids.tolist() == [2]


@pytest.mark.parametrize("noise", [1.0, 1e-3])
def test_clouds_survive_eight_sharp_sensors(noise):
    sensors = position_sensors(8, noise=noise)
    tracker, generator, state = tracker_for(sensors, 500), np.random.default_rng(0), START
    for _ in range(8):
        tracks = tracker([z + generator.normal(0, noise, 2) for z in seen(sensors, state)])
        assert tracks.ids.tolist() == [1]
        assert error(tracks, state) < 1.5 * noise
        assert np.diagonal(tracks.covariances[0])[::2] == pytest.approx(noise**2 / 8, rel=0.4)
        state = at(1, state) + np.kron(generator.normal(0, 5, 2), [0.5, 1])


@both_densities
def test_a_refused_scan_and_a_pickle_change_nothing(particles):
    run = simulate("radar-faint", scans=3)
    tracker = tracker_for(run.scene.sensors, particles)
    tracker(run.measurements[0])
    twin = pickle.loads(pickle.dumps(tracker))
    with pytest.raises(InputError, match="s8"):
        tracker([*run.measurements[1][:7], [[np.nan, 0]]])
    with pytest.raises(InputError, match="go back"):
        tracker(run.measurements[1], time=-1)
    for measurements in run.measurements[1:]:
        np.testing.assert_array_equal(tracker(measurements).means, twin(measurements).means)


@pytest.mark.parametrize(
    "settings", [{"particles": 1}, {"particles": 1e3}, {"report": 2}, {"prune": 0}]
)
def test_bad_settings_are_named(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        Tracker(AdaptiveBirth.from_scene(RADAR), **settings)


def test_a_motion_is_needed():
    with pytest.raises(InputError, match="motion"):
        Tracker(AdaptiveBirth(RADAR.sensors, RADAR.prior, rate=1))


@both_densities
def test_a_false_alarm_does_not_seize_a_new_target(particles):
    sensors = position_sensors(4, detection=0.6, clutter=10)
    tracker = tracker_for(sensors, particles)
    tracker([[[3830, 6000]], NOTHING, NOTHING, NOTHING])
    assert tracker.held == 1
    for time in range(3):
        assert tracker(seen(sensors, at(time))).ids.tolist() == [1]


@both_densities
def test_a_new_track_keeps_both_of_two_possible_speeds(particles):
    rate = msbirth.RangeRate(position=[0, 6000], noise_std=[1])
    doppler = Sensor("rate", rate, detection=0.99, clutter=UniformClutter(1, [[-300, 300]]))
    sensors = position_sensors(3, clutter=0.01)
    tracks = tracker_for([*sensors, doppler], particles)([*seen(sensors, START), [-30, 30]])
    assert tracks.means[0, 1] == pytest.approx(0, abs=4)
    assert tracks.covariances[0, 1, 1] == pytest.approx(30**2, rel=0.15)


def test_a_full_first_scan_makes_a_faint_target_likelier():
    sensors = position_sensors(3, detection=0.5, clutter=100)
    crowd = [START + np.array([300 * k, 0, 0, 0]) for k in range(1, 11)]
    measurements = [*seen(sensors[:2], START, *crowd), *seen(sensors[2:], *crowd)]
    first, later = tracker_for(sensors), tracker_for(sensors)
    later([NOTHING] * 3)
    assert (len(first(measurements)), len(later(measurements))) == (11, 10)
