"""`msbirth init`."""

from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import msbirth
from msbirth import files
from msbirth.cli import main


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def init(text, *arguments, status=0):
    Path("d.csv").write_text(text, "utf-8")
    result = CliRunner().invoke(main, ["init", "d.csv", *arguments], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def test_models_units_and_rates_come_from_the_rows():
    rows = [f'{n / 2},"m""a#st 北",{90 + k},{k + 1},,\n' for n in range(20) for k in range(6)]
    rows += [f"{n / 2},eye,{n / 10},,,\n{n / 2},gps,,,{n},{-n}\n" for n in range(20)]
    init("time,sensor,azimuth,range (km),x,y\n" + "".join(rows))
    scene = files.load_scene("scene.toml")
    mast, eye, gps = scene.sensors
    assert (mast.name, type(mast.model), mast.model.angles) == (
        'm"a#st 北',
        msbirth.BearingRange,
        "degrees",
    )
    assert (type(eye.model), eye.model.angles, type(gps.model)) == (
        msbirth.Bearing,
        "radians",
        msbirth.Position,
    )
    assert (scene.motion.period, mast.clutter.rate) == (0.5, 3)
    assert 6000 < mast.clutter.bounds[1, 1] <= 6200
    assert sum(scan.size for scan in files.read_scans(scene, "d.csv")) == 160


def test_a_turning_radar_is_one_look_a_turn():
    times = np.sort(np.random.default_rng(0).uniform(0, 80, 200))
    init("time,sensor,bearing,range\n" + "".join(f"{t},a,{t * 90 % 360},500\n" for t in times))
    assert files.load_scene("scene.toml").motion.period == 4


def test_latitudes_give_a_frame_and_poses_a_moving_sensor():
    Path("p.csv").write_text("time,sensor,lat,lon,heading\n0,ship,50.8,-1.1,0\n")
    rows = "0,ais,50.81,-1.12,\n0,ais,50.79,-1.08,\n0,ship,,,80\n"
    init("time,sensor,lat,lon,bearing\n" + rows, "--poses", "p.csv")
    scene = files.load_scene("scene.toml")
    [scan] = files.read_scans(scene, "d.csv", "p.csv")
    low, high = scene.prior.region.T
    assert ((low < scan.measurements[0]) & (scan.measurements[0] < high)).all()
    assert scene.sensors[1].model.position is None


def test_a_scene_is_not_replaced_unasked():
    Path("scene.toml").write_text("mine")
    assert "--force" in init("time,x,y\n0,1,2\n", status=1).stderr
    assert Path("scene.toml").read_text() == "mine"
    init("time,x,y\n0,1,2\n", "--force")
    assert files.load_scene("scene.toml").sensors[0].name == "d"


def test_unknown_columns_are_refused():
    assert "sensor 'a' fills no columns" in init("time,sensor,foo\n0,a,1\n", status=1).stderr
