"""Saving pictures, and the map of a scene and its tracks. Matplotlib loads only to draw."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from msbirth._base.errors import InputError
from msbirth.cli._health import warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from msbirth import Scan, Scene

MISSING = "drawing needs Matplotlib; install msbirth[plot]"
_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")
_NAMED_SENSORS = 40
_NAMED_TRACKS = 60
_NAME_LENGTH = 24
_MOST_DOTS = 20_000
_MOST_RAYS = 40  # of each sensor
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
def drawing(path: Path, size: tuple[float, float], texts: Sequence[str] = ()) -> Iterator["Figure"]:
    """A figure that is saved on leaving, with fonts for `texts`. No text is read as TeX."""
    from matplotlib import style
    from matplotlib.figure import Figure

    from msbirth import files

    settings = {"text.parse_math": False, "font.family": _fonts(texts)}
    with style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure(size, dpi=110, layout="constrained")
        yield figure
        with files.atomic_output(path) as stream:
            figure.savefig(stream, format=format_of(path))


def _fonts(texts: Sequence[str]) -> list[str]:
    """Matplotlib's own, and then installed ones for the letters that it lacks."""
    from matplotlib import font_manager

    families, missing = ["DejaVu Sans"], {letter for text in texts for letter in text}
    fonts = [font for font in font_manager.fontManager.ttflist if "Last Resort" not in font.name]
    missing = {letter for letter in missing if letter.isprintable() and not letter.isascii()}
    for font in sorted(fonts, key=lambda font: (font.name != families[0], font.name)):
        if missing and font.style == "normal" and font.weight == 400:
            with suppress(OSError, RuntimeError):  # one that has gone, or is broken
                has = font_manager.get_font(font.fname).get_char_index
                if found := {letter for letter in missing if has(ord(letter))}:
                    families, missing = [*families, font.name], missing - found
    if lacking := [text for text in texts if missing & set(text)]:
        warn(
            f"no font that Matplotlib knows has the letters of {lacking[0]!r}, so the picture "
            "shows boxes; install one for that script, such as Noto Sans, and delete "
            "Matplotlib's font cache"
        )
    return list(dict.fromkeys(families))


