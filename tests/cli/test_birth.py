"""`msbirth birth`."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from files.helpers import VERSION_1
from msbirth import files
from msbirth.cli import main

ARGUMENTS = ["birth", "scene.toml", "detections.csv", "--poses", "poses.csv"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    for name in ("scene.toml", "detections.csv", "poses.csv"):
        shutil.copy(VERSION_1 / name, tmp_path)
    monkeypatch.chdir(tmp_path)


def run(*arguments):
    return CliRunner().invoke(main, arguments, catch_exceptions=False)


def append(text):
    with Path("detections.csv").open("a", encoding="utf-8") as stream:
        stream.write(text)


def test_writes_what_the_library_gives():
    assert run(*ARGUMENTS, "--seed", "5").exit_code == 0
    rows = list(csv.DictReader(Path("births.csv").read_text("utf-8").splitlines()))
    scan, *_ = files.read_scans(files.load_scene("scene.toml"), "detections.csv", "poses.csv")
    born = files.load_birth("scene.toml", seed=5)(
        scan.measurements, scan.association, 0, scan.poses, offsets=scan.offsets, noise=scan.noise
    )
    titles = ["existence", "x", "vx", "y", "vy", "j_mast", "j_=drone", "j_камера"]
    table = [[float(row[title]) for title in titles] for row in rows if row["time"] == "10.0"]
    expected = np.column_stack([born.existence, born.means, born.tuples])
    np.testing.assert_allclose(table, expected, rtol=1e-11)
    assert table[0][-3:] == [2, 1, 1]


def test_the_order_of_rows_changes_only_their_numbers():
    def births():
        run(*ARGUMENTS, "--preset", "paper")
        return list(csv.DictReader(Path("births.csv").read_text("utf-8").splitlines()))

    before = births()
    header, *rows = Path("detections.csv").read_text("utf-8").splitlines(keepends=True)
    Path("detections.csv").write_text("".join([header, *reversed(rows)]), "utf-8")
    assert before[0]["j_mast"] == "2"
    for row in before:
        if row["time"] == "10.0":
            row["j_mast"] = "021"[int(row["j_mast"])]
    assert births() == before


def test_the_summary_has_each_stage():
    lines = run(*ARGUMENTS).stdout.splitlines()
    stages = {line.split()[0]: line for line in lines[1:-1]}
    assert lines[0] == "Read 5 detections in 3 scans."
    assert {"memoize", "sample", "weigh", "prune-cap", "build", "total"} <= stages.keys()
    assert " s  saved " in stages["memoize"]
    assert " s  removed " in stages["prune-cap"]
    written = len(Path("births.csv").read_bytes().splitlines()) - 1
    assert lines[-1].startswith(f"Wrote {written} components to births.csv")


def test_standard_output_holds_only_the_table():
    result = run(*ARGUMENTS, "-o", "-")
    run(*ARGUMENTS)
    assert result.stdout_bytes == Path("births.csv").read_bytes()
    assert "Read 5 detections" in result.stderr


def test_a_long_gap_is_not_walked():
    append("20000000.0,mast,45.0,1414.2,,,,,,,\n")
    assert run(*ARGUMENTS).stdout.startswith("Read 6 detections in 39,999,981 scans.")


def test_a_broken_file_gives_one_message_and_spares_the_earlier_output():
    Path("births.csv").write_text("earlier")
    append("12.0,mast,north,1414.2,,,,,,,\n")
    result = run(*ARGUMENTS)
    assert (result.exit_code, result.stdout) == (1, "")
    assert result.stderr == (
        "Error: detections.csv, line 8, column 'bearing': 'north' is not a number\n"
    )
    assert Path("births.csv").read_text() == "earlier"


def test_a_suspect_file_gives_a_warning():
    append("11.0,=drone,95,,,,,,,,\n")
    result = run(*ARGUMENTS)
    assert result.exit_code == 0
    assert "Warning: detections.csv, line 8, column 'bearing': '95' looks like" in result.stderr


@pytest.mark.parametrize("name", ["scene.toml", "detections.csv", "poses.csv"])
def test_an_input_is_never_overwritten(name):
    Path("births.csv").hardlink_to(name)
    for options in ([], ["-o", name]):
        result = run("birth", *options, *ARGUMENTS[1:])
        assert result.exit_code == 1
        assert f"would overwrite the input {name}" in result.stderr
    assert Path(name).read_bytes() == (VERSION_1 / name).read_bytes()


@pytest.mark.parametrize("option", ["--poses", "-o"])
def test_a_missing_path_is_named(option):
    result = run(*ARGUMENTS, option, "absent/a.csv")
    assert result.exit_code == 1
    assert result.stderr == "Error: absent/a.csv: No such file or directory\n"
