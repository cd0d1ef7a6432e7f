import numpy as np
import pytest
from numpy.testing import assert_allclose

import msbirth
from msbirth import association_from_hypotheses


def test_a_measurement_gets_the_weight_of_the_hypotheses_that_use_it():
    assignments = [[[1, 2], [3, 0]], [[1, 0], [-1, -1]], []]
    first, second = association_from_hypotheses([5, 3, 2], assignments, [3, 2])
    assert_allclose(first, [0.8, 0, 0.5])
    assert_allclose(second, [0, 0.5])


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("scale", [1, 1e308, 1e-308])
def test_it_agrees_with_the_definition(seed, scale):
    generator, counts = np.random.default_rng(seed), [4, 0, 7]
    weights = generator.random(30)
    assignments = [
        np.transpose([generator.permutation(np.arange(-4, count + 1))[:tracks] for count in counts])
        for tracks in generator.integers(0, 5, len(weights))
    ]
    found = association_from_hypotheses(scale * weights, assignments, counts)
    for sensor, count in enumerate(counts):
        used = [[j + 1 in table[:, sensor] for table in assignments] for j in range(count)]
        assert_allclose(found[sensor], [weights[row].sum() / weights.sum() for row in used])


def test_rounding_never_lifts_a_certain_measurement_above_one():
    for size in range(1, 40):
        (found,) = association_from_hypotheses(np.ones(size), [[[1]]] * size, [1])
        assert 1 - 1e-12 < found[0] <= 1


def test_minus_infinity_marks_an_absent_track():
    assert_allclose(association_from_hypotheses([1], [[[-np.inf], [2.0]]], [2]), [[0, 1]])


@pytest.mark.parametrize(
    ("weights", "assignments", "counts", "message"),
    [
        ([-3.2, -0.1], [[], []], [1], "not logarithms"),
        ([np.nan], [[]], [1], "NaN"),
        ([0], [[]], [1], "positive"),
        ([], [], [1], "positive"),
        ([[1]], [[]], [1], "shape"),
        ([1, 1], [[]], [1], "2 weights but 1 assignments"),
        ([1], [[1, 0]], [1, 1], r"hypothesis 0 must have shape \(tracks, 2\)"),
        ([1, 1], [[], [[0, 3]]], [5, 2], "hypothesis 1 has the entry 3 for sensor 1"),
        ([1], [[[1.5]]], [2], "entry 1.5"),
        ([1], [[[np.nan]]], [2], "entry nan"),
        ([1, 1], [[[2]], [[2], [2]]], [2], "hypothesis 1 gives measurement 2 of sensor 0"),
        ([1], [[]], [-1], "counts"),
    ],
)
def test_bad_input_is_named(weights, assignments, counts, message):
    with pytest.raises(msbirth.InputError, match=message):
        association_from_hypotheses(weights, assignments, counts)
