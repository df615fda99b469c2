"""One station's time series from CF NetCDF."""

from dataclasses import dataclass, field
from pathlib import Path
from warnings import catch_warnings

import numpy as np
import xarray

from hydroda.arrays import Floats
from hydroda.errors import DataError, unknown
from hydroda.readers.tables.table import Table

_STANDARD_NAMES = {
    "precipitation": "precipitation_flux precipitation_amount lwe_precipitation_rate "
    "lwe_thickness_of_precipitation_amount rainfall_flux rainfall_amount",
    "temperature": "air_temperature",
    "pet": "water_potential_evaporation_flux water_potential_evaporation_amount",
    "discharge": "water_volume_transport_in_river_channel river_discharge runoff_flux",
}


@dataclass(frozen=True)
class Variables(Table):
    """`rows` hold the times alone."""

    values: dict[str, Floats] = field(default_factory=dict)

    def cells(self, column: str) -> list[str]:
        if column in self.values:
            return list(map(str, self.values[column]))
        return super().cells(column)

    def numbers(self, column: str, flagged: bool = False) -> Floats:
        return self.values[column].copy()


def read_netcdf(path: Path, station: str, named: bool = False) -> Variables:
    """A file of one station serves whatever `station` is, unless the user `named` it."""
    try:
        with (
            catch_warnings(action="ignore"),
            xarray.open_dataset(path, engine="netcdf4", decode_timedelta=False) as data,
        ):
            return _table(path, data, station, named)
    except (OSError, ValueError, RuntimeError) as error:
        raise DataError(f"{path}: this NetCDF file cannot be read ({error}).") from None


def _table(path: Path, data: xarray.Dataset, station: str, named: bool) -> Variables:
    times = [each for each in data.variables.values() if each.ndim == 1 and each.dtype.kind == "M"]
    if len({each.dims for each in times}) != 1:
        raise DataError(
            f"{path} needs one time axis, with units such as 'days since 2000-01-01' and the "
            "standard calendar."
        )
    (axis,) = times[0].dims
    series = {
        str(name): each
        for name, each in data.items()
        if axis in each.dims and each.dtype.kind in "fiu" and "bnds" not in str(name)
    }
    chosen = {
        other: _station(path, data, str(other), station, named)
        for each in series.values()
        for other in each.dims
        if other != axis
    }
    values, about = {}, {}
    for name, each in series.items():
        header = f"{name} [{unit}]" if (unit := each.attrs.get("units")) else name
        own = each.isel(chosen, missing_dims="ignore").values
        # Through text, so that a single-precision 0.1 is the 0.1 of a text file.
        values[header] = (own.astype(str) if own.dtype == np.float32 else own).astype(float)
        for role, names in _STANDARD_NAMES.items():
            if each.attrs.get("standard_name") in names.split():
                about[f"standard:{header}"] = role
    nearest = (times[0].values + np.timedelta64(500, "ms")).astype("datetime64[s]")
    rows = [[stamp] for stamp in nearest.astype(str).tolist()]
    lines = list(range(1, len(rows) + 1))
    return Variables(path, ["time", *values], rows, lines, ".", "time step", about, values)


def _station(path: Path, data: xarray.Dataset, dimension: str, station: str, named: bool) -> int:
    along = [
        each
        for each in data.variables.values()
        if each.dims == (dimension,) and each.dtype.kind in "USOiu"
    ]
    labels = [
        [
            (name.decode() if isinstance(name, bytes) else str(name)).strip()
            for name in each.values.tolist()
        ]
        for each in along
    ]
    for variable, names in zip(along, labels, strict=True):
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
