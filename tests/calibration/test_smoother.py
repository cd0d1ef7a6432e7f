import numpy as np
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from msbirth.calibration._smoother import Chain, smooth


def test_it_gives_the_joint_gaussians_moments_and_likelihood():
    generator, starts = np.random.default_rng(0), np.array([0, 4, 5, 8])
    matrices, kicks, slopes = generator.normal(size=(3, 8, 2, 2))
    noise, information = (each @ each.swapaxes(1, 2) + np.eye(2) for each in (kicks, slopes))
    drift, pulls = generator.normal(size=(8, 2)), generator.normal(size=(8, 2, 2))
    found = smooth(Chain(starts, matrices, noise, drift), information, pulls)

    steps = np.eye(16)
    for node in set(range(8)) - set(starts):
        steps[2 * node : 2 * node + 2, 2 * node - 2 : 2 * node] = -matrices[node]
    drift[starts[:-1]] = 0
    mean = np.linalg.solve(steps, drift.ravel())
    before = steps.T @ np.linalg.inv(block_diag(*noise)) @ steps
    after = np.linalg.inv(before + block_diag(*information))
    natural = pulls.reshape(16, 2) + np.column_stack([before @ mean, np.zeros(16)])
    assert_allclose(found.means.reshape(16, 2), after @ natural, atol=1e-8)
    assert_allclose(found.covariances, np.einsum("aiaj->aij", after.reshape(8, 2, 8, 2)), atol=1e-8)
    squares = natural[:, 0] @ after @ natural[:, 0] - mean @ before @ mean
    assert_allclose(found.log_gains.sum(), (squares + np.linalg.slogdet(before @ after)[1]) / 2)
