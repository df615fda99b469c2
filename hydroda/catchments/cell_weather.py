"""Weather from a file for each cell."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from hydroda.arrays import Floats, Times
from hydroda.catchments.catchment import DAY_SECONDS, format_time
from hydroda.catchments.columns import find_columns, find_units
from hydroda.catchments.delimited import Table, parse_table
from hydroda.catchments.network import Network
from hydroda.catchments.pet import oudin
from hydroda.catchments.source import CatchmentSource, Columns
from hydroda.catchments.timeline import read_timeline
from hydroda.catchments.units import POSSIBLE, convert
from hydroda.errors import DataError


def read_cell_weather(
    source: CatchmentSource, network: Network, read: Callable[[Path], bytes]
) -> tuple[Times, dict[str, Floats]]:
    """The times, and each variable as `[time, cell]`, whole and in mm per step or °C."""
    time, first, cells = None, None, []
    latitudes = network.properties.get("latitude", [source.latitude] * len(network.cells))
    for name, latitude in zip(network.cells, latitudes, strict=True):
        path = Path(str(source.cell_weather).replace("{cell}", name))
        own, series = _read_one(
            _standard(parse_table(path, read(path), source.cell_weather_header)), source
        )
        if "pet" not in series and "temperature" in series and latitude is not None:
            series["pet"] = oudin(
                own, series["temperature"], latitude, (own[1] - own[0]) / np.timedelta64(1, "D")
            )
        if time is None:
            time, first = own, path
        elif not np.array_equal(own, time) or set(series) != set(cells[0]):
            raise DataError(f"{path} has other times or variables than {first}.")
        cells.append(series)
    if time is None:
        raise DataError("there are no cells.")
    return time, {name: np.transpose([each[name] for each in cells]).copy() for name in cells[0]}


def _standard(table: Table) -> Table:
    """With a time from year, month, day and hour, and a temperature from tmin and tmax."""
    named = {header.lower(): header for header in table.header}
    added: dict[str, list[str]] = {}
    if {"year", "month", "day"} <= set(named) and not {"time", "date"} & set(named):
        hours = table.cells(named["hour"]) if "hour" in named else ["0"] * len(table.rows)
        parts = zip(
            *(table.cells(named[each]) for each in ("year", "month", "day")), hours, strict=True
        )
        added["time"] = [f"{y}-{m:0>2}-{d:0>2} {h:0>2}:00" for y, m, d, h in parts]
    if {"tmin", "tmax"} <= set(named) and "temperature" not in named:
        added["temperature"] = [
            *map(str, ((table.numbers(named["tmin"]) + table.numbers(named["tmax"])) / 2).tolist())
        ]
    width = len(table.header)
    rows = [[*row[:width], *extra] for row, *extra in zip(table.rows, *added.values(), strict=True)]
    return Table(table.path, [*table.header, *added], rows, table.lines)


def _read_one(table: Table, source: CatchmentSource) -> tuple[Times, dict[str, Floats]]:
    given = source.columns.model_dump(exclude={"time", "discharge"})
    columns = find_columns(table, Columns(**given), ("time", "precipitation")).model_copy(
        update={"discharge": None}
    )
    time, rows = read_timeline(table, str(columns.time), source.record)
    step = int((time[1] - time[0]) / np.timedelta64(1, "s"))
    series = {}
    for variable, unit in (
        find_units(table, columns, source, step == DAY_SECONDS)
        .model_dump(exclude_none=True)
        .items()
    ):
        values = series[variable] = convert(
            table.numbers(getattr(columns, variable))[rows], unit, step, None
        )
        least, most = POSSIBLE[variable]
        if (wrong := ~((values >= least) & (values <= most))).any():
            at = int(wrong.argmax())
            raise DataError(
                f"{table.where(rows[at])}: {variable} on {format_time(time[at], step)} is "
                "missing, or "
                f"outside {least} to {most}. Every step needs its weather."
            )
    return time, series
