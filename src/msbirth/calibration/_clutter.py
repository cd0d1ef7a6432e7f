"""A sensor's false alarms and echoes, from the detections that no trusted track took.

They are fitted as one mixture, whose heaps lie in the sensor's measurements, on the ground if it
moves, or around its hits of the same look.
"""

import math
from collections.abc import Iterator
from typing import Any, cast

import numpy as np

from msbirth import ClutterMap, Echoes, Patch, Scene, Sensor
from msbirth._base.checks import Floats, Ints
from msbirth._base.within import share_within
from msbirth.calibration._evidence import Witness
from msbirth.calibration._findings import (
    OF_BOXES,
    SIGNIFICANT,
    Finding,
    bounds_of,
    has_rate,
    is_box,
    rounded,
    rounded_to,
    with_keys,
)
from msbirth.calibration._following import Returns
from msbirth.calibration._mixture import Heap, Mixture, Space, fit_mixture, price

_MOST_POINTS = 2_500
_MOST_PATCHES = 24
_LEAST_LOOKS = 5
_POSES = 12  # at which a patch on the ground is looked at, for the share of looks that see it
_COMPACT = 2.5  # of the noise: a narrower heap may be a target that stands still
_BESIDE = 6.0  # of the noise
_RAREST_ECHO = 0.03  # of the hits: fewer start no tracks, and may be neighbours that were missed
_WIDEST_ECHO = 6.0  # of the noise
_FLAT = 0.3  # of its distance: a wider patch on the ground is bent by the sensor's model
_NEGLIGIBLE = 0.05


def fit_clutter(
    scene: Scene, stated: Sensor, witness: Witness, *, compact: bool = True
) -> list[Finding]:
    """`clutter_rate`, `clutter_patches` and `echoes`. Without `compact`, no patch is narrow."""
    returns, name, clutter = witness.returns, stated.name, stated.clutter
    olds: dict[str, Any] = {
        "clutter_rate": getattr(clutter, "rate", None),
        "clutter_patches": getattr(clutter, "patches", ()),
        "echoes": stated.echoes,
    }
    if not has_rate(stated) or len(returns.posed) < _LEAST_LOOKS:
        note = "too few looks" if has_rate(stated) else "it is a function"
        return [
            Finding(name, key, "undetermined", old, old, note=note) for key, old in olds.items()
        ]
    rows = np.sort(np.random.default_rng(0).permutation(witness.leftover)[:_MOST_POINTS])
    share = len(rows) / len(witness.leftover) if len(rows) else 1.0
    looks, values = share * len(returns.posed), returns.values[rows]
    unit = np.sqrt(np.diagonal(stated.noise))
    own, echo = _own_space(stated, values, unit, looks), _echo_space(witness, rows, unit, share)
    ground = _ground_space(scene, returns, rows, unit, looks) if returns.moves else None
    even = with_keys(stated, clutter_rate=1.0, clutter_patches=()).clutter(values)
    # The odd boxes of a crowd heap up just where its people are, and patches would hide those.
    spaces = [] if is_box(stated) else [own, echo, *filter(None, [ground])]
    mixture = fit_mixture(even, looks, spaces, _MOST_PATCHES)

    heaps = [
        heap
        for heap in mixture.heaps
        if heap.space is not echo
        if (heap.variance**0.5 > _COMPACT * heap.space.unit).any()
        or (compact and not _is_target(witness, rows, heap.intensity() / mixture.intensity))
    ]
    found = _repeats(witness, rows) * compact
    expected = mixture.intensity * np.sqrt(np.linalg.det(2 * math.tau * returns.noise[rows]))
    patches = tuple(
        _patch(
            heap,
            heap.space is ground,
            _recurrence(heap.intensity() / mixture.intensity, found, expected),
        )
        for heap in sorted(heaps, key=lambda heap: -heap.rate)
    )
    count = mixture.points / share
    if not mixture.heaps:
        count = len(witness.leftover)
    rate, error = (count + 0.5) / len(returns.posed), math.sqrt(count + 0.5) / len(returns.posed)
    findings = [_echoes(stated, next((h for h in mixture.heaps if h.space is echo), None), witness)]
    if olds["clutter_patches"] and (
        not spaces or _explains(stated, returns, rows, looks, mixture, echo)
    ):
        patches = olds["clutter_patches"]
        rate = olds["clutter_rate"]
    is_same = patches is olds["clutter_patches"] or not (patches or olds["clutter_patches"])
    gap = abs(math.sqrt(rate) - math.sqrt(olds["clutter_rate"])) * 2 * math.sqrt(looks)
    is_near = gap < SIGNIFICANT or abs(rate - olds["clutter_rate"]) < _NEGLIGIBLE * rate
    old = olds["clutter_rate"]
    findings.append(
        Finding(name, "clutter_rate", "agrees", old, old, rounded(error, 2))
        if is_near and is_same
        else Finding(name, "clutter_rate", "changed", old, rounded(rate), rounded(error, 2))
    )
    old, total = olds["clutter_patches"], sum(heap.points for heap in heaps)
    note = f"{total / looks:.3g} ± {math.sqrt(total) / looks:.2g} false alarms a look"
    findings.append(
        Finding(name, "clutter_patches", "agrees", old, old)
        if is_same
        else Finding(name, "clutter_patches", "changed", old, patches, note=note * bool(patches))
    )
    return findings


