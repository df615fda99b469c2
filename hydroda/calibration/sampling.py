"""Space-filling draws from the unit cube."""

import numpy as np

from hydroda.arrays import Floats


def latin_hypercube(count: int, dimensions: int, rng: np.random.Generator) -> Floats:
    """Draw `[point, dimension]` in the unit cube, one point in each stratum of every axis.

    This is the Latin hypercube of McKay et al. (1979). SciPy's takes a second to import.
    """
    strata = rng.permuted(np.tile(np.arange(count), (dimensions, 1)), axis=1).T
    return (strata + rng.random(strata.shape)) / count
