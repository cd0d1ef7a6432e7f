"""The paper's sampler: many short Gibbs chains over tuples.

`_gibbs_chains` runs them with any evaluator. With the closed form, `_gibbs_linear` does the same
from the same random numbers in one kernel.
"""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from msbirth._base import limits
from msbirth._base.checks import Floats, Ints, between, rectangular, require_number
from msbirth._base.errors import InputError
from msbirth.evaluators._checked import Checked
from msbirth.evaluators.gaussian import Gaussian
from msbirth.evaluators.protocol import Evaluator
from msbirth.models.scan import checked_tuples
from msbirth.samplers._gibbs_chains import run_chains
from msbirth.samplers._gibbs_linear import linear_conditional, run_linear_chains
from msbirth.samplers.promises import Invariant
from msbirth.samplers.protocol import Sample
from msbirth.samplers.space import TupleSpace, kept_counts

_BATCH_ENTRIES = 2**22


@attrs.frozen
class Gibbs:
    """Chains start from the all-missed tuple, each visiting the sensors in its own random order.

    They are a search and not converged draws: weights come from ψ̄, never from visit counts.
    """

    chains: int = attrs.field(default=20, validator=between(1, whole=True))
    sweeps: int = attrs.field(default=5, validator=between(1, whole=True))
    """In a sweep each sensor's entry is drawn once, given the others. Its last tuple is kept."""

    def __attrs_post_init__(self) -> None:
        for name in ("chains", "sweeps"):  # a product of NumPy's narrow integers would overflow
            object.__setattr__(self, name, int(getattr(self, name)))
        self._require_few_steps(sensors=1)

    @property
    def promise(self) -> Invariant:
        return Invariant(_sweep)

    def sample(self, space: TupleSpace, evaluator: Evaluator, /) -> Sample:
        return Sample(self.visits(space, evaluator).reshape(self.chains * self.sweeps, -1))

    def visits(self, space: TupleSpace, evaluator: Evaluator) -> Ints:
        """The (chains, sweeps, sensors) tuples at the end of each sweep."""
        sensors = len(space.scan.sensors)
        self._require_few_steps(sensors)
        generator = space.scan.generator("gibbs")
        orders = generator.random((self.chains, sensors)).argsort(axis=1)
        uniforms = generator.random((self.chains, self.sweeps, sensors))
        visits = np.zeros(uniforms.shape, np.int64)
        if not kept_counts(space).any():
            return visits
        if _is_closed_form(space, evaluator):
            weighed = run_linear_chains(space, orders, uniforms, visits)
            if isinstance(evaluator, Checked):
                evaluator.asked += weighed
        else:
            group = max(1, _BATCH_ENTRIES // (sensors * (int(kept_counts(space).max()) + 1)))
            for first in range(0, self.chains, group):
                part = slice(first, first + group)
                run_chains(space, evaluator, orders[part], uniforms[part], visits[part])
        return visits

    def conditional(
        self, space: TupleSpace, evaluator: Evaluator, entries: ArrayLike, sensor: int
    ) -> Floats:
        """The probabilities that a chain at the tuple `entries` gives `sensor` 0, 1, ..., m."""
        state = checked_tuples(space.scan, rectangular(entries, "entries")[None])
        require_number(sensor, 0, state.shape[1] - 1, "sensor", whole=True)
        if _is_closed_form(space, evaluator):
            options, cumulative = linear_conditional(space, state[0], sensor)
        else:
            step = np.array([[sensor]], np.int64), np.zeros((1, 1, 1)), state[None].copy()
            chains = run_chains(space, evaluator, *step)
            options = chains.entries[0, : chains.counts[0]]
            cumulative = chains.cumulative[: len(options)]
        probabilities = np.zeros(space.scan.counts[sensor] + 1)
        probabilities[options] = np.diff(cumulative, prepend=0) / cumulative[-1]
        return probabilities

    def _require_few_steps(self, sensors: int) -> None:
        if self.chains * self.sweeps * sensors > limits.GIBBS_STEPS:
            raise InputError(
                f"{self.chains} chains of {self.sweeps} sweeps are past the limit of "
                f"{limits.GIBBS_STEPS:,} steps (chains × sweeps × sensors)"
            )


def _is_closed_form(space: TupleSpace, evaluator: Evaluator) -> bool:
    bare = evaluator.inner if isinstance(evaluator, Checked) else evaluator
    return type(bare) is Gaussian and not bare.refusal(space.scan)


def _sweep(
    space: TupleSpace, evaluator: Evaluator, states: Ints, generator: np.random.Generator
) -> Ints:
    """Each of `states` after one sweep, by the same code as the chains."""
    visits = checked_tuples(space.scan, states)[:, None].copy()
    orders = generator.random(visits[:, 0].shape).argsort(axis=1)
    run_chains(space, evaluator, orders, generator.random(visits.shape), visits)
    return visits[:, 0]
