"""The kit varies all that a plugin can read. A new field of a model fails here until it does."""

import inspect
from collections import defaultdict

import attrs
import numpy as np
import pytest

import msbirth
from msbirth.testing import Case, checks
from msbirth.testing._fields import fields_of
from msbirth.testing._record import Record
from msbirth.testing._rule import Trial
from msbirth.testing._simulate import CAMERAS, LINEAR, MODELS, Layout, in_turn
from msbirth.testing._source import source
from msbirth.testing._vary import NAMES, SWITCHED, enriched, features_for, pair
from spec import wrong_samplers

# A plugin is given none of these.
NOT_IN_A_SCAN = {"Frame", "Scanner", "ScanOfLooks"}
OWNERS = {"Sensor": "sensor", "Patch": "patch", "Echoes": "echoes", "Pose": "pose", "Look": "look"}
SUFFIXES = {"Prior": "prior", "Motion": "motion", "Velocity": "motion", "Clutter": "clutter"}
# It cannot change alone, since the prior must change with it. The layouts vary it.
WITH_OTHERS = {"motion.dimensions"}
OTHERWISE_NAMED = {"look.sensor": "scan.sources", "look.pose": "look.poses"}
VARIED = {name.partition(":")[0] for name in NAMES}


def owner_of(name):
    suffixed = (owner for suffix, owner in SUFFIXES.items() if suffix in name)
    return OWNERS.get(name) or next(suffixed, "model")


def unvaried(kind):
    public = (field.name for field in attrs.fields(kind) if not field.name.startswith("_"))
    names = (f"{owner_of(kind.__name__)}.{name}" for name in public)
    return {OTHERWISE_NAMED.get(name, name) for name in names} - VARIED - WITH_OTHERS


def models():
    exported = (getattr(msbirth, name) for name in sorted(set(msbirth.__all__) - NOT_IN_A_SCAN))
    classes = [each for each in exported if inspect.isclass(each) and attrs.has(each)]
    return [each for each in classes if ".models." in each.__module__ and each is not msbirth.Scan]


@pytest.mark.parametrize("kind", models(), ids=lambda kind: kind.__name__)
def test_every_public_field_has_a_variation(kind):
    assert unvaried(kind) == set(), "add it to msbirth/testing/_variations.py"


def test_a_new_field_is_noticed():
    grown = attrs.make_class(
        "Sensor", {"gain": attrs.field(default=1)}, bases=(msbirth.Sensor,), frozen=True
    )
    assert unvaried(grown) == {"sensor.gain"}


def test_a_case_takes_all_that_a_call_takes():
    taken = set(inspect.signature(Case).parameters)
    assert set(inspect.signature(msbirth.AdaptiveBirth.__call__).parameters) - {"self"} <= taken
    assert set(attrs.fields_dict(msbirth.Look)) - {"sensor", "pose"} <= taken
    assert {f"{owner}.{name}" for name in taken for owner in ("scan", "look")} & VARIED >= {
        name for name, _, _ in fields_of(rich(1)) if name.startswith(("scan.", "look."))
    } - {"scan.sensors"}


def rich(seed):
    kinds = (MODELS, CAMERAS, ("bearing-range", "fdoa"), LINEAR)[seed % 4]
    case = in_turn(Layout(kinds=kinds, sensors=3, tuples=12), seed)
    return enriched(case, features_for(seed), np.random.default_rng(seed))


@pytest.fixture(scope="module")
def pairs():
    """For each variation, the first two consecutive scans that it makes."""
    cases = [rich(seed) for seed in range(40)]

    def first(name):
        return next(
            filter(None, (pair(one, name, np.random.default_rng(0)) for one in cases)), None
        )

    return {name: first(name) for name in NAMES}


def values(case):
    found = defaultdict(list)
    for name, _, value in fields_of(case):
        found[name].append(source(value))
    return found


@pytest.mark.slow
def test_each_variation_changes_its_field_and_no_other(pairs):
    holders = {"scan.sensors", "scan.prior", "scan.motion", "sensor.model", "sensor.clutter"}
    holders |= {"sensor.echoes", "clutter.patches", "look.poses"}
    for name, scans in pairs.items():
        assert scans, name
        field, (first, second) = name.partition(":")[0], map(values, scans)
        changed = {key for key in {*first, *second} if first[key] != second[key]}
        assert field in changed, name
        if field not in holders and field != "scan.sources" and name != "look.measurements: fewer":
            assert changed - holders == {field} or name == "look.measurements: absent", name


