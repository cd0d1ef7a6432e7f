"""The host's word stands: its gaters, its metadata, its classes of state and its wrappers."""

import copy
import pickle

import numpy as np
import pytest

pytest.importorskip("stonesoup")

from numpy.testing import assert_allclose
from stonesoup.gater.distance import DistanceGater
from stonesoup.gater.filtered import FilteredDetectionsGater
from stonesoup.hypothesiser.gaussianmixture import GaussianMixtureHypothesiser
from stonesoup.initiator import simple as wrappers
from stonesoup.measures import Euclidean
from stonesoup.mixturereducer.gaussianmixture import GaussianMixtureReducer
from stonesoup.plugins.msbirth import MultiSensorPointProcessTracker
from stonesoup.tracker.pointprocess import PointProcessMultiTargetTracker
from stonesoup.types import state as states
from stonesoup.types.track import Track
from stonesoup.updater.pointprocess import PHDUpdater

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
    run,
    seen,
    simulate,
    tracker,
)

HERE, BESIDE = [300, 0, -200, 0], [312, 0, -200, 0]
TARGETS = [(0, 20, [300, 8, -200, -5]), (0, 20, [-500, 5, 100, 10])]


def gated(started, key):
    host = tracker(started)
    associator = host.data_associator
    associator.hypothesiser = FilteredDetectionsGater(associator.hypothesiser, key)
    return host


@pytest.mark.parametrize("distance", [0, 12, 60])
def test_a_coasting_track_does_not_block_another_identity(distance):
    model = position(0)
    host = gated(initiator(sensors=[model], clutter_spatial_density=1e-10), "id")
    steps = [(at(0), {detect(model, HERE, at(0), id="A")})]
    steps.append((at(1), {detect(model, [300 + distance, 0, -200, 0], at(1), id="B")}))
    assert sorted(track.metadata["id"] for track in run(host, [steps])[-1]) == ["A", "B"]


def test_another_identity_is_not_written_into_a_track_and_starts_its_own():
    one, two, three = (position(site) for site in SITES[:3])
    first = {detect(model, HERE, at(0), id="A") for model in (one, two, three)}
    second = {detect(model, BESIDE, at(1), id="B") for model in (two, three)}
    steps = [(at(0), first), (at(1), second | {detect(one, HERE, at(1), id="A")})]
    tracks = run(gated(initiator(clutter_spatial_density=1e-7), "id"), [steps])[-1]
    assert sorted([each["id"] for each in t.metadatas] for t in tracks) == [["A", "A"], ["B"]]


def test_a_track_from_elsewhere_keeps_its_identity():
    track = Track([states.GaussianState(HERE, 25 * np.eye(4), START)], init_metadata={"id": "A"})
    for name, count in (("A", 0), ("B", 1)):
        detections = {detect(radar(site), HERE, id=name) for site in SITES}
        assert len(initiator().initiate(detections, START, tracks={track})) == count


def test_metadata_that_is_no_identity_blocks_nothing():
    models, generator = [radar(site) for site in SITES], np.random.default_rng(0)
    steps = [
        (at(s), {detect(m, HERE, at(s), frame=s, snr=generator.random(), box=[1]) for m in models})
        for s in range(3)
    ]
    (track,) = run(tracker(initiator()), [steps])[-1]
    assert len(track) == 1 + 2 * len(SITES)


@pytest.mark.parametrize(("is_told", "updates"), [(False, 2), (True, 1)])
def test_the_hypothesiser_decides_what_a_track_may_take(is_told, updates):
    one, two, host = position(0), position(1), tracker(None)
    gater = DistanceGater(host.data_associator.hypothesiser, Euclidean(), 10)
    host.data_associator.hypothesiser = gater
    host.initiator = initiator(
        clutter_spatial_density=1e-7, hypothesiser=gater if is_told else None
    )
    second = {detect(one, HERE, at(1)), detect(two, BESIDE, at(1))}
    (track,) = run(host, [[(at(0), seen([one, two], HERE)), (at(1), second)]])[-1]
    assert len(track) == 1 + updates


@pytest.mark.parametrize(
    "wrapper",
    [
        lambda inner: inner,
        wrappers.GaussianParticleInitiator,
        wrappers.GaussianMixtureInitiator,
        wrappers.EnsembleInitiator,
        wrappers.ASDGaussianInitiator,
    ],
)
def test_every_founders_metadata_and_the_existence_reach_the_track(wrapper):
    detections = {detect(position(0), HERE, id=7), detect(radar(SITES[0]), HERE, rcs=3)}
    (track,) = wrapper(initiator(clutter_spatial_density=1e-7)).initiate(detections, START)
    assert (track.metadata["id"], track.metadata["rcs"]) == (7, 3)
    assert track.metadata["existence"] > 0.99


