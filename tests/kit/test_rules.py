"""The existence rules on made-up weights, where the clusters' shapes can be chosen."""

import attrs
import numpy as np
import pytest

import msbirth
from msbirth._base.notes import BUDGET, HEAVIEST, SAMPLED, SEARCH, SUM, Notes
from msbirth.existence._clusters import arrange
from msbirth.existence._sum import sum_hypotheses
from msbirth.existence.posterior import assess
from msbirth.testing import Case
from msbirth.testing import _oracle as oracle
from msbirth.testing._stand_ins import as_tuples


def scan_of(counts, rate=1.0):
    model, clutter = msbirth.Position(noise_std=[1, 1]), msbirth.UniformClutter(1, [[0, 1]] * 2)
    sensors = [
        msbirth.Sensor(str(i), model, detection=0.9, clutter=clutter) for i in range(len(counts))
    ]
    seen = [np.zeros((count, 2)) for count in counts]
    return Case(sensors, msbirth.GaussianPrior([0] * 4, 1.0), seen, rate=rate).prepare()


def random_tuples(seed, counts, most):
    rng = np.random.default_rng(seed)
    tuples = rng.integers(1, np.add(counts, 1), (most, len(counts)))
    tuples *= rng.random(tuples.shape) < 2 / len(counts)
    return rng.permutation(np.unique(tuples[tuples.any(axis=1)], axis=0)), rng


def exact(tuples, log_weights, rate=1.0):
    right = oracle.posterior(dict(zip(as_tuples(tuples), log_weights, strict=True)), rate)
    return np.array(list(right.values()))


def test_normalized_shares_out_the_rate_and_no_more_than_1():
    tuples, log_weights = np.array([[1], [2], [0]]), np.log([6, 3, 1]) + 900
    existence, approximated = msbirth.Normalized().existence(scan_of([2], 2.0), tuples, log_weights)
    assert (existence.tolist(), approximated) == (pytest.approx([1, 0.6, 0.2]), False)
    assert (msbirth.Normalized().needs_all_missed, msbirth.Posterior().needs_all_missed) == (1, 0)
    existence, approximated = msbirth.Normalized().existence(scan_of([2]), tuples, [-np.inf] * 3)
    assert (existence.tolist(), approximated) == ([0, 0, 0], False)


@pytest.mark.parametrize("rule", [msbirth.Normalized(), msbirth.Posterior()])
def test_a_rule_is_a_frozen_value(rule):
    assert rule == attrs.evolve(rule)
    assert hash(rule) == hash(attrs.evolve(rule))


@pytest.mark.parametrize("seed", range(12))
def test_posterior_is_exact_for_light_and_heavy_tuples_alike(seed):
    counts = [(2, 2, 2), (6, 5), (3, 1, 4, 2), (9, 9, 9)][seed % 4]
    tuples, rng = random_tuples(seed, counts, 11)
    log_weights = rng.normal(*[(0, 2), (10, 12), (-15, 20)][seed % 3], len(tuples))
    existence, approximated = msbirth.Posterior().existence(
        scan_of(counts, 0.3), tuples, log_weights
    )
    assert not approximated
    assert existence == pytest.approx(exact(tuples, log_weights, 0.3), rel=1e-6, abs=1e-11)


def test_a_very_light_tuple_exists_by_its_weight_where_it_is_free():
    tuples, log_weights = np.array([[1, 1], [1, 0], [2, 0]]), np.array([1.0, -50, -60])
    existence = msbirth.Posterior().existence(scan_of([2, 1]), tuples, log_weights)[0]
    assert existence == pytest.approx(exact(tuples, log_weights), rel=1e-9, abs=0)


def test_more_measurements_are_open_at_once_than_a_word_has_bits():
    """Seventy pairs share one measurement, and each partner may also stand alone."""
    count = 70
    pairs = np.column_stack([np.ones(count, np.int64), np.arange(1, count + 1)])
    tuples, paired = np.vstack([pairs, pairs * [0, 1]]), np.linspace(1, 3, count)
    alone = np.linspace(4, 0.5, count)
    odds = paired / (1 + alone)
    shares = odds / (1 + odds.sum())
    weights = np.log([*paired, *alone])
    existence, approximated = msbirth.Posterior().existence(scan_of([1, count]), tuples, weights)
    assert not approximated
    assert existence == pytest.approx([*shares, *(1 - shares) * alone / (1 + alone)])


