"""Weather from a file for each cell."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hydroda.arrays import Floats, Times
from hydroda.core.catchment import DAY_SECONDS, format_time
from hydroda.core.network import Network
from hydroda.core.periods import within
from hydroda.core.pet import oudin
from hydroda.core.units import PHYSICAL_RANGES
from hydroda.errors import DataError
from hydroda.readers.formats.datasets import ReadFile
from hydroda.readers.formats.detection import open_table
from hydroda.readers.source import CatchmentSource
from hydroda.readers.tables.series import WEATHER, ParsedColumns, TableSeries


class CellWeather(NamedTuple):
    """Each variable as `[time, cell]`, whole and in mm per step or °C, and how it was read."""

    time: Times
    values: dict[str, Floats]
    reading: ParsedColumns


def read_cell_weather(source: CatchmentSource, network: Network, read: ReadFile) -> CellWeather:
    """Read each cell's file, and compute its PET if the file has none.

    Raises:
        DataError: If a file has a gap, or other times, columns or units than the first.
    """
    paths = [Path(str(source.cell_weather).replace("{cell}", name)) for name in network.cells]
    latitudes = network.properties.get("latitude", [source.latitude] * len(paths))
    source = source.with_time(None)
    cells = [_read_one_cell(*each, source, read) for each in zip(paths, latitudes, strict=True)]
    first = cells[0]
    for path, cell in zip(paths, cells, strict=True):
        if not np.array_equal(cell.time, first.time):
            raise DataError(f"{path} has other times than {paths[0]}.")
        if (cell.reading.columns, cell.reading.units) != (
            first.reading.columns,
            first.reading.units,
        ):
            raise DataError(f"{path} has other columns or units than {paths[0]}.")
    values = {name: np.column_stack([cell.values[name] for cell in cells]) for name in first.values}
    return first._replace(values=values)


def _read_one_cell(
    path: Path, latitude: float | None, source: CatchmentSource, read: ReadFile
) -> CellWeather:
    table = open_table(path, read(path), source, source.cell_weather_header)
    wanted = [name for name in WEATHER if name != "simulated"]
    series = TableSeries.read(table, source, wanted, ["precipitation"])
    for fault in series.reading.faults.values():
        raise DataError(fault)
    kept = within(series.timeline.time, source.record)
    step = series.timeline.step
    time = series.timeline.time[kept]
    values = {name: each[kept] for name, each in series.values.items()}
    for variable, weather in values.items():
        least, most = PHYSICAL_RANGES[variable]
        if (wrong := ~((weather >= least) & (weather <= most))).any():
            timestamp = time[wrong.argmax()]
            raise DataError(
                f"{series.where(timestamp)}: {variable} on {format_time(timestamp, step)} is "
                f"missing, or outside {least} to {most}. Every step of a cell needs its weather."
            )
    if "pet" not in values and "temperature" in values and latitude is not None:
        values["pet"] = oudin(time, values["temperature"], latitude, step / DAY_SECONDS)
    return CellWeather(time, values, replace(series.reading, values={}))
