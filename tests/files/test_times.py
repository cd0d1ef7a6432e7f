"""Times in any form fall on the grid of scans."""

import tracemalloc
from itertools import islice

import numpy as np
import pytest

from files.helpers import HEADER, read, scans, scene, written
from msbirth import files

NOON = 1_711_886_400.0  # 2024-03-31T12:00:00Z


def rows(times):
    return HEADER + "".join(f'"{time}",a,{10 + n % 90},2\n' for n, time in enumerate(times))


@pytest.mark.parametrize(
    "form",
    [
        "171188640{}.5",
        "2024-03-31T12:00:0{}.5",
        "2024-03-31 12:00:0{},500000000Z",
        "2024-03-31T14:00:0{}.5+02:00",
        "20240331T12000{}.5Z",
        "2024-03-31 12:00:0{}.5 UTC",
        "2024/3/31 12:00:0{}.5",
        "31.03.2024 12:00:0{}.5",
        "3/31/2024 12:00:0{}.5 PM",
        "31-Mar-2024 12:00:0{}.5",
        "March 31, 2024 12:00:0{}.5",
    ],
)
def test_dates_are_unix_times(tmp_path, form):
    found = scans(tmp_path, rows(form.format(second) for second in (0, 2)))
    assert [(scan.number, scan.time - NOON, scan.size) for scan in found] == [
        (0, 0.5, 1),
        (1, 1.5, 0),
        (2, 2.5, 1),
    ]


def test_a_later_date_settles_the_order_of_day_and_month(tmp_path):
    found = scans(tmp_path, rows(["12/03/2024 23:59:59", "13/03/2024 00:00:00"]))
    assert [scan.time for scan in found] == [1_710_287_999, 1_710_288_000]


def test_a_clock_counts_from_midnight_or_from_its_date(tmp_path):
    assert scans(tmp_path, rows(["1:00:02.5"]))[0].time == 3602.5
    assert scans(tmp_path, rows(["1:00:02 PM"]))[0].time == 46_802
    assert scans(tmp_path, "date," + HEADER + "2024-03-31,12:00:00,a,1,2\n")[0].time == NOON


@pytest.mark.parametrize("period", [0.1, 0.25, 1.0, 10.0])
@pytest.mark.parametrize("origin", [0.0, 30.0, NOON])
@pytest.mark.parametrize("jitter", [(-0.02, 0.02), (-0.35, 0.35), (0, 0.3), (-0.2, 0)])
def test_jitter_changes_nothing(tmp_path, period, origin, jitter):
    clean = np.repeat(origin + period * np.arange(40), 3).round(6)
    shaken = clean + period * np.random.default_rng(1).uniform(*jitter, len(clean))
    found = read(tmp_path, rows(shaken), scene(period=period))
    assert found == read(tmp_path, rows(clean), scene(period=period))
    assert [time for time, _ in found] == clean[::3].tolist()


@pytest.mark.parametrize(
    ("origin", "period", "jitter"),
    [(0.5, 1, 0.35), (0.25, 1, 0.05), (NOON + 3, 10, 0.1), (NOON + 0.123, 1, 0)],
)
def test_scans_need_not_fall_on_multiples_of_the_period(tmp_path, origin, period, jitter):
    clean = np.repeat(origin + period * np.arange(200), 3).round(6)
    shaken = clean + period * np.random.default_rng(2).uniform(-jitter, jitter, len(clean))
    found = scans(tmp_path, rows(shaken), scene(period=period))
    assert [(scan.time, scan.size) for scan in found] == [(time, 3) for time in clean[::3]]


def test_times_keep_the_files_rounding(tmp_path):
    times = [round(frame / 30, 3) for frame in range(100)]
    assert [scan.time for scan in scans(tmp_path, rows(times), scene(period=1 / 30))] == times


@pytest.mark.parametrize(("drift", "wander"), [(0.01, 0), (-0.002, 0), (0, 0.1)])
def test_a_drifting_clock_is_followed(tmp_path, drift, wander):
    steps = 1 + drift + np.random.default_rng(5).uniform(-wander, wander, 900)
    times = np.cumsum(steps).round(4).tolist()
    present = times[:400] + times[403:]
    with pytest.warns(files.InputWarning, match="the times drift"):
        found = scans(tmp_path, rows(present * 2))
    assert len(found) == 900
    assert [(scan.time, scan.size) for scan in found if scan.size] == [(t, 2) for t in present]


def test_a_gap_costs_nothing(tmp_path):
    with pytest.warns(files.InputWarning, match="dropout"):
        recording = files.read_scans(scene(), written(tmp_path / "d.csv", rows([0, 1, 9e7])))
    assert len(recording) == 90_000_001
    assert [scan.number for scan in recording.occupied()] == [0, 1, 90_000_000]
    assert [scan.size for scan in islice(recording, 4)] == [1, 1, 0, 0]
    assert recording.blank(77).time == 77


@pytest.mark.parametrize("order", ["shuffled", "reversed", "by sensor"])
def test_many_blocks_in_any_order_keep_file_order_within_a_scan(tmp_path, order):
    count = 40_000
    times, names = np.arange(count) // 700, np.arange(count) % 2
    permutation = {
        "shuffled": np.random.default_rng(3).permutation(count),
        "reversed": np.arange(count)[::-1],
        "by sensor": np.argsort(names, kind="stable"),
    }[order]
    times, names = times[permutation], names[permutation]
    content = HEADER + "".join(f"{times[n]},{'ab'[names[n]]},90,{n}\n" for n in range(count))
    found = scans(tmp_path, content)
    assert len(found) == 58
    for scan in found:
        for index, values in enumerate(scan.measurements):
            expected = np.flatnonzero((times == scan.time) & (names == index))
            np.testing.assert_array_equal(values[:, 1], expected)


def test_memory_is_flat_in_time_order(tmp_path, monkeypatch):
    monkeypatch.setattr("msbirth.files._spool._IN_MEMORY", 1)
    monkeypatch.setattr("msbirth.files._table._BLOCK", 1 << 14)

    def peak(count):
        content = HEADER + "".join(f"{n // 100},a,90,2\n" for n in range(count))
        path = written(tmp_path / "d.csv", content)
        tracemalloc.start()
        try:
            assert sum(scan.size for scan in files.read_scans(scene(), path)) == count
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(60_000) < 1.5 * peak(6_000)
