"""A file of labelled arrays: what a model or a method has learnt."""

from collections.abc import Callable, Mapping
from pathlib import Path
from time import monotonic
from typing import Any
from zipfile import BadZipFile

import numpy as np

from hydroda.arrays import Floats, Labelled
from hydroda.store import netcdf
from hydroda.store.files import atomic_write


def write_fitted(path: Path, fitted: Mapping[str, Labelled], title: str) -> None:
    with netcdf.create(path, title) as dataset:
        netcdf.put(dataset, fitted)


def read_fitted(path: Path) -> dict[str, Labelled]:
    """Of a file that holds other things too, the variables that its attribute `fitted` names."""
    with netcdf.read(path) as dataset:
        names = dataset.fitted.split() if "fitted" in dataset.ncattrs() else dataset.variables
        return {name: _labelled(each) for name, each in dataset.variables.items() if name in names}


def _labelled(variable: Any) -> Labelled:
    values = np.asarray(variable[...])
    dimensions = variable.dimensions[: values.ndim]  # text loses that of its characters
    return Labelled(dimensions, values, variable.long_name, getattr(variable, "units", None))


class CheckpointFile:
    """Where an interrupted training goes on from: plain arrays, saved every few seconds at most."""

    seconds_between = 10.0

    def __init__(self, path: Path) -> None:
        self.path, self._saved = path, monotonic()

    def load(self) -> dict[str, Floats] | None:
        try:
            with np.load(self.path, allow_pickle=False) as file:
                return dict(file)
        except (OSError, ValueError, EOFError, BadZipFile):
            return None

    def offer(self, snapshot: Callable[[], Mapping[str, Any]]) -> None:
        if monotonic() - self._saved >= self.seconds_between:
            with atomic_write(self.path) as scratch, scratch.open("wb") as file:
                np.savez(file, **snapshot())
            self._saved = monotonic()
