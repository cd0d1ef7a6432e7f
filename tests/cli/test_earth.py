"""Sensors on the Earth, held to pymap3d's own azimuths, elevations and ranges."""

import csv
import json
from pathlib import Path

import numpy as np
import pymap3d
import pytest
from click.testing import CliRunner
from scipy.spatial.transform import Rotation

from msbirth.cli import main

SCENE = """
[frame]
origin = {origin}
[scan]
period = 1.0
[motion]
model = "constant-velocity"
dimensions = 3
acceleration_std = 2.0
[birth]
rate = 0.01
[birth.prior]
model = "uniform"
region = [[-2e5, 2e5], [-2e5, 2e5], [-5e3, 15e3]]
velocity_std = 200.0
"""
RADAR = """
[[sensor]]
name = "{name}"
model = "azimuth-elevation-range"
{where}
angles = "degrees"
bearing_from = "north"
noise_std = [0.02, 0.02, 10.0]
detection = 0.9
clutter_rate = 0.1
clutter_bounds = [[-180, 180], [-10, 60], [0, 3e5]]
"""
REPORTS = """
[[sensor]]
name = "adsb"
model = "position"
noise_std = [10.0, 10.0, 10.0]
detection = 0.9
clutter_rate = 1e-6
clutter_bounds = [[-2e5, 2e5], [-2e5, 2e5], [-5e3, 15e3]]
"""
HEADER = "time,sensor,azimuth,elevation,range\n"


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(scene, detections, *options, command="track", output="out.csv", status=0):
    Path("scene.toml").write_text(scene)
    Path("d.csv").write_text(detections)
    arguments = [command, "scene.toml", "d.csv", *options, "-o", output]
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.stderr


def flight(latitude, longitude):
    return [
        (latitude + 0.3, (longitude + 0.004 * (n - 2.5) + 180) % 360 - 180, 9e3) for n in range(6)
    ]


def errors(path):
    with Path("out.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if float(row["existence"]) > 0.5]
    assert len(rows) == len(path)
    sites = [[float(row[key]) for key in ("latitude", "longitude", "altitude")] for row in rows]
    return [np.linalg.norm(pymap3d.geodetic2enu(*a, *b)) for a, b in zip(sites, path, strict=True)]


def three_radars(latitude, longitude):
    origin, path = [latitude, longitude, 0.0], flight(latitude, longitude)
    places = [(-75e3, -40e3), (75e3, -40e3), (0, 90e3)]
    sites = [[*map(float, pymap3d.enu2geodetic(*each, 0, *origin)[:2]), 100.0] for each in places]
    scene = SCENE.format(origin=origin)
    scene += "".join(RADAR.format(name=n, where=f"site = {site}") for n, site in enumerate(sites))
    rows = [
        ",".join(map(str, [time, name, *pymap3d.geodetic2aer(*aircraft, *site)])) + "\n"
        for time, aircraft in enumerate(path)
        for name, site in enumerate(sites)
    ]
    return scene, HEADER + "".join(rows), path


@pytest.mark.parametrize("command", ["track", "birth"])
@pytest.mark.parametrize("place", [(60.0, 10.0), (-45.0, 180.0)])
def test_three_radars_150_km_apart_place_an_aircraft(place, command):
    scene, detections, path = three_radars(*place)
    run(scene, detections, command=command)
    assert max(errors(path)) < 10


def test_geojson_cuts_a_track_at_the_date_line():
    scene, detections, path = three_radars(-45.0, 180.0)
    run(scene, detections, output="out.geojson")
    [feature] = json.loads(Path("out.geojson").read_text())["features"]
    west, east = feature["geometry"]["coordinates"]
    assert (west[-1][0], east[0][0], feature["properties"]["time"]) == (180, -180, list(range(6)))
    assert east[-1][:2] == pytest.approx(path[-1][1::-1], abs=1e-3)


def test_a_rolling_ship_measures_in_its_own_axes():
    path, rows, poses = flight(60, 10), [], ["time,sensor,lat,lon,alt,heading,pitch,roll\n"]
    for time, aircraft in enumerate(path):
        site, attitude = (60.8, 11 + time / 1e3, 20), [50 + 7 * time, 4 - 2 * time, 3 * time - 8]
        east, north, up = pymap3d.geodetic2enu(*aircraft, *site)
        ahead, right, down = (
            Rotation.from_euler("ZYX", attitude, degrees=True).inv().apply([north, east, -up])
        )
        seen = pymap3d.enu2aer(right, ahead, -down)
        rows.append(",".join(map(str, [time, "ship", *seen])) + "\n")
        poses.append(",".join(map(str, [time, "ship", *site, *attitude])) + "\n")
    Path("p.csv").write_text("".join(poses))
    scene = SCENE.format(origin=[60, 10, 0]) + RADAR.format(name="ship", where="")
    run(scene, HEADER + "".join(rows), "--poses", "p.csv")
    assert max(errors(path)) < 10


def test_position_reports_and_truth_may_be_geodetic():
    path = flight(60, 10)
    rows = "".join(f"{n},adsb,{lat},{lon},{up / 0.3048}\n" for n, (lat, lon, up) in enumerate(path))
    header = "time,{},Latitude (deg),Longitude (deg),Altitude (ft)\n"
    run(SCENE.format(origin=[60, 10, 0]) + REPORTS, header.format("sensor") + rows)
    assert max(errors(path)) < 10
    Path("truth.csv").write_text(header.format("id") + rows)
    printed = CliRunner().invoke(main, ["score", "out.csv", "truth.csv"]).stdout
    assert float(printed.split()[1]) == pytest.approx(np.mean(errors(path)), abs=0.01)


@pytest.mark.parametrize(
    ("origin", "sensor", "row", "message"),
    [
        ([120, 30, 0], REPORTS, "", "origin has the latitude 120"),
        ([60, 10, 0], RADAR.format(name="a", where="site = [10, 60, 0]"), "", "swapped in site"),
        ([60, 10, 0], RADAR.format(name="a", where="site = [60, 400, 0]"), "", "site has the long"),
        ([60, 10, 0], RADAR.format(name="a", where="latitude = 60"), "", "x, y in a local plane"),
        (
            [60, 10, 0],
            REPORTS,
            "0,adsb,10,60,0",
            "line 2, column 'lat': latitude and longitude are",
        ),
        ([60, 10, 0], REPORTS, "0,adsb,95,10,0", "line 2, column 'lat': '95' is outside"),
        ([60, 10, 0], REPORTS, "0,adsb,60,10,", "line 2, column 'alt': a number is needed"),
    ],
)
def test_a_wrong_site_names_its_key(origin, sensor, row, message):
    scene = SCENE.format(origin=origin) + sensor
    assert message in run(scene, f"time,sensor,lat,lon,alt\n{row}\n", status=1)


def test_latitudes_and_geojson_need_a_frame():
    scene = SCENE.replace("[frame]\norigin = {origin}", "") + REPORTS
    assert "[frame]" in run(scene, "time,sensor,lat,lon,alt\n0,adsb,60,10,0\n", status=1)
    assert "[frame]" in run(scene, "time,x,y,z\n0,1,2,3\n", output="out.geojson", status=1)
