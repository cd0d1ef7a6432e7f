from itertools import product

import numpy as np
import pytest

from msbirth.tracking._association import Evidence, associate, reconsider


def evidence_of(ratios, missed):
    ratios = np.array(ratios, float)
    tracks, rows = np.array(np.nonzero(ratios), order="C")
    return Evidence(tracks, rows, ratios[tracks, rows], np.array(missed), ratios.shape[1])


def enumerated(ratios, missed, existence):
    """Existence and r_A, from every joint event. Choice -2 is absent, and -1 is missed."""
    count, size = ratios.shape
    total, present, used = 0.0, np.zeros(count), np.zeros(size)
    for choices in product(range(-2, size), repeat=count):
        taken = [row for row in choices if row >= 0]
        if len(set(taken)) == len(taken):
            weights = [
                [*(r * own), 1 - r, r * q]
                for own, q, r in zip(ratios, missed, existence, strict=True)
            ]
            weight = np.prod([own[choice] for own, choice in zip(weights, choices, strict=True)])
            total += weight
            present += weight * (np.array(choices) > -2)
            used[taken] += weight
    return present / total, used / total


@pytest.mark.parametrize("scale", [1e-3, 1, 1e6, 1e90])
@pytest.mark.parametrize("seed", range(5))
def test_exact_without_loops(seed, scale):
    generator = np.random.default_rng(seed)
    chain = np.array([[1, 1, 0, 0], [0, 1, 1, 0], [0, 1, 0, 0]])
    ratios = chain * scale * generator.exponential(5, chain.shape)
    missed, existence = generator.uniform(0.05, 0.95, (2, 3))
    log_odds = np.log(existence / (1 - existence))
    beliefs = associate(evidence_of(ratios, missed), log_odds)
    present, used = enumerated(ratios, missed, existence)
    assert 1 / (1 + np.exp(-log_odds - beliefs.support)) == pytest.approx(present, abs=1e-4)
    assert beliefs.association == pytest.approx(used, abs=1e-4)


def test_a_contested_measurement_is_not_counted_twice():
    evidence = evidence_of([[1e100], [1e100]], [0.1, 0.1])
    beliefs = associate(evidence, np.full(2, 20.0))
    assert beliefs.shares == pytest.approx([0.5, 0.5], abs=1e-6)
    assert beliefs.association.tolist() == [1]


@pytest.mark.parametrize("scale", [1e2, 1e6, 1e60])
@pytest.mark.parametrize("count", [2, 3, 4])
def test_a_formation_leaves_no_measurement_free(count, scale):
    ratios = scale * np.random.default_rng(count).uniform(0.7, 1, (count, count))
    missed, log_odds = np.full(count, 0.1), np.full(count, 5.0)
    evidence = evidence_of(ratios, missed)
    beliefs = associate(evidence, log_odds)
    association = beliefs.association
    _, used = enumerated(ratios, missed, 1 / (1 + np.exp(-log_odds)))
    assert 1 - association == pytest.approx(1 - used, rel=0.3, abs=1e-14)


def test_a_possible_swap_stays_in_doubt():
    evidence = evidence_of([[3e6, 1e6], [1e6, 1e6]], [0.1, 0.1])
    shares = associate(evidence, np.full(2, 5.0)).shares
    assert shares == pytest.approx([0.75, 0.25, 0.25, 0.75], abs=1e-3)


def test_a_newcomer_to_a_formation_leaves_one_free():
    evidence, log_odds = evidence_of(np.full((3, 4), 1e6), [0.1] * 3), np.full(3, 5.0)
    beliefs = associate(evidence, log_odds)
    association = beliefs.association
    assert association == pytest.approx(0.75, abs=0.01)


def test_later_sensors_settle_the_first_ones_association():
    log_odds, heard = np.array([-9.0]), []
    for _ in range(4):
        evidence = evidence_of([[1000.0]], [0.1])
        heard.append(associate(evidence, log_odds))
        log_odds += heard[-1].support
    assert heard[0].association < 0.2
    exact = 1000 / 1000.1 / (1 + np.exp(-log_odds))
    assert reconsider(heard[0], log_odds) == pytest.approx(exact)
