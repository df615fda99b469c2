"""From a `CatchmentSource` to a `Catchment`."""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from hydroda.arrays import Floats, Times
from hydroda.catchments.catchment import DAY_SECONDS, Catchment
from hydroda.catchments.cell_weather import read_cell_weather
from hydroda.catchments.datasets import Reader, read_camels_us, read_caravan
from hydroda.catchments.delimited import parse_table
from hydroda.catchments.filling import fill, spells
from hydroda.catchments.formats import open_table
from hydroda.catchments.network import read_network
from hydroda.catchments.periods import within
from hydroda.catchments.pet import oudin
from hydroda.catchments.plausibility import doubts
from hydroda.catchments.series import FLOW, WEATHER, Series
from hydroda.catchments.source import DATA_SETS, CatchmentSource
from hydroda.catchments.text import read_bytes
from hydroda.catchments.timeline import placed
from hydroda.catchments.units import POSSIBLE
from hydroda.errors import DataError


@dataclass
class Loaded:
    """A catchment, and how it was read: `source` has its columns and units filled in.

    `origins` says what each variable came from, and `filled` lists the spans that were gaps.
    """

    catchment: Catchment
    source: CatchmentSource
    where: Callable[[np.datetime64], str]
    origins: dict[str, str] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    files: dict[str, str] = field(default_factory=dict)
    filled: dict[str, list[tuple[str, str]]] = field(default_factory=dict)

    @property
    def sha256(self) -> str:
        """Of the one file, or of the digests of several."""
        first, *others = self.files.values()
        return hashlib.sha256("".join([first, *others]).encode()).hexdigest() if others else first

    def complete(self) -> None:
        """Fill the gaps that the config says to, then compute PET if there is none."""
        catchment, rules = self.catchment, self.source.fill
        weather = dict(catchment.weather)
        for name, values in weather.items():
            if (how := getattr(rules, name, None)) and len(
                found := spells(fill(values, catchment.time, how, rules.longest))
            ):
                self.filled[name] = [
                    (catchment.stamp(first), catchment.stamp(stop - 1)) for first, stop in found
                ]
                self.warnings.append(
                    f"{np.diff(found).sum()} steps of {name} are filled ({how}), the first on "
                    f"{self.filled[name][0][0]}."
                )
        if (
            not {"pet"} & {*weather, *self.faults}
            and "temperature" in weather
            and catchment.latitude is not None
        ):
            weather["pet"] = oudin(
                catchment.time, weather["temperature"], catchment.latitude, catchment.step_days
            )
        self.catchment = replace(catchment, weather=weather)

    def require(self, variables: Iterable[str]) -> None:
        """Refuse unless the record has these weather variables, whole and possible."""
        for variable in variables:
            if variable == "pet" and not {"pet"} & {*self.origins, *self.faults}:
                if "pet" not in self.catchment.weather and "temperature" not in self.faults:
                    raise DataError(
                        f"{self.source.path}: no PET column was found. Name one under "
                        "`catchment.columns.pet`, or give temperature and `catchment.latitude` to "
                        "have it computed."
                    )
                variable = "temperature"
            if variable not in self.catchment.weather:
                raise DataError(
                    self.faults.get(variable)
                    or (
                        f"{self.source.path}: the model needs {variable}, and no column was "
                        f"recognised as that. Name one under `catchment.columns.{variable}`."
                    )
                )
            self._check(variable, self.catchment.weather[variable])

    def _check(self, variable: str, values: Floats) -> None:
        column = f"{variable} ({self.origins.get(variable, variable)})"
        catchment = self.catchment
        if len(gaps := spells(np.isnan(values))):
            spans = (
                " to ".join(dict.fromkeys(map(catchment.stamp, (first, stop - 1))))
                for first, stop in gaps[:3]
            )
            more = f", and {len(gaps) - 3} more gaps" * (len(gaps) > 3)
            raise DataError(
                f"{self.where(catchment.time[gaps[0, 0]])}: a gap in the forcing, with no {column} "
                f"for {', '.join(spans)}{more}. Fill it, say how under `catchment.fill`, or leave "
                "it out by `catchment.record`."
            )
        least, most = POSSIBLE.get(variable, (-np.inf, np.inf))
        if (impossible := (values < least) | (values > most)).any():
            first = int(impossible.argmax())
            unit = "°C" if variable == "temperature" else "mm"
            likely = "; it may be in kelvin (K) or degF" * bool(
                unit == "°C" and values[first] > most
            )
            raise DataError(
                f"{self.where(catchment.time[first])}: {column} is {values[first]:g} {unit} on "
                f"{catchment.stamp(first)}, outside {least} to {most}. If it marks a gap, add it "
                "to `catchment.missing_values`. Otherwise check "
                f"`catchment.units.{variable}`{likely}."
            )


