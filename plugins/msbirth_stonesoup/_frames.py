"""One step's detections by sensor: `frames_of` gives a `Frame` for each, in Stone Soup's terms."""

import copy
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping
from datetime import datetime
from typing import Any

import attrs
import numpy as np
from stonesoup.types.detection import Detection

import msbirth
from msbirth_stonesoup._models import View
from msbirth_stonesoup._sensors import Roster, Source


class Frame:
    """One look. `views` has each detection's view, which is None if only a scene describes it.

    A key that is false, as a `MissedDetection` is, only says that the sensor looked.
    """

    def __init__(self, source: Source, time: datetime, views: Mapping[Any, Any], share: float = 1):
        found, view = list(filter(None, views)), next(iter(views.values()))
        vectors = [each.state_vector for each in found]
        size = view.model.ndim_meas if view else source.declared.size
        if shapes := {vector.shape for vector in vectors} - {(size, 1)}:
            raise msbirth.InputError(
                f"a detection has shape {shapes.pop()}, but its sensor measures {size} entries"
            )
        values = np.array(vectors, object).astype(float).reshape(-1, size)
        if not (finite := np.isfinite(values).all(axis=1)).all():
            raise msbirth.InputError(f"a detection is NaN or infinite: {values[finite.argmin()]}")
        order = np.lexsort(values.T[::-1])  # a set gives its detections in any order
        self.source, self.time, self.values = source, time, values[order]
        self.detections = [found[row] for row in order.tolist()]
        self.views = [views[each] for each in self.detections]
        view = self.views[0] if found else view
        # A copy, since the model's owner may move it before the scan ends.
        self.view = view and attrs.evolve(view, model=copy.copy(view.model))
        stamps = [each.timestamp or time for each in self.detections]
        self.latest, self.lags = max(stamps, default=time), np.zeros(len(stamps))
        if len(set(stamps)) > 1:
            self.lags[:] = [(stamp - self.latest).total_seconds() for stamp in stamps]
        self.association = np.zeros(len(found))  # 1 for those that belong to a track
        self.tentative = np.zeros(len(found), bool)  # which ones later looks could confirm
        self.share = share  # of the sensor's detection and clutter, where one look had to be split
        self.converted: Any = None

    @property
    def has_free(self) -> bool:
        return bool(self.association.min(initial=1) < 1)

    def offsets(self, time: datetime) -> Any:
        return self.lags + (self.latest - time).total_seconds()


def frames_of(
    detections: Iterable[Detection], time: datetime, roster: Roster, default_model: Any
) -> list[Frame]:
    by_model, signs, key = defaultdict(list), [], roster.key
    for each in detections:
        by_model[key and (each.metadata or {}).get(key), each.measurement_model].append(each)
    for (name, given), found in by_model.items():
        named = roster.named(name)
        model = given or (named and named.model_at(time)) or default_model
        if model is None and not (named and named.is_of_scene):
            raise msbirth.InputError(
                "a detection has no measurement_model, and the initiator has none either"
            )
        view = model and View.of(model)
        signs.append((found[0].timestamp or time, (view and view.site) or (), named, view, found))
    groups = defaultdict[tuple[Source, Hashable], dict[Detection, Any]](dict)
    for when, _, named, view, found in sorted(signs, key=lambda sign: sign[:2]):
        source = named or roster.source_of(view, when)
        source.latest, source.seen = view, when
        groups[source, view and view.form].update(dict.fromkeys(found, view))
    forms = Counter(source for source, _ in groups)
    return [Frame(source, time, views, 1 / forms[source]) for (source, _), views in groups.items()]