@pytest.mark.parametrize("seed", range(3))
def test_a_narrow_sum_drops_only_what_is_of_no_account(seed):
    """Three clear targets, and every way to cross them, each far less likely."""
    tuples = np.argwhere(np.ones((3, 3))) + 1
    rng = np.random.default_rng(seed)
    log_weights = np.where(tuples[:, 0] == tuples[::-1, 1], 40.0, 25.0) + rng.normal(0, 1, 9)
    existence, approximated = msbirth.Posterior(1).existence(scan_of([3, 3]), tuples, log_weights)
    assert not approximated
    assert existence == pytest.approx(exact(tuples, log_weights), abs=1e-4)


def test_a_sum_that_loses_a_little_says_so_and_stays_close():
    tuples = np.argwhere(np.ones((2, 2))) + 1
    log_weights = np.array([20.0, 17.5, 17.5, 20])
    existence, approximated = msbirth.Posterior(1).existence(scan_of([2, 2]), tuples, log_weights)
    assert approximated
    assert existence == pytest.approx(exact(tuples, log_weights), abs=0.01)


def test_a_tangled_cluster_is_sampled_and_its_neighbour_stays_exact():
    tuples = np.array([*np.argwhere(np.ones((3, 3, 2)))[1:], [3, 3, 0], [3, 0, 0]])
    log_weights = np.random.default_rng(0).normal(0, 1.5, len(tuples)) + 1.5 * tuples.all(axis=1)
    existence, approximated = msbirth.Posterior(2).existence(
        scan_of([3, 3, 1]), tuples, log_weights
    )
    right = exact(tuples, log_weights)
    assert approximated
    assert existence[-2:] == pytest.approx(right[-2:])
    assert existence == pytest.approx(right, abs=0.15)
    assert np.abs(existence - right).mean() < 0.035


def test_posterior_at_its_limits():
    rule, tuples = msbirth.Posterior(), np.array([[1], [2]])
    assert rule.width == 1024
    assert rule.existence(scan_of([2], 0.0), tuples, np.ones(2))[0].tolist() == [0, 0]
    assert rule.existence(scan_of([2]), tuples[:0], np.ones(0))[0].tolist() == []
    assert rule.existence(scan_of([2]), tuples, np.array([-np.inf, 900]))[0].tolist() == [0, 1]
    for wrong in ([0, np.inf], [0, np.nan], [0]):
        with pytest.raises(msbirth.InputError, match="log_weights"):
            rule.existence(scan_of([2]), tuples, np.array(wrong))
    for width in (0, 1.5, 2**20 + 1):
        with pytest.raises(msbirth.InputError, match="width"):
            msbirth.Posterior(width)


def assessed(counts, tuples, log_weights, width=1024, **notes):
    scan, rule = scan_of(counts), msbirth.Posterior(width)
    return assess(rule, scan, np.array(tuples), np.array(log_weights, float), Notes(**notes))


def redrawn(counts, tuples, shares, factors):
    """The existence of sampled tuples whose true weights are `factors` times those drawn by."""
    drawn_by = np.linspace(2, 5, len(shares))
    notes = {"reasons": np.full(len(shares), SAMPLED), "drawn": np.column_stack([shares, drawn_by])}
    return assessed(counts, tuples, drawn_by + np.log(factors), **notes).existence


def test_shares_are_weighed_anew_against_their_rivals_and_against_no_target():
    tuples = [[1, 2], [1, 2], [2, 0], [0, 1], [3, 0]]
    shares, factors = [0.5, 0.3, 0.4, 0.1, 0.96], [0.5, 2, 1e-6, 9, 1]
    right = [0.25 / 1.05, 0.6 / 1.05, 0.4e-6 / (0.6 + 0.4e-6), 0.9 / 1.8, 0.96]
    assert redrawn([3, 2], tuples, shares, factors) == pytest.approx(right, rel=1e-9)


def test_a_share_is_raised_by_a_bounded_factor_and_never_past_the_largest():
    existence = redrawn([2], [[1], [2]], [0.001, 0.9], [1e9, 10])
    assert existence == pytest.approx([1 / (1 + 999 / np.e**3), 0.9])


def test_new_weights_leave_no_measurement_overused():
    existence = redrawn([1, 2], [[1, 1], [1, 2]], [0.9, 0.1], [1, 20])
    first, second = 0.9 / np.sqrt(2.9 * 1), 2 / np.sqrt(2.9 * 2.9)
    assert first + second > 1
    assert existence == pytest.approx(np.array([first, second]) / (first + second))


def test_only_a_tuple_whose_rivals_were_not_all_sought_is_capped():
    reasons = np.array([0, SEARCH, BUDGET, SEARCH | BUDGET, HEAVIEST, SAMPLED | HEAVIEST])
    drawn = np.tile([0.95, 30], (6, 1))
    result = assessed([6], np.arange(1, 7)[:, None], [30] * 6, reasons=reasons, drawn=drawn)
    assert result.existence == pytest.approx([1, 0.9, 0.9, 0.9, 1, 0.95])
    assert result.reasons.tolist() == reasons.tolist()


