import numpy as np
import pytest

import msbirth
from msbirth.testing import Case, Unproven, Violation, checks, parametrize_with_checks
from spec import wrong_plugins, wrong_readers, wrong_samplers
from spec.support import EFFORT
from spec.wrong_plugins import RIGHT, WRONG

pytestmark = [pytest.mark.compiled, pytest.mark.slow]
SHIPPED = [
    plugin
    for plugin in msbirth.installed_plugins()
    if plugin.distribution.startswith(("built in", "msbirth "))
]


def numbered(plugin, number, **options):
    (check,) = (each for each in checks(plugin, **options) if each.number == number)
    return check


@pytest.mark.spec("C1 C2 C3 C4 C5 C6 C7 C8 C9 C10 C11 C12 C13 C14 C15 C16 C17 C18")
@pytest.mark.spec("C19 C20 C21 C22 C23 C24 C25 C26")
@parametrize_with_checks(
    [*SHIPPED, *RIGHT, *wrong_readers.RIGHT, *wrong_samplers.RIGHT], effort=EFFORT / 8
)
def test_shipped_plugins_conform(check):
    check()


@pytest.mark.spec("C1 C2 C4 C5 C6 C7 C8 C9 C10 C11 C12 C13 C14 C15 C16 C17 C18")
@pytest.mark.spec("C19 C20 C21 C22 C23 C24 C25 C26")
@pytest.mark.parametrize("plugin", WRONG)
def test_wrong_plugins_are_caught(plugin, monkeypatch):
    monkeypatch.setattr("msbirth.testing._check._SHRINKING_SECONDS", 0)
    with pytest.raises(Violation):
        numbered(plugin, WRONG[plugin], effort=0.5)()


@pytest.mark.spec("C5")
def test_a_search_that_loses_what_a_plugin_keeps_fails(monkeypatch):
    class AtMostThree(wrong_plugins.RestrictionWithAGap):
        truncation = msbirth.Restricts(lambda _, entries, __: np.count_nonzero(entries) <= 3)

        def removes(self, tuples):
            return np.count_nonzero(tuples, axis=1) > 3

    def whole_targets_alone(_, space, evaluator):
        return msbirth.Sample(np.minimum(space.scan.counts, 1)[None])

    monkeypatch.setattr("msbirth.testing._check._SHRINKING_SECONDS", 0)
    monkeypatch.setattr(msbirth.Seeded, "sample", whole_targets_alone)
    with pytest.raises(Violation, match="the default sampler does not find it"):
        numbered(AtMostThree, "C5", effort=0.1)()


@pytest.mark.spec("C22 C26")
@pytest.mark.parametrize(
    ("plugin", "number"), [(wrong_samplers.Beam, "C22"), (wrong_samplers.Odds, "C26")]
)
def test_what_promises_nothing_is_unproven(plugin, number):
    class Silent(plugin):
        promise = None

    with pytest.raises(Unproven, match="promises nothing"):
        numbered(Silent, number)()


@pytest.mark.spec("C3")
def test_a_truncation_that_never_bites_is_unproven():
    class Remote(wrong_plugins.Preprune):
        truncation = msbirth.Restricts(
            lambda scan, entries, _: scan.number != 77 or not any(entries)
        )

        def keep(self, scan):
            return np.full(scan.size, scan.number != 77)

    with pytest.raises(Unproven, match=r"never removed anything.*example_cases"):
        numbered(Remote, "C3", effort=0.1)()
    clutter = msbirth.UniformClutter(1.0, [[-9, 9]] * 2)
    sensor = msbirth.Sensor("s", msbirth.Position(noise_std=[1, 1]), detection=0.9, clutter=clutter)
    case = Case([sensor], msbirth.GaussianPrior([0, 0, 0, 0], 5.0), [[[1, 2]]], scan=77)
    Remote.example_cases = lambda _: [case]
    assert numbered(Remote, "C3", effort=0.1)() == "removed 1 of 1 births in 1 scans"


class NeedsSettings(wrong_plugins.Gate):
    def __init__(self, radius):
        self.radius = radius


@pytest.mark.spec("C0")
@pytest.mark.parametrize(
    ("plugin", "reason"),
    [
        (NeedsSettings, "needs settings.*radius.*example_settings"),
        (object(), "needs `name` and `truncation`"),
        (msbirth.Plugin("enhancements", "lost", "no_such_module:Lost", "lost 1"), "'lost'.*import"),
        (msbirth.Plugin("enhancements", "gate", f"{wrong_plugins.__name__}:Gate", "x 1"), "taken"),
    ],
)
def test_a_plugin_that_cannot_be_made_is_reported(plugin, reason):
    with pytest.raises(Violation, match=reason):
        numbered(plugin, "C0")()
