"""However a table is saved, it gives the same scans."""

import os
import threading

import numpy as np
import pytest

import msbirth
from files.helpers import HEADER, read, scans, scene, sensor
from msbirth import files

CLEAN = HEADER + "0,a,-10.5,1234.5\n0,b,20.25,800\n1,a,30,12000.75\n"
EXPECTED = [(0.0, [[[-10.5, 1234.5]], [[20.25, 800]]]), (1.0, [[[30, 12000.75]], []])]
ROWS = CLEAN.removeprefix(HEADER)

SAME = {
    "clean": CLEAN,
    "utf-8 with a mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian, no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "dos end of file": CLEAN + "\x1a",
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "one space": CLEAN.replace(",", " "),
    "narrower than its titles": "timestamp_seconds sensor  bearing range\n"
    + ROWS.replace(",", " "),
    "padding": CLEAN.replace(",", " , "),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas, aligned": CLEAN.replace(",", "   ").replace(".", ","),
    "decimal commas, quoted": HEADER + '0,a,"-10,5","1234,5"\n0,b,"20,25",800\n1,a,30,"12000,75"\n',
    "grouped": HEADER + '0,a,-10.5,"1,234.5"\n0,b,20.25,800\n1,a,30,"12,000.75"\n',
    "grouped with points": "time;sensor;bearing;range\n"
    "0;a;-10,5;1.234,5\n0;b;20,25;800\n1;a;30;12\u00a0000,75\n",
    "exponents": HEADER + "0e0,a,−1.05E+01,1.2345D3\n0,b,+2025e-2,8e2\n1,a,30.,.1200075e5\n",
    "all quoted": "\n".join('"' + line.replace(",", '","') + '"' for line in CLEAN.split()),
    "case and spaces": " TIME , Sensor ID,Azimuth,RANGE\n" + ROWS,
    "the scene's own units": "Time [s],sensor,bearing_deg,Range (m)\n" + ROWS,
    "degree sign in cp1252": ("time,sensor,bearing (°),range\n" + ROWS).encode("cp1252"),
    "degree sign in cp850": ("time,sensor,bearing (°),range\n" + ROWS).encode("cp850"),
    "a row of units": HEADER + "s,-,deg,m\n" + ROWS,
    "order and extras": "range,note,bearing,,sensor,time,range_min\n"
    '1234.5,"two\nlines, and ""more""",-10.5,,a,0,1\n800,5" dish,20.25,,b,0,1\n'
    "12000.75,#,30,,a,1,1\n",
    "titles": "Time sensor log\nRun 3, 2024-01-05,,\n\n# time, sensor, bearing, range\n" + CLEAN,
    "numpy's header": "# " + CLEAN.replace(",", " "),
    "matlab's header": "% recorded at noon\n% " + CLEAN.replace(",", "\t"),
    "empty rows": CLEAN.replace("\n", "\n,,,\n\n  \n# note\n"),
    "joined files": CLEAN.replace("1,a", "\ufeff" + HEADER + "1,a"),
    "any order": HEADER + "1,a,30,12000.75\n0,b,20.25,800\n0,a,-10.5,1234.5\n",
    "bearings to 360": CLEAN.replace("-10.5", "349.5"),
    "a name in another case": CLEAN.replace(",b,", ",B,"),
    "aligned, with a rule": "time (s)   sensor   bearing (deg)   range\n"
    "--------   ------   -------------   -----\n" + ROWS.replace(",", "       "),
    "padded with tabs": "time\t\tsensor\tbearing\t\trange\n" + ROWS.replace(",", "\t"),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_gives_the_same_scans(tmp_path, content):
    assert read(tmp_path, content) == EXPECTED


@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        (("Süd", "Côte d'Or"), "cp1252"),
        (("Süd", "Côte"), "mac_roman"),
        (("Łódź", "Plzeň"), "cp1250"),
        (("Север", "Юг"), "cp1251"),
        (("Север", "Юг"), "koi8_r"),
        (("Βορράς", "Νότος"), "cp1253"),
        (("شمال", "جنوب"), "cp1256"),
        (("北", "表"), "cp932"),
        (("北站", "南站"), "gbk"),
        (("북쪽", "남쪽"), "cp949"),
        (("📡", "उत्तर"), "utf-16"),
    ],
)
def test_the_scenes_names_settle_the_code_page(tmp_path, names, encoding):
    content = CLEAN.replace(",a,", f",{names[0]},").replace(",b,", f",{names[1]},")
    assert read(tmp_path, content.encode(encoding), scene(*map(sensor, names))) == EXPECTED


