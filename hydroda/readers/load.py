"""From a `CatchmentSource` to a `Catchment`."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np

from hydroda.arrays import Floats, Times
from hydroda.core.catchment import DAY_SECONDS, Catchment
from hydroda.core.periods import Periods, split_record, within
from hydroda.errors import DataError
from hydroda.readers.cell_weather import read_cell_weather
from hydroda.readers.cells import read_network
from hydroda.readers.formats.datasets import Reader, read_camels_us, read_caravan
from hydroda.readers.formats.detection import open_table
from hydroda.readers.loaded_catchment import LoadedCatchment
from hydroda.readers.plausibility import doubts
from hydroda.readers.source import DATA_SETS, CatchmentSource, Units
from hydroda.readers.tables.delimited import parse_table
from hydroda.readers.tables.series import FLOW, WEATHER, Reading, Series
from hydroda.readers.tables.table import Table
from hydroda.readers.tables.timeline import placed
from hydroda.text_files import read_bytes


def load(
    source: CatchmentSource, periods: Periods | None = None, table: Table | None = None
) -> LoadedCatchment:
    """Read one catchment. Its weather is checked by `require`, once the model is known.

    With `periods`, no gap outside the test period is filled from inside it. A `table` in memory
    stands in for the file `source.path`.
    """
    if source.path is None or source.id is None:
        raise ValueError("expand the source to single catchments first")
    files: dict[str, str] = {}

    def read(path: Path) -> bytes:
        content = read_bytes(path)
        files[str(path)] = hashlib.sha256(content).hexdigest()
        return content

    if source.format in DATA_SETS:
        loaded = _from_data_set(source, source.path, read)
    else:
        table = table or open_table(source.path, read(source.path), source)
        loaded = _from_tables(source, table, read)
    if np.isnan(loaded.catchment.discharge).all():
        catchment = loaded.catchment
        raise DataError(
            f"{source.discharge_path or source.path} has no observed flow from "
            f"{catchment.stamp(0)} to {catchment.stamp(-1)}, which is the weather's span."
        )
    loaded.files = files
    loaded.complete(split_record(loaded.catchment, periods).mask("test") if periods else None)
    loaded.warnings += doubts(loaded.catchment)
    return loaded


def _catchment(
    source: CatchmentSource, time: Times, series: dict[str, Floats], **more: Any
) -> Catchment:
    if (kept := within(time, source.record)).sum() < 2:
        part = " within `catchment.record`" if source.record else ""
        raise DataError(f"{source.path}: a record needs two rows or more{part}.")
    weather = {name: values[kept] for name, values in series.items()}
    discharge = weather.pop("discharge")
    about = source.area_km2, source.latitude, source.elevation_bands_m, source.attributes
    return Catchment(str(source.id), time[kept], weather, discharge, *about, **more)


def _from_tables(source: CatchmentSource, table: Table, read: Reader) -> LoadedCatchment:
    flow_table = table
    if source.discharge_path:
        flow_table = open_table(source.discharge_path, read(source.discharge_path), source)
    area = source.area_km2 or float(flow_table.about.get("area_km2", 0))
    network = None
    if source.cells:
        reaches = parse_table(source.reaches, read(source.reaches)) if source.reaches else None
        network = read_network(parse_table(source.cells, read(source.cells)), reaches)
        area = area or float(network.area_km2.sum())
    source = source.model_copy(update={"area_km2": area or None})

    cells: dict[str, Floats] = {}
    weather: Series | None = None
    if network and source.cell_weather:
        time, cells, reading = read_cell_weather(source, network, read)
        series: dict[str, Floats] = {name: each @ network.shares for name, each in cells.items()}
    else:
        flow = FLOW if flow_table is table else ()
        weather = Series.read(table, source, (*flow, *WEATHER), flow[:1])
        time, series, reading = weather.timeline.time, dict(weather.values), weather.reading
        source = source.model_copy(update={"time_zone": weather.timeline.stamps.zone})
    readings = [reading]
    if "discharge" not in series:
        step = int((time[1] - time[0]).astype(int))
        stamps = source.columns.discharge_time or (None if weather else source.columns.time)
        flows = Series.read(flow_table, source.with_time(stamps), FLOW, ["discharge"], step)
        series["discharge"] = flows.flows_on(time, step)
        readings.append(flows.reading)

    return LoadedCatchment(
        _catchment(source, time, series, network=network, cell_weather=cells),
        _as_read(source, readings),
        (weather or flows).where,
        _origins(readings) | dict.fromkeys(cells, "the cells' mean"),
        reading.faults,
        [warning for each in readings for warning in each.warnings],
    )


def _as_read(source: CatchmentSource, readings: list[Reading]) -> CatchmentSource:
    """With the columns and units that were found written out."""
    columns, units = source.columns, source.units
    for reading in readings:
        columns = columns.model_copy(update=reading.columns)
        known = {name: unit for name, unit in reading.units.items() if name in Units.model_fields}
        units = units.model_copy(update=known)
    return source.model_copy(update={"columns": columns, "units": units})


def _origins(readings: list[Reading]) -> dict[str, str]:
    columns = {name: header for each in readings for name, header in each.columns.items()}
    origins = {name: f"column '{header}'" for name, header in columns.items()}
    if "tmin" in columns and "tmax" in columns:
        mean = f"the mean of '{columns['tmin']}' and '{columns['tmax']}'"
        origins.setdefault("temperature", mean)
    return origins


def _from_data_set(source: CatchmentSource, root: Path, read: Reader) -> LoadedCatchment:
    reader = read_camels_us if source.format == "camels_us" else read_caravan
    basin = reader(source, root, str(source.id), read)
    axes = [own for name, (own, _) in basin.series.items() if name != "discharge"]
    time = np.arange(max(own[0] for own in axes), min(own[-1] for own in axes) + 1, DAY_SECONDS)
    series = {name: placed(values, own, time) for name, (own, values) in basin.series.items()}
    found = {
        "area_km2": source.area_km2 or basin.area_km2,
        "latitude": basin.latitude if source.latitude is None else source.latitude,
        "attributes": basin.attributes | source.attributes,
        "units": source.units.model_copy(
            update={"discharge": "cfs" if source.format == "camels_us" else "mm/d"}
        ),
    }
    source = source.model_copy(update=found)
    return LoadedCatchment(
        _catchment(source, time, series),
        source,
        lambda _: f"{root}, basin {source.id}",
        basin.described,
    )
