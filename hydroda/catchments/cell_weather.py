"""Weather from a file for each cell."""

from pathlib import Path

import numpy as np

from hydroda.arrays import Floats, Times
from hydroda.catchments.catchment import DAY_SECONDS, format_time
from hydroda.catchments.datasets import Reader
from hydroda.catchments.formats import open_table
from hydroda.catchments.network import Network
from hydroda.catchments.periods import within
from hydroda.catchments.pet import oudin
from hydroda.catchments.series import WEATHER, Series
from hydroda.catchments.source import CatchmentSource
from hydroda.catchments.units import POSSIBLE
from hydroda.errors import DataError


def read_cell_weather(
    source: CatchmentSource, network: Network, read: Reader
) -> tuple[Times, dict[str, Floats]]:
    """The times, and each variable as `[time, cell]`, whole and in mm per step or °C."""
    paths = [Path(str(source.cell_weather).replace("{cell}", name)) for name in network.cells]
    latitudes = network.properties.get("latitude", [source.latitude] * len(paths))
    source = source.model_copy(update={"columns": source.columns.model_copy(update={"time": None})})
    times, cells = zip(
        *(_read_one(*each, source, read) for each in zip(paths, latitudes, strict=True)),
        strict=True,
    )
    for path, time, cell in zip(paths, times, cells, strict=True):
        if not np.array_equal(time, times[0]) or set(cell) != set(cells[0]):
            raise DataError(f"{path} has other times or variables than {paths[0]}.")
    return times[0], {
        name: np.transpose([each[name] for each in cells]).copy() for name in cells[0]
    }


def _read_one(
    path: Path, latitude: float | None, source: CatchmentSource, read: Reader
) -> tuple[Times, dict[str, Floats]]:
    series = Series.read(
        open_table(path, read(path), source, source.cell_weather_header),
        source,
        WEATHER[:-1],
        ["precipitation"],
    )
    for fault in series.reading.faults.values():
        raise DataError(fault)
    kept = within(series.timeline.time, source.record)
    step = series.timeline.step
    time = series.timeline.time[kept]
    values = {name: each[kept] for name, each in series.values.items()}
    for variable, own in values.items():
        least, most = POSSIBLE[variable]
        if (wrong := ~((own >= least) & (own <= most))).any():
            moment = time[wrong.argmax()]
            raise DataError(
                f"{series.where(moment)}: {variable} on {format_time(moment, step)} is missing, or "
                f"outside {least} to {most}. Every step of a cell needs its weather."
            )
    if "pet" not in values and "temperature" in values and latitude is not None:
        values["pet"] = oudin(time, values["temperature"], latitude, step / DAY_SECONDS)
    return time, values
