"""Output is whole or absent, spares the inputs, and keeps names as text."""

import csv
import os
import stat

import numpy as np
import pytest

import msbirth
from files.helpers import scene, sensor, written
from msbirth import files

FORMULAS = ["=1+1", "+a", "-a", "@SUM(A1)", "'=a", "''-a", '=A("x,y")']


@pytest.mark.parametrize("failure", [KeyboardInterrupt, ValueError])
def test_a_failure_leaves_the_earlier_file_and_no_draft(tmp_path, failure):
    path = written(tmp_path / "out.csv", "earlier")

    def fail():
        with files.table_writer(path, ["a"]) as write:
            write([[1]] * 10_000)
            raise failure

    with pytest.raises(failure):
        fail()
    assert path.read_text() == "earlier"
    assert list(tmp_path.iterdir()) == [path]


def test_a_link_is_written_through_and_the_mode_is_kept(tmp_path):
    path, link = written(tmp_path / "out.csv", "earlier"), tmp_path / "link.csv"
    path.chmod(0o640)
    link.symlink_to(path)
    with files.atomic_output(link) as stream:
        stream.write(b"later")
    assert link.is_symlink()
    assert (path.read_text(), stat.S_IMODE(path.stat().st_mode)) == ("later", 0o640)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_written_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:  # noqa: PTH123
        with files.atomic_output(pipe) as stream:
            stream.write(b"rows")
        assert reader.read() == b"rows"
    assert pipe.is_fifo()


def test_an_error_names_the_output_and_not_its_draft(tmp_path):
    path = tmp_path / "absent" / "out.csv"
    with pytest.raises(FileNotFoundError) as raised, files.atomic_output(path):
        pass
    assert raised.value.filename == str(path)


@pytest.mark.parametrize("alias", ["in.csv", "folder/../in.csv", "soft", "hard"])
def test_an_input_is_protected_under_any_name(tmp_path, alias):
    source = written(tmp_path / "in.csv", "precious")
    (tmp_path / "folder").mkdir()
    (tmp_path / "soft").symlink_to(source)
    (tmp_path / "hard").hardlink_to(source)
    files.protect_inputs([source, None], [tmp_path / "other.csv", None])
    with pytest.raises(msbirth.InputError, match="would overwrite the input"):
        files.protect_inputs([source], [tmp_path / alias])


def test_standard_input_is_protected_too(tmp_path, monkeypatch):
    with written(tmp_path / "in.csv", "precious").open() as stream:
        monkeypatch.setattr("sys.stdin", stream)
        with pytest.raises(msbirth.InputError, match="would overwrite the input"):
            files.protect_inputs(["-"], [tmp_path / "in.csv"])


def test_two_outputs_are_not_one_file(tmp_path):
    with pytest.raises(msbirth.InputError, match="are the same file"):
        files.protect_inputs([], [tmp_path / "new", tmp_path / "." / "new"])


def test_names_stay_text_and_round_trip(tmp_path):
    models, count = scene(*map(sensor, FORMULAS)), len(FORMULAS)
    with files.detections_writer(tmp_path / "detections", models) as write:
        write(0, [[[index, 1]] for index in range(count)])
    with files.tracks_writer(tmp_path / "tracks", models) as write:
        write(0, FORMULAS, np.ones(count), np.zeros((count, 4)))
    with files.table_writer(tmp_path / "table", ["number", "=name"]) as write:
        write([np.float64(-1), np.str_(name)] for name in FORMULAS)
    for path in tmp_path.iterdir():
        rows = list(csv.reader(path.read_text().splitlines()))
        assert [row[1] for row in rows[1:]] == [f"'{name}" for name in FORMULAS]
    assert (tmp_path / "table").read_text().startswith("number,'=name\n-1.0,")
    assert list(files.read_tracks(tmp_path / "tracks")[0]) == FORMULAS
    [scan] = files.read_scans(models, tmp_path / "detections")
    assert [values[0, 0] for values in scan.measurements] == list(range(count))
