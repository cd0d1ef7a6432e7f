"""How often things happen: detections by range, births, and scores of targets and false alarms."""

import math
from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression, minimize
from scipy.special import expit, xlogy

from msbirth import Scene, Sensor
from msbirth._base.checks import Floats
from msbirth.calibration._evidence import Evidence, Witness
from msbirth.calibration._findings import SIGNIFICANT, Finding, dependence, rounded
from msbirth.calibration._following import SETTLING
from msbirth.models.sensor import form_of

_LEAST_CHANCES = 20
_DETECTION = 0.02, 0.99  # the limits of a fitted p_D
_POWERS = 1.0, 12.0
_RANGE_BINS = 40
_SCORE_BINS = 8
_LEAST_SCORES = 20


def fit_detection(stated: Sensor, evidence: Evidence, witness: Witness) -> list[Finding]:
    """`detection` and `falloff`."""
    name, used = stated.name, witness.returns.sensor
    node, probability, distance, hit, *_ = witness.chances
    olds = {"detection": stated.detection, "falloff": stated.falloff}
    note = "it is a function" if callable(stated.detection) else "too few targets were in view"
    view = np.zeros(0)
    if not callable(stated.detection):
        view = probability / np.maximum(_curve(used.detection, used.falloff, distance), 1e-300)
    if view.sum() < _LEAST_CHANCES:
        return [
            Finding(name, key, "undetermined", old, old, note=note) for key, old in olds.items()
        ]
    seen = view > 0.5 * view.max()
    node, distance, hit, view = node[seen], distance[seen], hit[seen], view[seen]

    # Chances of like range are pooled, so that the search costs the same for any number.
    groups = np.array_split(np.argsort(distance), min(_RANGE_BINS, len(hit)))
    ranges, shown, share = (np.array([x[g].mean() for g in groups]) for x in (distance, view, hit))
    sizes = np.array([len(group) for group in groups])

    def deviance(peak: float, falloff: Floats | None) -> float:
        chance = (shown * _curve(peak, falloff, ranges)).clip(1e-4, 1 - 1e-4)
        return float(-2 * sizes @ (xlogy(share, chance) + xlogy(1 - share, 1 - chance)))

    def lasting_at(peak: float, falloff: Floats | None) -> float:
        surprises = hit - view * _curve(peak, falloff, distance)
        return float(dependence(surprises, evidence.paths.track[node], node))

    peak, falloff = float(np.clip(hit.sum() / view.sum(), *_DETECTION)), None
    can_fade = form_of(stated).is_sited and not form_of(stated).is_camera and ranges[0] > 0
    if can_fade:
        bounds: Any = [_DETECTION, np.log([ranges[0], 3 * ranges[-1]]), np.log(_POWERS)]

        def cost(guess: Floats) -> float:
            return deviance(guess[0], np.exp(guess[1:]))

        searches = (
            minimize(cost, start, bounds=bounds)
            for start in ([0.9, math.log(reach), 1.4] for reach in np.quantile(ranges, [0.3, 0.9]))
        )
        best = min(searches, key=lambda search: search.fun)
        curve = best.x[0], np.exp(best.x[1:])
        if deviance(peak, None) - best.fun > 1.5 * SIGNIFICANT**2 * lasting_at(*curve):
            peak, falloff = curve
    lasting = lasting_at(peak, falloff)
    bar = SIGNIFICANT**2 * lasting
    chance = view * _curve(peak, falloff, distance)
    error = peak * math.sqrt(lasting * (chance * (1 - chance)).sum()) / chance.sum()
    errors = {"detection": rounded(error, 2), "falloff": None}
    news = {"detection": rounded(peak), "falloff": None if falloff is None else rounded(falloff)}
    if falloff is not None:
        errors = _curve_errors(peak, falloff, view, distance, lasting)
    is_better = deviance(stated.detection, stated.falloff) - deviance(peak, falloff) > bar  # type: ignore[arg-type]
    return [
        Finding(name, key, "changed", old, news[key], errors[key])
        if is_better and not np.array_equal(old, news[key])  # type: ignore[arg-type]
        else Finding(name, key, "agrees", old, old, errors[key])
        for key, old in olds.items()
        if key == "detection" or can_fade
    ]


def found_share(stated: Sensor, witness: Witness) -> float:
    """Its hits, over those that the stated p_D expects; NaN if next to none are."""
    used, (_, chance, distance, hit, *_) = witness.returns.sensor, witness.chances
    if not callable(stated.detection):
        chance = chance * _curve(stated.detection, stated.falloff, distance)
        chance /= np.maximum(_curve(used.detection, used.falloff, distance), 1e-300)
    return float(hit.sum() / chance.sum()) if chance.sum() >= 1 else math.nan


