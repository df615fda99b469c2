"""Names for the array types that pass between the packages."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Times = NDArray[np.datetime64]


class Labelled(NamedTuple):
    """An array that a method wants kept, with what a result file needs to describe it.

    Attributes:
        dimensions: A name for each axis; `()` for a single number.
        values: The array.
        description: What it is, in a few words.
        unit: As CF writes it, such as `"mm"`, or `"1"` for a ratio.
    """

    dimensions: tuple[str, ...]
    values: NDArray[Any]
    description: str
    unit: str | None = None