class Map:
    """Collects paths and detections scan by scan, and draws them from above."""

    def __init__(self, scene: "Scene") -> None:
        self._scene, self._sensors = scene, scene.sensors
        self._tracks: Paths = defaultdict(list)
        self._truth: Paths = defaultdict(list)
        self._routes: Paths = defaultdict(list)
        self._scans: list[Scan] = []
        self._stride, self._count, self._dots = 1, 0, 0

    def add_tracks(self, positions: Mapping[Any, Any]) -> None:
        _extend(self._tracks, positions)

    def add_truth(self, positions: Mapping[Any, Any]) -> None:
        _extend(self._truth, positions)

    def add_scan(self, scan: "Scan | None") -> None:
        """Of a long recording, evenly spread scans are kept."""
        if scan is None:
            return
        for source, sensor in zip(scan.sources.tolist(), scan.sensors, strict=True):
            if sensor is not self._sensors[source] and hasattr(sensor.model, "position"):
                _extend(self._routes, {source: sensor.model.position})
        if scan.size:
            if self._count % self._stride == 0:
                self._scans.append(scan)
                self._dots += scan.size + 10
            self._count += 1
        if self._dots > _MOST_DOTS and len(self._scans) > 1:
            self._scans, self._stride = self._scans[::2], 2 * self._stride
            self._dots = sum(kept.size + 10 for kept in self._scans)

    def save(self, path: Path, title: str, unit: str = "") -> None:
        from matplotlib.collections import LineCollection

        names = [sensor.name for sensor in self._sensors[:_NAMED_SENSORS]]
        with drawing(path, (7.0, 7.0), [*names, title]) as figure:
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
                for key, track in self._tracks.items() if len(tracks) <= _NAMED_TRACKS else ():
                    _label(axes, str(key), track[0], "x-small")
            self._draw_sensors(axes)
            self._draw_region(axes)
            self._draw_detections(axes)
            axes.autoscale_view()
            axes.set_title(printable(title, 70))
            axes.set(xlabel=f"x ({unit})" if unit else "x", ylabel=f"y ({unit})" if unit else "y")
            if axes.get_legend_handles_labels()[0]:
                figure.legend(loc="outside lower center", ncols=4, frameon=False)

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
                _label(axes, printable(name, _NAME_LENGTH), site, "medium")

    def _draw_region(self, axes: "Axes") -> None:
        region: Any = getattr(self._scene.prior, "region", ())
        if len(region) > 1:
            east, north = region[0][[0, 1, 1, 0, 0]], region[1][[0, 0, 1, 1, 0]]
            axes.plot(east, north, "--", color="0.3", lw=0.8, label="birth region")

    def _draw_detections(self, axes: "Axes") -> None:
        """Dots where a detection has a place, and else rays along a few of its bearings."""
        import numpy as np
        from matplotlib.collections import LineCollection

        dots, rays = _placed(self._scans, float(np.ptp(axes.dataLim.get_points(), axis=0).max()))
        view = axes.dataLim.frozen()
        for index in sorted({*dots, *rays}):
            colour, name = f"C{index % 10}", printable(self._sensors[index].name, _NAME_LENGTH)
            if index in dots:
                points = np.concatenate(dots[index]).T
                axes.plot(*points, ".", ms=2, mew=0, c=colour, alpha=0.5, zorder=1, rasterized=True)
            else:
                some = rays[index][:: len(rays[index]) // _MOST_RAYS + 1]
                lines = LineCollection(some, colors=colour, lw=0.4, alpha=0.4, zorder=1)
                axes.add_collection(lines, autolim=False)
            if len(self._sensors) <= 12:  # a label that starts with _ would be left out
                axes.plot([], [], "." if index in dots else "-", c=colour, label=f"seen by {name}")
        if self._tracks:  # far false alarms would dwarf them; without any, the far ones matter
            axes.dataLim.set(view)


def _placed(scans: Sequence["Scan"], reach: float) -> tuple[dict[int, list[Any]], ...]:
    """By sensor, the places of detections; and for bearings alone, rays so long."""
    import numpy as np

    from msbirth import locate

    dots: dict[int, list[Any]] = defaultdict(list)
    rays: dict[int, list[Any]] = defaultdict(list)
    turns = np.linspace(0, 2 * np.pi, 1440)
    circle = reach * np.column_stack([np.cos(turns), np.sin(turns)])
    for number, scan in enumerate(scans):
        found = locate(scan)
        for look in np.flatnonzero(scan.counts).tolist():
            sensor, source = scan.sensors[look], int(scan.sources[look])
            span, site = (
                slice(*scan.starts[look : look + 2]),
                getattr(sensor.model, "position", None),
            )
            if found.located[span].any() and len(found.axes) > 1:
                dots[source].append(found.positions[span][found.located[span], :2])
            elif site is not None and sensor.periods[0] and not number % (len(scans) // 20 + 1):
                states = np.tile(scan.prior.mean, (len(circle), 1))
                states[:, [0, 2]] = site[:2] + circle
                steps = sensor.residuals(
                    scan.values[span, None, : sensor.size], sensor.measure(states)
                )
                ends = states[np.abs(steps[..., 0]).argmin(axis=1)][:, [0, 2]]
                rays[source] += [(site[:2], end) for end in ends]
    return dots, rays


def _label(axes: "Axes", text: str, place: tuple[float, float], size: str) -> None:
    axes.annotate(text, place, (5, 3), textcoords="offset points", size=size, in_layout=False)


def _extend(paths: Paths, positions: Mapping[Any, Any]) -> None:
    for key, position in positions.items():
        paths[key].append((float(position[0]), float(position[1]) if len(position) > 1 else 0.0))


def printable(text: str, length: int) -> str:
    """Short enough to fit, and without the control characters that an SVG file cannot hold."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= length else text[: length - 1] + "…"
