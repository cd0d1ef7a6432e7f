"""Holds an evaluator, anyone's, to its contract, and counts what it is asked."""

import math
from time import perf_counter

import attrs
import numpy as np

from msbirth._base.checks import Floats, Ints
from msbirth._base.errors import InputError, PluginError
from msbirth._tables.rig import rig_of
from msbirth.evaluators.protocol import Densities, Evaluator
from msbirth.models.scan import Scan


def require_service(evaluator: Evaluator, scan: Scan) -> None:
    """Raise if the evaluator says that it cannot serve the scan's models."""
    refusal = getattr(evaluator, "refusal", None)
    if refusal and (reason := refusal(scan)):
        raise InputError(
            f"the {type(evaluator).__name__.lower()} evaluator cannot serve these models: "
            f"{reason}. These can: 'hybrid', 'laplace', 'smc'"
        )


@attrs.define(eq=False)
class Checked:
    """Stands before an evaluator for one scan."""

    inner: Evaluator
    owner: str | None = None
    """The plugin to blame, if not the evaluator's own class."""
    asked: int = 0
    seconds: float = 0.0

    @property
    def is_cheap(self) -> bool:
        return bool(getattr(self.inner, "is_cheap", False))

    @property
    def remembers(self) -> bool:
        return bool(getattr(self.inner, "remembers", False))

    def log_psi(self, scan: Scan, tuples: Ints, /) -> Floats:
        if not len(tuples):
            return np.empty(0)
        began = perf_counter()
        values = self._shaped(self.inner.log_psi(scan, tuples), (len(tuples),), "log_psi")
        if (
            not values[values.argmax()] < np.inf
        ):  # it finds a NaN too, in a third of the time of max
            culprit = tuples[np.argmin(values < np.inf)].tolist()
            raise self._fault(f"log_psi is NaN or +inf for the tuple {culprit}")
        self.asked += len(tuples)
        self.seconds += perf_counter() - began
        return values

    def densities(self, scan: Scan, tuples: Ints, /) -> Densities:
        count, dimension = len(tuples), rig_of(scan).dimension
        if not count:
            return Densities(np.empty((0, dimension)), np.empty((0, dimension, dimension)))
        given = self.inner.densities(scan, tuples)
        if not isinstance(given, Densities):
            raise self._fault(f"densities returned {type(given).__name__}, not msbirth.Densities")
        means = self._shaped(given.means, (count, dimension), "means")
        covariances = self._shaped(given.covariances, (count, dimension, dimension), "covariances")
        if not math.isfinite(np.vdot(means, means) + np.vdot(covariances, covariances)):
            raise self._fault("a mean or a covariance is not finite")
        return Densities(means, covariances, given.draw)

    def _shaped(self, values: Floats, shape: tuple[int, ...], what: str) -> Floats:
        array = np.asarray(values)
        if array.shape != shape or array.dtype.kind not in "fiu":
            raise self._fault(f"{what} must be numbers of shape {shape}; got {array.shape}")
        return np.ascontiguousarray(array, np.float64)

    def _fault(self, cause: str) -> PluginError:
        if self.owner:
            return PluginError(f"plugin {self.owner!r}: its evaluator's {cause}")
        name = getattr(self.inner, "name", type(self.inner).__name__)
        return PluginError(f"evaluator {name!r}: {cause}")