def _curve(peak: object, falloff: Floats | None, distance: Floats) -> Floats:
    if falloff is None:
        return np.full(len(distance), peak)
    return np.asarray(peak * expit(-falloff[1] * np.log(np.maximum(distance, 1e-300) / falloff[0])))


def _curve_errors(
    peak: float, falloff: Floats, view: Floats, distance: Floats, lasting: float
) -> dict[str, object]:
    """From the Fisher information, in the logs of the peak, the range and the power."""
    faded = _curve(1.0, falloff, distance)
    chance, beyond = view * peak * faded, np.log(np.maximum(distance, 1e-300) / falloff[0])
    slopes = np.array([np.ones(len(view)), *(falloff[1] * (1 - faded) * [[1], [-1]])])
    slopes[2] *= beyond
    information = (slopes * chance / (1 - chance)) @ slopes.T + np.eye(3) * 1e-6
    errors = np.sqrt(lasting * np.diagonal(np.linalg.inv(information))) * [peak, *falloff]
    return {"detection": rounded(errors[0], 2), "falloff": rounded(errors[1:], 2)}


def fit_birth_rate(stated: Scene, evidence: Evidence) -> Finding:
    paths, old = evidence.paths, stated.rate
    scans = np.count_nonzero(paths.ages >= SETTLING)
    if scans < _LEAST_CHANCES or not evidence.trusted.any():
        return Finding(None, "birth.rate", "undetermined", old, old, note="too few scans or tracks")
    born = np.count_nonzero(paths.ages[paths.scan[paths.starts[:-1][evidence.trusted]]] >= SETTLING)
    error = rounded(math.sqrt(born + 0.5) / scans, 2)
    if 2 * abs(math.sqrt(born + 0.375) - math.sqrt(old * scans + 0.125)) < SIGNIFICANT:
        return Finding(None, "birth.rate", "agrees", old, old, error)
    present = np.count_nonzero(evidence.trusted[paths.track]) / len(paths.ages)
    if old > max(present / 2, 20 * born / scans, 2):
        note = "it is of the order of the targets present, as for births of each scan alone"
        return Finding(None, "birth.rate", "undetermined", old, old, note=note)
    note = f"{born:,} new tracks in {scans:,} scans"
    return Finding(None, "birth.rate", "changed", old, rounded((born + 0.5) / scans), error, note)


def fit_scores(stated: Sensor, witness: Witness) -> list[Finding]:
    """The ratio of the densities of a score among hits and among the rest. It never falls."""
    scores, name, old = witness.returns.scores, stated.name, stated.score_ratios
    if np.isnan(scores).all():
        return []
    true, false = (scores[rows] for rows in (witness.hits.rows, witness.leftover))
    true, false = true[~np.isnan(true)], false[~np.isnan(false)]
    if min(len(true), len(false)) < _LEAST_SCORES:
        note = f"only {len(true):,} hits and {len(false):,} false alarms have scores"
        return [Finding(name, "score_ratios", "undetermined", old, old, note=note)]
    both = np.concatenate([true, false])
    order = both.argsort()
    weights = np.repeat([0.5 / len(true), 0.5 / len(false)], [len(true), len(false)])
    marks = np.cumsum(weights[order]).searchsorted(np.arange(1, _SCORE_BINS) / _SCORE_BINS)
    _, bins = np.unique(np.unique(both[order][marks]).searchsorted(both), return_inverse=True)
    sizes = np.bincount(bins)
    hits = np.bincount(bins[: len(true)], minlength=len(sizes))
    overall = len(true) / len(both)
    pooled = isotonic_regression(hits / sizes, weights=sizes).blocks[:-1]
    knots, hits, sizes = (
        np.add.reduceat(x, pooled) for x in (np.bincount(bins, both), hits, sizes)
    )
    misses = sizes - hits
    ratios = np.maximum.accumulate((hits + 2 * overall) / (misses + 2 - 2 * overall))
    ratios *= (1 - overall) / overall
    errors = np.sqrt(1 / (hits + 1) + 1 / (misses + 1))
    knots = knots / sizes
    before = np.zeros(len(knots)) if old is None else np.interp(knots, old[:, 0], np.log(old[:, 1]))
    if (((np.log(ratios) - before) / errors) ** 2).sum() < len(knots) + SIGNIFICANT**2:
        return [Finding(name, "score_ratios", "agrees", old, old)]
    digits = next((n for n in range(3, 17) if (np.diff(rounded(knots, n)) > 0).all()), 17)
    new = list(map(list, zip(rounded(knots, digits), rounded(ratios), strict=True)))
    note = f"each ratio within {errors.max():.0%}; {len(true):,} hits, {len(false):,} false alarms"
    return [Finding(name, "score_ratios", "changed", old, new, note=note)]