def test_a_code_page_shows_only_far_into_the_file(tmp_path):
    content = HEADER + "0,a,90,2\n" * 30_000 + "1,Юг,3,4\n"
    found = read(tmp_path, content.encode("cp1251"), scene(sensor("a"), sensor("Юг")))
    assert found[1] == (1.0, [[], [[3, 4]]])


def test_a_stray_byte_does_not_spoil_utf8(tmp_path):
    content = b"# 20\xb0 in the shade\n" + CLEAN.replace(",b,", ",Юг,").encode()
    assert read(tmp_path, content, scene(sensor("a"), sensor("Юг"))) == EXPECTED


def test_numeric_names_survive_a_numeric_matrix(tmp_path):
    content = CLEAN.replace(",a,", ",1.000e+00,").replace(",b,", ",2,")
    assert read(tmp_path, content, scene(sensor("1"), sensor("02"))) == EXPECTED


def test_a_name_that_begins_like_a_comment_is_a_name(tmp_path):
    content = "sensor,time,bearing,range\n# a, b, c, d\n#1 mast,0,1,2\n% 2,0,3,4\n"
    models = scene(sensor("#1 mast"), sensor("% 2"))
    assert read(tmp_path, content, models) == [(0.0, [[[1, 2]], [[3, 4]]])]


def test_units_are_converted_for_each_sensor(tmp_path):
    models = scene(sensor("a"), sensor("b", angles="radians"))
    content = "time (ms),sensor,bearing (mrad),range [km]\n2000,a,500,1.5\n2000,b,500,2\n"
    [(time, measurements)] = read(tmp_path, content, models)
    assert time == 2
    np.testing.assert_allclose(measurements, [[[np.degrees(0.5), 1500]], [[0.5, 2000]]])


@pytest.mark.parametrize("nothing", ["", "NaN", "NA", "-"])
def test_kinds_of_sensor_share_a_file(tmp_path, nothing):
    models = scene(sensor("a"), sensor("b", msbirth.Bearing))
    content = HEADER + f"0,b,5,{nothing}\n0,a,1,2\n"
    assert read(tmp_path, content, models) == [(0.0, [[[1, 2]], [[5]]])]


def test_one_space_may_stand_around_an_empty_cell(tmp_path):
    models = scene(sensor("a"), sensor("b", msbirth.Bearing))
    assert read(tmp_path, "time sensor range bearing\n0 b  5\n", models) == [(0.0, [[], [[5]]])]


def test_aligned_columns_with_empty_cells_and_spaces(tmp_path):
    models = scene(sensor("north mast"), sensor("b 2", msbirth.Bearing))
    content = (
        "time                 sensor        range  bearing\n"
        "1970-01-01 00:00:05  north mast   1200.5      1.0\n"
        "1970-01-01 00:00:05  b 2                     -5.0\n"
    )
    assert read(tmp_path, content, models) == [(5.0, [[[1, 1200.5]], [[-5]]])]


def test_a_later_number_settles_a_doubtful_mark(tmp_path):
    content = "time;sensor;bearing;range\n" + "0;a;90;1.234\n" * 20_000 + "1;a;2,5;7\n"
    assert read(tmp_path, content)[0][1][0][0] == [90, 1234]


def test_a_quoted_cell_may_cross_blocks(tmp_path):
    note = "line\n" * 40
    content = "time,sensor,bearing,range,note\n" + f'0,a,90,2,"{note}"\n' * 2_000
    with pytest.raises(msbirth.InputError, match="line 82002, column 'sensor'"):
        scans(tmp_path, content + "0,c,1,2,\n")
    assert scans(tmp_path, content)[0].size == 2_000


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_reads_from_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=pipe.write_text, args=[CLEAN])
    writer.start()
    assert [scan.size for scan in files.read_scans(scene(), pipe)] == [2, 1]
    writer.join()
