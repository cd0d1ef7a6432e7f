"""A broken or ambiguous table is refused with its file, line, column and cause."""

import gzip

import pytest

import msbirth
from files.helpers import HEADER, read, scans, scene, sensor
from msbirth import files
from msbirth._base import limits

GOOD = HEADER + "0,a,1.5,2.5\n"
EXTRA = "time,sensor,bearing,range,{}\n0,a,1,2,{}\n".format

BROKEN = {
    "a word": (GOOD + "1,a,north,2\n", "line 3, column 'bearing': 'north' is not a number"),
    "infinity": (GOOD + "1,a,1,-Inf\n", "line 3, column 'range': '-Inf' is not a finite number"),
    "overflow": (GOOD + "1,a,1,1e999\n", "line 3, column 'range': '1e999' is not a finite"),
    "huge": (GOOD + "1,a,1,1e60\n", "line 3, column 'range': '1e60' is beyond"),
    "underscores": (GOOD + "1,a,1,1_0\n", "line 3, column 'range': '1_0' is not a number"),
    "NaN": (GOOD + "1,a,NaN,2\n", "line 3, column 'bearing': a number is needed"),
    "empty cell": (GOOD + "1,a,1,\n", "line 3, column 'range': a number is needed"),
    "no time": (GOOD + ",a,1,2\n", "line 3, column 'time': the time is missing"),
    "spreadsheet error": (GOOD + "#DIV/0!,a,1,2\n", "line 3, column 'time': '#DIV/0!' is not a"),
    "unknown sensor": (GOOD + "1,aa,1,2\n", "line 3, column 'sensor': unknown sensor 'aa'; did"),
    "no sensor": (GOOD + "1,,1,2\n", "line 3, column 'sensor': the sensor's name is missing"),
    "lines count all": ("title\r\n\r\n" + GOOD + "# x\n\n1,a,x,2\n", "line 7, column 'bearing'"),
    "far down": (GOOD + "1,a,1,2\n" * 40_000 + "1,a,1,x\n", "line 40003, column 'range'"),
    "too many cells": (GOOD + "1,a,1,5,2\n", "line 3: the row has 5 cells and the header 4"),
    "a remark": (GOOD + "end of run\n", "line 3: 'end of run' is not a row"),
    "open quote": (EXTRA("note", '"oops') + "1,a,1,2,\n", "line 2: a quote opens here"),
    "two stray quotes": (EXTRA("note", '"x') + '1,a,1,2,"y\n', "line 2: a quote opens here"),
    "no column": ("time,sensor,bearing\n0,a,1\n", "line 1: there is no column 'range', which"),
    "no time column": ("sensor,bearing,range\na,1,2\n", "line 1: there is no column 'time'"),
    "twice": (EXTRA("Range", 3), "line 1, column 'Range': columns 4 and 5 both give 'range'"),
    "another header": (
        GOOD + "time,sensor,range,bearing\n",
        "line 3: 'time,sensor,range,bearing' is a second",
    ),
    "no sensor column": ("time,bearing,range\n0,1,2\n", "and the file is not named after a sensor"),
    "cut gzip": (gzip.compress(GOOD.encode())[:-9], "it is gzip, but cut short"),
    "no header": ("0,a,1,2\n", "line 1: found no header"),
    "data above": ("0,a,1,2\n" + GOOD, "line 1: '0,a,1,2' looks like data"),
    "empty": ("\n", "it is empty"),
    "workbook": (b"PK\x03\x04\x14\x00", "it is a workbook"),
    "zeros": (GOOD + "1,a,1,2\0\0\n", "line 3: it holds zero bytes"),
    "endless line": (GOOD + "1" * 400_000, "line 3: the line is past the limit"),
    "one line": ("a," * 400_000, "line 1: the line is past the limit"),
    "unknown unit": (GOOD.replace("range", "range (ell)"), "cannot convert from the unit 'ell'"),
    "wrong unit": (GOOD.replace("range", "range (deg)"), "line 1, column 'range (deg)': cannot"),
    "comma or group": (HEADER + '0,a,1,"1,234"\n', "line 2, column 'range': the mark in '1,234'"),
    "mixed marks": (GOOD + '1,a,"1,5",2\n', "line 3, column 'bearing': '1,5' does not have the"),
    "ragged spaces": (
        "time sensor bearing range\n0.000 a 1.5000000\n",
        "line 2: '0.000 a 1.5000000' has neither",
    ),
    "association": (EXTRA("association", 1.5), "column 'association': '1.5' is not a probability"),
    "NaN association": (EXTRA("association", "NaN"), "'NaN' is not a probability"),
    "deviation": (EXTRA("range_std", 0), "column 'range_std': '0' is not a standard deviation"),
    "correlation": (EXTRA("bearing_range_correlation", 1), "'1' is not a correlation"),
    "looked": (EXTRA("looked", "maybe"), "line 2, column 'looked': 'maybe' is neither"),
    "blind": (EXTRA("looked", 0), "a sensor that did not look has a measurement"),
    "contradiction": (EXTRA("looked", 1) + "0,a,,,0\n", "line 3, column 'looked': the sensor did"),
    "day or month": (HEADER + "01/02/2024 10:00:00,a,1,2\n", "line 2, column 'time': '01/02/2024"),
    "day, then month": (HEADER + "13/1/2024,a,1,2\n1/14/2024,a,1,2\n", "line 3, column 'time'"),
    "short year": (HEADER + "13/01/24 10:00,a,1,2\n", "does not say which part is the year"),
    "no such day": (HEADER + "2023-02-29T10:00,a,1,2\n", "is not a date and time that exist"),
    "hours or minutes": (HEADER + "10:30,a,1,2\n", "could be hours and minutes"),
    "date and number": (HEADER + "2024-01-01,a,1,2\n5,a,1,2\n", "line 3, column 'time': '5' is"),
    "some zones": (
        HEADER + "2024-01-01T10:00Z,a,1,2\n2024-01-01T10:01,a,1,2\n",
        "line 3, column 'time': '2024-01-01T10:01' is a date without a time zone",
    ),
    "no looks": (
        HEADER + "".join(f"{n * n * 0.618 % 60},a,{n * n * 37 % 360},{n}\n" for n in range(300)),
        "line 2, column 'time': the times of sensor 'a' do not show where one look ends",
    ),
    "span": (GOOD + "1700000000,a,1,2\n", "line 3, column 'time': the time 1700000000.0 is 1.7e"),
    "coarse": (HEADER + "1.7e18,a,1,2\n", "is too large to tell scans of 1 s apart"),
}


