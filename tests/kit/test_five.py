"""The five enhancements on scans whose answers are plain, and at the ends of their settings."""

import math

import attrs
import numpy as np
import pytest

import msbirth
from msbirth.testing import Case
from msbirth.testing._declaration import admitted, conforms
from msbirth.testing._stand_ins import Arbitrary, Dear, Sieve, Tabled, as_array, as_tuples
from msbirth_enhancements import Gate, Memoize, Preprune, PruneCap, SkipMissed, _pairs

PRIOR = msbirth.GaussianPrior([0, 0, 0, 0], [500, 10, 500, 10])
MOTION = msbirth.ConstantVelocity(acceleration_std=0)
LIMIT = -2 * math.log(0.01)  # χ²(0.99, 2)


def sensors(*models):
    return [
        msbirth.Sensor(str(index), model, detection=0.9, clutter=lambda z: np.full(len(z), 1e-6))
        for index, model in enumerate(models)
    ]


def position(*noise):
    return msbirth.Position(noise_std=noise)


def radar(x, y):
    return msbirth.BearingRange(position=[x, y], noise_std=[1, 3], angles="degrees")


def allowed(plugin, case, *others):
    """The tuples that the hooks leave, which must be those that the plugin declares."""
    tuples, plugins = as_array(case.tuples, len(case.counts)), [plugin, *others]
    left = as_tuples(tuples[case.birth(enhancements=plugins).space(case.prepare()).admits(tuples)])
    assert left == admitted(plugins, case, case.tuples)
    return left


def test_the_defaults():
    forms = ("calibrated", "mahalanobis", "psi")
    assert [Gate(form).threshold for form in forms] == [0.9999, 0.9999, 1e-6]
    assert (Gate().form, Preprune(), SkipMissed()) == ("calibrated", Preprune(0.999), SkipMissed(4))
    assert PruneCap() == PruneCap(1e-3, None)


@pytest.mark.parametrize(
    ("make", "right", "wrong", "span"),
    [
        (Preprune, [0, 1], [-0.1, 1.1, True, "1", np.nan], r"threshold .* a number in \[0, 1\]"),
        (PruneCap, [0, 1], [-0.1, 1.1], r"a number in \[0, 1\]"),
        (lambda cap: PruneCap(0, cap), [0, np.int64(9)], [-1, 1.5], "cap .* whole number of at"),
        (SkipMissed, [0, 99], [-1, 2.0], "a whole number of at least 0"),
        (lambda p: Gate("calibrated", p), [0, 1], [-0.1, 1.1], r"in \[0, 1\]"),
        (lambda p: Gate("mahalanobis", p), [0, 1], [1.1], r"in \[0, 1\]"),
        (lambda reach: Gate("euclidean", reach), [0, 1e9], [-1, None], "of at least 0"),
        (Gate, ["psi"], ["nearest"], "form must be one of"),
    ],
)
def test_a_setting_has_its_range(make, right, wrong, span):
    for value in right:
        make(value)
    for value in wrong:
        with pytest.raises(msbirth.InputError, match=span):
            make(value)


def test_preprune_keeps_a_measurement_at_its_threshold():
    case = Case(sensors(position(1, 1)), PRIOR, [np.zeros((3, 2))], [[0.2, 0.25, 0.3]])
    assert allowed(Preprune(0.25), case) == [(0,), (1,), (2,)]


def test_skip_missed_counts_only_the_looks_that_took_place():
    case = Case(sensors(*[position(9, 9)] * 4), PRIOR, [[[0, 0]], [[1, 1]], [[2, 0]], None])
    left = conforms([SkipMissed(1)], case).tuples
    assert sorted(np.count_nonzero(left, axis=1)) == [2, 2, 2, 3]


def test_prune_cap_keeps_the_best_and_breaks_ties_by_the_tuple():
    case = Case(sensors(*[position(9, 9)] * 2), PRIOR, [[[0, 0], [0, 0]], [[0, 0], [90, 0]]])
    whole = case.run()
    assert as_tuples(whole.tuples[:2]) == [(1, 1), (2, 1)]
    for cap in range(len(whole) + 2):
        assert as_tuples(conforms([PruneCap(0, cap)], case).tuples) == as_tuples(whole.tuples)[:cap]
    assert len(conforms([PruneCap(whole.existence[0])], case)) == 2
    assert len(conforms([PruneCap(whole.existence[0], 3)], case)) == 2


def test_memoize_passes_on_each_tuple_of_its_own_scan_once():
    asked, case = [], Case(sensors(*[position(9, 9)] * 3), PRIOR, np.zeros((3, 2, 2)))

    class Counting(Dear):
        def log_psi(self, scan, tuples):
            asked.append(len(tuples))
            return super().log_psi(scan, tuples)

    scan, tuples = case.prepare(), np.array([[1, 2, 0], [1, 2, 1]] * 2, np.int32)
    wrapped = Memoize().wrap_evaluator(scan, Counting(Arbitrary()))
    for each in (scan, scan, attrs.evolve(scan, seed=1)):
        assert wrapped.log_psi(each, tuples).tolist() == Arbitrary().log_psi(each, tuples).tolist()
    assert asked == [2, 4]
    assert wrapped.remembers
    assert Memoize().wrap_evaluator(scan, msbirth.Gaussian()) is None


