"""Every tuple of a small scan."""

import math

import attrs
import numpy as np

from msbirth._base.checks import Ints, between
from msbirth._base.errors import InputError
from msbirth.evaluators.protocol import Evaluator
from msbirth.samplers.promises import Finds
from msbirth.samplers.protocol import Sample
from msbirth.samplers.space import TupleSpace, kept_counts, restriction_of


@attrs.frozen
class Exhaustive:
    """Lists all tuples, so that existence is exact. For small scans, and to check the others."""

    promise = Finds(mass=1, existence=1)

    limit: int = attrs.field(default=1_000_000, validator=between(1, 1e8, whole=True))
    """A scan with more tuples than this, after filtering measurements, is refused at once."""

    def sample(self, space: TupleSpace, evaluator: Evaluator, /) -> Sample:
        if (count := count_tuples(space)) > self.limit:
            raise InputError(
                f"the scan has about 10^{math.log10(count):.1f} tuples, past the exhaustive "
                f"sampler's limit of {self.limit:,}; use the 'seeded' or 'gibbs' sampler"
            )
        tuples = every_tuple(space)
        return Sample(tuples[space.admits(tuples)] if space.gates else tuples)


def count_tuples(space: TupleSpace) -> int:
    """How many tuples the kept measurements make, before any gate."""
    return math.prod((kept_counts(space) + 1).tolist())


def every_tuple(space: TupleSpace) -> Ints:
    """Those tuples, in lexicographic order."""
    starts, kept = space.scan.starts, restriction_of(space).kept
    tuples = np.zeros((count_tuples(space), len(starts) - 1), np.int64)
    earlier = 1
    for sensor in np.flatnonzero(kept_counts(space)).tolist():
        entries = np.flatnonzero(kept[starts[sensor] : starts[sensor + 1]]) + 1
        blocks = tuples.reshape(earlier, len(entries) + 1, -1, tuples.shape[1])
        blocks[:, 1:, :, sensor] = entries[:, None]
        earlier *= len(entries) + 1
    return tuples
