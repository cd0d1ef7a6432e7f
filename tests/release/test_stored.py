"""Files that release 0.1.0 wrote open whole, and the commands still write their columns."""

import csv
import json

import pytest
from numpy.testing import assert_allclose

from release.stored_files import STORED, read, run

CONTENTS = json.loads((STORED / "contents.json").read_text("utf-8"))


def known_part(now, then):
    """`now`, less the fields that `then` does not have."""
    if isinstance(now, dict) and isinstance(then, dict):
        return {name: known_part(now[name], then[name]) for name in now if name in then}
    if isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
        return list(map(known_part, now, then))
    return pytest.approx(now, rel=1e-12) if isinstance(now, float) else now


@pytest.mark.parametrize("name", CONTENTS)
def test_a_stored_file_opens_whole(name):
    if name.endswith(".yaml"):
        pytest.importorskip("stonesoup")
    assert known_part(read(name), CONTENTS[name]) == CONTENTS[name]


def test_only_a_new_field_is_overlooked():
    then = [{"a": 1.0, "b": [2]}]
    assert known_part([{"a": 1.0, "b": [2], "new": 3}], then) == then
    for now in ([{"a": 1.0}], [{"a": 1.1, "b": [2]}], [{"a": 1.0, "b": [2, 3]}], []):
        assert known_part(now, then) != then


def confident_rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        rows = [row for row in csv.DictReader(file) if float(row["existence"]) > 0.9]
    return sorted(rows, key=lambda row: (float(row["time"]), float(row["x"])))


@pytest.mark.parametrize("command", ["birth", "track"])
def test_a_command_writes_the_same_columns_and_targets(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(command, STORED / "scene.toml", STORED / "detections.csv")
    then, now = (confident_rows(folder / f"{command}s.csv") for folder in (STORED, tmp_path))
    assert len(now) == len(then) > 4
    for old, new in zip(then, now, strict=True):
        assert [column for column in new if column in old] == list(old)
        for column in old.keys() - {"track"}:
            # Estimates may improve, within their noise of some metres.
            slack = 0 if column.startswith(("time", "j_")) else 3
            assert_allclose(float(new[column]), float(old[column]), atol=slack, err_msg=column)


def test_stored_tracks_score_as_they_did():
    printed = " ".join(run("score", STORED / "tracks.csv", STORED / "truth.csv").split())
    for line in ("OSPA 2.304", "OSPA(2) 2.690", "GOSPA 4.608", "missed 0.000", "false 0.000"):
        assert line in printed
