"""The one-kernel listing of small linear scans, against enumeration."""

import numpy as np
import pytest

import msbirth
from benchmarks.scenes import cube, observe, ring, targets_in_cube
from msbirth.samplers._listing import list_weighty

FLOOR = 1e-4


def context(kind, measurements, generator):
    def each(draw):
        return [draw(len(rows)) for rows in measurements]

    return {
        "plain": {},
        "association": {"association": each(lambda count: generator.random(count) ** 0.2)},
        "offsets": {"offsets": each(lambda count: generator.choice([-0.5, 0, 0.3], count))},
        "noise": {"noise": each(lambda n: np.eye(3) * generator.uniform(9, 900, (n, 1, 1)))},
    }[kind]


@pytest.mark.parametrize("gated", [False, True])
@pytest.mark.parametrize("kind", ["plain", "association", "offsets", "noise"])
@pytest.mark.parametrize("sensors", [1, 2, 4])
def test_the_listing_is_every_admitted_tuple_above_the_floor(sensors, kind, gated):
    gates = [msbirth.load_plugin("enhancements", "gate")("euclidean", 25.0)] * gated
    birth, generator = cube(sensors, 3, 3, 600.0, enhancements=gates), np.random.default_rng(1)
    total = 0
    for _ in range(4):
        measurements, _ = observe(birth, targets_in_cube(3, 600, generator), generator)
        scan = birth.prepare(measurements, **context(kind, measurements, generator))
        space = birth.space(scan)
        every = msbirth.Exhaustive().sample(space, birth.evaluator).tuples
        weights = birth.evaluator.log_psi(scan, every) + scan.log_unassociated(every)
        expected = every[weights + np.log(birth.rate) > np.log(FLOOR)]
        assert list_weighty(space, FLOOR).tolist() == expected.tolist()
        total += len(expected)
    assert total > 8


def test_a_clump_and_a_nonlinear_scan_are_left_to_the_search():
    generator = np.random.default_rng(0)
    for birth, states in [
        (cube(4, 8), targets_in_cube(8, 5, generator)),
        (ring("radar", 2), np.full((1, 4), 5000.0)),
    ]:
        scan = birth.prepare(observe(birth, states, generator)[0])
        assert list_weighty(birth.space(scan), FLOOR) is None
