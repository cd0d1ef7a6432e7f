import csv
import runpy
from datetime import datetime
from itertools import permutations

import attrs
import numpy as np
import pytest

from msbirth import InputError
from msbirth.tracking import gospa, mot_scores, ospa, ospa2


def random_sets(seed):
    generator = np.random.default_rng(seed)
    return [generator.uniform(0, 300, (generator.integers(1, 6), 2)) for _ in range(2)]


def random_tracks(generator, scans=20):
    return [
        {
            key: 150 * key + generator.normal(0, 60, 3)
            for key in range(6)
            if generator.random() < 0.7
        }
        for _ in range(scans)
    ]


@pytest.mark.parametrize("order", [1, 2, 3.5])
@pytest.mark.parametrize("seed", range(8))
def test_ospa_is_the_best_of_all_assignments(seed, order):
    small, large = sorted(random_sets(seed), key=len)
    best = min(
        (np.minimum(np.linalg.norm(small - large[list(chosen)], axis=1), 100) ** order).sum()
        for chosen in permutations(range(len(large)), len(small))
    )
    expected = ((best + 100**order * (len(large) - len(small))) / len(large)) ** (1 / order)
    assert ospa(small, large, cutoff=100, order=order) == pytest.approx(expected)
    assert ospa(large, small, cutoff=100, order=order) == pytest.approx(expected)


def test_empty_sets():
    assert ospa([], {}) == 0
    assert ospa([], [[1, 2]]) == 200
    assert gospa([], []).distance == 0
    assert gospa(np.empty((0, 2)), [[1, 2], [3, 4]]).missed == 200
    assert ospa2([{}, {}], [{}, {"a": [0, 0]}]).tolist() == [0, 200]


def test_gospa_splits_into_its_parts():
    result = gospa([[3, 4], [500, 0], [900, 0]], [[0, 0], [0, 700]], cutoff=10, order=2)
    assert (result.localization, result.missed, result.false) == pytest.approx((25, 50, 100))
    assert result.distance == pytest.approx(175**0.5)


def test_only_ospa2_sees_a_broken_track():
    truth = [{"a": [0, 0]}] * 4
    broken = [{1: [0, 0]}] * 2 + [{2: [0, 0]}] * 2
    assert ospa2(broken, truth, window=1).tolist() == [0, 0, 0, 0]
    assert ospa2(broken, truth, window=2) == pytest.approx([0, 0, (100 + 200) / 2, 0])


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("seed", range(4))
def test_against_stone_soup(seed, order):
    metrics = pytest.importorskip("stonesoup.metricgenerator.ospametric")
    from stonesoup.types.state import State

    found, true = random_sets(seed)
    states = [[State(point, datetime(2020, 1, 1)) for point in points] for points in (found, true)]
    theirs = metrics.OSPAMetric(c=100, p=order).compute_OSPA_distance(*states).value
    assert ospa(found, true, cutoff=100, order=order) == pytest.approx(theirs)
    theirs = metrics.GOSPAMetric(c=100, p=order).compute_gospa_metric(*states)[0].value
    ours = gospa(found, true, cutoff=100, order=order)
    assert (ours.distance, ours.localization, ours.missed, ours.false) == pytest.approx(
        [theirs[part] for part in ("distance", "localisation", "missed", "false")]
    )


def test_against_the_shared_scorer(shared, tmp_path):
    generator = np.random.default_rng(0)
    found, true = random_tracks(generator), random_tracks(generator)
    for key, scans in (("track", found), ("id", true)):
        rows = [(time, name, *at) for time, scan in enumerate(scans) for name, at in scan.items()]
        with (tmp_path / key).open("w", newline="") as file:
            csv.writer(file).writerows([("time", key, *"xyz"), *rows])
    score = runpy.run_path(str(shared / "tools" / "score.py"))["score_tracks"]
    theirs = score(tmp_path / "track", tmp_path / "id")
    assert ospa2(found, true).mean() == pytest.approx(theirs["ospa2"])
    assert np.mean(list(map(ospa, found, true))) == pytest.approx(theirs["ospa"])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: ospa([[0, 0]], [[0, 0, 0]]), "2 axes"),
        (lambda: ospa([[0, np.nan]], []), "NaN"),
        (lambda: ospa([0, 0], []), "one position a row"),
        (lambda: gospa([], [], cutoff=0), "cutoff"),
        (lambda: gospa([], [], order=0.5), "order"),
        (lambda: ospa2([], [], window=0), "window"),
        (lambda: ospa2([{}], [{}, {}]), "same scans"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


@pytest.mark.parametrize("seed", range(6))
def test_mota_and_idf1_are_those_of_py_motmetrics(seed):
    motmetrics = pytest.importorskip("motmetrics")
    generator, reference = np.random.default_rng(seed), motmetrics.MOTAccumulator(auto_id=True)
    places, names, tracks, truth = generator.uniform(0, 4, (7, 2)), np.arange(7), [], []
    for _ in range(40):
        places = places + generator.normal(0, 0.3, (7, 2))
        names = np.where(generator.random(7) < 0.05, generator.permutation(names) + 7, names)
        seen = places + generator.normal(0, 0.5, (7, 2))
        truth.append({n: places[n] for n in range(6) if generator.random() < 0.9})
        tracks.append({int(names[n]): seen[n] for n in range(7) if generator.random() < 0.8})
        targets, found = (np.reshape(list(each[-1].values()), (-1, 2)) for each in (truth, tracks))
        apart = np.linalg.norm(targets[:, None] - found, axis=2)
        reference.update(list(truth[-1]), list(tracks[-1]), np.where(apart <= 1, apart, np.nan))
    wanted = motmetrics.metrics.create().compute(
        reference, metrics=["mota", "idf1", "num_switches"]
    )
    assert attrs.astuple(mot_scores(tracks, truth, radius=1)) == pytest.approx(
        wanted.iloc[0].tolist()
    )
