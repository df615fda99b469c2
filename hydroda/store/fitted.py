"""A file of labelled arrays: what a model or a method has learnt."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from hydroda.arrays import Labelled
from hydroda.store import netcdf


def write_fitted(path: Path, fitted: Mapping[str, Labelled], title: str) -> None:
    with netcdf.create(path, title) as dataset:
        netcdf.put(dataset, fitted)


def read_fitted(path: Path) -> dict[str, Labelled]:
    with netcdf.read(path) as dataset:
        return {
            name: Labelled(
                variable.dimensions,
                np.asarray(variable[...], dtype=variable.dtype),
                variable.long_name,
                getattr(variable, "units", None),
            )
            for name, variable in dataset.variables.items()
        }
