"""From a `CatchmentSource` to a `Catchment`."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hydroda.arrays import Floats, Ints, Mask
from hydroda.catchments.catchment import DAY_SECONDS, Catchment
from hydroda.catchments.cell_weather import read_cell_weather
from hydroda.catchments.columns import find_columns, find_units
from hydroda.catchments.datasets import Basin, read_camels_us, read_caravan
from hydroda.catchments.delimited import parse_table, read_bytes
from hydroda.catchments.network import read_network
from hydroda.catchments.periods import instants_of
from hydroda.catchments.pet import oudin
from hydroda.catchments.source import DATA_SETS, CatchmentSource, Columns
from hydroda.catchments.timeline import place_on, read_timeline
from hydroda.catchments.units import POSSIBLE, convert
from hydroda.errors import DataError


@dataclass(frozen=True)
class Loaded:
    """A catchment, and how it was read: `source` has its columns and units filled in."""

    catchment: Catchment
    source: CatchmentSource
    files: dict[str, str]
    lines: Ints
    warnings: tuple[str, ...]

    @property
    def sha256(self) -> str:
        """Of the one file, or of the digests of several."""
        first, *others = self.files.values()
        return hashlib.sha256("".join([first, *others]).encode()).hexdigest() if others else first

    def require(self, variables: Iterable[str]) -> None:
        """Refuse unless the record has these weather variables, whole and possible."""
        for variable in variables:
            if variable in self.catchment.cell_weather:
                continue  # checked as each cell was read
            if variable == "pet" and self.source.columns.pet is None:
                if "pet" not in self.catchment.weather:
                    raise DataError(
                        f"{self.source.path}: no PET column was found. Name one under "
                        "`catchment.columns.pet`, or give temperature and `catchment.latitude` "
                        "to have it computed."
                    )
                variable = "temperature"
            if variable not in self.catchment.weather:
                raise DataError(
                    f"{self.source.path}: the model needs {variable}, and no column was found. "
                    f"Name one under `catchment.columns.{variable}`."
                )
            self._check(variable, self.catchment.weather[variable])

    def _check(self, variable: str, values: Floats) -> None:
        column = f"{variable} (column '{getattr(self.source.columns, variable, variable)}')"
        if (missing := np.isnan(values)).any():
            first = int(missing.argmax())
            last = first + int(np.append(missing[first:], False).argmin()) - 1
            span = " to ".join(dict.fromkeys(map(self.catchment.stamp, (first, last))))
            raise DataError(
                f"{self._where(missing)}: a gap in the forcing, with no {column} for {span} "
                f"({missing.sum()} missing in all). Fill it; only the flow may be left empty."
            )
        least, most = POSSIBLE.get(variable, (-np.inf, np.inf))
        if (impossible := (values < least) | (values > most)).any():
            first, unit = int(impossible.argmax()), "°C" if variable == "temperature" else "mm"
            raise DataError(
                f"{self._where(impossible)}: {column} is {values[first]:g} {unit} on "
                f"{self.catchment.stamp(first)}, outside {least} to {most}. If it marks a gap, "
                f"fill it; otherwise check `catchment.units.{variable}`."
            )

    def _where(self, steps: Mask) -> str:
        return f"{self.source.path}, line {self.lines[steps.argmax()]}"


def load(source: CatchmentSource) -> Loaded:
    """Read one catchment. Its weather is checked by `require`, once the model is known."""
    if source.path is None or source.id is None:
        raise ValueError("expand the source to single catchments first")
    id_, name = source.id, source.path.name
    files: dict[str, str] = {}

    def read(path: Path) -> bytes:
        content = read_bytes(path)
        files[str(path)] = hashlib.sha256(content).hexdigest()
        return content

    if source.format in DATA_SETS:
        reader = read_camels_us if source.format == "camels_us" else read_caravan
        return _from_basin(reader(source, source.path, id_, read), source, files)
    table, network = parse_table(source.path, read(source.path)), None
    if source.cells:
        reaches = parse_table(source.reaches, read(source.reaches)) if source.reaches else None
        network = read_network(parse_table(source.cells, read(source.cells)), reaches)
        source = source.model_copy(
            update={"area_km2": source.area_km2 or float(network.area_km2.sum())}
        )
    cell_weather: dict[str, Floats] = {}
    if network and source.cell_weather:
        time, cell_weather = read_cell_weather(source, network, read)
        found = find_columns(
            table,
            Columns(time=source.columns.time, discharge=source.columns.discharge),
            ("time", "discharge"),
        )
        columns = Columns(time=found.time, discharge=found.discharge)
        rows, steps = place_on(time, table, str(columns.time))
        series: dict[str, Floats] = {
            key: each @ network.shares for key, each in cell_weather.items()
        }
    else:
        columns = find_columns(table, source.columns, ("time", "precipitation", "discharge"))
        time, rows = read_timeline(table, str(columns.time), source.record)
        steps, series = np.arange(len(time)), {}
    step = int((time[1] - time[0]) / np.timedelta64(1, "s"))
    units = find_units(table, columns, source, daily=step == DAY_SECONDS)
    for variable, unit in units.model_dump(exclude_none=True).items():
        series[variable] = np.full(len(time), np.nan)
        series[variable][steps] = convert(
            table.numbers(getattr(columns, variable))[rows], unit, step, source.area_km2
        )
    lines = np.zeros(len(time), dtype=int)
    lines[steps] = np.array(table.lines)[rows]

    warnings = []
    discharge = series.pop("discharge")
    if (negative := discharge < 0).any():
        discharge[negative] = np.nan
        warnings.append(
            f"{negative.sum()} negative flows are taken as missing, the first on line "
            f"{lines[negative.argmax()]} of {name}."
        )
    if np.isnan(discharge).all():
        raise DataError(f"{source.path}: column '{columns.discharge}' has no observed flow.")
    latitude = source.latitude
    if latitude is None and network and "latitude" in network.properties:
        latitude = float(network.properties["latitude"] @ network.shares)
    if "pet" not in series and "temperature" in series and latitude is not None:
        series["pet"] = oudin(time, series["temperature"], latitude, step / DAY_SECONDS)

    catchment = Catchment(
        id=id_,
        time=time,
        weather=series,
        discharge=discharge,
        area_km2=source.area_km2,
        latitude=source.latitude,
        elevation_bands_m=source.elevation_bands_m,
        attributes=source.attributes,
        network=network,
        cell_weather=cell_weather,
    )
    read_as = source.model_copy(
        update={
            "columns": source.columns.model_copy(update=columns.model_dump(exclude_none=True)),
            "units": source.units.model_copy(update=units.model_dump(exclude_none=True)),
        }
    )
    return Loaded(catchment, read_as, files, lines, tuple(warnings))


def _from_basin(basin: Basin, source: CatchmentSource, files: dict[str, str]) -> Loaded:
    spans = [(time[0], time[-1]) for name, (time, _) in basin.series.items() if name != "discharge"]
    starts, ends = zip(
        *spans, *([instants_of(source.record)] if source.record else []), strict=True
    )
    time, series = np.arange(max(starts), min(ends) + 1, DAY_SECONDS), {}
    for name, (own, values) in basin.series.items():
        series[name] = np.full(len(time), np.nan)
        series[name][np.isin(time, own)] = values[np.isin(own, time)]
    discharge, latitude = series.pop("discharge"), source.latitude or basin.latitude
    if "pet" not in series and latitude is not None:
        series["pet"] = oudin(time, series["temperature"], latitude, 1)
    found = {
        "area_km2": source.area_km2 or basin.area_km2,
        "latitude": latitude,
        "attributes": basin.attributes | source.attributes,
    }
    source = source.model_copy(update=found)
    catchment = Catchment(
        str(source.id),
        time,
        series,
        discharge,
        source.area_km2,
        latitude,
        source.elevation_bands_m,
        source.attributes,
    )
    return Loaded(catchment, source, files, np.zeros(len(time), int), ())
