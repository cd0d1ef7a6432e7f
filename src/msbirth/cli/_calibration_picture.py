"""The picture of `calibrate --plot`: for each sensor, its residuals and its map of false alarms."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from msbirth.cli._pictures import drawing, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from msbirth import Patch, Sensor
    from msbirth.calibration import Calibration

_MOST_SENSORS = 12
_DOTS = {"ls": "", "marker": ".", "ms": 2, "rasterized": True}


def save(fitted: "Calibration", path: Path, title: str) -> None:
    sensors = [one for one in fitted.scene.sensors if one.name in fitted.residuals]
    shown = sensors[:_MOST_SENSORS]
    if len(shown) < len(sensors):
        title += f": the first {len(shown)} of {len(sensors)} sensors"
    columns = 2 + any(patch.ground for one in shown for patch in _patches(one))
    size = 4.0 * columns, 0.5 + 1.9 * max(len(shown), 1)
    with drawing(path, size, [title, *(one.name for one in shown)]) as figure:
        figure.suptitle(printable(title if shown else f"{title}: no track to measure by", 70))
        for row, sensor in enumerate(shown):
            seen, name = fitted.residuals[sensor.name], printable(sensor.name, 24)
            left, right = (
                figure.add_subplot(len(shown), columns, row * columns + n) for n in (1, 2)
            )
            _draw_residuals(left, sensor, seen.times, seen.errors)
            left.set_ylabel(f"{name}\nresidual / noise_std")
            own = [patch for patch in _patches(sensor) if not patch.ground]
            _draw_map(right, seen.false_alarms, own, sensor.columns)
            if row == 0:
                left.set_title("hits, under the fitted scene", size="medium")
                right.set_title("false alarms, and patches at 2σ", size="medium")
            if (
                ground := [one for one in _patches(sensor) if one.ground]
            ) and seen.places is not None:
                axes = figure.add_subplot(len(shown), columns, (row + 1) * columns)
                _draw_map(axes, seen.places, ground, ("x on the ground", "y"))


def _patches(sensor: "Sensor") -> tuple["Patch", ...]:
    return getattr(sensor.clutter, "patches", ())


def _draw_residuals(axes: "Axes", sensor: "Sensor", times: Any, errors: Any) -> None:
    axes.axhspan(-2, 2, color="0.92")
    for column, own in zip(sensor.columns, errors.T, strict=True):
        axes.plot(times, own.clip(-6, 6), label=column, **_DOTS)  # type: ignore[arg-type]
    axes.set(xlabel="time", ylim=(-6.5, 8.5))
    axes.legend(ncols=4, loc="upper center", fontsize="x-small", markerscale=4, frameon=False)


def _draw_map(axes: "Axes", points: Any, patches: list["Patch"], labels: tuple[str, ...]) -> None:
    from matplotlib.patches import Ellipse

    axes.set(xlabel=labels[0], ylabel=labels[1] if len(labels) > 1 else "count")
    if len(labels) == 1:
        axes.hist(points[:, 0], bins=120, color="0.4")
        for patch in patches:
            centre, reach = patch.centre[0], 2 * patch.std[0]
            axes.axvspan(centre - reach, centre + reach, color="C3", alpha=0.2, lw=0)
        return
    axes.plot(*points[:, :2].T, color="0.4", **_DOTS)  # type: ignore[arg-type]
    for patch in patches:
        (x, y), (width, height) = patch.centre[:2], 4 * patch.std[:2]
        axes.add_artist(Ellipse((x, y), width, height, fill=False, color="C3", zorder=3))
