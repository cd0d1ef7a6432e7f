"""From a scan's birth components, of which several may describe one target, to new tracks."""

import numpy as np

from msbirth import Births
from msbirth._base.checks import Floats


def pooled_moments(births: Births, chosen: Births) -> tuple[Floats, Floats]:
    """The moments of each chosen component, pooled with those that share most of its tuple.

    The likeliest tuple alone is too sure of itself where a sensor could have seen either of two
    things. Range rate is the usual case: any of several values fits a target with no history.
    """
    if len(births) == len(chosen):
        return chosen.means, chosen.covariances
    sensors = np.arange(births.tuples.shape[1])
    table = np.full((len(sensors), births.tuples.max() + 1), -1)
    table[sensors, chosen.tuples] = np.arange(len(chosen))[:, None]
    table[:, 0] = -1
    owners = table[sensors, births.tuples]
    links = (np.arange(len(births))[:, None] * len(chosen) + owners)[owners >= 0]
    links, shared = np.unique(links, return_counts=True)
    rows, owner = np.divmod(links, len(chosen))
    most = 2 * shared > np.count_nonzero(chosen.tuples, axis=1)[owner]
    rows, owner = rows[most], owner[most]
    weights = births.existence[rows]
    weights = weights / np.bincount(owner, weights)[owner]
    means, covariances = np.zeros_like(chosen.means), np.zeros_like(chosen.covariances)
    np.add.at(means, owner, weights[:, None] * births.means[rows])
    apart = births.means[rows] - means[owner]
    spreads = births.covariances[rows] + apart[:, :, None] * apart[:, None]
    np.add.at(covariances, owner, weights[:, None, None] * spreads)
    return means, covariances


def at_first_scan(existence: Floats, rate: float, ceiling: float) -> Floats:
    """The existence of each new track, had λ_B been the number of them that the scan found.

    Every target that came before tracking began is new in the first scan.
    """
    excess = max(existence.sum() / rate, 1.0)
    raised = excess * existence / (1 + (excess - 1) * existence)
    return np.asarray(raised.clip(max=np.maximum(existence, ceiling)))
