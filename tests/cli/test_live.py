"""Detections that arrive through a pipe while the command runs."""

import csv
import os
import subprocess
import sys
import threading
import tracemalloc
from itertools import groupby
from pathlib import Path

import pytest
from click.testing import CliRunner

from files.helpers import HEADER, scene, sensor
from msbirth import files
from msbirth.cli import main
from msbirth.files._sources import Feed
from msbirth.files._stream import Stream


@pytest.fixture(autouse=True)
def _recording(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run("simulate", "radar-crowd", "--scans", "6", "--seed", "1", "-o", ".", "--force")


def run(*arguments, status=0, piped=None):
    result = CliRunner().invoke(main, arguments, input=piped, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def scans():
    header, *lines = Path("detections.csv").read_text().splitlines(keepends=True)
    return header, ["".join(rows) for _, rows in groupby(lines, lambda line: line.split(",")[0])]


@pytest.mark.parametrize("command", ["track", "birth"])
def test_a_feed_gives_what_its_file_gives(command):
    whole = run(command, "scene.toml", "detections.csv", "-o", "-").stdout
    piped = Path("detections.csv").read_text()
    assert (
        run(command, "scene.toml", "-", "--lateness", "0", "-o", "-", piped=piped).stdout == whole
    )


@pytest.mark.slow
def test_each_scan_is_written_while_the_feed_is_open():
    header, rows = scans()
    command = [sys.executable, "-m", "msbirth.cli", "track", "scene.toml", "-", "-o", "-"]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    environment = os.environ | {"PYTHONUNBUFFERED": ""}
    with subprocess.Popen(command, text=True, env=environment, **pipes) as process:
        patience = threading.Timer(300, process.kill)
        patience.daemon = True
        patience.start()
        tracks, written = csv.DictReader(process.stdout), 0
        for number, scan in enumerate([header + "".join(rows[:3]), *rows[3:]], 1):
            process.stdin.write(scan)
            process.stdin.flush()
            while written < number:  # a scan that is held back ends in StopIteration
                written = float(next(tracks)["time"])
        process.communicate()
        patience.cancel()
    assert (process.returncode, written) == (0, 4)


def test_late_rows_are_kept_up_to_the_lateness_and_then_counted():
    header, rows = scans()
    whole = run("track", "scene.toml", "detections.csv", "-o", "-").stdout
    piped = header + "".join(rows[n] for n in (0, 1, 3, 4, 2, 5))
    arguments = "track", "scene.toml", "-", "-o", "-", "--lateness"
    assert run(*arguments, "2", piped=piped).stdout == whole
    count = rows[2].count("\n")
    assert f"{count} detections came too late and were left out; --lateness 2 would" in (
        run(*arguments, "1", piped=piped).stderr
    )


def test_a_piped_file_may_still_be_in_any_order():
    header, rows = scans()
    whole = run("track", "scene.toml", "detections.csv", "-o", "-").stdout
    assert (
        run("track", "scene.toml", "-", "-o", "-", piped=header + "".join(rows[::-1])).stdout
        == whole
    )


def test_a_bad_row_names_its_line_and_loses_nothing():
    header, rows = scans()
    Path("tracks.csv").write_text("earlier")
    good = header + "".join(rows)
    said = run(
        "track", "scene.toml", "-", "--lateness", "0", piped=good + "soon,s1,1,2\n", status=1
    )
    assert f"standard input, line {good.count(chr(10)) + 1}, column 'time'" in said.stderr
    assert Path("tracks.csv").read_text() == "earlier"
    assert Path("tracks.csv.partial").read_text().startswith("time,track")


def streamed(models, text, poses=None):
    Path("feed").write_text(text)
    feed = Feed("feed")
    feed.is_live = True
    return Stream(models, [feed], poses, None, 0.0, lambda *_: None).occupied()


def test_a_feed_takes_its_poses_from_a_file_and_keeps_its_own_grid():
    Path("poses.csv").write_text("time,sensor,x,y,heading\n8.5,a,80,0,0\n0.5,a,0,0,0\n")
    rows = HEADER + "".join(f"{n}.5,a,90,{100 * n}\n" for n in range(8))
    found = list(streamed(scene(sensor("a", position=None)), rows, "poses.csv"))
    assert [(scan.time, scan.poses[0].position[0]) for scan in found] == [
        (n + 0.5, 10 * n) for n in range(9)
    ]


@pytest.mark.slow
def test_memory_is_flat(monkeypatch):
    monkeypatch.setattr("msbirth.files._sources._CHUNK", 1 << 12)

    def peak(count):
        rows = HEADER + "".join(f"{n // 20},a,90,{n % 20}\n" for n in range(count))
        found = streamed(scene(sensor("a")), rows)
        tracemalloc.start()
        try:
            assert sum(scan.size for scan in found) == count
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(20_000) < 1.5 * peak(2_000)


def test_gzip_is_written_by_its_name():
    run("track", "scene.toml", "detections.csv", "-o", "tracks.csv.gz")
    assert Path("tracks.csv.gz").read_bytes()[:2] == b"\x1f\x8b"
    assert len(files.read_tracks("tracks.csv.gz")) == 6