@pytest.mark.slow
def test_every_field_of_a_scan_differs_between_some_consecutive_scans(pairs):
    def shown(scan, name):
        return source(getattr(scan, name)) if name != "setup" else source(scan.setup.prior)

    names = {field.name for field in attrs.fields(msbirth.Scan)}
    for first, second in ([case.prepare() for case in scans] for scans in pairs.values()):
        names = {name for name in names if shown(first, name) == shown(second, name)}
    assert names == set()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plugin", "numbers"), [("preprune", ("C2", "C8")), ("hybrid", ("C12", "C13"))]
)
def test_the_usual_effort_exercises_everything(plugin, numbers):
    chosen = [check for check in checks(plugin) if check.number in numbers]
    for check in chosen:
        check()
    record = chosen[0]._record
    assert {name for name in SWITCHED if record.scans()[name] < 3} == set()
    assert {name for name in NAMES if not record.scans()[name]} == set()
    assert {name for name in NAMES if not record.alone[name]} == set()


@pytest.mark.parametrize("seed", range(12))
def test_a_varied_scan_prints_as_the_code_that_makes_it(seed):
    case = rich(seed)
    again = eval(repr(case), {"Case": Case, "msbirth": msbirth, "np": np})
    for field in ("values", "offsets", "ratios", "log_clutter", "sources"):
        np.testing.assert_array_equal(*(getattr(each.prepare(), field) for each in (case, again)))
    assert repr(again) == repr(case)


MODEL = msbirth.BearingRange(noise_std=[0.01, 5])
CLUTTER = msbirth.UniformClutter(1, [[-4, 4], [0, 900]])
SENSORS = [
    msbirth.Sensor(name, MODEL, detection=0.9, clutter=CLUTTER, score_ratios=[[0, 0.2], [1, 9]])
    for name in "abc"
]
MODELS_OF_A_CALL = SENSORS, msbirth.UniformPrior([[0, 500]] * 2, 5)
MOTION = msbirth.ConstantVelocity(acceleration_std=1)


@pytest.mark.parametrize(
    "call",
    [
        {
            "measurements": {"c": [[0.8, 300], [0.1, 90]], "a": []},
            "association": {"c": [0.2, 0]},
            "poses": {"c": (0, 0, 0), "a": msbirth.Pose([9, 9], 0.3)},
            "offsets": {"c": 0.5},
            "noise": {"c": np.diag([1e-3, 9])},
            "scan": 4,
        },
        {
            "measurements": [
                msbirth.Look("b", [[0.8, 300]], pose=(0, 0, 0), offsets=-0.5, scores=[0.9]),
                msbirth.Look("b", [[0.9, 280]], pose=(30, 0, 0), ratios=[3], association=[0.1]),
                msbirth.Look("a", None),
            ]
        },
    ],
)
def test_a_case_gives_the_births_of_the_same_call(call):
    case = Case(*MODELS_OF_A_CALL, motion=MOTION, **call)
    births, expected = case.run(), case.birth()(**call)
    assert births.labels == expected.labels != []
    np.testing.assert_array_equal(births.existence, expected.existence)
    np.testing.assert_array_equal(births.means, expected.means)


@pytest.mark.parametrize(
    ("measurements", "more", "cause"),
    [
        ({"d": []}, {}, "unknown sensor in measurements: 'd'"),
        ([[], []], {}, "one item for each of the 3"),
        ([msbirth.Look("d", [])], {}, "unknown sensor in a look"),
        ([msbirth.Look("a", []), []], {}, "all looks, or all arrays"),
        ([msbirth.Look("a", [])], {"offsets": [1]}, "each look carries"),
    ],
)
def test_a_wrong_case_is_refused(measurements, more, cause):
    with pytest.raises(msbirth.InputError, match=cause):
        Case(*MODELS_OF_A_CALL, measurements, **more)


@pytest.mark.parametrize("dimension", [1, 2, 7])
def test_an_authors_scan_is_varied_whatever_its_state(dimension):
    model = msbirth.Linear(np.eye(dimension)[:1], noise_std=1)
    sensor = msbirth.Sensor("s", model, detection=0.9, clutter=msbirth.UniformClutter(1, [[0, 9]]))
    case = Case([sensor], msbirth.GaussianPrior(np.zeros(dimension), 5.0), [[1, 2]])
    assert sum(bool(pair(case, name, np.random.default_rng(0))) for name in NAMES) > 30


STORE, TABLE = {}, {"never": "changed"}


@pytest.mark.parametrize("place", ["nowhere", "instance", "module"])
def test_a_plugin_that_keeps_something_is_noticed(place):
    class Keeper(wrong_samplers.Shares):
        def existence(self, scan, tuples, log_weights):
            {"nowhere": {}, "instance": vars(self), "module": STORE}[place]["rate"] = scan.rate
            return super().existence(scan, tuples, log_weights)

    assert Trial(Keeper(), [], 1.0, Record(), 0).keeps_something == (place != "nowhere")
