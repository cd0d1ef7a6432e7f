import attrs
import numpy as np
import pytest
from hypothesis import strategies as st

import msbirth
from msbirth.testing import _oracle as oracle
from msbirth.testing import cases
from msbirth.testing._stand_ins import as_tuples
from msbirth.testing._variants import gathered, shuffled
from spec.support import (
    RULES,
    VARIED_LINEAR,
    any_mix,
    assert_identical,
    by_tuple,
    for_all,
    oracle_births,
)

# Far from linear, an evaluator's iterations may end differently after a change of rounding.
WELL_POSED = cases(tuples=24) | any_mix(mild=True)


def assert_alike(case, first, second, back=lambda entries: entries, scale=1.0, shift=0.0):
    """The same births once `back` has relabelled the second and its coordinates are undone."""
    tolerance = 1e-6 if case.is_linear else 2e-3
    row_of = {back(entries): row for row, entries in enumerate(as_tuples(second.tuples))}
    assert row_of.keys() == set(as_tuples(first.tuples))
    rows = [row_of[entries] for entries in as_tuples(first.tuples)]
    assert second.log_psi[rows] == pytest.approx(first.log_psi, rel=1e-9, abs=tolerance)
    assert second.existence[rows] == pytest.approx(first.existence, abs=tolerance)
    spread = np.sqrt(np.diagonal(first.covariances, axis1=1, axis2=2))
    assert np.all(
        np.abs((second.means[rows] - shift) / scale - first.means) <= 10 * tolerance * spread
    )
    change = np.abs(second.covariances[rows] / scale**2 - first.covariances)
    assert np.all(change <= 10 * tolerance * spread[:, None] * spread[:, :, None])


@pytest.mark.spec("T1")
@for_all(cases() | VARIED_LINEAR, count=50)
def test_enumeration_gives_the_support(case):
    births, solutions = case.run(), oracle.solve(case)
    tuples = as_tuples(births.tuples)
    assert sorted(tuples) == list(oracle_births(case, "normalized"))
    assert births.log_psi == pytest.approx(
        [solutions[each].log_psi for each in tuples], rel=1e-9, abs=1e-6
    )
    for entries, mean in zip(tuples, births.means, strict=True):
        spread = np.sqrt(np.diagonal(solutions[entries].covariance))
        assert np.all(np.abs(mean - solutions[entries].mean) <= 1e-6 * spread)
    ranks = list(zip(-births.existence, tuples, strict=True))
    assert ranks == sorted(ranks)


@pytest.mark.spec("T2")
@for_all(cases())
def test_a_sensor_that_did_not_look_is_absent(case):
    case = attrs.evolve(case, association=None, offsets=None, noise=None)
    sensors = [*case.sensors, attrs.evolve(case.sensors[0], name="another", detection=0.75)]
    alone = case.run()
    for seen, factor in ((None, 1.0), (np.empty((0, sensors[0].size)), 0.25)):
        joined = attrs.evolve(case, sensors=sensors, measurements=[*case.measurements, seen]).run()
        joined = attrs.evolve(joined, log_psi=joined.log_psi - np.log(factor))
        assert_alike(case, alone, joined, lambda entries: entries[:-1])


@pytest.mark.spec("T3")
@for_all(WELL_POSED | VARIED_LINEAR, st.sampled_from(RULES), count=50)
def test_order_changes_only_labels(case, rule):
    other, back = shuffled(case)
    assert_alike(case, case.run(existence=rule), other.run(existence=rule), back)


def transformed(case, scale, shift):
    """The case in coordinates x' = scale x + shift."""
    place = shift[::2]

    def convert(sensor, values, noise):
        model, changes = sensor.model, {}
        lengths = [not {"bearing", "azimuth", "elevation"} & {name} for name in sensor.columns]
        unit, origin = np.where(lengths, scale, 1.0), 0.0
        if isinstance(model, msbirth.Linear | msbirth.Position):
            origin = model.measure(shift[None])[0]
        for name in ("position", "reference", "velocity", "reference_velocity"):
            if getattr(model, name, None) is not None:
                changes[name] = scale * getattr(model, name) + ("velocity" not in name) * place
        square = np.outer(unit, unit)
        model = attrs.evolve(model, noise_std=None, covariance=square * model.noise, **changes)
        clutter = attrs.evolve(sensor.clutter, bounds=(sensor.clutter.bounds.T * unit + origin).T)
        return (
            attrs.evolve(sensor, model=model, clutter=clutter),
            None if values is None else values * unit + origin,
            None if noise is None else noise * square,
        )

    noise = case.noise or [None] * len(case.sensors)
    sensors, values, noise = zip(*map(convert, case.sensors, case.measurements, noise), strict=True)
    mean, covariance = scale * case.prior.mean + shift, scale**2 * case.prior.covariance
    prior = msbirth.GaussianPrior(mean, covariance=covariance)
    motion = attrs.evolve(case.motion, acceleration_std=scale * case.motion.acceleration_std)
    return attrs.evolve(
        case, sensors=sensors, measurements=values, noise=noise, prior=prior, motion=motion
    )


@pytest.mark.spec("T4")
@for_all(
    WELL_POSED,
    st.sampled_from(RULES),
    st.sampled_from([1.0, 1e-3, 0.3048, 1852.0]),
    st.sampled_from([0.0, 7.0, -1e4]),
    count=50,
)
def test_the_origin_and_the_units_change_only_coordinates(case, rule, scale, distance):
    extent = scale * np.sqrt(case.prior.covariance[0, 0])
    shift = distance * extent * np.array([1, 0, -0.5, 0, 0.1, 0])[: len(case.prior.mean)]
    other = transformed(case, scale, shift)
    assert_alike(
        case, case.run(existence=rule), other.run(existence=rule), scale=scale, shift=shift
    )


@pytest.mark.spec("T5 S2")
@pytest.mark.parametrize(
    "choices",
    [
        {"sampler": msbirth.Seeded(enumerate_below=0), "existence": "posterior"},
        {"sampler": "gibbs", "evaluator": msbirth.SMC(particles=32), "enhancements": ["memoize"]},
    ],
    ids=["seeded", "gibbs"],
)
def test_a_call_is_a_pure_function(choices):
    @for_all(any_mix(), count=20)
    def holds(case):
        birth = case.birth(**choices)
        birth(**gathered(case, np.random.default_rng(0)).arguments)
        used = birth(**case.arguments)
        assert_identical(used, case.run(**choices))
        assert by_tuple(birth(**case.arguments)) == by_tuple(used)

    holds()
