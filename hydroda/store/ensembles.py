"""Whole ensembles in a NetCDF file, so that assimilation can go on from them."""

from collections.abc import Sequence
from itertools import count
from pathlib import Path

import netCDF4
import numpy as np

from hydroda.arrays import Labelled
from hydroda.assimilation.protocol import Ensemble
from hydroda.store import netcdf


def _prefix(index: int) -> str:
    return f"last{index or ''}_"


def put_ensembles(dataset: netCDF4.Dataset, ensembles: Sequence[Ensemble]) -> None:
    for index, ensemble in enumerate(ensembles):
        parts = {
            "step": Labelled(
                (), np.array(ensemble.step, np.int32), "step, counted from the record's first"
            ),
            "state": Labelled(("row", "member"), ensemble.state, "state"),
            "parameters": Labelled(("parameter", "member"), ensemble.parameters, "parameters"),
            "weights": Labelled(("member",), ensemble.weights, "weights"),
            "discharge": Labelled(("member",), ensemble.discharge, "flow", "mm"),
        }
        for name, values in ensemble.memory.items():
            parts[f"memory_{name}"] = Labelled(
                tuple(f"{name}_{axis}" for axis in range(values.ndim)), values, name
            )
        prefix = _prefix(index)
        for name, part in parts.items():
            dimensions = tuple(prefix + axis for axis in part.dimensions)
            netcdf.put(dataset, {prefix + name: part._replace(dimensions=dimensions)})


def read_ensembles(path: Path) -> list[Ensemble]:
    ensembles = []
    with netcdf.read(path) as dataset:
        for prefix in map(_prefix, count()):
            parts = {
                name.removeprefix(prefix): each[...]
                for name, each in dataset.variables.items()
                if name.startswith(prefix)
            }
            if not parts:
                break
            remembered = [name for name in parts if name.startswith("memory_")]
            memory = {name.removeprefix("memory_"): parts.pop(name) for name in remembered}
            ensembles.append(Ensemble(step=int(parts.pop("step")), memory=memory, **parts))
    return ensembles
