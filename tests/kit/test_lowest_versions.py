import configparser
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_the_lowest_environment_pins_every_declared_bound():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    groups = [project["dependencies"], *project["optional-dependencies"].values()]
    tox = configparser.ConfigParser()
    tox.read(ROOT / "tox.ini", "utf-8")
    bounds = {requirement.replace(">=", "==") for group in groups for requirement in group}
    assert bounds <= set(tox["testenv:lowest"]["deps"].split())
