"""The cells of a distributed catchment, and the reaches that drain them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hydroda.arrays import Floats, Ints


@dataclass(frozen=True)
class Network:
    """The cells of a catchment, and the tree of river reaches that they drain to.

    Reaches are numbered from upstream, so the last is the outlet.

    Attributes:
        cells: The name of each cell.
        area_km2: `[cell]`.
        reach_of_cell: The reach that each cell drains to, `[cell]`.
        downstream: The reach that each reach flows into, `[reach]`; -1 for the outlet.
        length_km: `[reach]`.
        properties: `[cell]` for those of `latitude`, `longitude`, `elevation_m` and `soil_depth_m`
            that are known.
    """

    cells: tuple[str, ...]
    area_km2: Floats
    reach_of_cell: Ints
    downstream: Ints
    length_km: Floats
    properties: Mapping[str, Floats]

    @classmethod
    def lumped(cls, area_km2: float) -> "Network":
        """One square cell, drained by one reach as long as its side."""
        area = np.array([float(area_km2)])
        return cls(("catchment",), area, np.array([0]), np.array([-1]), np.sqrt(area), {})

    @property
    def shares(self) -> Floats:
        """Each cell's fraction of the catchment's area, `[cell]`."""
        return self.area_km2 / self.area_km2.sum()
