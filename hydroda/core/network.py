"""The cells of a distributed catchment, and the reaches that drain them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hydroda.arrays import Floats, Ints


@dataclass(frozen=True)
class Network:
    """Reaches are numbered from upstream; the last is the outlet, whose `downstream` is -1.

    `properties` holds those of latitude, longitude, elevation_m and soil_depth_m that are known.
    """

    cells: tuple[str, ...]
    area_km2: Floats
    reach_of_cell: Ints
    downstream: Ints
    length_km: Floats
    properties: Mapping[str, Floats]

    @classmethod
    def lumped(cls, area_km2: float) -> "Network":
        area = np.array([float(area_km2)])
        return cls(("catchment",), area, np.array([0]), np.array([-1]), np.sqrt(area), {})

    @property
    def shares(self) -> Floats:
        return self.area_km2 / self.area_km2.sum()
