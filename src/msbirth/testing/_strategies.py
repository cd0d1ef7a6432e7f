"""The generated scans, as a Hypothesis strategy."""

from collections.abc import Sequence

import numpy as np
from hypothesis import strategies as st

from msbirth._base.errors import unknown
from msbirth.testing._case import Case
from msbirth.testing._simulate import CAMERAS, EXTENTS, LINEAR, MODELS, Layout, simulate
from msbirth.testing._vary import enriched, features_for


def cases(
    kinds: Sequence[str] = LINEAR,
    *,
    centre: Sequence[float] | None = None,
    extent: float | None = None,
    sensors: int = 4,
    tuples: int = 48,
    mild: bool = False,
    varied: bool = False,
) -> st.SearchStrategy[Case]:
    """Small scans of shared targets and false alarms, with the edge cases mixed in.

    Args:
        kinds: The names of the built-in models that sensors may have.
        centre: x, y (, z) of the region. By default it varies, near the origin and far from it.
        extent: Half the region's width. By default it varies from 0.01 to 100,000.
        sensors: The most sensors in a scan.
        tuples: The most tuples in a scan.
        mild: Blunt, distant sensors under a Gaussian prior, which makes any model nearly linear.
        varied: Also looks, poses, scores, biases, coverage, clutter maps and all else that the
            kit's own scans have. A tuple then has an entry for each of `case.posed`.
    """
    for kind in set(kinds) - {*MODELS, *CAMERAS}:
        raise unknown("built-in model", kind, MODELS + CAMERAS)
    layouts = [
        Layout(
            kinds=tuple(kinds),
            centre=(3 * far * size, -4 * far * size) if centre is None else tuple(centre),
            extent=size,
            sensors=count,
            tuples=tuples,
            mild=mild,
        )
        # Mostly many sensors, and the fewest first, which is the way that Hypothesis shrinks.
        for count in sorted([*range(1, sensors + 1), *range(3, sensors + 1)])
        for size in (EXTENTS if extent is None else (extent,))
        for far in (0, 1, 100)
    ]

    @st.composite
    def scans(draw: st.DrawFn) -> Case:
        place, seed = draw(st.sampled_from(range(len(layouts)))), draw(st.integers(0, 2**32 - 1))
        # Hypothesis favours a few small seeds, so the layout's place goes into the seed as well.
        case = simulate(layouts[place], seed := seed * len(layouts) + place)
        return enriched(case, features_for(seed), np.random.default_rng(seed)) if varied else case

    return scans()
