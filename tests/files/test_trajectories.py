"""Tracks and truth."""

import numpy as np
import pytest

import msbirth
from files.helpers import written
from msbirth import files
from msbirth.tracking import ospa


def plain(trajectories):
    return {
        time: {name: position.tolist() for name, position in scan.items()}
        for time, scan in trajectories.items()
    }


def pair(folder, track_times, truth_times, **options):
    paths = (
        written(folder / key, f"time,{key},x,y\n" + "".join(f"{time},1,0,0\n" for time in times))
        for key, times in (("track", track_times), ("id", truth_times))
    )
    return [list(each) for each in files.read_tracks_and_truth(*paths, **options)]


def test_truth_is_read_in_any_dialect_and_order(tmp_path):
    content = "Flights\nZ (ft);X (km);Y;ID;Time\n1000;1,5;2;José;00:00:01\n0;0;0;b;00:00:00\n"
    truth = files.read_truth(written(tmp_path / "truth.csv", content.encode("cp1252")))
    assert list(plain(truth).items()) == [(0, {"b": [0, 0, 0]}), (1, {"José": [1500, 2, 304.8]})]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,7,1,2\n0,7,3,4\n", "line 3, column 'track': '7' has a second position for time 0.0"),
        ("0,,1,2\n", "line 2, column 'track': the name is missing"),
        ("0,7,1,\n", "line 2, column 'y': a number is needed"),
    ],
)
def test_broken_tracks_are_refused(tmp_path, rows, message):
    with pytest.raises(msbirth.InputError, match=message):
        files.read_tracks(written(tmp_path / "tracks.csv", "time,track,x,y\n" + rows))


def test_jitter_does_not_part_tracks_from_truth(tmp_path):
    tracks, truth = pair(tmp_path, [1, 2, 3], [0.1, 0.9, 2.2, 3.05])
    assert tracks == truth[1:]
    assert [round(time) for time in truth] == [0, 1, 2, 3]


def test_a_period_joins_single_positions(tmp_path):
    assert pair(tmp_path, [5], [5.1], period=1) == [[5], [5]]
    with pytest.warns(files.InputWarning, match="no time in common"):
        assert pair(tmp_path, [5], [5.1]) == [[5], [5.1]]


def test_equal_irregular_times_are_all_kept(tmp_path):
    irregular = [0, 1, 1.1, 2, 3]
    assert pair(tmp_path, irregular, irregular) == [irregular, irregular]


def mean_ospa(folder, track_times, truth_times):
    """Of a perfect track, where it is reported."""
    paths = (
        written(folder / key, f"time,{key},x,y\n" + "".join(f"{t},1,{30 * t},5\n" for t in times))
        for key, times in (("track", track_times), ("id", truth_times))
    )
    tracks, truth = files.read_tracks_and_truth(*paths)
    times = {*tracks, *truth}
    return np.mean([ospa(tracks.get(t, {}), truth.get(t, {}), cutoff=100) for t in times])


RATES = [(1, 0.1, 0), (0.1, 0.5, 0), (1, 1, 0.3), (0.4, 1, 0.13), (1, 0.3, 0.07), (1, 1, 0)]


@pytest.mark.parametrize(("track_step", "truth_step", "phase"), RATES)
def test_a_perfect_track_scores_0_at_any_rate(tmp_path, track_step, truth_step, phase):
    tracks, truth = (np.arange(0, 60.01, step).round(6) for step in (track_step, truth_step))
    assert mean_ospa(tmp_path, tracks, truth + phase) < 1e-6


@pytest.mark.parametrize(("track_step", "truth_step", "phase"), RATES)
@pytest.mark.parametrize("silent", [(0, 30), (15, 45), (30, 61)])
def test_a_silence_of_either_file_is_paid_for(tmp_path, track_step, truth_step, phase, silent):
    tracks, truth = (np.arange(0, 60.01, step).round(6) for step in (track_step, truth_step))
    halves = [times[(times < silent[0]) | (times >= silent[1])] for times in (tracks, truth)]
    assert mean_ospa(tmp_path, halves[0], truth + phase) == pytest.approx(50, abs=2.5)
    assert mean_ospa(tmp_path, tracks, halves[1] + phase) == pytest.approx(50, abs=2.5)


def test_tracks_and_truth_have_the_same_axes(tmp_path):
    tracks = written(tmp_path / "tracks.csv", "time,track,x,y,z\n0,1,0,0,0\n")
    with pytest.raises(msbirth.InputError, match=r"only one of .* has a column 'z'"):
        files.read_tracks_and_truth(tracks, written(tmp_path / "t.csv", "time,id,x,y\n0,1,0,0\n"))
