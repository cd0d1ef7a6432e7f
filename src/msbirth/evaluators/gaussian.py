"""ψ̄ in closed form, for linear sensors with constant detection and a Gaussian prior."""

import attrs
import numpy as np

from msbirth._base.checks import Floats, Ints
from msbirth._compile.jit import inline, kernel
from msbirth._tables.rig import rig_of, subspace_of
from msbirth._tables.tables import Tables, tables_of
from msbirth.evaluators._checked import require_service
from msbirth.evaluators._fit import absorb_linear, copy_fit, log_mass, solve, write_root
from msbirth.evaluators.protocol import Densities
from msbirth.models.scan import Scan, checked_tuples


@attrs.frozen
class Gaussian:
    """The exact ψ̄ and birth density of a linear Gaussian model."""

    is_cheap = True

    def refusal(self, scan: Scan) -> str | None:
        return rig_of(scan).obstacle_to_closed_form

    def log_psi(self, scan: Scan, tuples: Ints, /) -> Floats:
        return self._evaluate(scan, tuples, with_moments=False)[0]

    def densities(self, scan: Scan, tuples: Ints, /) -> Densities:
        _, points, covariances = self._evaluate(scan, tuples, with_moments=True)
        return Densities(*subspace_of(scan).moments(points, covariances))

    def _evaluate(self, scan: Scan, tuples: Ints, with_moments: bool) -> tuple[Floats, ...]:
        if rig_of(scan).obstacle_to_closed_form:
            require_service(self, scan)
        tables, tuples = tables_of(scan), checked_tuples(scan, tuples)
        size, count = len(tables.origin), len(tuples) if with_moments else 0
        results = np.empty(len(tuples)), np.empty((count, size)), np.empty((count, size, size))
        _evaluate(tables, tuples, np.empty((size + 2, size + 1)), *results)
        return results


@kernel
def _evaluate(
    tables: Tables, tuples: Ints, work: Floats, log_psi: Floats, points: Floats, covariances: Floats
) -> None:
    fit, equation = work[1:], work[0]
    for index in range(len(tuples)):
        copy_fit(tables.guide, fit)
        total = 0.0
        for sensor in range(tuples.shape[1]):
            if tuples[index, sensor]:
                number = tables.starts[sensor] + tuples[index, sensor] - 1
                absorb_linear(tables, number, fit, equation)
                total += tables.measurements[number]["log_scale"]
            else:
                total += tables.sensors[sensor]["log_miss"]
        log_psi[index] = total + log_mass(fit, tables.guide)
        if len(points):
            solve(fit, tables.origin, points[index])
            write_root(fit, covariances[index])
            _square(covariances[index])


@inline
def _square(root: Floats) -> None:
    """Replace an upper triangular root by root rootᵀ."""
    for row in range(len(root)):
        for column in range(row, len(root)):
            total = 0.0
            for via in range(column, len(root)):
                total += root[row, via] * root[column, via]
            root[row, column] = root[column, row] = total
