"""All that a plugin can read from a scan, each with a way to vary it and nothing else.

A name is that of a field (see `_fields`), and after a colon the form that it is given. `FEATURES`
are what a simulated scan lacks until the kit switches them on, in this order. `VALUES` differ among
simulated scans anyway. Between two consecutive scans, the kit varies each of both alone.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

import msbirth
from msbirth._base.checks import Floats
from msbirth.testing._draw import Draw
from msbirth.testing._fields import KEEP
from msbirth.testing._own_models import Ripple, Shifted, TwoPeaks
from msbirth.testing._simulate import probabilities, rounded
from msbirth.testing._source import is_ours

Variation = Callable[[Draw], Any]
_TICK = 1 / 16  # times are multiples of it, since a fractional power of F takes milliseconds


def _if_set(vary: Variation) -> Variation:
    return lambda d: KEEP if d.old is None else vary(d)


def _if_sited(vary: Variation) -> Variation:
    return lambda d: vary(d) if is_ours(d.sensor.model) and hasattr(d.sensor.model, "at") else KEEP


def _scaled(d: Draw) -> Any:
    return KEEP if d.old is None else d.old * d.other(0.3, 3.0)


def _prior_mean(d: Draw) -> Floats:
    return np.asarray(d.old + d.within(d.spread))


def _uniform_prior(d: Draw) -> Any:
    mean, axes = d.case.prior.mean, len(d.spread) // 2
    if not (is_ours(d.old) and axes in (2, 3)) or len(mean) == 7:
        return KEEP
    reach = d.spread[: 2 * axes : 2, None] * (np.array([-1.3, 1.3]) + d.within(0.2, (axes, 2)))
    region = rounded(mean[: 2 * axes : 2, None] + reach, 100 * d.spread[0])
    height = [abs(mean[4]) or d.spread[4], d.spread[4]] if len(mean) == 5 else None
    return msbirth.UniformPrior(region, d.spread[1::2], height=height)


def _own_prior(d: Draw) -> Any:
    return TwoPeaks(d.old.mean, d.old.covariance) if is_ours(d.old) else KEEP


def _linear_motion(d: Draw) -> Any:
    """A target that slows down, and process noise that is not singular."""
    matrix, slowing = np.eye(len(d.spread)), d.other(0.96, 0.98)
    for axis in range(0, len(matrix) - 1, 2):
        matrix[axis : axis + 2, axis + 1] = _TICK, slowing
    noise = np.eye(len(matrix)) * d.spread[1] ** 2 * _TICK / 2
    return msbirth.LinearMotion(matrix, noise, period=_TICK)


def _period(d: Draw) -> Any:
    return d.old / 2 if isinstance(d.holder, msbirth.LinearMotion) else d.other(0.5, 2.0, 5.0)


def _own_model(d: Draw) -> Any:
    if not is_ours(d.old) or hasattr(d.old, "image_size") or d.holder.falloff is not None:
        return KEEP
    if d.sensor is not d.holder or (d.case.sources and d.case.poses):
        return KEEP
    observed, periods = d.other(d.old.observed, None), d.holder.periods
    return msbirth.Nonlinear(
        d.old.measure, covariance=d.old.noise, periods=periods, observed=observed
    )


def _elsewhere(d: Draw) -> Any:
    """A site about as far from the targets as the old one, and well to the side of it."""
    site, middle = d.sensor.model.position, d.case.prior.mean[:3:2]  # type: ignore[attr-defined]
    flat = _about_z(d.other(-1.0, -0.4, 0.4, 1.0))[:2, :2] @ (site[:2] - middle)
    return rounded([*middle + flat + d.within(d.spread[:3:2] / 2), *site[2:]], 10 * d.spread[0])


def _about_z(angle: float) -> Floats:
    cosine, sine = np.cos(angle), np.sin(angle)
    return np.array([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]])


def _heading(d: Draw) -> Any:
    """One that puts the targets dead ahead, astern, or anywhere."""
    if not d.turn:
        return KEEP
    ahead = getattr(d.sensor.model, "heading", 0.0) + d.view[0][0] + d.within(d.view[1][0] / 2)
    return float(rounded(ahead + d.turn * d.other(0.0, 0.5, d.rng.random()), 100 * d.blur[0]))


def _tilt(d: Draw) -> Any:
    return round(d.other(-0.06, -0.03, 0.03, 0.06) * d.turn, 2) if d.turn else KEEP


def _horizon(d: Draw) -> Any:
    if not d.turn:
        return KEEP
    return _about_z(d.within(0.3))[::-1, ::-1] @ _about_z(0.3 + d.within(0.2))


def _velocity(d: Draw) -> Any:
    site = d.sensor.model.position  # type: ignore[attr-defined]
    return d.within(5 * d.spread[1], site.shape)


def _own_noise(d: Draw) -> Floats:
    sizes = [d.blur * 2 ** d.rng.uniform(-1, 1.5, len(d.blur)) for _ in d.rows]
    return np.reshape([d.correlated(each) for each in sizes], (-1, *d.sensor.noise.shape))


def _times(d: Draw, count: int) -> Floats:
    ticks = np.ceil(d.size(0.5, 2) * d.rng.random(count) / _TICK)
    return np.asarray(ticks * d.rng.choice([-_TICK, _TICK], count))


def _offsets(d: Draw) -> Any:
    """One for the whole look, or one for each measurement."""
    count = len(d.rows)
    return KEEP if d.case.motion is None else np.zeros(count) + _times(d, d.other(1, count))


def _turned(d: Draw) -> Any:
    """Each angle from 0 up, or within half a turn of 0, or some whole turns on."""
    if not (d.turn and len(d.rows)):
        return KEEP
    periods = d.sensor.periods
    turns = np.floor(d.rows / np.where(periods, periods, 1) + d.other(0.0, 0.0, 0.5))
    turns -= d.rng.integers(-1, 2, turns.shape) * (d.rng.random() < 0.25 or not turns[:, 0].any())
    return d.rows - turns * periods


def _coverage(d: Draw) -> Floats:
    """An edge through the region on some entry. An angle's may be given from 0 up."""
    (middle, reach), periods = d.view, d.sensor.periods
    sides, entry = np.tile([-40.0, 40.0], (len(reach), 1)), d.rng.integers(len(reach))
    side = d.rng.integers(2)
    sides[entry, side] = np.sign(sides[entry, side]) * d.rng.uniform(0, 0.7)
    most = np.where(periods, 0.45 * periods, np.inf)[:, None]
    bounds = middle[:, None] + np.clip(sides * reach[:, None], -most, most)
    bounds += (periods * (bounds[:, 0] < 0) * d.rng.integers(2))[:, None]
    return rounded(bounds, 100 * reach.min())


