"""Several detections files, gzip, and MOTChallenge's format."""

import gzip

import pytest

import msbirth
from core.cameras import room
from files.helpers import HEADER, in_file_order, read, scene, sensor, written
from msbirth import files

JOINED = HEADER + "0,a,10,200\n0,b,20,300\n1,a,11,201\n2,b,22,302\n"


def read_all(paths, models=None):
    with files.read_scans(models or scene(), paths) as recording:
        return [(scan.time, in_file_order(scan)) for scan in recording]


def test_each_file_has_its_own_header_and_may_be_packed(tmp_path):
    first = written(tmp_path / "one.csv", HEADER + "0,a,10,200\n1,a,11,201\n")
    second = "Range (km);Bearing (°T);Sensor;Time\n0,302;22;b;2\n0,3;20;b;0\n".encode("utf-16")
    second = written(tmp_path / "two.csv.gz", gzip.compress(second))
    assert read_all([first, second]) == read(tmp_path, JOINED)


def test_a_file_without_a_sensor_column_is_named_after_its_sensor(tmp_path):
    (tmp_path / "radar_2").mkdir()
    models = scene(sensor("radar"), sensor("radar_2"))
    first = written(tmp_path / "run7-Radar.csv", "time,bearing,range\n0,10,200\n1,11,201\n")
    second = written(tmp_path / "radar_2/plots.csv", "time,bearing,range\n0,20,300\n2,22,302\n")
    assert read_all([second, first], models) == read(tmp_path, JOINED)


def test_a_file_given_twice_is_refused(tmp_path):
    path = written(tmp_path / "d.csv", JOINED)
    with pytest.raises(msbirth.InputError, match="given twice"):
        read_all([path, tmp_path / "." / "d.csv"])


def test_a_score_column_of_words_is_ignored_as_in_version_1(tmp_path):
    assert read(tmp_path, "time,sensor,bearing,range,score\n0,a,1,2,good\n") == [
        (0, [[[1, 2]], []])
    ]


@pytest.mark.parametrize("names", [("cam1/det.txt", "cam0/det.txt"), ("second.txt", "first.txt")])
def test_a_motchallenge_file_is_one_cameras_boxes_by_frame(tmp_path, names):
    paths = [tmp_path / name for name in names]
    for path, rows in zip(
        paths, ["2 -1 5e+00 6 70 80 -1\n", "1,-1,1,2,30,40,0.9,-1,-1,-1\n"], strict=True
    ):
        path.parent.mkdir(exist_ok=True)
        written(path, rows)
    given = paths if "cam" in names[0] else paths[::-1]
    first, second = files.read_scans(room(cameras=2), given)
    assert (first.time, in_file_order(first)) == (0, [[[1, 2, 30, 40]], []])
    assert (second.time, in_file_order(second)) == (0.25, [[], [[5, 6, 70, 80]]])
    assert (first.looks[0].scores.tolist(), second.looks[1].scores) == ([0.9], None)


@pytest.mark.parametrize(
    ("name", "row", "message"),
    [
        ("det.txt", "1,-1,1,2,30,40,1", "needs its camera's name"),
        ("cam0.txt", "Run 3\nx,-1,1,2,30,40,1,", "line 2, column 'time': 'x' is not a number"),
        ("cam0.txt", "1,-1,1,2,0,40,1", "line 1, column 'width': '0' is no box's width"),
    ],
)
def test_a_broken_motchallenge_file_is_refused(tmp_path, name, row, message):
    with pytest.raises(msbirth.InputError, match=message):
        files.read_scans(room(cameras=2), written(tmp_path / name, row))
