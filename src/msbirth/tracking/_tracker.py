"""A multi-sensor labeled multi-Bernoulli (LMB) filter around an `AdaptiveBirth`."""

import math
from typing import Any

import attrs
import numpy as np

from msbirth import AdaptiveBirth, Births, InputError, Motion, Normalized, Scan
from msbirth._checks import Floats, Ints, require_number
from msbirth.tracking._association import reconsider
from msbirth.tracking._clouds import Clouds
from msbirth.tracking._gaussians import Gaussians
from msbirth.tracking._look import looks

_PARTICLES = (16, 1_000_000)
# Even a target that cannot die may have been a false track.
_MOST_LIKELY = 1 - 1e-9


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
    """r_A of each sensor's measurements, as handed to the birth step."""
    births: Births
    """What the birth step returned, with its report."""

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def positions(self) -> dict[int, Floats]:
        """x, y (, z) by id, as the metrics take them."""
        return dict(zip(self.ids.tolist(), self.means[:, :6:2], strict=True))


class Tracker:
    """Call it once a scan. A call that raises leaves it as it was.

    Args:
        birth: Starts the tracks, and gives the sensors, the motion and the seed.
        particles: The size of each track's cloud. None keeps one Gaussian a track.
        report: The existence from which a track is reported.
        prune: The existence below which a track is forgotten, or not started.
    """

    def __init__(
        self,
        birth: AdaptiveBirth,
        *,
        particles: int | None = None,
        report: float = 0.5,
        prune: float = 1e-4,
    ) -> None:
        if birth.motion is None:
            raise InputError("tracking needs a motion: give AdaptiveBirth(motion=...)")
        require_number(report, 0, 1, "report")
        require_number(prune, 1e-100, 1, "prune")
        self._birth, self._motion = birth, birth.motion
        self._report, self._prune = report, prune
        dimension = len(birth.prior.mean)
        self._densities: Gaussians | Clouds
        if particles is None:
            self._densities = Gaussians(
                np.empty((0, dimension)), np.empty((0, dimension, dimension))
            )
        else:
            require_number(particles, *_PARTICLES, "particles", whole=True)
            self._densities = Clouds(np.empty((0, dimension, particles)), birth.seed)
        self._existence = np.empty(0)
        self._ids = np.empty(0, np.int64)  # 0 until first reported
        self._unborn = 0  # the last so many are births that are due at the next scan
        self._last_id = 0
        self._scan = 0
        self._time: float | None = None

    @property
    def held(self) -> int:
        """The number of tracks in the filter, reported or not."""
        return len(self._ids)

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
        context = {"scan": self._scan, "poses": poses, "offsets": offsets, "noise": noise}
        scan = self._birth.prepare(measurements, **context)
        densities = self._densities.predict(*_transition(self._motion, elapsed), self._scan)
        existence, association = self._update(densities, self._survivors(elapsed), scan)
        births = self._birth(scan.measurements, association, **context)

        ids, alive = self._ids.copy(), existence >= self._prune
        if not alive.all():
            ids, existence, densities = ids[alive], existence[alive], densities.select(alive)
        newborn = births.disjoint(self._prune) if len(births) else births
        if len(newborn):
            # Their densities hold this scan's measurements already, so they join after the update.
            ids = np.concatenate([ids, np.zeros(len(newborn), np.int64)])
            existence = np.concatenate([existence, newborn.existence])
            densities = densities.join(newborn)
        # The normalized rule gives no probability of a target now, but a birth for the next scan.
        unborn = len(newborn) if isinstance(self._birth.existence, Normalized) else 0
        shown = existence >= self._report
        shown[len(shown) - unborn :] = False
        unnamed = np.flatnonzero(shown & (ids == 0))
        ids[unnamed] = self._last_id + 1 + np.arange(len(unnamed))

        self._ids, self._existence, self._densities, self._unborn = (
            ids,
            existence,
            densities,
            unborn,
        )
        self._last_id, self._scan, self._time = self._last_id + len(unnamed), self._scan + 1, time
        means, covariances = densities.moments(shown)
        return Tracks(
            time=time,
            ids=ids[shown],
            existence=existence[shown],
            means=means,
            covariances=covariances,
            association=association,
            births=births,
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

    def _survivors(self, elapsed: float) -> Floats:
        """The existence of each track, `elapsed` later."""
        survival, periods = self._motion.survival, elapsed / self._motion.period
        existence = self._existence * survival**periods
        if self._unborn:
            due = slice(-self._unborn, None)
            existence[due] = self._existence[due] * survival ** max(periods - 1, 0)
        return existence

    def _update(
        self, densities: Gaussians | Clouds, existence: Floats, scan: Scan
    ) -> tuple[Floats, tuple[Floats | None, ...]]:
        """Update `densities` in place, sensor by sensor. Returns the new existence, and r_A."""
        if not len(existence):
            return existence, tuple(
                None if values is None else np.zeros(len(values)) for values in scan.measurements
            )
        existence = np.minimum(np.maximum(existence, 1e-200), _MOST_LIKELY)
        log_odds = np.log(existence / (1 - existence))
        heard = []
        for look in looks(scan, self._motion):
            evidence, beliefs = densities.update(look, log_odds)
            log_odds += beliefs.support
            heard.append((evidence, beliefs))
        found = iter(reconsider(heard, log_odds))
        association = tuple(next(found) if looked else None for looked in scan.looked)
        return np.exp(-np.logaddexp(0, -log_odds)), association


def _transition(motion: Motion, elapsed: float) -> tuple[Floats, Floats]:
    """F and Q over a gap, as if each period of it had been a scan without a look."""
    periods = math.floor(elapsed / motion.period + 1e-6)
    if periods < 2:
        return motion.transition(elapsed)
    matrix, noise = motion.transition(max(elapsed - periods * motion.period, 0.0))
    step, step_noise = motion.transition(motion.period)
    while periods:
        if periods % 2:
            matrix, noise = step @ matrix, step @ noise @ step.T + step_noise
        step, step_noise = step @ step, step @ step_noise @ step.T + step_noise
        periods //= 2
    return matrix, noise
