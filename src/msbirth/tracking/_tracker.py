"""A multi-sensor labeled multi-Bernoulli (LMB) filter around an `AdaptiveBirth`."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np

from msbirth import AdaptiveBirth, Births, InputError, Motion, Normalized, Scan
from msbirth._base.algebra import followed_by
from msbirth._base.checks import Bools, Floats, Ints, require_number
from msbirth._base.state import position
from msbirth.tracking._association import Heard, reconsider
from msbirth.tracking._clouds import Clouds
from msbirth.tracking._gaussians import Gaussians
from msbirth.tracking._look import sightings
from msbirth.tracking._newborn import at_first_scan
from msbirth.tracking._origins import Claims, origins_of
from msbirth.tracking._rivals import merge_twins, yield_to_births

_PARTICLES = (16, 1_000_000)
# Even a target that cannot die may have been a false track.
_MOST_LIKELY = 1 - 1e-9
_ROUNDING = 1e-5  # of a period: what subtracting two dates in seconds can lose


@attrs.frozen(eq=False, kw_only=True)
class Tracks:
    """The n tracks reported in one scan."""

    time: float
    ids: Ints
    """(n,) counted from 1 in order of first report, and never reused."""
    existence: Floats
    """(n,)"""
    means: Floats
    """(n, state)"""
    covariances: Floats
    """(n, state, state)"""
    association: tuple[Floats | None, ...]
    """r_A of each look's measurements, as handed to the birth step."""
    births: Births
    """What the birth step returned, with its report."""
    scan: Scan | None = attrs.field(default=None, repr=False)
    """The checked scan that the tracker took in."""
    _claims: Claims | None = attrs.field(default=None, repr=False)

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def positions(self) -> dict[int, Floats]:
        """x, y (, z) by id, as the metrics take them."""
        return dict(zip(self.ids.tolist(), position(self.means), strict=True))

    @cached_property
    def origins(self) -> Ints:
        """By the scan's measurement numbers, the id of the reported track that made each, or 0."""
        if self.scan is None or self._claims is None:
            raise InputError("only the tracks that a Tracker returns know their measurements")
        return origins_of(self.scan, self._claims)


class _Table(NamedTuple):
    """The LMB density: one row a track, the oldest first."""

    ids: Ints
    """0 until the track is first reported."""
    existence: Floats
    densities: Gaussians | Clouds
    unborn: int = 0
    """The last so many rows are births that are due at the next scan."""


