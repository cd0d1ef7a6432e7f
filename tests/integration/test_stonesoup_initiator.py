"""The initiator, called directly."""

import pickle
import subprocess
import sys
from datetime import timedelta

import numpy as np
import pytest

pytest.importorskip("stonesoup")

from numpy.testing import assert_allclose, assert_array_equal
from stonesoup.initiator import Initiator
from stonesoup.plugins.msbirth import MultiSensorInitiator, MultiSensorParticleInitiator
from stonesoup.sensor.radar.radar import RadarBearingRange, RadarRotatingBearingRange
from stonesoup.serialise import YAML
from stonesoup.types.array import StateVector
from stonesoup.types.detection import Detection, MissedDetection
from stonesoup.types.state import GaussianState, ParticleState
from stonesoup.types.track import Track

import msbirth
from integration.soup_scenes import (
    PRIOR,
    SITES,
    START,
    at,
    detect,
    initiator,
    passive,
    place,
    position,
    radar,
    seen,
    simulate,
)

FIRST, SECOND = [300, 5, -200, 0], [-500, 0, 400, 5]
# Dense enough that a pair of detections leaves the existence well inside (0, 1).
DOUBTFUL = {"clutter_spatial_density": 3e-6, "existence_threshold": 0.001}


def places(tracks):
    return sorted(place(track).tolist() for track in tracks)


def existence(detections, **options):
    (track,) = initiator(**{**DOUBTFUL, **options}).initiate(detections, START)
    return track.metadata["existence"]


def exact_existence(detection, clutter, silent=()):
    """Of a target that two `position` sensors both see at the prior's mean."""
    missed = np.prod([1 - probability for probability in silent])
    ratios = np.divide(detection, clutter)
    alone = missed * ratios * np.subtract(1, detection)[::-1] / (2 * np.pi * (1e6 + 25))
    both = missed * ratios.prod() / (2 * np.pi * 50) / (2 * np.pi * (1e6 + 12.5))
    return (both + (alone * (1 + alone[::-1])).max()) / (both + (1 + alone).prod())


