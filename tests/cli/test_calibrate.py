"""From a flawed recording's warnings to good tracks, and the pictures on the way."""

from pathlib import Path

import pytest
from click.testing import CliRunner
from matplotlib import font_manager

from msbirth.cli import main

DETECTIONS = "radar/detections.csv"


def run(*arguments):
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def score():
    lines = run("score", "tracks.csv", "radar/truth.csv").stdout.splitlines()
    return float(dict(map(str.split, lines))["OSPA(2)"])


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
@pytest.mark.compiled
def test_calibrating_ends_the_warnings_and_mends_the_tracks():
    run(
        *[
            "simulate",
            "--sensors",
            "4",
            "--scans",
            "25",
            "--seed",
            "1",
            "--bias",
            "4",
            "--patches",
            "1",
        ]
    )
    for command in ("birth", "track"):
        said = run(command, "radar/scene.toml", DETECTIONS).stderr
        assert "mean/noise_std" in said
        assert "Warning: measurements are off" in said
    assert score() > 60
    printed = run("calibrate", "radar/scene.toml", DETECTIONS, "--plot", "fit.svg").stdout
    assert "s1: bias none -> [" in printed
    assert "false alarms, and patches" in Path("fit.svg").read_text("utf-8")
    assert "Warning" not in run("track", "fitted.toml", DETECTIONS, "--plot", "map.svg").stderr
    assert score() < 10
    assert {"birth region", "seen by s1"} <= set(
        Path("map.svg").read_text("utf-8").replace("<!-- ", "\n").replace(" -->", "\n").splitlines()
    )


def test_no_tracks_come_with_a_reason_unless_health_is_off():
    run(*["simulate", "--sensors", "2", "--scans", "3", "--detection", "0"])
    assert (
        "No tracks, because the detections" in run("track", "radar/scene.toml", DETECTIONS).stderr
    )
    assert "looks" not in run("track", "radar/scene.toml", DETECTIONS, "--no-health").output


@pytest.mark.slow
def test_a_name_that_no_font_has_is_warned_of(monkeypatch):
    own = [font for font in font_manager.fontManager.ttflist if font.name == "DejaVu Sans"]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", own)
    run(*["simulate", "passive", "--sensors", "2", "--scans", "3", "-o", "radar"])
    for path in map(Path, ("radar/scene.toml", DETECTIONS)):
        path.write_text(path.read_text().replace("s1", "радар").replace("s5", "雷达"), "utf-8")
    said = run("track", "radar/scene.toml", DETECTIONS, "--plot", "map.png").stderr
    assert "Warning: no font that Matplotlib knows has the letters of '雷达'" in said
