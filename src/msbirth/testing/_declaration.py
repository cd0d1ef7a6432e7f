"""Hold one run of an enhancement against what its declaration alone says the births must be."""

from collections.abc import Sequence
from typing import Any

import numpy as np

import msbirth
from msbirth.testing._case import Case, Entries, scan_of
from msbirth.testing._check import Violation, require
from msbirth.testing._stand_ins import Listed, as_tuples

Plugins = Sequence[msbirth.Enhancement]


def admitted(
    plugins: Plugins, case: Case, tuples: list[Entries], evaluator: msbirth.Evaluator | None = None
) -> list[Entries]:
    """Those of `tuples` that lie in every set that the plugins declare."""
    for plugin in plugins:
        if isinstance(truncation := plugin.truncation, msbirth.Restricts):
            scan, used = scan_of(case), evaluator or case.evaluator
            tuples = [entries for entries in tuples if truncation.admits(scan, entries, used)]
    return tuples


def surviving(
    plugins: Plugins, case: Case, weighed: msbirth.Births, among: list[Entries] | None = None
) -> list[Entries]:
    """The weighed tuples that no plugin declares dropped."""
    existence = dict(zip(as_tuples(weighed.tuples), weighed.existence.tolist(), strict=True))
    tuples = [entries for entries in existence if among is None or entries in among]
    for plugin in plugins:
        if isinstance(truncation := plugin.truncation, msbirth.Drops):
            scan = scan_of(case)
            tuples = [entries for entries in tuples if truncation.keeps(scan, entries, existence)]
    return tuples


def conforms(
    plugins: Plugins, case: Case, tuples: list[Entries] | None = None, **choices: Any
) -> msbirth.Births:
    """Run the plugins, and compare with their declarations.

    The sampler looks at `tuples`, or at all, unless one is among the choices.
    """
    if "sampler" not in choices:
        tuples = case.tuples if tuples is None else tuples
        choices["sampler"] = Listed(tuples)
    actual = case.run(enhancements=plugins, **choices)
    judge(actual, plugins, case, tuples, **choices)
    return actual


def judge(
    actual: msbirth.Births,
    plugins: Plugins,
    case: Case,
    tuples: list[Entries] | None,
    **choices: Any,
) -> None:
    """Hold births to the declarations of these plugins, which need not be the copies that ran."""
    if tuples is not None:
        choices["sampler"] = Listed(tuples)
    restricts = any(isinstance(plugin.truncation, msbirth.Restricts) for plugin in plugins)
    if restricts:
        # A restricted search takes its own way, so only what it found can be judged.
        found = as_tuples(actual.tuples) if tuples is None else tuples
        choices["sampler"] = Listed(admitted(plugins, case, found, choices.get("evaluator")))
    weighed = case.run(**choices)
    _compare(actual, weighed, surviving(plugins, case, weighed), exact=not restricts)


def _compare(
    actual: msbirth.Births, weighed: msbirth.Births, expected: list[Entries], exact: bool
) -> None:
    got = as_tuples(actual.tuples)
    for tuples, fault in (
        (set(expected) - set(got), "is missing from the births, though the declaration keeps it"),
        (set(got) - set(expected), "is among the births, though the declaration removes it"),
    ):
        if tuples:
            raise Violation(f"tuple {min(tuples, key=np.count_nonzero)} {fault}")
    row_of = {entries: row for row, entries in enumerate(as_tuples(weighed.tuples))}
    rows = [row_of[entries] for entries in got]
    approximated = actual.report.approximated or weighed.report.approximated
    for field in ("log_psi", "means", "covariances", "existence"):
        mine, plain = getattr(actual, field), getattr(weighed, field)[rows]
        if field == "existence" and not exact:
            same = np.isclose(mine, plain, rtol=1e-9, atol=1e-300) | approximated
        elif field in ("means", "covariances") and len(actual) < len(weighed):
            # In a smaller batch, an evaluator's matrix products may round differently.
            scale = np.abs(plain).max(axis=tuple(range(1, plain.ndim)), keepdims=True)
            same = np.abs(mine - plain) <= 1e-12 * scale
        else:
            same = mine == plain
        for row in np.argwhere(~same)[:1, 0]:
            raise Violation(
                f"tuple {got[row]} has {field} {mine[row].tolist()}, "
                f"where the declaration gives {plain[row].tolist()}"
            )


def require_same_particles(actual: msbirth.Births, plain: msbirth.Births) -> None:
    """For births whose evaluator has particles of its own."""
    row_of = {entries: row for row, entries in enumerate(as_tuples(plain.tuples))}
    rows = [row_of[entries] for entries in as_tuples(actual.tuples)]
    pairs = zip(actual.particles(), plain.particles(), strict=True)
    same = not rows or all(np.allclose(mine, theirs[rows], 1e-9, 0) for mine, theirs in pairs)
    require(same, "the births' particles are not the evaluator's: hand on `Densities.draw`")
