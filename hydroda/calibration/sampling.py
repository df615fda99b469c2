"""Space-filling draws from the unit cube."""

import numpy as np

from hydroda.arrays import Floats


def latin_hypercube(count: int, dimensions: int, rng: np.random.Generator) -> Floats:
    """One point in each of `count` slices of every axis. SciPy's takes a second to import."""
    slices = rng.permuted(np.tile(np.arange(count), (dimensions, 1)), axis=1).T
    return (slices + rng.random(slices.shape)) / count
