"""Clutter maps that follow a live feed, while each call of the birth step stays a pure function.

    clutter = LiveClutter(scene)
    for scan in scans:
        if (newer := clutter.add(scan)) is not None:
            birth = AdaptiveBirth.from_scene(newer)

It tracks beside the host, so that it knows which detections are targets, whatever the host is.
"""

from collections import deque
from typing import Any

from msbirth import Scene
from msbirth._base.checks import require_number
from msbirth.calibration._clutter import fit_clutter
from msbirth.calibration._evidence import weigh
from msbirth.calibration._findings import applied
from msbirth.calibration._following import Step, step, tracker_of
from msbirth.calibration._sample import Intake, plain_birth


class LiveClutter:
    """Refits each sensor's clutter rate, patches and echoes to its latest scans.

    Args:
        scene: The start. All else in it stays as it is, so `calibrate` it first.
        memory: How many scans the map rests on. Clutter that has gone is forgotten in so many.
        every: The scans from one fit to the next.
    """

    def __init__(self, scene: Scene, *, memory: int = 100, every: int = 10) -> None:
        require_number(memory, 10, 1e6, "memory", whole=True)
        require_number(every, 1, memory, "every", whole=True)
        self._intake, self._tracker, self._every = Intake(scene), tracker_of(scene), every
        self._stated = self._scene = scene
        self._steps: deque[Step] = deque(maxlen=int(memory))

    @property
    def scene(self) -> Scene:
        """With the latest maps."""
        return self._scene

    def add(self, scan: Any, time: float | None = None) -> Scene | None:
        """Take the next scan, as `Health.add` does. Returns the scene if it has just changed."""
        moment = self._intake.kept(self._intake.glance(scan, time))
        self._steps.append(step(self._tracker, moment))
        if (moment.number + 1) % self._every:
            return None
        stated, evidence = self._stated, weigh(self._scene, [list(self._steps)])
        findings = [
            finding
            for sensor, witness in zip(stated.sensors, evidence.witnesses, strict=True)
            for finding in fit_clutter(stated, sensor, witness)
        ]
        is_stated = all(finding.verdict != "changed" for finding in findings)
        if is_stated and self._scene is stated:
            return None
        self._scene = stated if is_stated else applied(stated, findings)
        self._tracker.birth = plain_birth(self._scene)
        return self._scene
