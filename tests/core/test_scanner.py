"""Rows into looks, and looks into scans."""

import attrs
import numpy as np
import pytest

import msbirth
from msbirth.models.scanner import Scanner


def radar(name="a", clutter=1.0, position=(0, 0), **settings):
    return msbirth.Sensor(
        name,
        msbirth.BearingRange(noise_std=[0.25, 10], position=position, angles="degrees"),
        detection=0.9,
        clutter=msbirth.UniformClutter(clutter, [[-180, 180], [0, 20_000]]),
        **settings,
    )


def gathered(sensors, rows, period=1.0, **settings):
    """The scans of rows (sensor, time, measurements) that are fed one at a time."""
    scanner, scans = Scanner(sensors, period, **settings), []
    for index, (name, time, values) in enumerate(rows):
        count = 0 if values is None else len(values)
        scanner.add(name, time, values, tags=[index] * count)
        scans += scanner.ready()
    return scanner, scans + scanner.finish()


def looks_of(scans, name="a"):
    """The time and the tags of each look that happened."""
    return [
        (round(scan.time + float(np.mean(look.offsets)), 6), tags)
        for scan in scans
        for look, tags in zip(scan.looks, scan.tags, strict=True)
        if look.sensor == name and look.measurements is not None
    ]


def turning(turn, bearings, turns, seed, false_alarms=6):
    """Plots in time order. A target's range is its index, and a false alarm's is above 100."""
    generator, plots = np.random.default_rng(seed), []
    for number in range(turns):
        seen = [(b + generator.normal(0, 0.5), index) for index, b in enumerate(bearings)]
        seen += generator.uniform([0, 100], [360, 2e4], (false_alarms, 2)).tolist()
        plots += [(turn * (number + b / 360), (b + 180) % 360 - 180, r) for b, r in seen]
    return [("a", round(time, 3), [values]) for time, *values in sorted(plots)]


SEEN = [[10.0, 500.0]]


def test_sensors_out_of_phase_share_a_scan_and_keep_their_times():
    rows = [(name, n + late, SEEN) for n in range(5) for name, late in (("a", -0.2), ("b", 0.3))]
    scanner, scans = gathered([radar("a"), radar("b")], rows)
    assert [scan.time for scan in scans] == [0, 1, 2, 3, 4]
    for scan in scans:
        assert [look.offsets.item() for look in scan.looks] == pytest.approx([-0.2, 0.3])
    assert scanner.inferred == {}


@pytest.mark.parametrize("period", [None, 0.1])
def test_a_fast_sensor_looks_many_times_and_a_frame_without_rows_is_a_miss(period):
    frames = [n for n in range(60) if n not in (33, 34)]
    scanner, scans = gathered([radar(period=period)], [("a", n / 10, SEEN) for n in frames])
    found = looks_of(scans)
    assert [len(tags) for _, tags in found] == [n in frames for n in range(60)]
    assert [time for time, _ in found] == pytest.approx(np.arange(60) / 10, abs=0.01)
    assert scanner.inferred == ({} if period else {"a": "looks every 0.1 s"})


@pytest.mark.parametrize("period", [None, 2.5])
def test_a_slow_sensor_is_no_miss_between_its_looks(period):
    rows = [("b", float(n), SEEN) for n in range(31)]
    rows += [("a", 2.5 * n, SEEN) for n in range(13) if n != 8]
    _, scans = gathered([radar(period=period), radar("b")], sorted(rows, key=lambda row: row[1]))
    later = [(time, len(tags)) for time, tags in looks_of(scans) if time > 7]
    assert [count for _, count in later] == [1, 1, 1, 1, 1, 0, 1, 1, 1, 1]
    assert [time for time, _ in later] == pytest.approx(2.5 * np.arange(3, 13), abs=0.1)


def test_uneven_looks_are_told_by_the_target_that_they_repeat():
    times = [n + late for n in range(1, 12) for late in (-0.2, 0.2)]
    _, scans = gathered([radar()], [("a", time, SEEN) for time in times])
    assert [len(scan.looks) for scan in scans] == [2] * 11


@pytest.mark.parametrize("period", [None, 4.0])
@pytest.mark.parametrize("seed", range(4))
def test_a_turning_radar_sees_each_target_once_a_look_wherever_the_seam_is(period, seed):
    rows = turning(4.0, [0, 90, 179, 269.5, 300], 40, seed)
    scanner, scans = gathered([radar(clutter=6, period=period)], rows)
    looks = [look for scan in scans[20:-8] for look in scan.looks if look.measurements is not None]
    counts = np.array([[(look.measurements[:, 1] == n).sum() for n in range(5)] for look in looks])
    assert counts.max() == 1
    assert counts.mean() > 0.98
    assert abs(len(looks) - 33) <= 1
    assert sorted(tag for _, tags in looks_of(scans) for tag in tags) == list(range(len(rows)))
    assert period or scanner.inferred["a"].startswith(("looks every 4", "looks every 3.99"))


def test_times_that_show_no_looks_ask_for_a_period():
    generator = np.random.default_rng(0)
    times = np.cumsum(generator.exponential(0.2, 400))
    rows = [("a", t, generator.uniform([-180, 0], [180, 2e4], (1, 2))) for t in times]
    with pytest.raises(msbirth.InputError, match="give the sensor a `period`"):
        gathered([radar()], rows)
    _, scans = gathered([radar(period=2.0)], rows)
    assert len(looks_of(scans)) == pytest.approx(times[-1] / 2, rel=0.1)


