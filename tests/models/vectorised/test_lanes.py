from math import sqrt

import numba
import numpy as np

from hydroda.compiled import LANES
from hydroda.models.vectorised.lanes import read, where, write


@numba.njit
def operations(a, b, found):
    for first in range(0, a.shape[1], LANES):
        x, y = read(a, 0, first), read(b, 0, first)
        write(found, 0, first, x + y)
        write(found, 1, first, 2 - x)
        write(found, 2, first, -x * 0.3 / y)
        write(found, 3, first, sqrt(abs(x)))
        write(found, 4, first, min(x, y))
        write(found, 5, first, max(x, 0.0))
        write(found, 6, first, where(x > y, x, 7))


def test_lanes_compute_as_numpy_does_and_keep_within_any_width():
    rng = np.random.default_rng(0)
    for members in range(1, 2 * LANES + 2):
        for columns in (1, members):
            a, b = rng.normal(size=(1, members)), rng.normal(size=(1, columns))
            a[0, rng.integers(members)] = rng.choice([np.nan, np.inf, 0])
            found = np.full((8, members), -1.0)
            operations(a, b, found)
            expected = [a + b, 2 - a, -a * 0.3 / b, np.sqrt(abs(a)), np.minimum(a, b)]
            expected += [np.maximum(a, 0), np.where(a > b, a, 7), np.full(members, -1)]
            np.testing.assert_array_equal(found, np.vstack(expected))
