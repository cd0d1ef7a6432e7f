"""How `birth` and `track` keep an eye on the sensors, and what they say of them at the end."""

import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING

import click

from msbirth._base.errors import InputError

if TYPE_CHECKING:
    from msbirth import Scene
    from msbirth.files import RecordedScan, Recording
    from msbirth.files._stream import Stream

_MOST_BLANKS = 100  # scans without a row that count, of each gap

option = click.option(
    "--health/--no-health",
    default=True,
    help="End with a table of the sensors, and warn where the data contradict the scene.",
)


def every_scan(scans: "Recording") -> Iterator["RecordedScan"]:
    following = 0
    for scan in scans.occupied():
        yield from _blanks(scans, following, scan)
        yield scan
        following = scan.number + 1


def _blanks(
    scans: "Recording | Stream", first: int, scan: "RecordedScan"
) -> Iterator["RecordedScan"]:
    return map(scans.blank, range(first, scan.number)[:_MOST_BLANKS])


class Watch:
    def __init__(self, scene: "Scene", is_on: bool) -> None:
        from msbirth.calibration import Health

        self._health, self._following = Health(scene) if is_on else None, 0

    def occupied(self, scans: "Recording | Stream") -> Iterator["RecordedScan"]:
        """As `scans.occupied`. Each scan is looked at once the command has dealt with it."""
        for scan in scans.occupied():
            yield scan
            if self._health is not None:
                for each in (*_blanks(scans, self._following, scan), scan):
                    self._health.add(each)
            self._following = scan.number + 1

    def tell(self, nothing: str | None) -> None:
        """`nothing` names what the command found none of, if so."""
        if self._health is None:
            return
        try:
            report = self._health.report()
        except InputError as error:  # the command's own work is done, and stands
            warn(f"the sensors' health could not be checked: {error}")
            return
        reason = f"No {nothing}, because {report.why_no_tracks}.\n" * bool(nothing)
        click.echo(f"{reason}{report}", err=True)
        for warning in report.warnings:
            warn(warning)


def warn(text: str) -> None:
    with warnings.catch_warnings(action="always"):
        warnings.warn(text, stacklevel=2)
