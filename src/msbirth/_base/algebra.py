"""Small linear algebra in NumPy, on one matrix or on a stack of them."""

import math

import numpy as np

from msbirth._base.checks import Floats


def root(covariances: Floats) -> Floats:
    """S with SᵀS = covariance to nine digits, for singular ones too, whatever their units."""
    variances = np.diagonal(covariances, axis1=-2, axis2=-1)[..., None]
    padding = (1e-9 * variances + 1e-300) * np.eye(covariances.shape[-1])
    try:
        return np.linalg.cholesky(covariances + padding).swapaxes(-1, -2).astype(np.float64)
    except np.linalg.LinAlgError:  # rounding has left it a little short of semi-definite
        spread = np.sqrt(np.abs(variances) + 1e-300)
        values, vectors = np.linalg.eigh(covariances / spread / spread.swapaxes(-1, -2))
        scaled = np.sqrt(values.clip(1e-9))[..., None] * (vectors * spread).swapaxes(-1, -2)
        return np.asarray(scaled)


def whiten(noise: Floats) -> tuple[Floats, Floats]:
    """The inverse Cholesky factors of covariances, and the logs of their densities' peaks."""
    whitener = np.tril(np.linalg.inv(np.linalg.cholesky(noise)))
    scales = np.diagonal(whitener, axis1=-2, axis2=-1) / math.sqrt(math.tau)
    return whitener, np.log(scales).sum(axis=-1)


def followed_by(
    first: tuple[Floats, Floats], step: tuple[Floats, Floats], times: int
) -> tuple[Floats, Floats]:
    """F and Q of one linear motion and then so many of another, in logarithmic time."""
    (matrix, noise), (move, kick) = first, step
    while times:
        if times % 2:
            matrix, noise = move @ matrix, move @ noise @ move.T + kick
        if times := times // 2:
            move, kick = move @ move, move @ kick @ move.T + kick
    return matrix, noise
