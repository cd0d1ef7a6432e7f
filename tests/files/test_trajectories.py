"""Tracks and truth."""

import pytest

import msbirth
from files.helpers import written
from msbirth import files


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


def test_irregular_or_denser_times_stay_apart(tmp_path):
    irregular = [0, 1, 1.1, 2, 3]
    assert pair(tmp_path, irregular, irregular) == [irregular, irregular]
    assert pair(tmp_path, [0, 1], [0, 0.25, 0.5, 0.75, 1]) == [[0, 1], [0, 0.25, 0.5, 0.75, 1]]


def test_tracks_and_truth_have_the_same_axes(tmp_path):
    tracks = written(tmp_path / "tracks.csv", "time,track,x,y,z\n0,1,0,0,0\n")
    with pytest.raises(msbirth.InputError, match=r"only one of .* has a column 'z'"):
        files.read_tracks_and_truth(tracks, written(tmp_path / "t.csv", "time,id,x,y\n0,1,0,0\n"))
