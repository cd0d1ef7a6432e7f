"""Bad input raises an error that names the sensor and the cause."""

import numpy as np
import pytest

import msbirth
from benchmarks.scenes import cube, ring, square
from msbirth import InputError, PluginError

GOOD = [[[1.0, 2.0]], [[1.0, 2.0]]]
CLUTTER = msbirth.UniformClutter(1, [[0, 1]] * 2)
POSITION = msbirth.Position(noise_std=[1, 1])


def pair(**choices):
    return square(2, 100, 0.9, 1, 1, **choices)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"measurements": GOOD[:1]}, "one item for each of the 2 sensors; got 1"),
        ({"measurements": [GOOD[0], [[1, 2, 3]]]}, r"'s1'.*shape \(m, 2\)"),
        ({"measurements": [GOOD[0], [1, 2]]}, r"'s1'.*shape \(m, 2\)"),
        ({"measurements": [GOOD[0], [[1, 2], [3]]]}, "'s1'.*rectangular"),
        ({"measurements": [GOOD[0], [[1, 2], [3, np.nan]]]}, "'s1'.*NaN in row 1"),
        ({"measurements": [[[np.inf, 0]], GOOD[0]]}, "'s0'.*finite"),
        ({"measurements": [[["a", "b"]], GOOD[0]]}, "'s0'.*real numbers"),
        ({"measurements": {"s11": GOOD[0]}}, "did you mean 's1'"),
        ({"association": [[0.5], [1.5]]}, r"'s1'.*\[0, 1\]; got 1.5"),
        ({"association": [[np.nan], [0]]}, "'s0'.*NaN"),
        ({"association": [[0.5, 0.5], [0]]}, r"'s0'.*shape \(1,\)"),
        ({"offsets": [np.nan, 0]}, "'s0'.*offsets.*NaN"),
        ({"noise": [None, [[1, 2], [2, 1]]]}, "'s1'.*not positive definite"),
        ({"poses": [None, (0, 0, 0)]}, "'s1'.*no site to move"),
        ({"scan": -1}, "scan must be a whole number"),
    ],
)
def test_a_bad_call(arguments, message):
    with pytest.raises(InputError, match=message):
        pair()(**{"measurements": GOOD, **arguments})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"detection": 1.2}, r"detection probability.*\[0, 1\]"),
        ({"model": msbirth.Position(covariance=[[1, 2], [2, 1]])}, "not positive definite"),
        ({"model": msbirth.Position(covariance=[[1, 0.5], [0, 1]])}, "not symmetric"),
        ({"model": msbirth.Position(noise_std=[1, 0])}, "positive"),
        ({"model": msbirth.Position(noise_std=[1, 1, 1])}, "clutter bounds must have shape"),
        ({"coverage": [[1, 0], [0, 1]]}, "each low below its high"),
    ],
)
def test_a_bad_sensor(arguments, message):
    with pytest.raises(InputError, match=f"'left'.*{message}"):
        msbirth.Sensor(
            "left", **{"model": POSITION, "detection": 0.9, "clutter": CLUTTER, **arguments}
        )


@pytest.mark.parametrize(
    ("part", "message"),
    [
        ({"detection": lambda states: np.full(len(states), 2.0)}, r"\[0, 1\]"),
        ({"clutter": lambda rows: -np.ones(len(rows))}, "not negative"),
        ({"model": msbirth.Nonlinear(lambda states: states, noise_std=[1, 1])}, "shape"),
        ({"model": msbirth.Nonlinear(lambda x: x[:, :2] * np.nan, noise_std=[1, 1])}, "NaN"),
        ({"model": msbirth.BearingRange(noise_std=[1, 1])}, "no pose"),
    ],
)
def test_a_model_that_fails_in_use(part, message):
    sensor = msbirth.Sensor(
        "left", **{"model": POSITION, "detection": 0.9, "clutter": CLUTTER, **part}
    )
    with pytest.raises(InputError, match=f"'left'.*{message}"):
        msbirth.AdaptiveBirth([sensor], pair().prior, rate=1)(GOOD[:1])


def test_models_that_do_not_fit_together():
    flat, solid = pair(), cube(2, 1)
    with pytest.raises(InputError, match=r"'s0'.*only 4"):
        msbirth.AdaptiveBirth(solid.sensors, flat.prior, rate=1)
    with pytest.raises(InputError, match="motion's F and Q"):
        msbirth.AdaptiveBirth(flat.sensors, flat.prior, solid.motion, rate=1)
    with pytest.raises(InputError, match="2 sensors are named 's0'"):
        msbirth.AdaptiveBirth([flat.sensors[0]] * 2, flat.prior, rate=1)


def test_an_evaluator_that_cannot_serve_says_which_can():
    with pytest.raises(InputError, match=r"'s0' is not linear.*'laplace', 'smc'"):
        ring("radar", evaluator="gaussian")


@pytest.mark.parametrize("tuples", [[[2, 0]], [[-1, 0]], [[0.5, 0]], [[1, 1, 1]]])
def test_a_tuple_outside_the_scan(tuples):
    with pytest.raises(InputError, match="tuple"):
        pair().log_psi(GOOD, tuples)


def test_limits_refuse_before_allocating():
    many = np.broadcast_to([1.0, 2.0], (10**10, 2))
    with pytest.raises(InputError, match="limit of 1,000,000"):
        pair()([many, many])
    with pytest.raises(InputError, match="exhaustive sampler's limit"):
        cube(16, 1, sampler="exhaustive")([np.zeros((100, 3))] * 16)
    with pytest.raises(InputError, match="steps"):
        pair(sampler=msbirth.Gibbs(10**9, 10**3))(GOOD)
    with pytest.raises(InputError, match="particles"):
        msbirth.SMC(10**10)


class Faulty:
    name, truncation = "faulty", msbirth.Unchanged()

    def __init__(self, hook, answer):
        setattr(self, hook, msbirth.hookimpl(lambda: answer()))


@pytest.mark.parametrize(
    ("hook", "answer", "message"),
    [
        ("filter_measurements", lambda: np.ones(7, bool), r"mask of shape \(2,\)"),
        ("filter_measurements", lambda: np.array([0, 1]), "boolean mask"),
        ("gate_pairs", lambda: msbirth.AllowedPairs([[0, 2]]), "numbers below 2"),
        ("gate_pairs", lambda: [[0, 1]], "AllowedPairs"),
        ("wrap_evaluator", lambda: 3, "no evaluator"),
        ("filter_components", lambda: 1 / 0, "ZeroDivisionError"),
        ("filter_component", lambda: None, "unknown hook"),
    ],
)
def test_a_faulty_plugin_is_named(hook, answer, message):
    with pytest.raises(PluginError, match=f"'faulty'.*{message}"):
        pair(enhancements=[Faulty(hook, answer)])(GOOD)


def test_a_misspelt_name_gets_the_nearest():
    with pytest.raises(InputError, match="did you mean 'memoize'"):
        pair(enhancements=["memoise"])
