"""Install outside the checkout as users do, into an environment with nothing else in it."""

import csv
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SHIPPED = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["entry-points"]

SCENE = """
scan = { period = 1.0 }
motion = { model = "constant-velocity", dimensions = 2, acceleration_std = 1.0, survival = 0.99 }
birth = { rate = 1.0, prior = { model = "gaussian", mean = [0, 0, 0, 0], std = [600, 9, 600, 9] } }
""" + "".join(
    f"""
[[sensor]]
name = "{name}"
model = "position"
noise_std = [5.0, 5.0]
detection = 0.9
clutter_rate = 2.0
clutter_bounds = [[-1000, 1000], [-1000, 1000]]
"""
    for name in "ab"
)

LOAD_ENTRY_POINTS = """
from importlib.metadata import distribution
for point in distribution("msbirth").entry_points:
    point.load()
    print(point.group, point.name)
"""


class Home:
    """A user's folder, with one virtual environment."""

    def __init__(self, folder):
        self.folder, self.programs = (
            folder,
            folder / "venv" / ("Scripts" if os.name == "nt" else "bin"),
        )
        hidden = ("PYTHONPATH", "VIRTUAL_ENV", "NUMBA_DISABLE_JIT")
        self.environment = {name: value for name, value in os.environ.items() if name not in hidden}
        self.environment["NUMBA_CACHE_DIR"] = str(folder / "kernels")
        self.call(sys.executable, "-m", "venv", "venv")

    def call(self, *command):
        done = subprocess.run(
            command, cwd=self.folder, env=self.environment, capture_output=True, encoding="utf-8"
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def run(self, program, *arguments):
        return self.call(self.programs / program, *arguments)

    def install(self, requirement):
        self.run("python", "-m", "pip", "uninstall", "--yes", "msbirth")
        self.run("python", "-m", "pip", "install", "--no-compile", requirement)
        package = Path(self.run("python", "-c", "import msbirth; print(msbirth.__file__)").strip())
        assert (self.folder / "venv").resolve() in package.resolve().parents
        return package.parent


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return Home(tmp_path_factory.mktemp("home"))


@pytest.fixture(scope="module")
def built(home):
    """The sdist, and the wheel built from it."""
    home.call(sys.executable, "-m", "build", "--outdir", "dist", ROOT)
    return home.folder / "dist"


@pytest.fixture
def wheel(built):
    return next(built.glob("*.whl")).as_uri()


@pytest.fixture
def sdist(built):
    return next(built.glob("*.tar.gz")).as_uri()


@pytest.fixture
def git(home):
    """A repository of the working tree as it is, committed or not."""
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    repository = home.folder / "msbirth.git"
    home.call("git", "init", "--bare", repository)
    command = ["git", f"--git-dir={repository}", f"--work-tree={ROOT}"]
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    home.call(*command, "add", "--all")
    home.call(*command, *author, "commit", "--no-gpg-sign", "--no-verify", "--message=Snapshot")
    # The pip that comes with Python 3.11 wants a host in a named git URL.
    return repository.as_uri().replace("file://", "git+file://localhost")


def test_the_example_plugin_works_beside_the_wheel_with_no_extra(home, wheel):
    home.install(f"msbirth @ {wheel}")
    home.run("python", "-m", "pip", "install", "--no-deps", ROOT / "plugins" / "example")
    assert "msbirth-exclusion-zone" in home.run("msbirth", "plugins")

    def born(scene):
        (home.folder / "scene.toml").write_text(scene, "utf-8")
        home.run("msbirth", "birth", "scene.toml", "detections.csv", "-o", "births.csv")
        rows = csv.DictReader((home.folder / "births.csv").read_text("utf-8-sig").splitlines())
        return sorted(round(float(row["x"]), -1) for row in rows if float(row["existence"]) > 0.5)

    (home.folder / "detections.csv").write_text(
        "time,sensor,x,y\n0,a,250,250\n0,b,252,247\n0,a,-400,100\n0,b,-403,104\n", "utf-8"
    )
    zone = '{ name = "exclusion-zone", region = [[0, 500], [0, 500]] }'
    assert born(SCENE) == [-400, 250]
    assert born(f"{SCENE}\n[algorithm]\nenhancements = [{zone}]\n") == [-400]
    table = home.run("msbirth", "verify", "exclusion-zone")
    assert "bites" in table
    assert table.endswith(" passed, 0 failed\n")


@pytest.mark.parametrize("origin", ["wheel", "sdist", "git"])
def test_the_demo_runs_and_every_shipped_plugin_is_found(home, origin, request):
    package = home.install(f"msbirth[plot,stonesoup] @ {request.getfixturevalue(origin)}")
    assert (package / "py.typed").exists()
    assert "OSPA" in home.run("msbirth", "demo")
    listing = home.run("msbirth", "plugins")
    assert [name for name in SHIPPED["msbirth.enhancements"] if name not in listing] == []
    loaded = home.run("python", "-c", LOAD_ENTRY_POINTS).splitlines()
    assert set(loaded) >= {f"{group} {name}" for group, names in SHIPPED.items() for name in names}
