import numba
import numpy as np

from hydroda.models.vectorised import elementary


def test_our_exp_and_log_are_exact_to_rounding():
    exp = numba.njit(lambda x: elementary.exp(x))
    log = numba.njit(lambda x: elementary.log(x))
    points = np.random.default_rng(0).uniform(-1, 1, 3000) * np.repeat([1e-3, 3, 690], 1000)
    np.testing.assert_allclose([exp(x) for x in points], np.exp(points), rtol=1e-15)
    np.testing.assert_allclose([log(x) for x in np.exp(points)], np.log(np.exp(points)), rtol=2e-15)
