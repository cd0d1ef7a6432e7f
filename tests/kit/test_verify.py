import re
import sys

import numpy as np
import pytest
from click.testing import CliRunner

import msbirth
from msbirth import files
from msbirth.cli import main
from msbirth.testing import Case, Violation, checks
from msbirth.testing._declaration import conforms
from spec import wrong_plugins

STRANGERS = """
import numpy as np
import msbirth
from spec import wrong_plugins

class Right(wrong_plugins.Gate):
    name, example_settings = "right", [{"radius": 0.02}]
    def __init__(self, radius):
        self.radius = radius

class Reversed(wrong_plugins.ReversedGate):
    name = "reversed"

class Idle(wrong_plugins.Preprune):
    name, threshold = "idle", 1.0

class Trusted:
    name, sensor = "trusted", "north radar"
    @property
    def truncation(self):
        return msbirth.Drops(lambda scan, J, _: all(J[s] for s in self.columns(scan)))
    def columns(self, scan):
        return [s for s, sensor in enumerate(scan.sensors) if sensor.name == self.sensor]
    @msbirth.hookimpl
    def filter_tuples(self, scan, tuples):
        return tuples[:, self.columns(scan)].all(axis=1)
"""
ENTRY_POINTS = """
[msbirth.enhancements]
right = strangers:Right
reversed = strangers:Reversed
idle = strangers:Idle
trusted = strangers:Trusted
misnamed = strangers:Reversed
broken = no_such_module:Broken
[msbirth.models]
compass = spec.wrong_plugins:Compass
[msbirth.samplers]
lazy = spec.wrong_samplers:SamplerThatNeverUsesTheLastSensor
[msbirth.existence]
sure = spec.wrong_samplers:RuleThatIsSureOfEveryTuple
[msbirth.evaluators]
closed = spec.wrong_plugins:Evaluator
"""


@pytest.fixture
def verify(tmp_path, monkeypatch):
    """The command, with a stranger's distribution installed."""
    metadata = tmp_path / "strangers-1.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: strangers\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text(ENTRY_POINTS)
    (tmp_path / "strangers.py").write_text(STRANGERS)
    monkeypatch.syspath_prepend(tmp_path)
    yield lambda *arguments: CliRunner().invoke(main, ["verify", "--effort=0.1", *arguments])
    sys.modules.pop("strangers", None)


def test_right_plugins_of_each_kind_pass_beside_a_broken_one(verify):
    result = verify("right", "trusted", "compass", "closed")
    assert result.exit_code == 0, result.output
    assert "right(radius=0.02)" in result.output
    assert result.output.count("bites") == 2
    assert result.stdout.endswith("\n25 passed, 0 failed\n")


def test_a_wrong_plugin_fails_with_one_counter_example(verify, monkeypatch):
    monkeypatch.setattr("msbirth.testing._check._SHRINKING_SECONDS", 0.05)
    result = verify("reversed")
    assert result.exit_code == 1
    assert "reversed, C2: tuple (" in result.output
    assert result.output.count("case = Case(") == 1


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("idle", "1 unproven"),
        ("broken", "'broken' from strangers 1 failed to import"),
        ("misnamed", "unlike its entry point"),
        ("memoise", "did you mean 'memoize'"),
        ("lazy", "no tuple that it finds has a detection of look 1"),
        ("sure", "at most one of them can be a target"),
    ],
)
def test_what_is_not_verified_exits_non_zero(verify, name, message):
    result = verify(name)
    assert result.exit_code == 1
    assert message in result.output


def test_without_names_it_checks_all_but_the_cores_own(verify, monkeypatch):
    asked = []
    monkeypatch.setattr("msbirth.testing.checks", lambda each, **_: asked.append(each.name) or [])
    verify()
    assert {
        "gate",
        "memoize",
        "preprune",
        "prune-cap",
        "skip-missed",
        "compass",
        "lazy",
        "sure",
    } < set(asked)
    assert "smc" not in asked


def test_a_scenes_own_settings_are_checked(verify, tmp_path):
    clutter = msbirth.UniformClutter(1.0, [[-9, 9]] * 2)
    sensor = msbirth.Sensor("s", msbirth.Position(noise_std=[1, 1]), detection=0.9, clutter=clutter)
    scene = msbirth.Scene(
        sensors=[sensor],
        prior=msbirth.GaussianPrior([0, 0, 0, 0], 5.0),
        motion=msbirth.ConstantVelocity(acceleration_std=1.0),
        rate=1.0,
        enhancements=[msbirth.load_plugin("enhancements", "preprune")(threshold=1.0)],
    )
    files.save_scene(scene, tmp_path / "scene.toml")
    result = verify("--scene", str(tmp_path / "scene.toml"))
    assert "preprune, C3: it never removed anything" in result.output
    assert "agrees with the oracle" in result.output
    assert result.output.count("keeps its promise") == 2


def test_it_prints_what_it_exercised_and_what_was_declined(verify):
    output = verify("closed", "--exercised").output
    assert re.search(r"\n  \w+\.[\w: ]+ declined\n", output)
    assert re.search(r"look\.measurements +[1-9]\d* +\d+\n", output)
    assert "270 measurements a look" in output


def test_a_counter_example_is_small_and_prints_as_code_that_reproduces_it(monkeypatch):
    monkeypatch.setattr("msbirth.testing._check._SHRINKING_SECONDS", np.inf)
    plugin = wrong_plugins.ReversedGate()
    with pytest.raises(Violation) as caught:
        checks(plugin, effort=0.2)[1]()
    case = eval(repr(caught.value.case), {"Case": Case, "msbirth": msbirth, "np": np})
    assert case.counts == [1, 1]
    with pytest.raises(Violation, match=r"tuple \(1, 1\)"):
        conforms([plugin], case)


def test_a_crash_is_a_failure_that_points_into_the_plugin():
    with pytest.raises(Violation, match=r"ValueError.*in keep, .*wrong_plugins\.py:\d+"):
        checks(wrong_plugins.PrepruneThatNeedsAMeasurement(), effort=0.1)[0]()
