"""One station's time series from CF NetCDF, or from an xarray Dataset."""

from collections.abc import Hashable
from pathlib import Path
from warnings import catch_warnings

import numpy as np
import pandas as pd
import xarray

from hydroda.errors import DataError, unknown
from hydroda.readers.source import CatchmentSource
from hydroda.readers.tables.array_table import STANDARD_CALENDARS, ArrayTable

_STANDARD_NAMES = {
    "precipitation": "precipitation_flux precipitation_amount lwe_precipitation_rate "
    "lwe_thickness_of_precipitation_amount rainfall_flux rainfall_amount",
    "temperature": "air_temperature",
    "pet": "water_potential_evaporation_flux water_potential_evaporation_amount",
    "discharge": "water_volume_transport_in_river_channel river_discharge runoff_flux",
}


def read_netcdf(path: Path, source: CatchmentSource) -> ArrayTable:
    """The numeric variables of a file, at the station that `source.station` or `source.id` names.

    A file of one station serves whatever the `id` is.
    """
    try:
        with (
            catch_warnings(action="ignore"),
            xarray.open_dataset(path, engine="netcdf4", decode_timedelta=False) as data,
        ):
            numeric = [name for name, each in data.items() if each.dtype.kind in "fiu"]
            return _station_table(path, data, numeric, source)
    except (OSError, ValueError, RuntimeError) as error:
        raise DataError(f"{path}: this NetCDF file cannot be read ({error}).") from None


def dataset_table(data: xarray.Dataset, source: CatchmentSource) -> ArrayTable:
    """As `read_netcdf`, for a Dataset in memory. Its variables may also hold text."""
    label = Path("the Dataset")
    try:
        with catch_warnings(action="ignore"):
            # CF decoding fails on the types that pandas adds, such as times with a zone.
            of_pandas = {
                name: each
                for name, each in data.variables.items()
                if not isinstance(each.dtype, np.dtype)
            }
            rest = data.drop_vars(of_pandas).copy()
            data = xarray.decode_cf(rest, decode_timedelta=False).assign(of_pandas)
            for name, index in data.indexes.items():
                if getattr(index, "calendar", None) in STANDARD_CALENDARS:
                    data = data.assign_coords({name: index.to_datetimeindex(time_unit="us")})
    except (ValueError, OverflowError) as error:
        raise DataError(f"{label} cannot be decoded ({error}).") from None
    names = [name for name, each in data.items() if each.dtype.kind != "M"]
    return _station_table(label, data, names, source)


def _station_table(
    path: Path, data: xarray.Dataset, variables: list[Hashable], source: CatchmentSource
) -> ArrayTable:
    times = [each for each in data.variables.values() if each.ndim == 1 and each.dtype.kind == "M"]
    if len({each.dims for each in times}) != 1:
        raise DataError(
            f"{path} needs one time axis, with units such as 'days since 2000-01-01' and the "
            "standard calendar."
        )
    (axis,) = times[0].dims
    if not data.sizes[axis]:
        raise DataError(f"{path} is empty.")
    series = {
        str(name): data[name]
        for name in variables
        if axis in data[name].dims and "bnds" not in str(name)
    }
    station = source.station or str(source.id)
    positions = {
        other: _station_index(path, data, str(other), station, named=bool(source.station))
        for each in series.values()
        for other in each.dims
        if other != axis
    }
    time = next((each for each in times if isinstance(each, xarray.IndexVariable)), times[0])
    # An index keeps its time zone, where `values` would not.
    header, columns, metadata = ["time"], [time.to_index().to_series()], {}
    for name, each in series.items():
        header.append(f"{name} [{unit}]" if (unit := each.attrs.get("units")) else name)
        columns.append(pd.Series(each.isel(positions, missing_dims="ignore").values))
        for role, names in _STANDARD_NAMES.items():
            if each.attrs.get("standard_name") in names.split():
                metadata[f"standard:{header[-1]}"] = role
    lines = list(range(1, data.sizes[axis] + 1))
    return ArrayTable(
        path, header, [], lines, source.decimal, "time step", metadata, "time", columns
    )


def _station_index(
    path: Path, data: xarray.Dataset, dimension: str, station: str, named: bool
) -> int:
    name_variables = [
        each
        for each in data.variables.values()
        if each.dims == (dimension,) and each.dtype.kind in "USOiu"
    ]
    labels = [
        [
            (name.decode() if isinstance(name, bytes) else str(name)).strip()
            for name in each.values.tolist()
        ]
        for each in name_variables
    ]
    for variable, names in zip(name_variables, labels, strict=True):
        as_number = station.lstrip("0") or "0"  # an integer id has no leading zeros
        wanted = as_number if variable.dtype.kind in "iu" else station
        if wanted in names:
            return names.index(wanted)
    if data.sizes[dimension] == 1 and not (named and labels):
        return 0
    if not labels:
        raise DataError(
            f"{path}: '{dimension}' has {data.sizes[dimension]} places and no names for them. "
            "Average a grid over the catchment first."
        )
    raise DataError(
        f"{path}: {unknown('station', station, labels[0])} Set `catchment.station`, or `id`."
    )
