"""Scene files."""

import dataclasses

import attrs
import numpy as np
import pytest

import msbirth
from files.helpers import VERSION_1, scene, sensor, written
from msbirth import files
from msbirth._plugins import registry
from msbirth_enhancements import PruneCap

TEXT = (VERSION_1 / "scene.toml").read_text(encoding="utf-8")


def load(folder, old, new):
    assert old in TEXT
    return files.load_scene(written(folder / "scene.toml", TEXT.replace(old, new, 1)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[motion]", "[motoin]", "line 6: unknown key 'motoin'; did you mean 'motion'?"),
        ("period =", "perod =", "line 4: [scan]: unknown key 'perod'; did you mean 'period'?"),
        ("survival", "survivl", "line 10: [motion]: unknown key 'survivl'; did you mean 'surv"),
        ("velocity_std", "velocity_sd", "line 19: [birth.prior]: unknown key 'velocity_sd'; did"),
        ("detection = 0.8", "detecton = 0.8", "line 43: sensor '=drone': unknown key 'detecton'"),
        (
            'model = "bearing"',
            'modle = "bearing"',
            "line 41: sensor '=drone': unknown key 'modle'; did",
        ),
        ('"bearing"', '"baering"', "line 41: sensor '=drone': unknown model 'baering'; did you"),
        ('"memoize"', '"memoise"', "line 25: enhancements: unknown enhancement 'memoise'; did"),
        ("cap = 5", "cpa = 5", "line 25: enhancements 'prune-cap': unknown key 'cpa'; did you"),
        ('"gibbs"', '"gibs"', "line 24: sampler: unknown sampler 'gibs'; did you mean 'gibbs'?"),
        ('"default"', '"papr"', "line 22: [algorithm]: unknown preset 'papr'; did you mean"),
        ('"degrees"', '"degree"', "line 31: sensor 'mast': unknown angles 'degree'; did you"),
        ("chains = 10", "chains = 2.5", "chains must be a whole number; got 2.5"),
        ("period = 0.5", 'period = "0.5"', "line 4: [scan]: period must be a number; got '0.5'"),
        ("period = 0.5", "period = 0", "line 4: [scan]: period must be a number in"),
        ("rate = 0.5", "rate = nan", "line 13: [birth]: rate must be a number in"),
        ("rate = 0.5\n", "", "line 12: [birth]: the key 'rate' is missing"),
        ("detection = 0.8", "detection = 80", "line 43: sensor '=drone': detection must be"),
        ("[0.01]", "[-0.01]", "line 42: sensor '=drone': noise_std must be positive"),
        ("[0.01]", '["1"]', "line 42: sensor '=drone': noise_std must hold only numbers"),
        ("[[-3.1416, 3.1416]]", "[[1, 2], [3, 4]]", "line 45: sensor '=drone': clutter bounds"),
        ('"=drone"', '"mast"', "line 40: sensor 'mast': an earlier sensor has the same name"),
        ("version = 1", "version = 2", "line 1: this msbirth reads scenes of version 1, not 2"),
        ("period = 0.5", "period = 0,5", "line 4, column 11: it is not a scene in TOML"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, old, new, message):
    with pytest.raises(msbirth.InputError) as raised:
        load(tmp_path, old, new)
    assert str(raised.value).startswith(str(tmp_path / "scene.toml"))
    assert message in str(raised.value)


def test_too_many_sensors_are_refused(tmp_path):
    with pytest.raises(msbirth.InputError, match="2,003 sensors are past the limit of 1,024"):
        load(tmp_path, "[[sensor]]", "[[sensor]]\n" * 2001)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_scene_saved_on_windows_opens(tmp_path, encoding):
    content = TEXT.replace("камера", "Süd").replace("\n", "\r\n").encode(encoding)
    assert files.load_scene(written(tmp_path / "scene.toml", content)).sensors[2].name == "Süd"


def test_a_scenes_code_page_is_a_guess_and_says_so(tmp_path):
    path = written(tmp_path / "scene.toml", TEXT.replace("камера", "Süd").encode("cp1252"))
    with pytest.warns(files.InputWarning, match="cp1252 is a guess"):
        assert files.load_scene(path).sensors[2].name == "Süd"


def test_a_saved_scene_is_the_same_scene(tmp_path):
    original = attrs.evolve(
        files.load_scene(VERSION_1 / "scene.toml"),
        prior=msbirth.GaussianPrior([1, 2, 3, 4], [5, 6, 7, 8]),
        motion=msbirth.LinearMotion(np.eye(4), np.eye(4) / 3, period=2.0),
        evaluator=msbirth.SMC(particles=77),
        enhancements=("gate", PruneCap(cap=None)),
    )
    files.save_scene(original, tmp_path / "scene.toml")
    with np.printoptions(floatmode="unique"):
        assert repr(files.load_scene(tmp_path / "scene.toml")) == repr(original)


def test_a_function_cannot_be_saved(tmp_path):
    models = scene(attrs.evolve(sensor("a"), detection=lambda states: states[:, 0] > 0))
    with pytest.raises(msbirth.InputError, match="sensor 'a': a scene file holds only a constant"):
        files.save_scene(models, tmp_path / "scene.toml")
    assert not list(tmp_path.iterdir())


def test_overrides_beat_the_file():
    birth = files.load_birth(VERSION_1 / "scene.toml", seed=3, enhancements=[])
    assert (birth.seed, birth.enhancements, birth.sampler.chains) == (3, (), 10)


@dataclasses.dataclass
class Altimeter:
    """A stranger's model, with a plain signature."""

    std: float
    band: tuple[float, float] = (0, 1)
    columns = ("altitude",)

    def __post_init__(self):
        self.noise = np.array([[1 / (1 / self.std**2)]])

    def measure(self, states):
        return states[:, 2:3]


@pytest.fixture
def stranger(monkeypatch):
    plugins = (
        *msbirth.installed_plugins(),
        msbirth.Plugin("models", "altimeter", f"{__name__}:Altimeter", "stranger 1.0"),
        msbirth.Plugin("models", "broken", "no_such_module:Model", "stranger 1.0"),
    )
    monkeypatch.setattr(registry, "_discover", lambda _: plugins)


@pytest.mark.usefixtures("stranger")
def test_a_strangers_model_is_set_up_by_name(tmp_path):
    old = '"bearing"\nnoise_std = [0.01]'
    models = load(tmp_path, old, '"altimeter"\nstd = 2\nband = [3, 4]')
    assert models.sensors[1].model == Altimeter(2.0, (3.0, 4.0))
    path = written(tmp_path / "d.csv", "time,sensor,Altitude (ft)\n0,=drone,1000\n")
    assert next(iter(files.read_scans(models, path))).measurements[1].tolist() == [[304.8]]
    files.save_scene(models, tmp_path / "again.toml")
    assert files.load_scene(tmp_path / "again.toml").sensors[1].model == models.sensors[1].model
    with pytest.raises(msbirth.InputError, match="line 39: sensor '=drone': ZeroDivisionError"):
        load(tmp_path, old, '"altimeter"\nstd = 0')
    with pytest.raises(msbirth.PluginError, match=r"line 41: .* 'broken' from stranger 1\.0"):
        load(tmp_path, old, '"broken"')


def test_every_shared_scene_loads(shared):
    paths = list(shared.glob("*/*/scene.toml"))
    assert paths
    for path in paths:
        assert len(files.load_birth(path).sensors) == path.read_text().count("[[sensor]]")
