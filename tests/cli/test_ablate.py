import json
import shutil

import pytest
from click.testing import CliRunner

from msbirth.cli import _pictures as pictures
from msbirth.cli import main
from msbirth.tracking import _study as study


def ablate(folder, *options, status=0):
    arguments = ["ablate", "--seeds", "1", "--scans", "2", "-o", str(folder), *options]
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def results(folder):
    """Each saved run without its times, by variant."""
    runs = [json.loads(path.read_text()) for path in (folder / "runs").glob("*.json")]
    return {
        run["job"]["variant"]: {key: run[key] for key in ("evaluations", "skipped", "ospa2")}
        for run in runs
    }


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    return folder, ablate(folder, "--workers", "1").stdout


@pytest.fixture
def nearly_finished(finished, tmp_path, monkeypatch):
    monkeypatch.setattr(pictures, "available", lambda: False)
    shutil.copytree(finished[0] / "runs", tmp_path / "runs")
    for variant in ("all", "memoize"):
        (tmp_path / "runs" / f"{variant}-seed0-scans2-prune0.0001.json").unlink()
    return tmp_path


def test_the_table_and_what_each_enhancement_does(finished):
    folder, printed = finished
    runs = results(folder)
    baseline, combined = (sum(runs[name]["evaluations"]) for name in ("baseline", "all"))
    (row,) = [line.split() for line in printed.splitlines() if line.startswith("all")]
    assert row[1:3] == [f"{100 * (1 - combined / baseline):.2f}", "91.54"]
    assert combined < 0.0846 * baseline
    assert runs["memoize"]["ospa2"] == runs["baseline"]["ospa2"]
    assert sum(runs["skip-missed"]["skipped"]) > sum(runs["baseline"]["skipped"]) == 0
    assert (folder / "study.png").exists() == pictures.available()


def test_an_interrupted_study_keeps_its_runs(finished, nearly_finished, monkeypatch):
    asked, run = [], study.run

    def interrupted(job):
        asked.append(job.variant)
        if len(asked) == 2:
            raise KeyboardInterrupt
        return run(job)

    monkeypatch.setattr(study, "run", interrupted)
    ablate(nearly_finished, "--workers", "1", status=130)
    ablate(nearly_finished, "--workers", "1")
    assert asked == ["memoize", "all", "all"]
    assert results(nearly_finished) == results(finished[0])


def test_a_damaged_run_is_run_again(finished, nearly_finished):
    (nearly_finished / "runs" / "all-seed0-scans2-prune0.0001.json").write_text('{"job": ')
    assert "damaged" in ablate(nearly_finished, "--workers", "1").stderr
    assert results(nearly_finished) == results(finished[0])


def test_processes_give_the_same_results(finished, nearly_finished):
    ablate(nearly_finished, "--workers", "2")
    assert results(nearly_finished) == results(finished[0])


def test_a_cluster_gives_the_same_results(finished, nearly_finished):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
    ) as cluster:
        ablate(nearly_finished, "--scheduler", cluster.scheduler_address)
    assert results(nearly_finished) == results(finished[0])
