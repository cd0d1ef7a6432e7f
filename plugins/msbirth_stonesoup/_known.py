"""The tracks that the tracker already holds.

A tracker gives a track one detection a step and passes on the rest, without a word about its
tracks. But it extends the very `Track` objects that the initiator returned, at every step, until
it deletes them. So they show where each known target is, and what the tracker took and refused.
"""

from collections.abc import Hashable, Set
from numbers import Real
from typing import Any

import attrs
from stonesoup.types.detection import Detection
from stonesoup.types.multihypothesis import MultipleHypothesis
from stonesoup.types.track import Track

from msbirth_stonesoup._sensors import Source


@attrs.define(eq=False)
class Known:
    track: Track
    latest: Any = None
    """Its last state."""
    before: Any = None
    """The same at the previous step."""
    founders: tuple[Detection, ...] = ()
    """The detections that started it; none if it comes from elsewhere."""
    served: set[Source] = attrs.Factory(set)
    """The sensors that have given it a detection in this scan."""
    taken: list[Detection] = attrs.Factory(list)
    """What the tracker gave it at this step."""
    is_held: bool = False
    """Whether a tracker has ever extended it."""
    most_served: int = 0
    idle: int = 0
    """Scans since a sensor served it."""
    marks: dict[Hashable, Any] = attrs.Factory(dict)
    """The metadata on which all its detections agree, which may be an identity; else None."""

    @property
    def was_refused(self) -> bool:
        """Whether the tracker has offered it this step's detections, and given it none."""
        return self.latest is not self.before and not self.taken and bool(self.founders)

    def catch_up(self) -> bool:
        """Read the states that the tracker has added at this step, and say if there are any."""
        self.before, self.latest, self.taken = self.latest, self.track.states[-1], []
        for state in reversed(self.track.states):
            if state is self.before or state.timestamp != self.latest.timestamp:
                break
            hypothesis = getattr(state, "hypothesis", None)
            if isinstance(hypothesis, MultipleHypothesis):
                # As MultiTargetMixtureTracker decides which detections not to pass on.
                missed = max((each.weight for each in hypothesis if not each), default=0)
                self.taken += [e.measurement for e in hypothesis if e and e.weight > missed]
            elif hypothesis and hypothesis.measurement not in self.founders:
                self.taken.append(hypothesis.measurement)
        return self.latest is not self.before

    def conflicts(self, detection: Detection) -> Set[Hashable]:
        """The keys by which the detection bears another identity."""
        marks = _marks(detection).items()
        return {key for key, value in marks if self.marks.get(key) not in (None, value)}

    def note(self, detection: Detection | Track) -> Set[Hashable]:
        """Add a detection's metadata to the marks, and give its conflicts."""
        conflicts = self.conflicts(detection)
        self.marks = _marks(detection) | self.marks | dict.fromkeys(conflicts)
        return conflicts

    def end_scan(self) -> None:
        self.idle = 0 if self.served else self.idle + 1
        self.most_served, self.served = max(self.most_served, len(self.served)), set()


def _marks(detection: Detection) -> dict[Hashable, Any]:
    """Without fractions, which are measured and name nothing."""
    return {
        key: value
        for key, value in (detection.metadata or {}).items()
        if isinstance(value, Hashable) and not isinstance(value, tuple | None)
        if not (isinstance(value, Real) and value % 1)
    }
