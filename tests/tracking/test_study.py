import pytest
from scipy import stats

from msbirth.tracking._study import Job, Run, compare


def run(variant, seed, evaluations, ospa2):
    return Run(
        Job(1, seed, variant), [evaluations], [0], [ospa2], evaluations / 10, evaluations + 100
    )


def test_variants_are_paired_by_seed():
    before, after = [10.0, 50.0, 90.0], [11.0, 53.0, 90.5]
    runs = [run("baseline", seed, 100 * (seed + 1), before[seed]) for seed in (0, 1, 2)]
    runs += [run("gate", seed, 25 * (seed + 1), after[seed]) for seed in (2, 0, 1)]
    result = compare(runs, "gate")
    assert result.evaluations == pytest.approx((75, 0))
    assert result.birth_time == pytest.approx((75, 0))
    assert result.total_time.mean == pytest.approx((37.5 + 50 + 56.25) / 3)
    mean, margin = result.ospa2_change
    expected = stats.ttest_rel(after, before).confidence_interval(0.95)
    assert (mean - margin, mean + margin) == pytest.approx(tuple(expected))