class Tracker:
    """Call it once a scan. A call that raises leaves it as it was.

    Args:
        birth: Starts the tracks, and gives the sensors, the motion and the seed.
        particles: The size of each track's cloud. None keeps one Gaussian a track.
        report: The existence from which a track is reported. In OSPA(2), one scan of a false track
            costs 5 where starting a true one a scan late costs 2.3, so the two balance at 0.7.
        prune: The existence below which a track is forgotten, or not started. Where births are
            rare it is lowered by `birth.rarity`, so that weak evidence can add up.
    """

    def __init__(
        self,
        birth: AdaptiveBirth,
        *,
        particles: int | None = None,
        report: float = 0.7,
        prune: float = 1e-4,
    ) -> None:
        if not hasattr(birth, "motion"):
            raise InputError(f"birth must be an AdaptiveBirth; got {type(birth).__name__}")
        if birth.motion is None:
            raise InputError("tracking needs a motion: give AdaptiveBirth(motion=...)")
        require_number(report, 0, 1, "report")
        require_number(prune, 1e-100, 1, "prune")
        self._birth, self._motion = birth, birth.motion
        self._report, self._usual_prune = report, prune
        dimension = len(birth.prior.mean)
        densities: Gaussians | Clouds
        if particles is None:
            densities = Gaussians(np.empty((0, dimension)), np.empty((0, dimension, dimension)))
        else:
            require_number(particles, *_PARTICLES, "particles", whole=True)
            densities = Clouds(np.empty((0, dimension, particles)), birth.seed)
        self._table = _Table(np.empty(0, np.int64), np.empty(0), densities)
        self._order = list(range(len(birth.sensors)))
        self._last_id = self._scan = 0
        self._time: float | None = None

    @property
    def birth(self) -> AdaptiveBirth:
        """Set it between scans to go on with other models of the same sensors, as a new map."""
        return self._birth

    @birth.setter
    def birth(self, birth: AdaptiveBirth) -> None:
        old = self._birth
        same = [one.name for one in birth.sensors] == [one.name for one in old.sensors]
        if not same or birth.motion is None or len(birth.prior.mean) != len(old.prior.mean):
            raise InputError("the new birth must have a motion, and the same sensors and state")
        self._birth, self._motion = birth, birth.motion

    @property
    def _prune(self) -> float:
        return self._usual_prune * self._birth.rarity

    @property
    def held(self) -> int:
        """The number of tracks in the filter, reported or not."""
        return len(self._table.ids)

    def __call__(
        self,
        measurements: Any,
        time: float | None = None,
        poses: Any = None,
        *,
        offsets: Any = None,
        noise: Any = None,
    ) -> Tracks:
        """Take in one scan, and report the tracks at its time.

        `time` defaults to one period after the last scan's, from 0. The other arguments are those
        of `AdaptiveBirth.__call__`.
        """
        time, elapsed = self._clock(time)
        scan = self._birth.prepare(
            measurements, scan=self._scan, poses=poses, offsets=offsets, noise=noise
        )
        table, heard, association = self._update(self._predict(elapsed), scan)
        births = self._birth(scan, association)
        alive = table.existence >= self._prune
        newborn = births.disjoint(self._prune) if len(births) else None
        self._table = self._renew(table, alive, newborn)
        self._order = _clearest_first(self._order, heard, scan.sources.tolist())
        self._scan, self._time = self._scan + 1, time

        ids, existence, densities, unborn = self._table
        shown = existence >= self._report
        shown[len(shown) - unborn :] = False
        for row in np.flatnonzero(shown & (ids == 0)):
            ids[row] = self._last_id = self._last_id + 1
        means, covariances = densities.moments(shown)
        return Tracks(
            time=time,
            ids=ids[shown],
            existence=existence[shown],
            means=means,
            covariances=covariances,
            association=association,
            births=births,
            scan=scan,
            claims=Claims(heard, table.existence, alive, newborn, ids * shown),
        )

    def _clock(self, time: float | None) -> tuple[float, float]:
        """The scan's time, and how long ago the last one was."""
        period = self._motion.period
        if time is None:
            return (0.0 if self._time is None else self._time + period), period
        require_number(time, -1e50, 1e50, "time")
        if self._time is None:
            return float(time), period
        if time < self._time:
            raise InputError(f"time must not go back; got {time!r} after {self._time!r}")
        return float(time), float(time) - self._time

    def _predict(self, elapsed: float) -> _Table:
        ids, before, densities, unborn = self._table
        survival, periods = self._motion.survival, elapsed / self._motion.period
        existence = before * survival**periods
        if unborn:
            existence[-unborn:] = before[-unborn:] * survival ** max(periods - 1, 0)
        matrix, noise = _transition(self._motion, elapsed)
        return _Table(ids, existence, densities.predict(matrix, noise, self._scan))

    def _update(self, table: _Table, scan: Scan) -> tuple[_Table, Heard, tuple[Floats | None, ...]]:
        """The table after each sensor in turn, what each said, and r_A."""
        if not len(table.ids):
            free = (None if rows is None else np.zeros(len(rows)) for rows in scan.measurements)
            return table, {}, tuple(free)
        existence = np.minimum(np.maximum(table.existence, 1e-200), _MOST_LIKELY)
        log_odds = before = np.log(existence / (1 - existence))
        heard, looks = {}, sightings(scan, self._motion)
        for index in np.argsort(self._order)[scan.sources].argsort(kind="stable").tolist():
            if index in looks:
                heard[index] = table.densities.update(looks[index], log_odds)
                log_odds = log_odds + heard[index].support
        yield_to_births(before, log_odds, heard, scan, self._birth.evaluator)
        association = tuple(
            reconsider(heard[index], log_odds) if looked else None
            for index, looked in enumerate(scan.looked)
        )
        existence = np.exp(-np.logaddexp(0, -log_odds))
        merge_twins(existence, heard, table.densities.moments)
        return table._replace(existence=existence), heard, association

    def _renew(self, table: _Table, alive: Bools, chosen: Births | None) -> _Table:
        """Without the tracks that have ended, and with the new ones.

        A birth's density holds this scan's measurements already, so it joins after the update.
        """
        ids, existence, densities, _ = table
        if not alive.all():
            ids, existence, densities = ids[alive], existence[alive], densities.select(alive)
        if chosen is None or not len(chosen):
            return _Table(ids, existence, densities)
        # The normalized rule gives no probability of a target now, but a birth for the next scan.
        deferred, likely = isinstance(self._birth.existence, Normalized), chosen.existence
        if self._scan == 0 and not deferred:
            likely = at_first_scan(likely, self._birth.rate, self._birth.max_existence)
        return _Table(
            np.concatenate([ids, np.zeros(len(chosen), np.int64)]),
            np.concatenate([existence, likely]),
            densities.join(chosen),
            unborn=len(chosen) if deferred else 0,
        )


def _clearest_first(order: list[int], heard: Heard, sources: list[int]) -> list[int]:
    """The sensors, by the share of their gated pairs that were real.

    One that confuses targets, as a bearing or a range rate does, is best heard once the others
    have narrowed the tracks.
    """
    shares: dict[int, list[float]] = {}
    for look, beliefs in heard.items():
        shares.setdefault(sources[look], []).extend(beliefs.shares.tolist())
    clarity = {index: sum(own) / len(own) for index, own in shares.items() if own}
    return sorted(order, key=lambda index: -clarity.get(index, 1.0))


def _transition(motion: Motion, elapsed: float) -> tuple[Floats, Floats]:
    """F and Q over a gap, as if each period of it had been a scan without a look."""
    periods = math.floor(elapsed / motion.period + _ROUNDING)
    rest = elapsed - periods * motion.period
    if periods and rest < _ROUNDING * motion.period:
        periods, rest = periods - 1, motion.period
    first = motion.transition(rest)
    return followed_by(first, motion.transition(motion.period), periods) if periods else first