def python(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.parametrize("make", [radar, passive, position])
def test_each_target_gets_one_track_with_its_detections(make):
    models = [make(site) for site in SITES]
    first, second = seen(models, FIRST), seen(models, SECOND)
    stray = detect(models[0], [900, 0, -1500, 0])
    started = MultiSensorInitiator(
        prior_state=PRIOR, prob_detect=0.9, clutter_spatial_density=1e-4, birth_rate=1.0
    )
    assert isinstance(started, Initiator)
    tracks = sorted(started.initiate(first | second | {stray}, START), key=lambda t: -place(t)[0])
    assert_allclose([place(track) for track in tracks], [[300, -200], [-500, 400]], atol=1)
    assert [set(track.metadata["detections"]) for track in tracks] == [first, second]
    assert all(0.95 < track.metadata["existence"] <= 1 for track in tracks)
    assert all(track.timestamp == START and track.hypothesis for track in tracks)


def test_no_detections_give_no_tracks():
    assert initiator().initiate(set(), START) == set()


def test_the_existence_is_exact_and_the_threshold_acts_on_it():
    detections, dense = seen([position(0), position(1)], [0] * 4), 2e-5
    expected = exact_existence([0.9, 0.9], [dense, dense])
    assert 0.1 < expected < 0.9
    assert_allclose(existence(detections, clutter_spatial_density=dense), expected, rtol=1e-3)
    strict = initiator(clutter_spatial_density=dense, existence_threshold=expected + 0.01)
    assert not strict.initiate(detections, START)


@pytest.mark.parametrize("form", ["list", "by model", "by name"])
def test_each_sensor_has_its_own_settings_and_a_silent_one_counts(form):
    models = dict(zip("abc", map(position, SITES), strict=False))
    detection, clutter = [0.9, 0.6, 0.97], [3e-6, 8e-6, 1.0]
    keys = {"by model": models.values(), "by name": models}.get(form)
    options = {
        "sensors": models if form == "by name" else list(models.values()),
        "prob_detect": dict(zip(keys, detection, strict=True)) if keys else detection,
        "clutter_spatial_density": dict(zip(keys, clutter, strict=True)) if keys else clutter,
    }
    found = existence(seen([models["a"], models["b"]], [0] * 4), **options)
    assert_allclose(found, exact_existence(detection[:2], clutter[:2], [0.97]), rtol=1e-3)


def test_a_missed_detection_tells_of_a_silent_sensor():
    detections = seen([position(0), position(1)], [0] * 4)
    detections.add(MissedDetection(timestamp=START, measurement_model=position(2)))
    assert_allclose(existence(detections), exact_existence([0.9] * 2, [3e-6] * 2, [0.9]), rtol=1e-3)


def test_a_sensor_does_not_miss_what_is_out_of_its_view():
    shared = {"ndim_state": 4, "position_mapping": (0, 2), "noise_covar": np.diag([1e-5, 25])}
    watching = [RadarBearingRange(position=StateVector(site), **shared) for site in SITES[:2]]
    detections = seen([sensor.measurement_model for sensor in watching], FIRST)

    def existence_with(kind, **options):
        third = kind(position=StateVector([-1000, -200]), **shared, **options)
        return existence(detections, sensors=[*watching, third], clutter_spatial_density=0.02)

    def rotating(centre):
        options = {"dwell_centre": StateVector([centre]), "rpm": 0, "fov_angle": 0.5}
        return existence_with(RadarRotatingBearingRange, **options)

    unopposed = existence(detections, clutter_spatial_density=0.02)
    assert_allclose(existence_with(RadarBearingRange, max_range=1000), unopposed, rtol=0.02)
    assert_allclose(rotating(2.0), unopposed, rtol=0.02)
    assert existence_with(RadarBearingRange, max_range=2000) < unopposed - 0.2
    assert rotating(0.0) < unopposed - 0.2


def test_a_metadata_key_tells_apart_sensors_that_share_a_model():
    model = position(0)
    detections = {detect(model, FIRST, source=name) for name in "abc"}
    assert not initiator().initiate(detections, START)
    for detection in detections:
        detection.measurement_model = None
    keyed = initiator(sensor_key="source", measurement_model=model)
    assert len(keyed.initiate(detections, START)) == 1


def test_a_named_sensor_may_make_a_new_model_for_each_detection():
    detections = {detect(position(0), [0] * 4, source=name) for name in "ab"}
    detections |= {detect(position(0), [900 * k, 0, 700, 0], source="a") for k in (-1, 1)}
    found = existence(detections, sensor_key="source")
    assert_allclose(found, exact_existence([0.9] * 2, [3e-6] * 2), rtol=1e-3)


def test_equal_models_at_one_site_are_one_sensor():
    assert not initiator().initiate(seen([radar(SITES[0]), radar(SITES[0])], FIRST), START)


def test_a_sensor_may_move_between_its_detections():
    targets = [[100 * index, 0, -150 * index, 0] for index in range(6)]
    detections = {
        detect(radar((x + 3 * index, y)), target, source=name)
        for name, (x, y) in zip("ab", SITES, strict=False)
        for index, target in enumerate(targets)
    }
    tracks = initiator(sensor_key="source").initiate(detections, START)
    assert_allclose(places(tracks), np.array(targets)[:, ::2], atol=1)


def test_bearings_that_cross_in_two_ways_start_no_track():
    models = [passive((-1000, -1500)), passive((1000, -1500)), passive((-1500, 900))]
    targets = [-150, 0, 0, 0], [150, 0, 0, 0]
    assert not initiator().initiate(seen(models[:2], *targets), START)
    assert len(initiator().initiate(seen(models, *targets), START)) == 2


def test_min_sensors():
    detections = seen([radar(SITES[0])], FIRST)
    assert not initiator(clutter_spatial_density=1e-7).initiate(detections, START)
    assert initiator(clutter_spatial_density=1e-7, min_sensors=1).initiate(detections, START)
    assert not initiator(min_sensors=3).initiate(seen(map(radar, SITES[:2]), FIRST), START)


def test_tracks_from_elsewhere_are_not_started_again():
    track = Track([GaussianState(FIRST, 25 * np.eye(4), START)])
    detections = seen(map(radar, SITES), FIRST, SECOND)
    tracks = initiator().initiate(detections, START, tracks={track})
    assert_allclose(places(tracks), [[-500, 400]], atol=1)


def test_tracks_that_no_tracker_took_up_do_not_block_the_next_call():
    started, detections = initiator(), seen(map(radar, SITES), FIRST, SECOND)
    assert places(started.initiate(detections, START)) == places(
        started.initiate(detections, START)
    )


@pytest.mark.parametrize("kind", [MultiSensorInitiator, MultiSensorParticleInitiator])
@pytest.mark.parametrize("make", [radar, passive, position])
def test_the_order_of_the_detections_changes_no_bit(make, kind):
    targets = [(0, 0, FIRST), (0, 0, SECOND)]
    [[(_, detections)]] = simulate(make, targets, 1, "together", clutter=2, detection=1)
    results = []
    for seed in range(3):
        shuffled = list(detections)
        np.random.default_rng(seed).shuffle(shuffled)
        tracks = sorted(initiator(kind).initiate(shuffled, START), key=lambda t: place(t)[0])
        results.append([np.append(t.state_vector, t.metadata["existence"]) for t in tracks])
    assert len(results[0]) >= 2
    assert_array_equal(results[0], results[1])
    assert_array_equal(results[0], results[2])


def test_the_particles_have_the_gaussians_moments():
    detections = seen(map(radar, SITES), FIRST)
    (gaussian,) = initiator().initiate(detections, START)
    particles = initiator(MultiSensorParticleInitiator, number_particles=4000)
    (track,) = particles.initiate(detections, START)
    assert isinstance(track.state, ParticleState)
    assert track.state_vector.shape == (4, 4000)
    assert_allclose(np.exp(track.log_weight).sum(), 1)
    assert_allclose(track.mean, gaussian.mean, atol=1)
    assert_allclose(track.covar.diagonal(), gaussian.covar.diagonal(), rtol=0.1)


def test_birth_options_reach_the_core():
    detections = seen(map(radar, SITES), FIRST)
    with pytest.raises(msbirth.InputError, match="preset"):
        initiator(birth_options={"preset": "unheard-of"}).initiate(detections, START)


@pytest.mark.parametrize("kind", [MultiSensorInitiator, MultiSensorParticleInitiator])
@pytest.mark.parametrize("typ", ["rt", "safe"])
def test_it_survives_yaml_and_pickle(kind, typ):
    models = dict(zip("abcd", map(radar, SITES), strict=True))
    original = initiator(
        kind,
        sensors=models,
        prob_detect=dict.fromkeys(models, 0.8),
        scan_window=timedelta(seconds=2),
        velocity_mapping=(1, 3),
        birth_options={"seed": 3},
    )
    yaml, detections = YAML(typ=typ), seen(models.values(), FIRST)
    copies = [yaml.load(yaml.dumps(original)), pickle.loads(pickle.dumps(original))]
    (expected,) = original.initiate(detections, START)
    for copy in copies:
        assert type(copy) is kind
        assert copy.scan_window == original.scan_window
        (track,) = copy.initiate(detections, START)
        assert_array_equal(track.state_vector, expected.state_vector)


def test_a_new_process_loads_the_plugin_lazily_and_reads_its_yaml():
    loaded = python(
        "import sys, stonesoup.plugins\n"
        "print(sorted({'msbirth', 'numba', 'numpy'} & set(sys.modules)))\n"
        "from stonesoup.serialise import YAML\n"
        f"print(YAML().load({YAML().dumps(initiator())!r}).birth_rate, 'numba' in sys.modules)"
    )
    assert loaded.splitlines() == ["[]", "1.0 False"]


def test_msbirth_needs_no_stone_soup():
    listed = python(
        "import sys; sys.modules['stonesoup'] = None\n"
        "import msbirth.cli; msbirth.cli.main(['plugins'])"
    )
    assert "preprune" in listed


def test_it_warns_if_the_sensors_never_meet_in_a_scan():
    started = initiator(scan_window=timedelta(0))
    steps = [(seen([radar(SITES[k % 2])], FIRST, time=at(k)), at(k)) for k in range(40)]
    with pytest.warns(UserWarning, match="scan_window") as caught:
        assert not any(started.initiate(*step) for step in steps)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prob_detect": 1.5}, "prob_detect must be a number in"),
        ({"prob_detect": [0.9, 0.9]}, "one value for each of `sensors`"),
        ({"prob_detect": {"a": 0.9}}, "prob_detect has no value for the sensor"),
        ({"clutter_spatial_density": {"a": np.nan}}, "clutter_spatial_density must be"),
        ({"birth_rate": "1"}, "birth_rate"),
        ({"existence_threshold": 2}, "existence_threshold"),
        ({"min_sensors": 1.5}, "min_sensors must be a whole number"),
        ({"scan_window": 0.5}, "timedelta"),
        ({"velocity_mapping": (1, 2)}, "velocity_mapping"),
        ({"sensor_key": "source"}, "no 'source' in its metadata"),
        ({"sensors": [radar((0, 0))]}, "matches 0 of `sensors`"),
        ({"prior_state": np.zeros(4)}, "prior_state must have a covariance"),
        ({"prior_state": GaussianState([0] * 4, np.diag([0, 1, 0, 1]))}, "no variance in position"),
        ({"prior_state": GaussianState([0] * 6, np.eye(6))}, "ndim_state 4, but prior_state has 6"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(msbirth.InputError, match=message):
        initiator(**options).initiate(seen(map(radar, SITES), FIRST), START)


@pytest.mark.parametrize(
    ("detection", "message"),
    [
        (Detection([0.1, 100], START), "no measurement_model"),
        (Detection([0.1], START, radar((0, 0))), "measures 2 entries"),
        (Detection([0.1, np.nan], START, radar((0, 0))), "NaN"),
    ],
)
def test_bad_detections_are_named(detection, message):
    started, good = initiator(), seen(map(radar, SITES), FIRST)
    with pytest.raises(msbirth.InputError, match=message):
        started.initiate(good | {detection}, START)
    assert len(started.initiate(good, START)) == 1
