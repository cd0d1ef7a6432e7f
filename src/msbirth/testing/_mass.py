"""What each enhancement removes from one small scan, by enumeration."""

from typing import Any

import attrs
import numpy as np

import msbirth
from msbirth._base.checks import require_instance
from msbirth._pipeline.intake import Measurements, PerSensor
from msbirth.testing._stand_ins import as_array, as_tuples


@attrs.frozen
class Removed:
    """What is lost, against the same scan with no enhancement."""

    tuples: int
    """How many tuples of some weight are no longer births."""
    mass: float
    """Their probability under the target π. For a restriction, the total variation distance."""
    existence: float
    """The expected number of births that they held: their existence, before any ceiling."""
    distance: float
    """The L1 distance between the existences with and without, survivors' changes included."""
    approximated: bool
    """Whether the existence rule met its bound on work. `tuples` and `mass` are always exact."""


def removed_mass(
    birth: msbirth.AdaptiveBirth,
    measurements: Measurements,
    association: PerSensor | None = None,
    **context: Any,
) -> dict[str, Removed]:
    """What each of `birth.enhancements` removes alone, by name, and all together, as "all".

    The arguments after `birth` are those of a call. Every tuple is weighed, whatever the sampler,
    so a scan past the limit of `msbirth.Exhaustive` is refused, unless `birth` has a larger one.
    """
    require_instance(birth, msbirth.AdaptiveBirth, "birth")
    sampler = birth.sampler if isinstance(birth.sampler, msbirth.Exhaustive) else "exhaustive"

    def run(*enhancements: msbirth.Enhancement, **changes: Any) -> msbirth.Births:
        changes |= {"sampler": sampler, "enhancements": enhancements}
        return attrs.evolve(birth, **changes)(measurements, association, **context)

    plain, scan = run(max_existence=1.0), birth.prepare(measurements, association, **context)
    nothing = as_array([(0,) * len(scan.sensors)], len(scan.sensors))
    log_weights = plain.log_psi + scan.log_unassociated(plain.tuples)
    log_total = np.logaddexp.reduce(
        [*log_weights, *birth.log_psi(measurements, nothing, **context)]
    )
    tuples, lowered = as_tuples(plain.tuples), np.minimum(plain.existence, birth.max_existence)

    def compare(births: msbirth.Births) -> Removed:
        left = dict(zip(as_tuples(births.tuples), births.existence, strict=True))
        gone = np.array([entries not in left for entries in tuples], np.bool_)
        existence = [left.pop(entries, 0.0) for entries in tuples]
        return Removed(
            tuples=int(gone.sum()),
            mass=float(np.exp(log_weights[gone] - log_total).sum()),
            existence=float(plain.existence[gone].sum()),
            distance=float(np.abs(lowered - existence).sum() + sum(left.values())),
            approximated=plain.report.approximated or births.report.approximated,
        )

    alone = {each.name: compare(run(each)) for each in birth.enhancements}
    return alone | {"all": compare(run(*birth.enhancements))}
