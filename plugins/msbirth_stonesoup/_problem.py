"""One scan in msbirth's terms."""

from collections.abc import Sequence
from datetime import datetime
from functools import partial
from typing import Self

import attrs
import numpy as np
from stonesoup.types.state import State

import msbirth
from msbirth_stonesoup._layout import Floats, Layout
from msbirth_stonesoup._models import convert
from msbirth_stonesoup._sensors import Look, values_of


@attrs.frozen(eq=False)
class Problem:
    """Each list has one item a look."""

    time: datetime
    """That of the latest detection."""
    layout: Layout
    prior: "msbirth.GaussianPrior"
    looks: list[Look]
    sensors: list["msbirth.Sensor"]
    measurements: list[Floats]
    offsets: list[Floats]
    """Each detection's time, in seconds after `time`."""

    @classmethod
    def of(
        cls, looks: Sequence[Look], prior_state: State, velocity_mapping: Sequence[int] | None
    ) -> Self:
        looks = sorted(looks, key=_content)
        layout = Layout.of([look.model for look in looks], prior_state.ndim, velocity_mapping)
        prior = layout.prior(prior_state)
        times = [[each.timestamp or look.time for each in look.detections] for look in looks]
        latest = max(time for row in times for time in row)
        sensors, measurements = [], []
        for number, look in enumerate(looks):
            example = look.detections[0].state_vector if look.detections else None
            conversion = convert(look.model, layout, prior, look.time, example)
            sensors.append(_sensor(look, number, conversion.model))
            values = np.reshape(list(map(values_of, look.detections)), (-1, len(conversion.order)))
            measurements.append(values[:, conversion.order])
        offsets = [np.array([(time - latest).total_seconds() for time in row]) for row in times]
        return cls(latest, layout, prior, looks, sensors, measurements, offsets)

    def motion_to(self, time: datetime) -> Floats:
        """The matrix that moves a state from this scan's time to another."""
        return self.layout.transition((time - self.time).total_seconds())[0]


def _content(look: Look) -> tuple[object, ...]:
    """A sort key that owes nothing to the order in which a set gave up its detections."""
    site = np.asarray(getattr(look.model, "translation_offset", ()), float).ravel().tolist()
    values = list(map(values_of, look.detections))
    return site, values, look.prob_detect, look.clutter, type(look.model).__name__


def _sensor(look: Look, number: int, model: "msbirth.MeasurementModel") -> "msbirth.Sensor":
    columns = getattr(model, "columns", ())
    bounds = np.array([look.limits.get(column, (-np.inf, np.inf)) for column in columns])
    coverage = None
    if np.isfinite(bounds[..., 1:]).any():
        coverage = bounds
        coverage[0] = bounds[0].clip(-np.pi, np.pi)  # the bearing, in every model with columns
    name = look.sensor if isinstance(look.sensor, str) else type(look.model).__name__
    return msbirth.Sensor(
        f"{name} ({number + 1})",
        model,
        detection=look.prob_detect,
        clutter=partial(_everywhere, look.clutter),
        coverage=coverage,
    )


def _everywhere(density: float, measurements: Floats) -> Floats:
    return np.full(len(measurements), density)
