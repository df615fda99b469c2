import tracemalloc

import numpy as np
import pytest
from scipy import stats

from hydroda.assimilation.kernel_density import KernelDensity

RNG = np.random.default_rng(0)
WEIGHTS = RNG.dirichlet(np.full(40, 5))
ROOTS = np.array([[1, 0, 0], [0.8, 0.6, 0], [0, 1, 3]]) @ RNG.normal(size=(3, 40))
COVARIANCE = np.cov(ROOTS, aweights=WEIGHTS, bias=True)
BANDWIDTH = (4 / 5) ** (2 / 7) * 40 ** (-2 / 7) * COVARIANCE


@pytest.mark.parametrize("full", [True, False])
def test_samples_have_silvermans_bandwidth(full):
    noise = KernelDensity(ROOTS, WEIGHTS, full).noise(400_000, np.random.default_rng(1))
    np.testing.assert_allclose(
        np.cov(noise), BANDWIDTH if full else np.diag(np.diag(BANDWIDTH)), atol=0.02
    )


def test_the_full_likelihood_is_the_gaussian_mixture():
    points = ROOTS[:, :9] + 0.4
    density = sum(
        w * stats.multivariate_normal(root, BANDWIDTH).pdf(points.T)
        for root, w in zip(ROOTS.T, WEIGHTS, strict=True)
    )
    found = KernelDensity(ROOTS, WEIGHTS, True).likelihood(points)
    np.testing.assert_allclose(found / found[0], density / density[0])


def test_the_diagonal_likelihood_is_the_mean_of_the_marginals():
    points = ROOTS[:, :9] + 0.4
    squares = (points[:, :, None] - ROOTS[:, None]) ** 2 / np.diag(BANDWIDTH)[:, None, None]
    expected = (np.exp(-squares / 2) @ WEIGHTS).mean(axis=0)
    np.testing.assert_allclose(
        KernelDensity(ROOTS, WEIGHTS, False).likelihood(points), expected, rtol=1e-6
    )


def test_constant_and_dependent_variables_stay_so():
    roots = np.vstack([ROOTS, np.full(40, 7.0), 2 * ROOTS[0] - ROOTS[2]])
    kernels = KernelDensity(roots, WEIGHTS, True)
    noise = kernels.noise(50, np.random.default_rng(1))
    assert kernels.dimensions == 3
    assert not noise[3].any()
    np.testing.assert_allclose(noise[4], 2 * noise[0] - noise[2], atol=1e-10)


@pytest.mark.parametrize("full", [True, False])
def test_30000_variables_need_no_square_matrix_and_still_rank_a_stranger_last(full):
    roots = np.random.default_rng(2).normal(size=(30_000, 40))
    points = np.hstack([roots[:, :2], 4 * roots[:, :1]])
    KernelDensity(ROOTS, WEIGHTS, full).likelihood(ROOTS)  # compiles
    tracemalloc.start()
    likelihood = KernelDensity(roots, WEIGHTS, full).likelihood(points)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * roots.nbytes
    assert likelihood[:2].min() > likelihood[2] > 0