def _is_target(witness: Witness, rows: Ints, shares: Floats) -> bool:
    """Whether a narrow heap lies on a target that stands, whose tracks let some hits slip."""
    returns, own = witness.returns, rows[shares > 0.5]
    if not len(witness.standing) or returns.sensor.size < 2:
        return False
    near = 0
    for posed, span in returns.by_pose(returns.look[own]):
        steps = posed.residuals(returns.values[own[span], None], posed.measure(witness.standing))
        squares = (steps**2 / returns.noise[own[span]].diagonal(0, 1, 2)[:, None]).sum(axis=2)
        near += int(np.count_nonzero(squares.min(axis=1) < _BESIDE**2))
    return 2 * near > len(own)


def _patch(heap: Heap, ground: bool, recurrence: float) -> Patch:
    std = np.sqrt(heap.variance)
    shape = rounded_to(heap.centre, std), rounded(std)
    return Patch(rounded(heap.rate), *shape, ground=ground, recurrence=rounded(recurrence, 2))


def _repeats(witness: Witness, rows: Ints) -> Floats:
    """The density of the next look's false alarms at each of these, over that of a repeat."""
    returns, found = witness.returns, np.zeros(len(rows))
    weights = np.linalg.inv(2 * returns.noise[rows])
    for some, steps in _steps(returns, witness.leftover, rows, 1):
        found[some] += np.exp(-0.5 * np.einsum("ni,nij,nj->n", steps, weights[some], steps))
    return found


def _steps(returns: Returns, others: Ints, rows: Ints, later: int) -> Iterator[tuple[Ints, Floats]]:
    """Some places in `rows`, and those detections less one of the `others` so many looks later."""
    looks = returns.look[rows] + later
    first, end = (returns.look[others].searchsorted(looks + side) for side in (0, 1))
    for rank in range((end - first).max(initial=0)):
        some = np.flatnonzero(first + rank < end)
        anchors = returns.values[others[first[some] + rank]]
        yield some, returns.sensor.residuals(returns.values[rows[some]], anchors)


def _recurrence(shares: Floats, found: Floats, expected: Floats) -> float:
    """How much denser a heap's false alarms are where it has just given one.

    That is where a false track looks for its next detection, so that is the κ which stops it.
    """
    count, chance = float(shares @ found), float(shares @ expected)
    return count / chance if count > chance + SIGNIFICANT * math.sqrt(chance / 2 + 0.3) else 1.0


def _echoes(stated: Sensor, heap: Heap | None, witness: Witness) -> Finding:
    name, old = stated.name, stated.echoes
    if is_box(stated):
        return Finding(name, "echoes", "undetermined", old, old, note=OF_BOXES)
    if heap is None or (old is None and heap.rate < _RAREST_ECHO):
        expected = len(witness.hits.rows) * (0.1 if old is None else old.rate)
        if expected < SIGNIFICANT**2:
            return Finding(name, "echoes", "undetermined", old, old, note="too few hits")
        return Finding(name, "echoes", "agrees" if old is None else "changed", old, None)
    error, std = heap.rate / math.sqrt(heap.points), np.sqrt(heap.variance)
    offset = rounded_to(heap.centre, std) if (np.abs(heap.centre) > std).any() else None
    new = Echoes(rounded(heap.rate), rounded(std if offset else np.hypot(std, heap.centre)), offset)
    is_as_often = old is not None and abs(old.rate - new.rate) < SIGNIFICANT * error
    if (
        old
        and is_as_often
        and np.abs(np.log(new.std / old.std)).max() < SIGNIFICANT / math.sqrt(heap.points)
    ):
        return Finding(name, "echoes", "agrees", old, old, rounded(error, 2))
    return Finding(name, "echoes", "changed", old, new, rounded(error, 2))


def _explains(
    stated: Sensor, returns: Returns, rows: Ints, looks: float, mixture: Mixture, echo: Space
) -> bool:
    """Whether the stated map is as good as the fitted one, which has paid for its patches."""
    clutter = stated.clutter
    assert isinstance(clutter, ClutterMap)
    echoes = [heap for heap in mixture.heaps if heap.space is echo]
    boosts = np.array([1, *(patch.recurrence for patch in clutter.patches)])
    intensity = sum((heap.intensity() for heap in echoes), np.full(len(rows), 1e-300))
    for posed, span in returns.by_pose(returns.look[rows]):
        intensity[span] += clutter.parts(posed, returns.values[rows[span]]) @ (1 / boosts)
    expected = looks * np.mean([clutter.total(posed) for posed in _some_poses(returns)])
    expected += sum(heap.points for heap in echoes)
    gain = np.log(mixture.intensity / intensity).sum() + expected - len(rows)
    paid = sum(price(heap.space, len(rows)) for heap in mixture.heaps if heap.space is not echo)
    return bool(gain < 0.5 * (paid + SIGNIFICANT**2))