@pytest.mark.parametrize(("content", "message"), BROKEN.values(), ids=BROKEN)
def test_is_refused(tmp_path, content, message):
    with pytest.raises(msbirth.InputError) as raised:
        scans(tmp_path, content)
    assert str(raised.value).startswith(str(tmp_path / "detections.csv"))
    assert message in str(raised.value)
    assert "\n" not in str(raised.value)


@pytest.mark.parametrize("rows", [101, 100_000])
def test_a_scan_past_the_limit_is_refused(tmp_path, monkeypatch, rows):
    monkeypatch.setattr(limits, "MEASUREMENTS", 100)
    assert len(scans(tmp_path, GOOD + "1,b,90,2\n" * 100)) == 2
    with pytest.raises(msbirth.InputError, match=r"at time 1\.0 is past the limit of 100 "):
        scans(tmp_path, GOOD + "1,b,90,2\n" * rows)


RADIANS = scene(sensor("a", angles="radians"))
PASSIVE = scene(sensor("a", msbirth.Bearing), sensor("b"))
SUSPECT = {
    "degrees": (GOOD + "1,a,95,2\n", RADIANS, "line 3, column 'bearing': '95' looks like degrees"),
    "radians": (GOOD + "1,a,3.1,2\n" * 40, None, "look like radians"),
    "unused": (GOOD + "1,a,1,2\n", PASSIVE, r"line 2, column 'range': '2\.5' is not used"),
    "misspelt": (EXTRA("asociation", 1), None, "did you mean 'association'"),
    "short row": (EXTRA("snr", 9) + "1,a,1,2\n" * 2, None, "line 3: the row has 4 cells"),
    "no rows": (HEADER, None, "a header and no rows"),
    "days": (HEADER + "45323.5,a,1,2\n45323.50001,a,1,2\n", None, "if they count days"),
}


@pytest.mark.parametrize(("content", "models", "message"), SUSPECT.values(), ids=SUSPECT)
def test_is_read_with_one_warning(tmp_path, content, models, message):
    with pytest.warns(files.InputWarning, match=message) as warned:
        scans(tmp_path, content, models)
    assert len(warned) == 1


def test_radians_up_to_a_full_turn_are_not_suspect(tmp_path):
    [(_, [[[bearing, _]]])] = read(tmp_path, HEADER + "0,a,6.2,2\n", RADIANS)
    assert bearing == pytest.approx(-0.0831853)


def test_times_in_milliseconds_are_suspect_before_their_gaps_are(tmp_path):
    with pytest.warns(files.InputWarning) as warned:
        scans(tmp_path, HEADER + "".join(f"{n}00,a,90,2\n" for n in range(30)))
    assert "only one scan in 100 has rows" in str(warned[0].message)
    assert "nor are any later ones" in str(warned[-1].message)
    assert len(warned) == 6
