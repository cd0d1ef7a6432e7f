"""The existence rules on made-up weights, where the clusters' shapes can be chosen."""

import numpy as np
import pytest

import msbirth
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
