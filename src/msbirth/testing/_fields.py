"""Every field of a case, by a name such as "sensor.coverage" or "pose.heading".

The fields are found by reflection, so one that is added to a model is here at once. `rewritten`
changes one of them and nothing else, and `fields_set` lists those that a case uses.
"""

from collections.abc import Callable, Iterator
from typing import Any

import attrs

from msbirth.testing._case import PER_LOOK, Case, column, seeing, sources_of
from msbirth.testing._source import is_default, is_ours

KEEP: Any = object()
"""The new value of a field that is to stay as it is."""
Rewrite = Callable[[Any, int | None, Any], Any]
"""From the object with the field, a look that it serves or None, and the old value, to the new."""

# The way from a sensor to each kind of object that it holds.
_IN_SENSOR = {
    "sensor": (),
    "model": ("model",),
    "clutter": ("clutter",),
    "patch": ("clutter", "patches"),
    "echoes": ("echoes",),
}


def rewritten(case: Case, name: str, rewrite: Rewrite) -> Case:
    """With a new value of the field wherever it stands. If none changed, the case itself."""
    owner, field = name.split(".")

    def changed(holder: Any, look: int | None) -> Any:
        if not ((is_ours(holder) or holder is case) and field in attrs.fields_dict(type(holder))):
            return holder
        value = rewrite(holder, look, getattr(holder, field))
        return holder if value is KEEP else attrs.evolve(holder, **{field: value})

    if owner == "scan":
        return changed(case, None)  # type: ignore[no-any-return]
    if owner in ("prior", "motion"):
        return _with(case, owner, changed(getattr(case, owner), None))  # type: ignore[no-any-return]
    if owner in _IN_SENSOR:
        looks = {index: look for look, index in _looks(case)}
        sensors = [
            _within(sensor, _IN_SENSOR[owner], changed, looks[index]) if index in looks else sensor
            for index, sensor in enumerate(case.sensors)
        ]
        return case if _are_same(sensors, case.sensors) else attrs.evolve(case, sensors=sensors)
    key = "poses" if owner == "pose" else field
    old = column(case, key)
    new = list(old)
    for look, _ in _looks(case):
        value = changed(old[look], look) if owner == "pose" else rewrite(case, look, old[look])
        new[look] = old[look] if value is KEEP else value
    changes: dict[str, Any] = {key: new}
    return case if _are_same(new, old) else attrs.evolve(case, **changes)


def in_same_birth(case: Case, other: Case) -> Case:
    """`other`, as a further call to the very birth step of `case`."""
    return seeing(case, **{name: getattr(other, name) for name in (*PER_LOOK, "sources", "scan")})


def fields_of(case: Case) -> Iterator[tuple[str, "attrs.Attribute[Any]", Any]]:
    """Each field's name, declaration and value, once for each object that has it."""
    holders: list[tuple[str, Any]] = [("prior", case.prior), ("motion", case.motion)]
    holders += [("pose", pose) for pose in case.poses or ()]
    for owner, way in _IN_SENSOR.items():
        found: list[Any] = list(case.sensors)
        for step in way:
            parts = (getattr(each, step, None) for each in found)
            found = [one for part in parts for one in (part if type(part) is tuple else [part])]
        holders += [(owner, holder) for holder in found]
    for field in attrs.fields(Case):
        owner = "look" if field.name in PER_LOOK else "scan"
        yield f"{owner}.{field.name}", field, getattr(case, field.name)
    for owner, holder in holders:
        for field in attrs.fields(type(holder)) if is_ours(holder) else ():
            if not field.name.startswith("_"):
                yield f"{owner}.{field.name}", field, getattr(holder, field.name)


def fields_set(case: Case) -> set[str]:
    """The fields that are not at their default."""
    return {name for name, field, value in fields_of(case) if not is_default(field, value)}


def _looks(case: Case) -> Iterator[tuple[int, int]]:
    """Each look that took place, and the index of its sensor."""
    pairs = enumerate(sources_of(case))
    return ((look, index) for look, index in pairs if case.measurements[look] is not None)


def _within(holder: Any, way: tuple[str, ...], changed: Callable[..., Any], look: int) -> Any:
    if isinstance(holder, tuple):
        parts = tuple(_within(part, way, changed, look) for part in holder)
        return holder if _are_same(parts, holder) else parts
    if not way:
        return changed(holder, look)
    if not (is_ours(holder) and hasattr(holder, way[0])):
        return holder
    return _with(holder, way[0], _within(getattr(holder, way[0]), way[1:], changed, look))


def _with(holder: Any, field: str, value: object) -> Any:
    return holder if value is getattr(holder, field) else attrs.evolve(holder, **{field: value})


def _are_same(first: Any, second: Any) -> bool:
    return all(ours is theirs for ours, theirs in zip(first, second, strict=True))
