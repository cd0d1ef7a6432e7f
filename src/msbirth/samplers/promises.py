"""What a sampler may promise of the tuples that it finds.

A sampler gives one of these as its attribute `promise`, and `msbirth verify` holds it to that. The
birth step never reads it. A search declares `Finds`, and a Markov chain `Invariant`.
"""

from collections.abc import Callable

import attrs
import numpy as np

from msbirth._base.checks import Ints, between
from msbirth._base.errors import InputError
from msbirth.evaluators.protocol import Evaluator
from msbirth.samplers.space import TupleSpace


@attrs.frozen(kw_only=True)
class Finds:
    """Unless a sample says that it is approximated, it holds these shares of the space."""

    mass: float = attrs.field(default=0.0, validator=between(0, 1))
    """Of the target π. The all-missed tuple counts as found."""
    existence: float = attrs.field(default=0.0, validator=between(0, 1))
    """Of the posterior expected number of births, or of one birth where fewer are expected."""

    def __attrs_post_init__(self) -> None:
        if not (self.mass or self.existence):
            raise InputError("Finds needs a share above 0, as `mass` or as `existence`")


@attrs.frozen
class Invariant:
    """The sampler runs a Markov kernel that leaves the target π invariant, and is irreducible."""

    step: Callable[[TupleSpace, Evaluator, Ints, np.random.Generator], Ints]
    """`step(space, evaluator, states, generator)`: (n, sensors) tuples, each moved once."""