def _falloff(d: Draw) -> Any:
    if not (is_ours(d.sensor.model) and hasattr(d.sensor.model, "position")):
        return KEEP
    return [float(f"{d.distance * d.rng.uniform(0.7, 1.2):.4g}"), d.other(2, 4, 8)]


def _detection(d: Draw) -> Ripple:
    slopes = np.zeros(len(d.spread))
    entry = d.other(0, 0, 2, 1) % len(slopes)
    slopes[entry] = d.other(-1, 1) / d.spread[entry]
    return Ripple(0.15, 0.85, d.case.prior.mean, slopes)


def _clutter_function(d: Draw) -> Ripple:
    middle, reach = d.view
    usual = float(f"{1 / np.prod(4 * reach):.3g}")
    return Ripple(0.05 * usual, 5 * usual, middle, 1 / reach * (d.sensor.periods == 0))


def _clutter_map(d: Draw) -> Any:
    """With a patch where the sensor looks, and if it has a site or measures position, on land."""
    middle, reach = d.view
    bounds = getattr(d.old, "bounds", middle[:, None] + np.outer(reach, [-2, 2]))
    patches = [msbirth.Patch(d.size(3, 30), middle + d.within(reach), 0.7 * reach)]
    if len(d.spread) in (4, 6) and getattr(d.sensor.model, "observed", None):
        place = d.case.prior.mean[::2] + d.within(d.spread[::2])
        patches.append(msbirth.Patch(d.size(3, 30), place, 0.5 * d.spread[::2], ground=True))
    return msbirth.ClutterMap(d.size(0.1, 1), bounds, patches)


def _scores(d: Draw) -> Floats:
    scores = probabilities(d.rng, len(d.rows), d.marks)
    return np.where(d.rng.random(len(scores)) < 0.1, np.nan, scores)


def _nudged_lens(d: Draw) -> Floats:
    """The image's centre moves sideways."""
    return np.asarray(d.old + np.outer([3 * d.blur[0], 0, 0], d.old[2]))


FEATURES: dict[str, Variation] = {
    "prior.mean": _prior_mean,
    "scan.prior: uniform": _uniform_prior,
    "scan.prior: own": _own_prior,
    "scan.motion: linear": _linear_motion,
    "motion.period": _period,
    "motion.survival": lambda d: d.other(0.5, 0.9),
    "sensor.model: own": _own_model,
    "model.heading": _heading,
    "model.pitch": _tilt,
    "model.roll": _tilt,
    "model.horizon": _horizon,
    "model.velocity": _velocity,
    "model.reference_velocity": _velocity,
    "model.distortion": lambda d: [d.other(-0.3, 0.3), 0.05, 0.002, -0.002],
    "model.image_size": lambda d: np.ceil(d.old * d.other(0.55, 0.6)),
    "look.poses": _if_sited(lambda d: msbirth.Pose(_elsewhere(d))),
    "pose.heading": _heading,
    "pose.velocity": _velocity,
    "pose.pitch": _tilt,
    "pose.roll": _tilt,
    "pose.horizon": _horizon,
    "sensor.bias": lambda d: d.within(2 * d.blur) + d.other(-4, 4) * d.blur,
    "sensor.period": lambda d: d.size(0.1, 5),
    "sensor.clock_offset": lambda d: KEEP if d.case.motion is None else float(_times(d, 1)[0]),
    "look.offsets": _offsets,
    "look.noise": _own_noise,
    "look.measurements": Draw.measured,
    "look.measurements: unwrapped": _turned,
    "sensor.detection: function": _detection,
    "sensor.coverage": _coverage,
    "sensor.falloff": _falloff,
    "sensor.clutter: function": _clutter_function,
    "sensor.clutter: map": _clutter_map,
    "patch.recurrence": lambda d: d.other(3.0, 20.0),
    # Too little to leave out a look. To a plugin, one that is left out is merely absent.
    "sensor.persistence": lambda d: d.other(1.001, 1.002),
    "sensor.echoes": lambda d: msbirth.Echoes(d.size(1, 10), d.view[1] + d.blur),
    "echoes.offset": lambda d: d.within(d.holder.std),
    "sensor.starts_births": lambda d: KEEP if d.look == np.argmax(d.case.counts) else not d.old,
    "sensor.score_ratios": lambda d: [[0.1, d.size(0.03, 0.3)], [0.5, 1], [0.9, d.size(3, 30)]],
    "look.scores": _scores,
    "look.ratios": lambda d: d.sizes(0.03, 30),
}