@pytest.mark.parametrize(
    "prior",
    [
        states.SqrtGaussianState(PRIOR.mean, np.sqrt(PRIOR.covar)),
        states.InformationState.from_gaussian_state(PRIOR),
        states.WeightedGaussianState(PRIOR.mean, PRIOR.covar, weight=0.3),
        states.ASDGaussianState(PRIOR.mean, [START], 3, multi_covar=PRIOR.covar),
    ],
    ids=lambda prior: type(prior).__name__,
)
def test_a_track_has_the_class_of_the_prior(prior):
    detections = seen(map(radar, SITES), HERE)
    (plain,) = initiator().initiate(detections, START)
    (track,) = initiator(prior_state=prior).initiate(detections, START)
    assert isinstance(track.state, type(prior))
    assert_allclose(track.mean, plain.mean, atol=1e-6)
    assert_allclose(track.covar, plain.covar, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("sensors", [2, 4])
@pytest.mark.parametrize("feed", ["together", "in turn"])
@pytest.mark.parametrize(
    "kind", [wrappers.MultiMeasurementInitiator, wrappers.NoHistoryMultiMeasurementInitiator]
)
def test_inside_m_of_n_each_target_gets_one_track(kind, feed, sensors):
    host = tracker(None)
    parts = PRIOR, host.deleter, host.data_associator, host.updater
    host.initiator = kind(*parts, min_points=3, initiator=initiator(clutter_spatial_density=1e-5))
    history = run(host, simulate(radar, TARGETS, 12, feed, sites=SITES[:sensors], detection=1))
    assert len(set().union(*history)) == len(history[-1]) == len(TARGETS)


def phd(kind, steps, clutter, **birth):
    host = tracker(None)
    return kind(
        steps,
        PHDUpdater(host.updater, clutter, prob_detection=0.9),
        GaussianMixtureHypothesiser(host.data_associator.hypothesiser, order_by_detection=True),
        GaussianMixtureReducer(prune_threshold=1e-8),
        **birth,
    )


def test_with_one_sensor_the_births_are_those_of_a_phd_birth_component():
    model = position(0)
    steps = [(at(s), seen([model], HERE, [0, 0, 900 * s, 0], time=at(s))) for s in range(3)]
    birth = states.TaggedWeightedGaussianState(PRIOR.mean, PRIOR.covar, START, 1.0, "birth")
    started = initiator(clutter_spatial_density=1e-6)
    hosts = (
        phd(PointProcessMultiTargetTracker, steps, 1e-6, birth_component=birth),
        phd(MultiSensorPointProcessTracker, steps, 1e-6, initiator=started),
    )
    for _ in zip(*hosts, strict=True):
        own, ours = (sorted(float(c.weight) for c in host.gaussian_mixture) for host in hosts)
        assert_allclose(ours, own, rtol=0.01)


def test_a_phd_filter_starts_from_bearings():
    steps = [
        step for scan in simulate(passive, TARGETS, 3, "in turn", detection=1) for step in scan
    ]
    started = initiator(sensors=[passive(site) for site in SITES], clutter_spatial_density=0.1)
    *_, (_, tracks) = phd(MultiSensorPointProcessTracker, steps, 0.1, initiator=started)
    assert_allclose(sorted(map(list, map(place, tracks))), [[-490, 120], [316, -210]], atol=20)


def test_a_phd_filter_takes_one_kind_of_birth():
    birth = states.TaggedWeightedGaussianState(PRIOR.mean, PRIOR.covar, START, 1.0, "birth")
    host = phd(MultiSensorPointProcessTracker, [], 1, initiator=initiator(), birth_component=birth)
    with pytest.raises(msbirth.InputError, match="birth_component"):
        next(iter(host))


def test_an_ensemble_prior_gives_an_ensemble():
    prior = states.EnsembleState.from_gaussian_state(PRIOR, 200)
    (track,) = initiator(prior_state=prior).initiate(seen(map(radar, SITES), HERE), START)
    assert track.state.num_vectors == 200
    assert_allclose(place(track), HERE[::2], atol=3)


@pytest.mark.parametrize(
    "duplicate", [copy.deepcopy, lambda host: pickle.loads(pickle.dumps(host))]
)
def test_a_running_tracker_can_be_copied(duplicate):
    host, scans = tracker(initiator()), list(simulate(radar, TARGETS, 4, "together"))
    run(host, scans[:2])
    started, tracks = duplicate((host.initiator, host.tracks))
    twin = tracker(started)
    twin.tracks.update(tracks)
    assert [len(held) for held in run(twin, scans[2:])] == [len(TARGETS)] * 2