def _some_poses(returns: Returns) -> list[Sensor]:
    return (
        returns.posed[:: max(len(returns.posed) // _POSES, 1)]
        if returns.moves
        else returns.posed[:1]
    )


def _own_space(sensor: Sensor, values: Floats, unit: Floats, looks: float) -> Space:
    periods, bounds = sensor.periods, bounds_of(sensor)
    widest = np.where(periods > 0, periods / 6, np.inf)
    reach = np.column_stack(
        [values.min(axis=0, initial=np.inf), values.max(axis=0, initial=-np.inf)]
    )
    outer = np.column_stack([np.minimum(bounds, reach)[:, 0], np.maximum(bounds, reach)[:, 1]])

    def exposure(centre: Floats, variance: Floats) -> float:
        return looks * float(share_within(outer, periods, centre[None], variance[None])[0])

    blur, volumes = np.zeros((1, sensor.size)), np.ones(len(values))
    return Space(values, blur, volumes, periods, unit, lambda _: (0.7 * unit, widest), exposure)


def _echo_space(witness: Witness, rows: Ints, unit: Floats, share: float) -> Space:
    """Each detection, less the nearest hit of its look."""
    returns, hits = witness.returns, witness.hits.rows
    points, least = np.zeros((len(rows), len(unit))), np.full(len(rows), np.inf)
    for some, steps in _steps(returns, hits, rows, 0):
        squares = ((steps / unit) ** 2).sum(axis=1)
        nearer = squares < least[some]
        points[some[nearer]], least[some[nearer]] = steps[nearer], squares[nearer]
    return Space(
        points,
        np.zeros((1, len(unit))),
        np.where(least < (4 * _WIDEST_ECHO) ** 2, 1.0, 0.0),
        np.zeros(len(unit)),
        unit,
        lambda _: (0.3 * unit, _WIDEST_ECHO * unit),
        lambda *_: share * len(hits),
        anchored=True,
    )


def _ground_space(
    scene: Scene, returns: Returns, rows: Ints, noise: Floats, looks: float
) -> Space | None:
    poses, sensor = _some_poses(returns), returns.sensor
    if not hasattr(sensor.model, "position") or (points := returns.places(rows)) is None:
        return None
    axes = points.shape[1]
    blur, volumes = _at_rest(scene, returns, rows, points)
    sites = np.array([cast(Any, posed.model).position[:axes] for posed in poses])
    bounds, state = bounds_of(sensor), np.zeros((1, len(scene.prior.mean)))
    unit = np.full(axes, np.sqrt(np.median(blur.mean(axis=1))))

    def limits(centre: Floats) -> tuple[Floats, Floats]:
        return 0.3 * unit, np.full(axes, _FLAT * np.median(np.linalg.norm(sites - centre, axis=1)))

    def exposure(centre: Floats, variance: Floats) -> float:
        state[0, : 2 * axes : 2] = centre
        means, slopes = map(
            np.concatenate, zip(*(one.linearize(state) for one in poses), strict=True)
        )
        variances = slopes[..., : 2 * axes : 2] ** 2 @ variance + noise**2
        seen = share_within(bounds, sensor.periods, means, variances).mean()
        return looks * max(float(seen), 1 / len(poses))

    return Space(points, blur, volumes, np.zeros(axes), unit, limits, exposure)


def _at_rest(scene: Scene, returns: Returns, rows: Ints, points: Floats) -> tuple[Floats, Floats]:
    """The variances of each place, and its likelihood summed over all places of a still object."""
    sensor, places = returns.sensor, slice(0, 2 * points.shape[1], 2)
    states = np.zeros((len(rows), len(scene.prior.mean)))
    states[:, places] = points
    residuals, slopes = returns.values[rows], np.empty((len(rows), sensor.size, points.shape[1]))
    for posed, span in returns.by_pose(returns.look[rows]):
        predicted, jacobians = posed.linearize(states[span])
        residuals[span] = sensor.residuals(residuals[span], predicted)
        slopes[span] = jacobians[..., places]
    weights = np.linalg.inv(returns.noise[rows])
    covariances = np.linalg.pinv(slopes.swapaxes(1, 2) @ weights @ slopes).astype(np.float64)
    ratio = np.linalg.det(math.tau * covariances) * np.linalg.det(weights / math.tau)
    squares = np.einsum("ni,nij,nj->n", residuals, weights, residuals)
    return covariances.diagonal(0, 1, 2), np.sqrt(ratio.clip(0)) * np.exp(-0.5 * squares)
