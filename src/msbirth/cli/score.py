"""`msbirth score`: how far tracks are from the truth."""

from pathlib import Path

import click

from msbirth.cli import _options as options


@click.command("score")
@click.argument("tracks", type=options.INPUT)
@click.argument("truth", type=options.INPUT)
@click.option(
    "--cutoff",
    default=200.0,
    show_default=True,
    help="The distance at which a track counts as false and its target as missed.",
)
@click.option("--order", default=1.0, show_default=True, help="The power of each distance.")
@click.option("--window", default=5, show_default=True, help="The scans that OSPA(2) spans.")
def command(tracks: Path, truth: Path, cutoff: float, order: float, window: int) -> None:
    """Print OSPA, OSPA(2) and GOSPA of TRACKS against TRUTH.

    Each is a mean over the times that either file has, in the unit of x and y. Lower is better.
    """
    from statistics import fmean

    from msbirth import InputError, files
    from msbirth.tracking import gospa, ospa, ospa2

    estimates, targets = files.read_tracks_and_truth(tracks, truth)
    times = sorted({*estimates, *targets})
    if not times:
        raise InputError(f"neither {tracks} nor {truth} has a row to score")
    found, true = ([scans.get(time, {}) for time in times] for scans in (estimates, targets))
    pairs = list(zip(found, true, strict=True))
    parts = [gospa(*pair, cutoff=cutoff, order=order) for pair in pairs]
    means = {
        "OSPA": fmean(ospa(*pair, cutoff=cutoff, order=order) for pair in pairs),
        "OSPA(2)": fmean(ospa2(found, true, cutoff=cutoff, order=order, window=window)),
        "GOSPA": fmean(part.distance for part in parts),
        "  localization": fmean(part.localization for part in parts),
        "  missed": fmean(part.missed for part in parts),
        "  false": fmean(part.false for part in parts),
    }
    for name, mean in means.items():
        click.echo(f"{name:<15}{mean:12.3f}")
