"""`<label>.nc`: one method's forecasts on one catchment, its states and its scores."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import netCDF4

from hydroda.arrays import Labelled
from hydroda.forecasting.results import DIAGNOSTICS
from hydroda.forecasting.verification.scorer import Verification
from hydroda.store import netcdf


class ForecastFile:
    """The `ResultWriter` of a run. It takes blocks of issues in order, and holds none of them."""

    def __init__(self, dataset: netCDF4.Dataset) -> None:
        self._dataset = dataset
        self._issues_written: dict[str, int] = {}

    def put(self, arrays: Mapping[str, Labelled], **attributes: str | int) -> None:
        netcdf.put(self._dataset, arrays)
        self._dataset.setncatts(attributes)

    def append(self, arrays: Mapping[str, Labelled]) -> None:
        for name, (dimensions, values, description, unit) in arrays.items():
            if not (done := self._issues_written.get(name, 0)):
                sizes = dict(zip(dimensions, values.shape, strict=True))
                netcdf.declare(self._dataset, name, sizes, values.dtype, description, unit)
            self._issues_written[name] = done + len(values)
            self._dataset[name][done : done + len(values)] = values


@contextmanager
def forecast_file(path: Path) -> Iterator[ForecastFile]:
    with netcdf.create(path, "Streamflow forecasts") as dataset:
        yield ForecastFile(dataset)


def read_verification(path: Path) -> Verification:
    with netcdf.read(path) as dataset:
        scores = dict(zip(dataset["metric"][:], dataset["score"][:], strict=True))
        names = [name for name in (*DIAGNOSTICS, "block_time") if name in dataset.variables]
        return Verification(scores, dataset["pairs"][:], {name: dataset[name][:] for name in names})
