import msbirth
from msbirth.testing import parametrize_with_checks
from msbirth_exclusion_zone import ExclusionZone


@parametrize_with_checks([ExclusionZone])
def test_conformance(check):
    check()


def test_only_the_target_outside_the_zone_is_born():
    region = [[-1000, 1000], [-1000, 1000]]
    model, clutter = msbirth.Position(noise_std=[5, 5]), msbirth.UniformClutter(2, region)
    birth = msbirth.AdaptiveBirth(
        [msbirth.Sensor(name, model, detection=0.9, clutter=clutter) for name in "ab"],
        msbirth.GaussianPrior([0, 0, 0, 0], [600, 10, 600, 10]),
        rate=1.0,
        enhancements=[ExclusionZone([[0, 500], [0, 500]])],
    )
    born = birth([[[250, 250], [-400, 100]], [[252, 247], [-403, 104]]])
    assert born.disjoint().tuples.tolist() == [[2, 2]]
