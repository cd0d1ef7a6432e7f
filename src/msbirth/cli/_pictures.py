"""Saving pictures, and the map of sensors, truth and tracks. Matplotlib loads only to draw."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from msbirth._base.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from msbirth import Sensor

MISSING = "drawing needs Matplotlib; install msbirth[plot]"
_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")
_NAMED_SENSORS = 40
_NAME_LENGTH = 24
_TRACK_COLOURS = ("C0", "C1", "C2", "C3", "C4", "C5", "C6", "C8", "C9")  # C7 is grey, as truth is

Paths = dict[Any, list[tuple[float, float]]]


def available() -> bool:
    return find_spec("matplotlib") is not None


def format_of(path: Path) -> str:
    kind = path.suffix[1:].lower() or "png"
    if kind not in _FORMATS:
        raise InputError(f"{path}: a picture's name must end in .{', .'.join(_FORMATS)}")
    return kind


def require_drawable(path: Path) -> None:
    """Refuse now what would otherwise fail after the work."""
    format_of(path)
    if not available():
        raise InputError(MISSING)


@contextmanager
def drawing(path: Path, size: tuple[float, float]) -> Iterator["Figure"]:
    """A figure that is saved on leaving. Its text is never read as mathematics or TeX."""
    from matplotlib import style
    from matplotlib.figure import Figure

    from msbirth import files

    with style.context(["default", {"text.parse_math": False}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure(size, dpi=110, layout="constrained")
        yield figure
        with files.atomic_output(path) as stream:
            figure.savefig(stream, format=format_of(path))


class Map:
    """Collects paths scan by scan, and draws them from above."""

    def __init__(self, sensors: Sequence["Sensor"]) -> None:
        self._sensors = sensors
        self._tracks: Paths = defaultdict(list)
        self._truth: Paths = defaultdict(list)
        self._routes: Paths = defaultdict(list)

    def add_tracks(self, positions: Mapping[Any, Any]) -> None:
        _extend(self._tracks, positions)

    def add_truth(self, positions: Mapping[Any, Any]) -> None:
        _extend(self._truth, positions)

    def add_poses(self, poses: Sequence[Any] | None) -> None:
        given = {index: pose for index, pose in enumerate(poses or ()) if pose is not None}
        _extend(self._routes, {index: pose.position for index, pose in given.items()})

    def save(self, path: Path, title: str, unit: str = "") -> None:
        from matplotlib.collections import LineCollection

        with drawing(path, (7.0, 7.0)) as figure:
            axes = figure.add_subplot(aspect="equal", adjustable="datalim")
            if truth := list(self._truth.values()):
                axes.add_collection(LineCollection(truth, colors="0.8", lw=5, capstyle="round"))
                axes.plot([], [], color="0.8", lw=5, label="truth")
            if tracks := list(self._tracks.values()):
                colours = [_TRACK_COLOURS[k % len(_TRACK_COLOURS)] for k in range(len(tracks))]
                axes.add_collection(LineCollection(tracks, colors=colours, lw=1.3))
                east, north = zip(*(track[0] for track in tracks), strict=True)
                axes.scatter(east, north, s=14, c=colours, zorder=3)
                axes.plot([], [], "o-", lw=1.3, ms=4, label="track, from its first report")
            self._draw_sensors(axes)
            axes.autoscale_view()
            axes.set_title(_printable(title, 70))
            axes.set(xlabel=f"x ({unit})" if unit else "x", ylabel=f"y ({unit})" if unit else "y")
            if axes.get_legend_handles_labels()[0]:
                figure.legend(loc="outside lower center", ncols=3, frameon=False)

    def _draw_sensors(self, axes: "Axes") -> None:
        sites = {}
        for index, sensor in enumerate(self._sensors):
            if route := self._routes.get(index):
                axes.plot(*zip(*route, strict=True), ":", color="0.4", lw=0.6, zorder=1)
                sites[sensor.name] = route[-1]
            elif (position := getattr(sensor.model, "position", None)) is not None:
                sites[sensor.name] = position[0], position[1]
        if sites:
            axes.plot(*zip(*sites.values(), strict=True), "kD", ms=6, label="sensor")
        if len(sites) <= _NAMED_SENSORS:
            for name, site in sites.items():
                text = _printable(name, _NAME_LENGTH)
                axes.annotate(text, site, (6, 4), textcoords="offset points", in_layout=False)


def _extend(paths: Paths, positions: Mapping[Any, Any]) -> None:
    for key, position in positions.items():
        paths[key].append((float(position[0]), float(position[1]) if len(position) > 1 else 0.0))


def _printable(text: str, length: int) -> str:
    """Short enough to fit, and without the control characters that an SVG file cannot hold."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= length else text[: length - 1] + "…"
