"""The tracks that the tracker already holds.

A tracker gives a track one detection a step and passes on the rest, without a word about its
tracks. But it extends the very `Track` objects that the initiator returned, at every step, until
it deletes them. So they show where each known target is, and which sensor has served it.
"""

from collections.abc import Hashable, Iterator
from datetime import datetime
from itertools import takewhile

import attrs
from stonesoup.types.detection import Detection
from stonesoup.types.multihypothesis import MultipleHypothesis
from stonesoup.types.state import State
from stonesoup.types.track import Track


@attrs.define(eq=False)
class Known:
    track: Track
    latest: State | None
    """Its state at the previous call; None if it comes from elsewhere and is new here."""
    sensors: set[Hashable] = attrs.Factory(set)
    """Those that have given it a detection in this scan."""
    founders: tuple[Detection, ...] = ()
    """Those that started it."""
    alive: bool = True
    """Whether the tracker extended it at this step."""

    def catch_up(self, time: datetime) -> list[Detection]:
        """The detections that the tracker has given it since the previous call."""
        states = reversed(self.track.states)
        if self.latest is None:
            fresh = list(takewhile(lambda state: state.timestamp == time, states))
        else:
            fresh = list(takewhile(lambda state: state is not self.latest, states))
        self.alive, self.latest = bool(fresh) or self.latest is None, self.track.state
        return [found for state in fresh for found in _used(state) if found not in self.founders]


def _used(state: State) -> Iterator[Detection]:
    hypothesis = getattr(state, "hypothesis", None)
    if isinstance(hypothesis, MultipleHypothesis):
        # As MultiTargetMixtureTracker decides which detections not to pass on.
        missed = max((each.weight for each in hypothesis if not each), default=0)
        yield from (each.measurement for each in hypothesis if each and each.weight > missed)
    elif hypothesis:
        yield hypothesis.measurement
