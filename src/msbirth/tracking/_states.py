"""Small operations on states and their covariances."""

import numpy as np

from msbirth._base.checks import Floats


def position(states: Floats) -> Floats:
    """A view of x, y (, z), from states that are x, vx, y, vy (, z, vz) and then anything."""
    return states[..., : min(states.shape[-1] // 2, 3) * 2 : 2]


def root(covariances: Floats) -> Floats:
    """S with SᵀS = covariance to nine digits, for singular ones too."""
    variances = np.diagonal(covariances, axis1=-2, axis2=-1)[..., None]
    padding = (1e-9 * variances + 1e-300) * np.eye(covariances.shape[-1])
    return np.linalg.cholesky(covariances + padding).swapaxes(-1, -2).astype(np.float64)
