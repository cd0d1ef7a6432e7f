"""What the property tests share: how many scans they try, and views of births and chains."""

import os
from functools import reduce

import attrs
import numba
import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

import msbirth
from msbirth.testing import _oracle as oracle
from msbirth.testing import cases
from msbirth.testing._simulate import MODELS
from msbirth.testing._stand_ins import as_array, as_tuples
from msbirth.testing._vary import NOT_LINEAR, enriched, features_for

EFFORT = float(os.environ.get("MSBIRTH_EFFORT", "1"))
RULES = ("normalized", "posterior")
VARIED_LINEAR = cases(tuples=24).map(
    lambda case: enriched(
        case, features_for(case.seed).difference(NOT_LINEAR), np.random.default_rng(case.seed)
    )
)


def any_mix(tuples=24, mild=False):
    """Scans of any built-in sensors. As plain Python, their kernels can afford only easy ones."""
    if numba.config.DISABLE_JIT:
        tuples, mild = 4, True
    return cases(MODELS, tuples=tuples, mild=mild)


def for_all(*strategies, count=40):
    """Hypothesis' `given`, seeded, on `count` examples times the effort."""
    seeded = settings(
        max_examples=max(4, round(count * EFFORT)),
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
    return lambda test: seeded(given(*strategies)(test))


def results(function, *strategies, count=40):
    """Run a property, and return what it returned each time."""
    returned = []

    @for_all(st.tuples(*strategies), count=count)
    def run(arguments):
        returned.append(function(*arguments))

    run()
    return returned


def ever(bites, *strategies, count=40):
    """Run a property, and say whether it bit in any scan. If not at first, try many more."""
    counts = (count * factor for factor in (1, 4, 16, 64))
    return any(any(results(bites, *strategies, count=each)) for each in counts)


def without_limits(case):
    """No p_D of 1 and no clutter of 0, whose factors of 1e100 leave nothing to compare."""
    sensors = [
        attrs.evolve(
            sensor,
            detection=min(sensor.detection, 0.9),
            clutter=attrs.evolve(sensor.clutter, rate=max(sensor.clutter.rate, 0.1)),
        )
        for sensor in case.sensors
    ]
    return attrs.evolve(case, sensors=sensors, max_existence=1.0)


def by_tuple(births, field="existence"):
    return dict(zip(as_tuples(births.tuples), getattr(births, field), strict=True))


def oracle_births(case, rule, weights=None):
    """The existence of each birth by the oracle, from these log weights or from all."""
    weights = oracle.log_weights(case) if weights is None else weights
    return oracle.births(case, getattr(oracle, rule)(weights, case.rate))


def usage(births):
    """For each measurement, the total existence of the tuples that hold it."""
    return np.concatenate(
        [np.bincount(column, births.existence, minlength=1)[1:] for column in births.tuples.T]
    )


def own_log_psi(case, **choices):
    """The evaluator's values, for scans whose ψ̄ has no closed form."""
    values = case.birth(**choices).log_psi(tuples=case.tuples, **case.arguments)
    return dict(zip(case.tuples, values, strict=True))


def assert_identical(first, second, rows=slice(None)):
    for field in ("tuples", "existence", "log_psi", "means", "covariances"):
        np.testing.assert_array_equal(getattr(first, field), getattr(second, field)[rows], field)


def steps(case, states, enhancements=()):
    """Each sensor's transition matrix over `states`, from the real sampler's conditionals."""
    birth = case.birth(enhancements=enhancements)
    space, place = (
        birth.space(birth.prepare(**case.arguments)),
        {J: n for n, J in enumerate(states)},
    )
    matrices = np.zeros((len(case.sensors), len(states), len(states)))
    for row, entries in enumerate(as_array(states, len(case.counts))):
        for sensor in range(len(case.sensors)):
            conditional = msbirth.Gibbs().conditional(space, birth.evaluator, entries, sensor)
            for j in np.flatnonzero(conditional):
                moved = (*states[row][:sensor], j, *states[row][sensor + 1 :])
                matrices[sensor, row, place[moved]] = conditional[j]
    return matrices


def sweep(matrices, order):
    return reduce(np.matmul, matrices[list(order)])


def is_irreducible(matrices):
    return connected_components(matrices.sum(axis=0) > 0, connection="strong")[0] == 1
