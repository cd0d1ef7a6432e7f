"""Running the reference tracker over stretches, and laying out what it did as flat arrays.

`follow` gives a `Step` a scan. `paths_of` makes the tracks of those, and `returns_of` each sensor's
detections with the track that took each.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from msbirth import Motion, Scan, Scene, Sensor, UniformPrior, locate
from msbirth._base.checks import Floats, Ints
from msbirth.calibration._findings import is_box
from msbirth.calibration._sample import Moment, Stretches, plain_birth
from msbirth.calibration._smoother import Chain
from msbirth.tracking import Tracker

SETTLING = 5
"""Scans at the start of a stretch, in which old targets seem new."""

_BELIEVED = 0.5  # the existence that a track must once have reached


class Step(NamedTuple):
    moment: Moment
    scan: Scan
    ids: Ints
    existence: Floats
    means: Floats
    origins: Ints


def tracker_of(scene: Scene) -> Tracker:
    """It reports every track, so that one which is believed late is known from its start."""
    return Tracker(plain_birth(scene), report=0)


def step(tracker: Tracker, moment: Moment) -> Step:
    tracks = tracker(moment.looks, moment.time)
    assert tracks.scan is not None
    return Step(moment, tracks.scan, tracks.ids, tracks.existence, tracks.means, tracks.origins)


def follow(scene: Scene, stretches: Stretches) -> list[list[Step]]:
    usual, runs = plain_birth(scene), []
    for stretch in stretches:
        tracker, steps = tracker_of(scene), []
        for age, moment in enumerate(stretch):
            if stretch[0].number and age in (0, SETTLING):
                tracker.birth = usual if age else plain_birth(_roomy(scene))
            steps.append(step(tracker, moment))
        runs.append(steps)
    return runs


def _roomy(scene: Scene) -> Scene:
    """A stretch in mid-recording begins with targets that have since left the birth region."""
    if not isinstance(prior := scene.prior, UniformPrior) or any(map(is_box, scene.sensors)):
        return scene
    sides = 7 if any(sensor.size > 1 for sensor in scene.sensors) else 3  # bearings make ghosts
    region = prior.region + np.ptp(prior.region, axis=1)[:, None] * [-0.5, 0.5] * (sides - 1)
    rate = scene.rate * sides ** len(region)
    return attrs.evolve(scene, prior=attrs.evolve(prior, region=region), rate=rate)


@attrs.frozen(eq=False)
class Paths:
    """Tracks, each from its first detection to its last. A node is one track in one scan."""

    track: Ints
    """(nodes,) from 0, rising."""
    scan: Ints
    """(nodes,) counted through all stretches."""
    states: Floats
    """(nodes, state)"""
    starts: Ints
    """(tracks + 1,) each track's first node, then the number of nodes."""
    times: Floats
    """(scans,)"""
    ages: Ints
    """(scans,) each scan's place in its stretch."""

    def __len__(self) -> int:
        return len(self.starts) - 1

    def total(self, nodes: Ints, values: Floats | None = None) -> Floats:
        """(tracks,) the sum of the values, or the count, at these nodes."""
        return np.bincount(self.track[nodes], values, len(self)).astype(np.float64)

    def chain(self, scene: Scene, slack: float = 1.0) -> Chain:
        """For the states' deviations from `states`. `slack` multiplies the process noise."""
        elapsed = np.diff(self.times[self.scan], prepend=0.0)
        elapsed[self.starts[:-1]] = 0
        matrices, noise = transitions(scene.motion, elapsed)
        noise[self.starts[:-1]] = scene.prior.covariance
        noise *= slack
        moved = np.einsum("nij,nj->ni", matrices, np.roll(self.states, 1, axis=0))
        return Chain(self.starts, matrices, noise, moved - self.states)


def transitions(motion: Motion, elapsed: Floats) -> tuple[Floats, Floats]:
    """F and Q over each time."""
    distinct, which = np.unique(elapsed, return_inverse=True)
    both = np.array([motion.transition(time) for time in (*distinct.tolist(), 0.0)])
    return both[which, 0], both[which, 1]


