"""A Kalman smoother over many tracks at once, for several right-hand sides.

A node is one track in one scan. The nodes of a track follow each other, in order of time.
"""

from typing import NamedTuple

import numpy as np

from msbirth._base.checks import Floats, Ints


class Chain(NamedTuple):
    """How each node's state follows from the one before. A track's first node has its prior."""

    starts: Ints
    """(tracks + 1,) each track's first node, then the number of nodes."""
    matrices: Floats
    """(nodes, state, state) F."""
    noise: Floats
    """(nodes, state, state) Q, or the prior's covariance."""
    drift: Floats
    """(nodes, state) what is added to F x, for the first right-hand side alone."""


class Smoothed(NamedTuple):
    means: Floats
    """(nodes, state, sides)"""
    covariances: Floats
    """(nodes, state, state)"""
    log_gains: Floats
    """(nodes,) a track's sum is its log-likelihood, less that of a state that stays at 0."""


def smooth(chain: Chain, information: Floats, pulls: Floats) -> Smoothed:
    """`information` is each node's ΣHᵀR⁻¹H, and `pulls` its ΣHᵀR⁻¹y, (nodes, state, sides)."""
    lengths = np.diff(chain.starts)
    ages = [chain.starts[:-1][lengths > age] + age for age in range(lengths.max(initial=0))]
    identity = np.eye(pulls.shape[1])
    ahead, means = np.zeros((2, *pulls.shape))
    spread, covariances = chain.noise.copy(), np.empty_like(information)
    for age, nodes in enumerate(ages):
        if age:
            matrices = chain.matrices[nodes]
            ahead[nodes] = matrices @ means[nodes - 1]
            ahead[nodes, :, 0] += chain.drift[nodes]
            spread[nodes] += matrices @ covariances[nodes - 1] @ matrices.swapaxes(1, 2)
        own, before, mean = information[nodes], spread[nodes], ahead[nodes]
        after = np.linalg.solve(identity + before @ own, before)
        covariances[nodes] = after = 0.5 * (after + after.swapaxes(1, 2))
        means[nodes] = mean + after @ (pulls[nodes] - own @ mean)

    predicted, pull = ahead[..., 0], pulls[..., 0]
    left = pull - np.einsum("nij,nj->ni", information, predicted)
    squares = (predicted * (pull + left) + left * (means[..., 0] - predicted)).sum(axis=1)
    log_gains = 0.5 * (squares - np.linalg.slogdet(identity + spread @ information)[1])

    padded = spread * (1 + 1e-12 * identity) + 1e-200 * identity
    gains = np.linalg.solve(padded[1:], chain.matrices[1:] @ covariances[:-1]).swapaxes(1, 2)
    for nodes in reversed(ages[1:]):
        gain = gains[nodes - 1]
        means[nodes - 1] += gain @ (means[nodes] - ahead[nodes])
        covariances[nodes - 1] += gain @ (covariances[nodes] - spread[nodes]) @ gain.swapaxes(1, 2)
    return Smoothed(means, covariances, log_gains)
