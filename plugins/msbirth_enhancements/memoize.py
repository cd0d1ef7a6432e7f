"""Compute each tuple's ψ̄ once a scan."""

import attrs
import numpy as np

from msbirth import Densities, Evaluator, Scan, Unchanged, hookimpl
from msbirth_enhancements._settings import Floats, Ints


@attrs.frozen
class Memoize:
    """Remembers ψ̄ for the length of a scan, for the sampler and for the components' weights.

    It leaves alone an evaluator that `is_cheap`, such as the closed form.
    """

    name = "memoize"
    truncation = Unchanged()

    @hookimpl
    def wrap_evaluator(self, scan: Scan, evaluator: Evaluator) -> Evaluator | None:
        return None if getattr(evaluator, "is_cheap", False) else _Remembering(scan, evaluator)


@attrs.frozen(eq=False)
class _Remembering:
    remembers = True

    scan: Scan
    inner: Evaluator
    known: dict[bytes, float] = attrs.Factory(dict)

    def log_psi(self, scan: Scan, tuples: Ints, /) -> Floats:
        if scan is not self.scan:
            return self.inner.log_psi(scan, tuples)
        tuples, known = np.ascontiguousarray(tuples, np.int64), self.known
        keys = tuples.view(f"V{tuples.itemsize * tuples.shape[1]}").ravel().tolist()
        if new := {key: row for row, key in enumerate(keys) if key not in known}:
            values = self.inner.log_psi(scan, tuples[list(new.values())])
            known.update(zip(new, values.tolist(), strict=True))
        return np.fromiter(map(known.__getitem__, keys), np.float64, len(keys))

    def densities(self, scan: Scan, tuples: Ints, /) -> Densities:
        return self.inner.densities(scan, tuples)
