"""simulate, track, score and demo."""

import csv
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest
from click.testing import CliRunner

from msbirth.cli import _pictures as pictures
from msbirth.cli import main
from msbirth.cli.simulate import SCENARIO
from msbirth.tracking import SCENARIOS

RECORDING = "radar/scene.toml", "radar/detections.csv"


def run(*arguments, status=0):
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def rows(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(autouse=True)
def _recording(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run("simulate", "--scans", "8", "--seed", "1")


def test_every_scenario_is_offered():
    assert list(SCENARIO.choices) == list(SCENARIOS)


@pytest.mark.parametrize("options", [[], ["--particles", "300"]])
def test_simulate_track_score(options):
    run("track", *RECORDING, *options)
    assert len(rows("tracks.csv")) == len(rows("radar/truth.csv")) > 0
    printed = run("score", "tracks.csv", "radar/truth.csv").stdout
    scores = {name: float(value) for name, value in map(str.split, printed.splitlines())}
    assert 0 < scores["OSPA(2)"] < 10
    assert scores["GOSPA"] == scores["localization"]


def test_simulate_keeps_a_recording_unless_forced():
    before = Path(RECORDING[1]).read_bytes()
    assert "--force" in run("simulate", status=1).stderr
    assert Path(RECORDING[1]).read_bytes() == before
    run("simulate", "--scans", "2", "--force")
    assert {row["time"] for row in rows(RECORDING[1])} == {"0.0", "1.0"}


def test_tracks_end_in_a_gap_that_costs_nothing():
    lines = Path(RECORDING[1]).read_text().splitlines()
    again = ["50000000" + line[1:] for line in lines if line.startswith("7.0,")]
    Path("gap.csv").write_text("\n".join(lines + again))
    assert "dropout" in run("track", RECORDING[0], "gap.csv").stderr
    before, after = ([], [])
    for row in rows("tracks.csv"):
        (before if float(row["time"]) <= 100 else after).append(row)
    assert {float(row["time"]) for row in after} == {5e7}
    assert {row["track"] for row in before}.isdisjoint(row["track"] for row in after)


def test_no_detections_give_no_tracks():
    Path("none.csv").write_text("time,sensor,bearing,range\n")
    run("track", RECORDING[0], "none.csv")
    assert rows("tracks.csv") == []
    assert re.search(r"OSPA\(2\) +200.000", run("score", "tracks.csv", "radar/truth.csv").stdout)


def test_tracks_on_standard_output_stand_alone():
    run("track", *RECORDING)
    assert run("track", *RECORDING, "-o", "-").stdout == Path("tracks.csv").read_text()


def test_names_stay_text_in_the_picture():
    matplotlib = pytest.importorskip("matplotlib")
    name = r"_$\frac{$ <北>"
    for path in map(Path, RECORDING):
        path.write_text(path.read_text().replace('"s1"', f"'{name}'").replace(",s1,", f",{name},"))
    with matplotlib.rc_context({"text.usetex": True}):
        run("track", *RECORDING, "--plot", "map.svg", "--truth", "radar/truth.csv")
    parser = ElementTree.XMLParser(target=ElementTree.TreeBuilder(insert_comments=True))
    texts = [node.text.strip() for node in ElementTree.parse("map.svg", parser).iter() if node.text]
    assert name.replace("<", "&lt;").replace(">", "&gt;") in texts
    assert "truth" in texts


def test_a_picture_that_cannot_be_made_is_refused_before_the_work(monkeypatch):
    assert ".png" in run("track", *RECORDING, "--plot", "map.doc", status=1).stderr
    monkeypatch.setattr(pictures, "available", lambda: False)
    assert "msbirth[plot]" in run("track", *RECORDING, "--plot", "map.png", status=1).stderr
    assert not Path("tracks.csv").exists()


def test_demo():
    pytest.importorskip("matplotlib")
    printed = run("demo", "--scans", "12").stdout
    assert re.search(r"([1-9]\d*) targets, \1 tracks", printed)
    assert Path("demo.png").read_bytes().startswith(b"\x89PNG")


def test_demo_without_matplotlib(monkeypatch):
    monkeypatch.setattr(pictures, "available", lambda: False)
    printed = run("demo", "--scans", "2").stdout
    assert "OSPA(2)" in printed
    assert "msbirth[plot]" in printed
