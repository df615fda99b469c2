"""Time series in NetCDF."""

from pathlib import Path

from hydroda.arrays import Floats, Times


def read_variables(path: Path, content: bytes) -> tuple[Times, dict[str, Floats]]:
    import xarray

    with xarray.open_dataset(path) as data:
        return data["date"].values.astype("datetime64[s]"), {
            str(name): each.values.astype(float) for name, each in data.items()
        }