@pytest.mark.parametrize(
    ("gate", "reach"),
    [
        (Gate("euclidean", 25.0), 25.0),
        (Gate("calibrated", 0.99), math.sqrt(LIMIT * (3**2 + 4**2))),
        (Gate("mahalanobis", 0.99), math.sqrt(LIMIT) * 4),
    ],
)
@pytest.mark.parametrize("own_noise", [False, True])
@pytest.mark.parametrize("way", [(1, 0), (-0.6, 0.8)])
def test_a_gate_of_distance_has_its_reach(gate, reach, own_noise, way):
    """Along `way`, the two errors are 3 and 4. Across it they are far smaller, if their own."""
    far, needle = [900, 900], np.outer(way, way) + 1e-4 * (np.eye(2) - np.outer(way, way))
    seen = [[far, [70, 50]], np.outer([0.999, 1.001], reach * np.array(way)) + np.array([70, 50])]
    models = (position(1, 1),) * 2 if own_noise else (position(3, 3), position(4, 4))
    noise = [[0.01 * np.eye(2), 9 * needle], [16 * needle] * 2] if own_noise else None
    for order in (1, -1):
        case = Case(sensors(*models[::order]), PRIOR, seen[::order], noise=noise and noise[::order])
        assert [each for each in allowed(gate, case) if all(each)] == [(2, 1)[::order]]


def test_a_pair_exactly_at_the_euclidean_threshold_is_cut():
    case = Case(sensors(*[position(1, 1)] * 2), PRIOR, [[[0, 0]], [[3, 4]]])
    assert (1, 1) not in allowed(Gate("euclidean", 5.0), case)
    assert (1, 1) in allowed(Gate("euclidean", 5.0 + 1e-12), case)


@pytest.mark.parametrize("form", ["calibrated", "mahalanobis"])
@pytest.mark.parametrize("bearing", [-179.5, 180.5, 540.5])
def test_bearings_meet_across_the_wrap(form, bearing):
    """Only the far radar's error reaches from one position to the other."""
    seen = [[[bearing, 1000], [bearing + 9, 1000]], [[-1000, 30], [-1000, 150]]]
    case = Case(sensors(radar(0, 0), position(1, 1)), PRIOR, seen)
    assert [each for each in allowed(Gate(form, 0.99), case) if all(each)] == [(1, 1)]


@pytest.mark.parametrize("own_noise", [None, [np.diag([1e-4, 1e-2]), *[np.diag([4.0, 9])] * 3]])
def test_mahalanobis_reaches_as_far_in_every_direction(own_noise):
    """Each point lies two degrees from a radar's measurement. With its own noise, one is sharp."""
    bearings, exact = np.array([0.0, 89, 179, -91]), msbirth.Linear(np.eye(4)[::2], noise_std=0.01)
    turned = np.radians(bearings + 2)
    points = 1000 * np.column_stack([np.cos(turned), np.sin(turned)])
    seen = [np.column_stack([bearings, [1000] * 4]), points]
    model = msbirth.BearingRange(position=[0, 0], noise_std=[2, 3], angles="degrees")
    case = Case(sensors(model, exact), PRIOR, seen, noise=[own_noise, None])
    pairs = [each for each in allowed(Gate("mahalanobis", 0.5), case) if all(each)]
    assert pairs == [(1, 1), (2, 2), (3, 3), (4, 4)][bool(own_noise) :]


def test_a_gate_of_distance_lets_by_what_it_cannot_judge():
    eye = msbirth.Bearing(position=[0, 0], noise_std=0.01)
    doppler = msbirth.BearingRangeRate(position=[0, 0], noise_std=[0.01, 1, 1])
    own = sensors(position(1, 1), eye, doppler, position(1, 1), position(1, 1))
    seen = [[[400, 0]], [[2.0]], [[-2, 300, 0]], [[0, 400]], [[-400, 0]]]
    case = Case(own, PRIOR, seen, offsets=[0, 0, 0, 0.1, 0], motion=MOTION)

    def partners(form):
        pairs = (each for each in allowed(Gate(form), case) if each[0] and sum(each) == 2)
        return sorted(each.index(1, 1) for each in pairs)

    assert (partners("calibrated"), partners("mahalanobis")) == ([1], [1, 2, 3])


@pytest.mark.parametrize("batch", [2, 2**15])
def test_the_psi_gate_judges_two_looks_alone(batch, monkeypatch):
    monkeypatch.setattr(_pairs, "_BATCH", batch)
    seen = [[[300, 0], [0, 0], [9, 0]], [], [[0, 9], [300, 0], [0, 0]], [[4, 4], [2, 2]]]
    case = Case(sensors(*[position(9, 9)] * 4), PRIOR, seen)
    pair = case.evaluator.log_psi(case.prepare().only([0, 2]), np.array([[2, 0, 1, 0]]))[0]
    for factor, is_kept in ((0.999, True), (1.001, False)):
        left = allowed(Gate("psi", factor * math.exp(pair)), case)
        assert ((2, 0, 1, 0) in left, (2, 0, 3, 2) in left, (1, 0, 1, 0) in left) == (is_kept, 1, 0)
    assert allowed(Gate("psi", 0), case) == case.tuples
    assert (3, 0, 3, 2) in allowed(Gate("psi"), case, Sieve())


def test_the_psi_gate_lists_each_pair_once_and_keeps_one_at_its_threshold():
    case = Case(sensors(*[position(9, 9)] * 2), PRIOR, np.zeros((2, 2, 2)))
    level, gate = Tabled(case.evaluator, case.counts, np.zeros(case.size)), Gate("psi", 1.0)
    pairs = gate.gate_pairs(case.prepare(), np.ones(4, np.bool_), level).pairs
    assert pairs.tolist() == [[0, 2], [0, 3], [1, 2], [1, 3]]
    assert admitted([gate], case, case.tuples, level) == case.tuples


@pytest.mark.parametrize("settings", PruneCap.example_settings)
def test_the_example_of_a_cap_keeps_some_births(settings):
    case = Case(sensors(*[position(9, 9)] * 2), PRIOR, np.zeros((2, 2, 2)))
    assert len(case.run(enhancements=[PruneCap(**settings)])) == settings["cap"]
