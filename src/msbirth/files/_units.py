"""The units that a header may give, as multiples of radians, metres and seconds."""

import math
import re
import unicodedata

import attrs


@attrs.frozen
class Unit:
    kind: str
    size: float


def _spellings(kind: str, sizes: dict[str, float]) -> dict[str, Unit]:
    return {word: Unit(kind, size) for words, size in sizes.items() for word in words.split()}


_ANGLES = {
    "rad rads radian radians": 1.0,
    "mrad milliradians": 1e-3,
    "deg degs degree degrees ° o": math.tau / 360,  # º, often typed for °, is normalized to o
    "°t °true degt degtrue degreestrue °n degn °e dege": math.tau / 360,
    "gon": math.tau / 400,
    "arcmin": math.tau / 21_600,
    "arcsec": math.tau / 1_296_000,
}
_LENGTHS = {
    "m metre metres meter meters": 1.0,
    "km kilometre kilometres kilometer kilometers": 1e3,
    "cm": 1e-2,
    "mm": 1e-3,
    "ft feet": 0.3048,
    "yd yards": 0.9144,
    "mi miles": 1609.344,
    "nmi nm": 1852.0,  # no tracker measures in nanometres
}
_TIMES = {
    "s sec secs second seconds hh:mm:ss": 1.0,
    "unix unixs unixtime epoch epochs posix utc gmt iso iso8601": 1.0,
    "ms msec millis milliseconds": 1e-3,
    "us μs usec micros microseconds": 1e-6,
    "ns nsec nanoseconds": 1e-9,
    "min mins minutes": 60.0,
    "h hr hours": 3600.0,
    "days": 86_400.0,
}
_SPEEDS = {
    "m/s mps m_s ms−1 ms-1 m/sec": 1.0,
    "km/s": 1e3,
    "cm/s": 1e-2,
    "km/h kph kmh": 1 / 3.6,
    "ft/s": 0.3048,
    "mph": 0.44704,
    "kn kt kts knots": 1852 / 3600,
}
_UNITS = (
    _spellings("angle", _ANGLES)
    | _spellings("length", _LENGTHS)
    | _spellings("time", _TIMES)
    | _spellings("speed", _SPEEDS)
    | _spellings("ratio", {"- 0-1 0..1 probability": 1.0, "% percent": 0.01})
)
EXAMPLES = {
    "angle": "deg, rad or mrad",
    "length": "m, km, ft or nmi",
    "time": "s, ms, us, ns or min",
    "speed": "m/s, km/h or kn",
    "ratio": "% or none",
}


def find_unit(text: str) -> Unit | None:
    word = re.sub(r"[\s^]", "", unicodedata.normalize("NFKC", text).casefold())
    return _UNITS.get(word)
