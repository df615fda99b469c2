"""A table's variables, in mm per step and °C."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from hydroda.arrays import Floats, Times
from hydroda.core.catchment import DAY_SECONDS
from hydroda.core.units import convert
from hydroda.errors import DataError
from hydroda.readers.source import CatchmentSource
from hydroda.readers.tables.columns import KINDS, find_columns, find_time, find_unit, split_header
from hydroda.readers.tables.table import Table
from hydroda.readers.tables.timeline import Stamps, Timeline

WEATHER = ("precipitation", "temperature", "tmin", "tmax", "pet", "simulated")
FLOW = ("discharge", "flag")


@dataclass
class Reading:
    """`values[variable]` by row. One that cannot be read is in `faults`, and matters only if
    needed.
    """

    values: dict[str, Floats] = field(default_factory=dict)
    columns: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def read_values(
    table: Table,
    source: CatchmentSource,
    wanted: Collection[str],
    required: Collection[str],
    step: int,
    usual: Mapping[str, str] | None = None,
) -> Reading:
    """`usual` units are taken for columns that state none."""
    reading = Reading(columns=find_columns(table, source.columns, wanted, required))
    usual = usual or {}
    for variable, header in reading.columns.items():
        if variable == "flag":
            continue
        try:
            raw = table.numbers(header, flagged=True)
            raw[np.isin(raw, source.missing_values)] = np.nan
            kind = KINDS.get(variable, variable)
            like = usual.get(kind)
            if variable == "simulated":
                like = usual.get(variable) or like or reading.units.get("discharge")
            unit = find_unit(table, variable, header, source, step == DAY_SECONDS, like)
        except DataError as error:
            if variable in required or variable == "discharge":
                raise
            option = "temperature" if variable in ("tmin", "tmax") else variable
            reading.faults[option] = str(error)
            continue
        stated = source.units.temperature or split_header(header)[1]
        if unit == "degC" and not stated and (raw > 180).sum() > (raw <= 180).sum():
            unit = "K"
            reading.warnings.append(
                f"'{header}' of {table.path.name} is about {np.nanmedian(raw):.0f}, and is taken "
                "to be in kelvin."
            )
        reading.values[variable] = convert(raw, unit, step, source.area_km2)
        reading.units[variable] = unit
    low, high = (reading.values.pop(name, None) for name in ("tmin", "tmax"))
    if low is not None and high is not None and "temperature" not in reading.columns:
        reading.values["temperature"] = (low + high) / 2
        if reading.units["tmin"] == reading.units["tmax"]:
            reading.units["temperature"] = reading.units["tmin"]
    if "discharge" in reading.values:
        _screen_flows(table, source, reading)
    return reading


def _screen_flows(table: Table, source: CatchmentSource, reading: Reading) -> None:
    flows = reading.values["discharge"]
    if source.bad_flags:
        column = reading.columns.get("flag")
        flags = table.cells(column) if column else table.flags(reading.columns["discharge"])
        if not any(flags):
            reading.warnings.append(
                f"`catchment.bad_flags` is not used: no flow of {table.path.name} has a flag. If "
                "flags have a column, name it under `catchment.columns.flag`."
            )
        bad = {
            flag
            for flag in set(flags)  # a column of numbers with gaps holds the flag 1 as 1.0
            if {flag, flag.removesuffix(".0"), *flag.split(":")} & {*source.bad_flags}
        }
        flows[[flag in bad for flag in flags]] = np.nan
    if (negative := flows < 0).any():
        flows[negative] = np.nan
        first = f"{table.place} {table.lines[negative.argmax()]} of {table.path.name}"
        reading.warnings.append(
            f"{negative.sum()} negative flows are taken as missing, the first on {first}."
        )


@dataclass
class Series:
    """A table on its regular time axis."""

    timeline: Timeline
    reading: Reading
    values: dict[str, Floats]

    @classmethod
    def read(
        cls,
        table: Table,
        source: CatchmentSource,
        wanted: Collection[str],
        required: Collection[str],
        step: int | None = None,
        usual: Mapping[str, str] | None = None,
    ) -> "Series":
        stamps = Stamps.read(table, find_time(table, source.columns), source)
        timeline = Timeline(stamps, stamps.step(step))
        reading = read_values(table, source, wanted, required, timeline.step, usual)
        if stamps.order:
            reading.warnings.append(
                f"the dates of {table.path.name} are read with the "
                f"{stamps.order.replace('_', ' ')}: {stamps.texts[-1]!r} is "
                f"{np.datetime64(int(stamps.seconds[-1]), 's').item():%d %B %Y}."
            )
        values = {
            name: timeline.spread(each, reading.columns.get(name, name))
            for name, each in reading.values.items()
        }
        return cls(timeline, reading, values)

    def where(self, moment: np.datetime64) -> str:
        """The line of a moment or, if it has none, the next."""
        rows = self.timeline.rows[self.timeline.time.searchsorted(moment) :]
        table = self.timeline.stamps.table
        return table.where(rows[rows >= 0][0]) if len(rows) else str(table.path)

    def flows_on(self, time: Times, step: int) -> Floats:
        """Shorter steps are added up, where at least four fifths of them were observed."""
        own = self.timeline.time
        flows = self.values["discharge"]
        path = self.timeline.stamps.table.path
        parts, rest = divmod(step, self.timeline.step)
        if rest or (own[0] - time[0]).astype(int) % self.timeline.step:
            raise DataError(
                f"{path}: its times, such as {own[0]} and {own[-1]}, do not fit the weather's step "
                f"of {step // 60} minutes."
            )
        steps = (own - time[0]).astype(int) // step
        seen = (steps >= 0) & (steps < len(time)) & ~np.isnan(flows)
        counts, sums = (np.bincount(steps[seen], each, len(time)) for each in (None, flows[seen]))
        return np.where(counts >= 0.8 * parts, sums * parts / counts.clip(min=1), np.nan)