CROSSED = np.argwhere(np.ones((2, 2))) + 1


def test_the_reasons_of_the_sum_join_those_of_the_search():
    tuples, reasons = [*CROSSED, [3, 0]], np.array([SEARCH, SUM, 0, 0, 0])
    result = assessed([3, 2], tuples, [20, 16, 16, 20, 1], width=1, reasons=reasons)
    assert result.reasons.tolist() == [SEARCH | SUM, SUM, SUM, SUM, 0]
    assert reasons.tolist() == [SEARCH, SUM, 0, 0, 0]


def test_a_loss_is_harmless_where_the_search_left_out_more():
    def reasons(rival, floor):
        return assessed([2, 2], CROSSED, [20, rival, rival, 20], width=1, floor=floor).reasons

    assert reasons(13, floor=0).tolist() == [SUM] * 4
    assert reasons(13, floor=1e-5).tolist() == [SUM] * 4
    assert reasons(13, floor=1e-4) is None
    assert reasons(15, floor=1e-4).tolist() == [SUM] * 4
    assert reasons(15, floor=0.1).tolist() == [SUM] * 4


def test_a_budget_narrows_the_sum_to_its_share_for_each_tuple():
    tuples, log_weights = np.argwhere(np.ones((5, 5))) + 1, np.zeros(25)
    ample, short = (assessed([5, 5], tuples, log_weights, budget=25 * width) for width in (64, 9))
    assert ample.reasons is None
    assert short.reasons.tolist() == [SAMPLED] * 25
    assert assessed([2, 2], CROSSED, np.zeros(4), budget=1).reasons is None


def test_a_floor_leaves_a_wide_sum_exact():
    tuples, rng = random_tuples(1, (3, 3, 3), 12)
    log_weights = rng.normal(2, 2, len(tuples))
    result = assessed([3, 3, 3], tuples, log_weights, floor=1e-4)
    assert result.reasons is None
    assert result.existence == pytest.approx(exact(tuples, log_weights), abs=1e-4)


def test_a_sum_that_loses_much_for_its_width_is_sampled():
    assert assessed([2, 2], CROSSED, [20, 17.5, 17.5, 20], width=1).reasons[0] == SAMPLED


def tangle(seed):
    tuples, rng = random_tuples(seed, (4, 4, 4), 30)
    log_weights = rng.normal(6 * np.count_nonzero(tuples, axis=1) - 6, 4)
    return tuples, log_weights, *arrange(scan_of((4, 4, 4)), tuples, log_weights)


@pytest.mark.parametrize("seed", range(4))
def test_prices_bound_each_weight_and_the_incumbent_is_a_full_hypothesis(seed):
    tuples, log_weights, layers, shape = tangle(seed)
    holds = np.hstack([tuples[:, [sensor]] == np.arange(1, 5) for sensor in range(3)])
    assert (layers.prices >= 0).all()
    assert (holds @ layers.prices >= log_weights - 1e-9).all()
    uses = holds[layers.is_incumbent].sum(axis=0)
    assert uses.max() == 1
    assert (holds @ uses > 0)[log_weights > 0].all()
    assert (log_weights[layers.is_incumbent] > 0).all()
    assert shape.largest_layer == np.diff(layers.layer_starts[: shape.layers + 1]).max()


@pytest.mark.parametrize("seed", range(4))
def test_a_narrow_sum_errs_by_no_more_than_it_says_and_less_as_it_widens(seed):
    _, _, layers, shape = tangle(seed)
    *narrow, whole = (sum_hypotheses(layers, shape, w, np.inf, np.inf) for w in (2, 8, 32, 1024))
    assert whole.most_lost == 0
    for summed in narrow:
        assert np.abs(summed.existence - whole.existence).max() <= summed.most_lost + 1e-9
    assert narrow[0].most_lost > narrow[1].most_lost > narrow[2].most_lost
    assert narrow[2].existence == pytest.approx(whole.existence, abs=0.01)


@pytest.mark.parametrize(("width", "floor"), [(16, 0), (1024, 1e-4)])
def test_a_sum_is_exact_unless_it_says_otherwise_though_its_early_leader_loses(width, floor):
    compared = 0
    for seed in range(12):
        tuples, rng = random_tuples(seed, (4, 4, 4), 24)
        log_weights = rng.normal(15 * np.count_nonzero(tuples, axis=1) - 6, 10)
        result = assessed([4, 4, 4], tuples, log_weights, width, floor=floor)
        if result.reasons is None:
            assert result.existence == pytest.approx(exact(tuples, log_weights), abs=1e-3)
            compared += 1
    assert compared > 3