VALUES: dict[str, Variation] = {
    "scan.rate": lambda d: d.other(0.002, 40.0),
    "scan.max_existence": lambda d: d.other(0.002, 1.0),
    "scan.scan": lambda d: d.old + 1,
    "scan.seed": lambda d: d.old + 1,
    "prior.covariance": lambda d: d.old * d.other(0.1, 10.0),
    "prior.region": lambda d: d.old + d.within(d.spread[: 2 * len(d.old) : 2])[:, None],
    "prior.velocity_std": _scaled,
    "prior.height": _if_set(lambda d: d.old * 1.3),
    "motion.acceleration_std": lambda d: 10 * d.old + 1e-9,
    "motion.height_drift": _if_set(lambda d: 10 * d.old + 1e-9),
    "motion.matrix": lambda d: d.old @ d.old,
    "motion.noise": lambda d: 30 * d.old,
    "sensor.name": lambda d: f"{d.old}b",
    "sensor.detection": lambda d: d.other(0.05, 0.99),
    "model.noise_std": _scaled,
    "model.covariance": _if_set(lambda d: 9 * d.correlated(d.blur)),
    "model.matrix": lambda d: d.old + d.within(0.5, d.old.shape),
    "model.position": _if_set(_elsewhere),
    "model.reference": lambda d: d.old + d.within(d.distance / 2, d.old.shape),
    "model.angles": lambda d: d.other("radians", "degrees"),
    "model.bearing_from": lambda d: d.other("east", "north"),
    "model.function": lambda d: Shifted(d.old, 3 * d.blur),
    "model.periods": _if_set(lambda d: np.where(d.old, d.old / 2, d.view[1])),
    "model.observed": lambda d: tuple(range(len(d.spread))) if d.old is None else None,
    "model.projection": _if_set(_nudged_lens),
    "model.intrinsics": _if_set(_nudged_lens),
    "model.rotation": _if_set(lambda d: d.old @ _about_z(0.01) if d.old.size == 9 else KEEP),
    "model.translation": _if_set(lambda d: d.old.ravel() + np.array([d.spread[0], 0, 0])),
    "model.plane": _if_set(lambda d: d.old + d.spread[0]),
    "model.object_size": lambda d: d.old * 1.3,
    "model.hidden": lambda d: d.other(0.0, 0.4),
    "model.height_in_state": lambda d: not d.old if len(d.spread) == 5 else KEEP,
    "pose.position": _elsewhere,
    "look.association": lambda d: probabilities(d.rng, len(d.rows), d.marks),
    "look.measurements: absent": lambda d: KEEP if len(d.rows) else None,
    "clutter.rate": lambda d: d.other(0.001, 1000.0),
    "clutter.bounds": lambda d: d.old + 20 * np.diff(d.old) * [-1, 1],
    "clutter.patches": lambda d: d.old[1:] if d.old else KEEP,
    "patch.rate": lambda d: 30 * d.old,
    "patch.centre": lambda d: d.old + d.other(-2, 2) * d.holder.std,
    "patch.std": _scaled,
    "patch.ground": lambda d: not d.old if len(d.holder.std) == d.sensor.size == 2 else KEEP,
    "echoes.rate": lambda d: 30 * d.old,
    "echoes.std": _scaled,
}

NEEDS = {
    "pose.": "look.poses",
    "patch.": "sensor.clutter: map",
    "clutter.patches": "sensor.clutter: map",
    "echoes.": "sensor.echoes",
    "look.scores": "sensor.score_ratios",
    "sensor.score_ratios": "look.scores",
    "prior.region": "scan.prior: uniform",
    "prior.velocity_std": "scan.prior: uniform",
    "prior.height": "scan.prior: uniform",
    "motion.matrix": "scan.motion: linear",
    "motion.noise": "scan.motion: linear",
    "motion.": "look.offsets",
    "scan.motion": "look.offsets",
    "model.function": "sensor.model: own",
    "model.periods": "sensor.model: own",
    "model.observed": "sensor.model: own",
}
"""For the names that begin so, the feature without which the field is absent or has no effect."""