@pytest.mark.parametrize("period", [None, 1.0])
def test_a_silence_is_misses_unless_the_clutter_makes_it_implausible(period):
    rows = [("a", float(n), SEEN) for n in (0, 1, 2, 3, 8, 9)]
    assert len(looks_of(gathered([radar(clutter=1, period=period)], rows)[1])) == 10
    with pytest.warns(UserWarning, match="between the times 3 and 8.*dropout"):
        _, scans = gathered([radar(clutter=10, period=period)], rows)
    assert [time for time, _ in looks_of(scans)] == [0, 1, 2, 3, 8, 9]
    assert len(scans) == 10


def test_a_periodic_sensor_that_falls_silent_alone_stops_counting():
    rows = [(name, float(n), SEEN) for n in range(30) for name in "ab" if name == "b" or n < 5]
    with pytest.warns(UserWarning, match="sensor 'a' has no row after time 4"):
        _, scans = gathered([radar(clutter=5, period=1), radar("b")], rows)
    assert len(looks_of(scans)) == 5 + 3


def test_the_scan_is_chosen_by_true_time_and_the_offset_stays_on_the_sensors_clock():
    _, scans = gathered([radar(clock_offset=2.1)], [("a", 7.0, SEEN)])
    assert (scans[0].time, scans[0].looks[0].offsets.tolist()) == (5, [2])


def test_rows_may_be_late_by_the_lateness_and_no_more():
    rows = [("a", 0.0, SEEN), ("a", 1.0, SEEN), ("a", 2.0, SEEN), ("b", 0.0, SEEN * 2)]
    sensors = [radar("a"), radar("b")]
    scanner, scans = gathered(sensors, rows, lateness=2)
    assert (scanner.late, scans[0].tags) == (0, ((0,), (3, 3)))
    with pytest.warns(UserWarning, match="too late"):
        scanner, scans = gathered(sensors, rows, lateness=1)
    assert (scanner.late, scans[0].tags) == (2, ((0,), ()))


def test_a_scan_is_ready_once_the_next_begins():
    scanner = Scanner([radar()], 1.0)
    for number in range(5):
        scanner.add("a", number, SEEN)
        assert [scan.number for scan in scanner.ready()] == [number - 1] * (number > 0)
    assert [scan.number for scan in scanner.ready(now=4.6)] == [4]


def test_poses_are_interpolated_the_short_way_round_and_only_across_a_short_gap():
    scanner = Scanner([radar(position=None)], 1.0, pose_gap=5)
    for time, pose in ((0, [0, 0, 350]), (4, [8, 4, 30]), (12, [0, 0, 0])):
        scanner.add_pose("a", time, pose)
    scanner.add("a", 1.0, SEEN)
    pose = scanner.ready(now=2)[1].looks[0].pose
    assert (pose.position.tolist(), pose.heading) == ([2, 1], 360)
    scanner.add("a", 8.0, SEEN)
    with pytest.raises(msbirth.InputError, match=r"no pose for time 8\.0.* at most 5 s apart"):
        scanner.finish()


def test_what_a_detection_carries_stays_with_it():
    scanner = Scanner([radar(period=1)], 1.0)
    scanner.add("a", [0.1, 0.0], [[1, 2], [3, 4]], tags="pq", association=[0.1, 0.2])
    scanner.add("a", 0.2, [[5, 6]], noise=np.eye(2), scores=0.5)
    [scan] = scanner.finish()
    [look] = scan.looks
    assert (look.measurements[:, 0].tolist(), scan.tags) == ([3, 1, 5], (("q", "p", None),))
    assert (look.association.tolist(), look.noise[:, 1, 1].tolist()) == (
        [0.2, 0.1, 0],
        [100, 100, 1],
    )
    np.testing.assert_array_equal(look.scores, [np.nan, np.nan, 0.5])


def test_a_batch_is_split_by_itself():
    def split(sensor, times, values):
        return [rows.tolist() for rows in Scanner.split(sensor, times, values)]

    apart = [[0, 100], [90, 200], [30, 900], [170, 50]]
    assert split(radar(), [0.1, 0, 0, 0.1], apart) == [[1, 2], [0, 3]]
    assert split(radar(), [0, 0.1, 0.2, 0.3], apart) == [[0, 1, 2, 3]]
    assert split(radar(), [0, 0.1, 0.2], SEEN * 3) == [[0], [1], [2]]
    assert split(attrs.evolve(radar(), period=1), [0, 0.3, 1, 1.3], apart) == [[0, 1], [2, 3]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("b", 0, SEEN), "unknown sensor 'b'"),
        (("a", np.nan, SEEN), "times must be finite"),
        (("a", [0, 1], SEEN), "times must have shape"),
        (("a", 0, [[1, 2, 3]]), r"must have shape \(m, 2\)"),
        (("a", 1e18, SEEN), "too large to tell scans"),
    ],
)
def test_bad_rows_are_refused(arguments, message):
    with pytest.raises(msbirth.InputError, match=message):
        Scanner([radar()], 1.0).add(*arguments)