def paths_of(runs: Sequence[Sequence[Step]]) -> tuple[Paths, list[Ints]]:
    """The tracks that were ever believed, and for each scan the node of each detection, or -1."""
    steps = [one for run in runs for one in run]
    most = 1 + max(int(one.ids.max(initial=0)) for one in steps)
    bases = [index * most for index, run in enumerate(runs) for _ in run]
    numbers = np.arange(len(steps))
    ids = np.concatenate([one.ids + base for one, base in zip(steps, bases, strict=True)])
    scans = numbers.repeat([len(one.ids) for one in steps])
    owners = np.concatenate([one.origins + base for one, base in zip(steps, bases, strict=True)])
    sizes = [one.scan.size for one in steps]
    first, last = np.full(most * len(runs), len(steps)), np.full(most * len(runs), -1)
    np.minimum.at(first, owners, numbers.repeat(sizes))
    np.maximum.at(last, owners, numbers.repeat(sizes))
    believed = ids[np.concatenate([one.existence for one in steps]) >= _BELIEVED]
    rows = np.flatnonzero(np.isin(ids, believed) & (first[ids] <= scans) & (scans <= last[ids]))
    keys = ids * len(steps) + scans
    rows = rows[keys[rows].argsort()]
    _, starts, track = np.unique(ids[rows], return_index=True, return_inverse=True)
    paths = Paths(
        track,
        scans[rows],
        np.concatenate([one.means for one in steps])[rows],
        np.append(starts, len(rows)),
        np.array([one.moment.time for one in steps]),
        np.concatenate([np.arange(len(run)) for run in runs]),
    )
    wanted, known = owners * len(steps) + numbers.repeat(sizes), np.append(keys[rows], -1)
    nodes = known[:-1].searchsorted(wanted)
    return paths, np.split(np.where(known[nodes] == wanted, nodes, -1), np.cumsum(sizes)[:-1])


@attrs.frozen(eq=False)
class Returns:
    """One sensor's looks, and its n detections in their order."""

    sensor: Sensor
    posed: list[Sensor]
    """The sensor at each look's pose."""
    sources: list[tuple[Scan, slice]]
    """Each look's scan, and its measurements' numbers there."""
    look_scans: Ints
    look_offsets: Floats
    """Each look's true time, minus its scan's."""
    look: Ints
    """(n,) the look of each detection."""
    values: Floats
    noise: Floats
    """(n, d, d)"""
    offsets: Floats
    scores: Floats
    """(n,) NaN for a detection without one."""
    log_clutter: Floats
    """(n,) of κ, over the score's likelihood ratio."""
    node: Ints
    """(n,) the node that took it, or -1."""
    moves: bool
    has_own_noise: bool
    """Whether the detections state their noise, so that the scene's does not count."""

    def places(self, rows: Ints) -> Floats | None:
        """Where these detections lie, if each tells."""
        if not len(rows) or self.sensor.size < 2:
            return None
        places = np.concatenate([locate(scan).positions[span] for scan, span in self.sources])[rows]
        return None if np.isnan(places).any() else places

    def by_pose(self, looks: Ints) -> Iterator[tuple[Sensor, slice]]:
        """The runs of some rising look numbers in which the sensor has one pose."""
        if not self.moves:
            yield from [(self.sensor, slice(None))] if len(looks) else []
            return
        distinct, starts = np.unique(looks, return_index=True)
        ends = [*starts[1:].tolist(), len(looks)]
        for look, start, end in zip(distinct.tolist(), starts.tolist(), ends, strict=False):
            yield self.posed[look], slice(start, end)


def returns_of(
    sensors: Sequence[Sensor], steps: Sequence[Step], nodes: Sequence[Ints]
) -> list[Returns]:
    found: list[list[tuple[int, int]]] = [[] for _ in sensors]
    for number, one in enumerate(steps):
        for look, source in enumerate(one.scan.sources[: len(one.moment.looks)].tolist()):
            if one.scan.looked[look]:
                found[source].append((number, look))
    return [_returns(*pair, steps, nodes) for pair in zip(sensors, found, strict=True)]


def _returns(
    sensor: Sensor, looks: list[tuple[int, int]], steps: Sequence[Step], nodes: Sequence[Ints]
) -> Returns:
    size, posed, sources, middles, has_own_noise = sensor.size, [], [], [], False
    values, noise = [np.empty((0, size))], [np.empty((0, size, size))]
    columns = [np.empty((4, 0))]
    for number, index in looks:
        scan, look = steps[number].scan, steps[number].moment.looks[index]
        span = slice(*scan.starts[index : index + 2])
        own, count = scan.noise[index], span.stop - span.start
        posed.append(sensor if look.pose is None else scan.sensors[index])
        sources.append((scan, span))
        middles.append(np.asarray(look.offsets).mean() if np.size(look.offsets) else 0.0)
        has_own_noise |= look.noise is not None
        values.append(scan.values[span, :size])
        noise.append(np.broadcast_to(sensor.noise, (count, size, size)) if own is None else own)
        column = np.empty((4, count))
        column[0] = 0.0 if scan.offsets is None else scan.offsets[span]
        column[1] = np.nan if look.scores is None or look.ratios is not None else look.scores
        column[2] = scan.log_clutter[span]
        column[2] -= 0.0 if scan.ratios is None else np.log(scan.ratios[span])
        column[3] = nodes[number][span]
        columns.append(column)
    offsets, scores, log_clutter, node = np.concatenate(columns, axis=1)
    return Returns(
        sensor,
        posed,
        sources,
        np.array([number for number, _ in looks], np.int64),
        np.array(middles, np.float64) - sensor.clock_offset,
        np.arange(len(looks)).repeat([len(each) for each in values[1:]]),
        np.concatenate(values),
        np.concatenate(noise),
        offsets,
        scores,
        log_clutter,
        node.astype(np.int64),
        any(one is not sensor for one in posed),
        has_own_noise,
    )
