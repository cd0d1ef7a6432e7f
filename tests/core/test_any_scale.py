"""Finite, valid input of any scale gives finite, valid births."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import msbirth

SCALES = st.integers(-40, 40).map(lambda power: 10.0**power) | st.sampled_from([0.1, 1.0, 30.0])
CHANCES = st.sampled_from([0.0, 1e-300, 1e-9, 0.5, 0.9, 1 - 1e-12, 1.0])
KINDS = {"position": 2, "bearing-range": 2, "bearing": 1, "range": 1, "tdoa": 1, "range-rate": 1}


@st.composite
def problems(draw):
    generator = np.random.default_rng(draw(st.integers(0, 1000)))
    extent = draw(SCALES)
    centre, speed = extent * draw(st.sampled_from([0, 1, 1e9])), draw(SCALES)
    prior = draw(
        st.sampled_from(
            [
                msbirth.UniformPrior([[centre - extent, centre + extent]] * 2, speed),
                msbirth.GaussianPrior([centre, 0] * 2, [extent, speed] * 2),
            ]
        )
    )
    sensors, measurements, states = [], [], prior.sample(2, generator)
    for index, kind in enumerate(
        draw(st.lists(st.sampled_from(list(KINDS)), min_size=1, max_size=4))
    ):
        settings = {"noise_std": [draw(SCALES | st.just(max(extent / 100, 1e-40)))] * KINDS[kind]}
        if kind != "position":
            settings["position"] = centre + draw(SCALES | st.just(extent)) * generator.normal(
                size=2
            )
        if kind == "tdoa":
            settings["reference"] = [centre, centre]
        model = msbirth.load_plugin("models", kind)(**settings)
        clutter = msbirth.UniformClutter(
            draw(SCALES | st.just(0)), [[0, draw(SCALES)]] * KINDS[kind]
        )
        sensors.append(msbirth.Sensor(str(index), model, detection=draw(CHANCES), clutter=clutter))
        stray = draw(SCALES) * generator.normal(size=(1, KINDS[kind]))
        measurements.append(np.concatenate([model.measure(states), stray]))
    birth = msbirth.AdaptiveBirth(
        sensors,
        prior,
        msbirth.ConstantVelocity(acceleration_std=draw(SCALES)),
        rate=draw(SCALES),
        evaluator=draw(st.sampled_from([None, "laplace", msbirth.SMC(64)])),
        sampler=draw(st.sampled_from([msbirth.Seeded(enumerate_below=0), msbirth.Gibbs(3, 2)])),
        existence=draw(st.sampled_from(["posterior", "normalized"])),
        enhancements=draw(st.sampled_from([[], ["gate"], ["memoize", "preprune"]])),
    )
    association = [[0, draw(CHANCES), 0] for _ in sensors]
    offsets = draw(st.sampled_from([None, generator.uniform(-1, 1, len(sensors))]))
    return birth, measurements, association, offsets


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(problems())
def test_no_nan_no_negative_variance_and_existence_is_a_probability(problem):
    birth, measurements, association, offsets = problem
    born = birth(measurements, association, offsets=offsets)
    for result in (born, born.disjoint(0).predict()):
        assert ((result.existence >= 0) & (result.existence <= 1)).all()
        assert np.isfinite(result.log_psi).all()
        assert np.isfinite(result.means).all()
        assert np.isfinite(result.covariances).all()
        assert (np.diagonal(result.covariances, axis1=1, axis2=2) >= 0).all()
        assert np.isfinite(result.particles(4)[0]).all()
