from itertools import permutations

import attrs
import numpy as np
import pytest
from scipy.stats import binom

import msbirth
from msbirth.testing import _oracle as oracle
from msbirth.testing import cases
from msbirth.testing._stand_ins import as_tuples
from spec.support import (
    any_mix,
    by_tuple,
    ever,
    for_all,
    is_irreducible,
    oracle_births,
    own_log_psi,
    steps,
    sweep,
    without_limits,
)

CHAINS, FALSE_ALARM = 20_000, 1e-9
MILD = cases(tuples=24, mild=True).map(without_limits)


def weights_of(case):
    return oracle.log_weights(case, None if case.is_linear else own_log_psi(case))


def visits(case, sampler, evaluator=None):
    birth = case.birth()
    space = birth.space(birth.prepare(**case.arguments))
    return sampler.visits(space, evaluator or birth.evaluator)


@pytest.mark.spec("K1")
@for_all(cases(tuples=24) | any_mix())
def test_the_conditionals_are_those_of_the_target(case):
    weights = weights_of(case)
    states = list(weights)
    for sensor, matrix in enumerate(steps(case, states)):
        others = [entries[:sensor] + entries[sensor + 1 :] for entries in states]
        for row, rest in zip(matrix, others, strict=True):
            line = {J: weights[J] for J, other in zip(states, others, strict=True) if other == rest}
            conditional = oracle.target(line)
            assert row == pytest.approx([conditional.get(J, 0) for J in states], abs=1e-8)


@pytest.mark.spec("K2")
@for_all(cases(tuples=24) | MILD)
def test_the_kernel_leaves_the_target_invariant(case):
    target = oracle.target(oracle.log_weights(case))
    matrices, law = steps(case, list(target)), np.array(list(target.values()))
    for matrix in matrices:
        flow = law[:, None] * matrix
        np.testing.assert_allclose(flow, flow.T, atol=1e-9)
    for order in permutations(range(len(matrices))):
        np.testing.assert_allclose(law @ sweep(matrices, order), law, atol=1e-9)


@pytest.mark.spec("K3")
@for_all(MILD)
def test_the_chain_is_irreducible_and_aperiodic(case):
    target = oracle.target(oracle.log_weights(case))
    matrices = steps(case, list(target))
    assert is_irreducible(matrices)
    limit = sweep(matrices, range(len(matrices)))
    for _ in range(60):
        limit = limit @ limit
        limit /= limit.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(limit, [list(target.values())] * len(target), atol=1e-7)


def is_plausible(counts, law):
    """Whether every count is within its binomial law's range, by Bonferroni's bound."""
    low, high = binom.interval(1 - FALSE_ALARM / law.size, CHAINS, law.clip(0, 1))
    return bool(((low <= counts) & (counts <= high)).all())


@pytest.mark.spec("K4")
@pytest.mark.compiled
def test_the_compiled_chain_has_the_law_of_the_kernel():
    def rejects_a_wrong_law(case):
        states = list(oracle.log_weights(case))
        matrices = steps(case, states)
        sweeps = [sweep(matrices, order) for order in permutations(range(len(matrices)))]
        laws = np.array(
            [np.mean([np.linalg.matrix_power(P, n)[0] for P in sweeps], axis=0) for n in (1, 2, 3)]
        )
        chains = visits(case, msbirth.Gibbs(chains=CHAINS, sweeps=3))
        counts = np.array([(chains == entries).all(axis=2).sum(axis=0) for entries in states]).T
        assert (counts.sum(axis=1) == CHAINS).all()
        assert is_plausible(counts, laws)
        tilted = laws * (1 + 0.1 * (-1) ** np.arange(len(states)))
        return not is_plausible(counts, tilted / tilted.sum(axis=1, keepdims=True))

    assert ever(rejects_a_wrong_law, MILD | cases(tuples=24), count=16)


@attrs.frozen
class InNumPy:
    """Hides a compiled evaluator from the sampler."""

    inner: msbirth.Evaluator

    def log_psi(self, scan, tuples):
        return self.inner.log_psi(scan, tuples)

    def densities(self, scan, tuples):
        return self.inner.densities(scan, tuples)


@pytest.mark.spec("K5")
@for_all(cases() | any_mix())
def test_a_numpy_evaluator_gives_the_same_chain(case):
    sampler, hidden = msbirth.Gibbs(chains=8, sweeps=3), InNumPy(case.evaluator)
    np.testing.assert_array_equal(visits(case, sampler, hidden), visits(case, sampler))


@pytest.mark.spec("K6")
@for_all(cases() | MILD)
def test_visits_choose_the_tuples_and_psi_weighs_them(case):
    sampler, weights = msbirth.Gibbs(chains=5, sweeps=3), oracle.log_weights(case)
    seen = {case.tuples[0], *as_tuples(visits(case, sampler).reshape(-1, len(case.sensors)))}
    expected = oracle_births(case, "normalized", {entries: weights[entries] for entries in seen})
    assert by_tuple(case.run(sampler=sampler)) == pytest.approx(expected, rel=1e-6, abs=1e-300)
