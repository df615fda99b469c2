"""`simulation.nc`: the record as it was read, the open loop, and the calibration."""

from pathlib import Path

import numpy as np

from hydroda.arrays import Floats, Labelled, Times
from hydroda.calibration.protocol import Calibration
from hydroda.core.catchment import Catchment
from hydroda.models.protocol import Model
from hydroda.store import netcdf

_WEATHER = {
    "precipitation": ("precipitation in the step", "mm"),
    "pet": ("potential evapotranspiration in the step", "mm"),
    "temperature": ("air temperature", "degC"),
}


def parameter_axis(model: Model) -> dict[str, Labelled]:
    units = Labelled(
        ("parameter",), np.array([each.unit for each in model.parameters], str), "unit"
    )
    names = netcdf.labels("parameter", (each.name for each in model.parameters), "parameter")
    return names | {"parameter_unit": units}


def write_simulation(
    path: Path, catchment: Catchment, model: Model, calibration: Calibration, simulated: Floats
) -> None:
    unknown = np.full(len(catchment.time), np.nan)
    ranges = [(each.lower, each.upper) for each in model.parameters]
    bounds = np.array(ranges, dtype=float).reshape(-1, 2)
    arrays = {
        "time": Labelled(("time",), catchment.time, "time"),
        **{
            name: Labelled(("time",), catchment.weather.get(name, unknown), *meaning)
            for name, meaning in _WEATHER.items()
        },
        "observed": Labelled(("time",), catchment.discharge, "observed flow in the step", "mm"),
        "simulated": Labelled(("time",), simulated, "open-loop flow in the step", "mm"),
        **parameter_axis(model),
        "parameter_bounds": Labelled(("parameter", "bound"), bounds, "search range"),
        "parameters": Labelled(("parameter",), calibration.best, "parameters of the open loop"),
        "parameter_sets": Labelled(("parameter", "set"), calibration.sets, "members' parameters"),
        **calibration.kept,
    }
    for name in sorted({*model.inputs} - {*_WEATHER}):
        arrays[f"input_{name}"] = Labelled(("time",), catchment.weather[name], name)
    with netcdf.create(
        path, "Record and open loop", catchment=catchment.id, step_seconds=catchment.step_seconds
    ) as dataset:
        netcdf.put(dataset, arrays)
        dataset.fitted = " ".join(calibration.kept)


def read_calibration(path: Path) -> Calibration:
    with netcdf.read(path) as dataset:
        return Calibration(dataset["parameters"][:], dataset["parameter_sets"][:])


def read_simulated(path: Path) -> Floats:
    with netcdf.read(path) as dataset:
        return dataset["simulated"][:]


def read_record(path: Path) -> tuple[Times, dict[str, Floats]]:
    """The times, and `observed` with the weather that there is."""
    with netcdf.read(path) as dataset:
        names = [
            name
            for name in dataset.variables
            if name in (*_WEATHER, "observed") or name.startswith("input_")
        ]
        series = {name.removeprefix("input_"): dataset[name][:] for name in names}
        time = netcdf.times(dataset["time"][:])
    return time, {name: each for name, each in series.items() if not np.isnan(each).all()}
