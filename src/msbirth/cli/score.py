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
@click.option(
    "--within",
    type=float,
    nargs=4,
    metavar="X0 X1 Y0 Y1",
    help="Count tracks only in this area, where there is truth for it alone.",
)
def command(
    tracks: Path,
    truth: Path,
    cutoff: float,
    order: float,
    window: int,
    within: tuple[float, float, float, float] | None,
) -> None:
    """Print OSPA, OSPA(2), GOSPA, MOTA and IDF1 of TRACKS against TRUTH.

    The first three are means over the times of the slower file, in the unit of x and y, and lower
    is better. MOTA and IDF1 are percentages, which count a track within the cutoff as a hit.
    """
    from statistics import fmean

    from msbirth import InputError, files
    from msbirth.tracking import gospa, mot_scores, ospa, ospa2

    estimates, targets = files.read_tracks_and_truth(tracks, truth)
    if within:
        left, right, low, high = within
        if not (left < right and low < high):
            raise click.BadParameter("each low bound comes first", param_hint="--within")
        for scan in estimates.values():
            for name, (x, y, *_) in list(scan.items()):
                if not (left < x < right and low < y < high):
                    del scan[name]
    times = sorted({*estimates, *targets})
    if not times:
        raise InputError(f"neither {tracks} nor {truth} has a row to score")
    found, true = ([scans.get(time, {}) for time in times] for scans in (estimates, targets))
    pairs = list(zip(found, true, strict=True))
    parts = [gospa(*pair, cutoff=cutoff, order=order) for pair in pairs]
    identities = mot_scores(found, true, radius=cutoff)
    means = {
        "OSPA": fmean(ospa(*pair, cutoff=cutoff, order=order) for pair in pairs),
        "OSPA(2)": fmean(ospa2(found, true, cutoff=cutoff, order=order, window=window)),
        "GOSPA": fmean(part.distance for part in parts),
        "  localization": fmean(part.localization for part in parts),
        "  missed": fmean(part.missed for part in parts),
        "  false": fmean(part.false for part in parts),
        "MOTA": 100 * identities.mota,
        "IDF1": 100 * identities.idf1,
    }
    for name, mean in means.items():
        click.echo(f"{name:<15}{mean:12.3f}")