def load(source: CatchmentSource) -> Loaded:
    """Read one catchment. Its weather is checked by `require`, once the model is known."""
    if source.path is None or source.id is None:
        raise ValueError("expand the source to single catchments first")
    files: dict[str, str] = {}

    def read(path: Path) -> bytes:
        content = read_bytes(path)
        files[str(path)] = hashlib.sha256(content).hexdigest()
        return content

    loaded = (_from_data_set if source.format in DATA_SETS else _from_tables)(
        source, source.path, read
    )
    if np.isnan(loaded.catchment.discharge).all():
        catchment = loaded.catchment
        raise DataError(
            f"{source.discharge_path or source.path} has no observed flow from "
            f"{catchment.stamp(0)} to {catchment.stamp(-1)}, which is the weather's span."
        )
    loaded.files = files
    loaded.complete()
    loaded.warnings += doubts(loaded.catchment)
    return loaded


def _catchment(
    source: CatchmentSource, time: Times, series: dict[str, Floats], **more: Any
) -> Catchment:
    if (kept := within(time, source.record)).sum() < 2:
        raise DataError(
            f"{source.path}: a record needs two rows or "
            f"more{' within `catchment.record`' * bool(source.record)}."
        )
    series = {name: values[kept] for name, values in series.items()}
    about = source.area_km2, source.latitude, source.elevation_bands_m, source.attributes
    return Catchment(
        str(source.id),
        time[kept],
        {name: each for name, each in series.items() if name != "discharge"},
        series["discharge"],
        *about,
        **more,
    )


def _from_tables(source: CatchmentSource, path: Path, read: Reader) -> Loaded:
    table = open_table(path, read(path), source)
    network = None
    flow_table = (
        open_table(source.discharge_path, read(source.discharge_path), source)
        if source.discharge_path
        else table
    )
    area = source.area_km2 or float(flow_table.about.get("area_km2", 0))
    if source.cells:
        reaches = parse_table(source.reaches, read(source.reaches)) if source.reaches else None
        network = read_network(parse_table(source.cells, read(source.cells)), reaches)
        area = area or float(network.area_km2.sum())
    source = source.model_copy(update={"area_km2": area or None})

    parts, cells = list[Series](), dict[str, Floats]()
    if network and source.cell_weather:
        time, cells = read_cell_weather(source, network, read)
        series: dict[str, Floats] = {name: each @ network.shares for name, each in cells.items()}
    else:
        together = flow_table is table
        parts.append(
            Series.read(table, source, FLOW * together + WEATHER, ["discharge"] * together)
        )
        time = parts[0].timeline.time
        series = dict(parts[0].values)
        source = source.model_copy(update={"time_zone": parts[0].timeline.stamps.zone})
    if "discharge" not in series:
        step = int((time[1] - time[0]).astype(int))
        own = source.columns.model_copy(
            update={
                "time": source.columns.discharge_time or (None if parts else source.columns.time)
            }
        )
        parts.append(
            flows := Series.read(
                flow_table, source.model_copy(update={"columns": own}), FLOW, ["discharge"], step
            )
        )
        series["discharge"] = flows.flows_on(time, step)

    columns = {name: header for part in parts for name, header in part.reading.columns.items()}
    units = {
        name: unit
        for part in parts
        for name, unit in part.reading.units.items()
        if name in type(source.units).model_fields
    }
    origins = dict.fromkeys(cells, "the cells' mean") | {
        name: f"column '{header}'" for name, header in columns.items()
    }
    if "tmin" in columns and "tmax" in columns:
        origins.setdefault(
            "temperature", f"the mean of '{columns['tmin']}' and '{columns['tmax']}'"
        )
    read_as = {
        "columns": source.columns.model_copy(update=columns),
        "units": source.units.model_copy(update=units),
    }
    return Loaded(
        _catchment(source, time, series, network=network, cell_weather=cells),
        source.model_copy(update=read_as),
        parts[0].where,
        origins,
        parts[0].reading.faults,
        [warning for part in parts for warning in part.reading.warnings],
    )


def _from_data_set(source: CatchmentSource, root: Path, read: Reader) -> Loaded:
    basin = (read_camels_us if source.format == "camels_us" else read_caravan)(
        source, root, str(source.id), read
    )
    starts, ends = zip(
        *((own[0], own[-1]) for name, (own, _) in basin.series.items() if name != "discharge"),
        strict=True,
    )
    time = np.arange(max(starts), min(ends) + 1, DAY_SECONDS)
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
    return Loaded(
        _catchment(source, time, series),
        source,
        lambda _: f"{root}, basin {source.id}",
        basin.described,
    )
