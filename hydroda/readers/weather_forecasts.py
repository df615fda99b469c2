"""Weather forecasts: an archive of them, or one for today."""

from pathlib import Path
from typing import Any

import numpy as np

from hydroda.arrays import Floats, Ints, Mask
from hydroda.core.catchment import DAY_SECONDS, Catchment, format_step, format_time
from hydroda.core.filling import climatology
from hydroda.core.forcing import WeatherForecast
from hydroda.core.pet import oudin
from hydroda.core.units import PHYSICAL_RANGES
from hydroda.errors import DataError
from hydroda.readers.source import CatchmentSource
from hydroda.readers.supplementary_files import SupplementaryFile, pet_latitude
from hydroda.readers.tables.columns import find_named_column, find_time_columns, normalised_name
from hydroda.readers.tables.series import WEATHER, ParsedColumns, parse_columns
from hydroda.readers.tables.table import Table
from hydroda.readers.tables.timeline import Timestamps

_MOST_VALUES = 500_000_000


def read_weather_forecast(
    path: Path, catchment: Catchment, source: CatchmentSource, needed: list[str], archive: bool
) -> tuple[WeatherForecast, list[str]]:
    """Read a table with a row for each valid time, and perhaps each `member` and `issued` time.

    Args:
        path: The file.
        catchment: The record that the forecasts belong to.
        source: The settings with which that record was read.
        needed: The weather variables that the model takes.
        archive: Whether the file holds past forecasts, with a column `issued`. Otherwise it is one
            forecast, which follows the record's last step.

    Returns:
        The forecasts, and warnings about them.

    Raises:
        DataError: If a forecast lacks a step or a variable, or has an impossible value.
    """
    file = SupplementaryFile.open(path, source)
    table, step = file.table, catchment.step_seconds
    valid = _record_steps(table, find_time_columns(table, file.source.columns), source, catchment)
    issued, rows = _issue_steps(file, catchment, valid, archive)

    reading = parse_columns(table, file.source, WEATHER, (), step, file.usual_units)
    values = reading.values
    if "pet" in needed:
        times = catchment.time[0] + valid * np.timedelta64(step, "s")
        latitude = pet_latitude(source, catchment)
        if latitude is not None and "temperature" in values:
            values["pet"] = oudin(times, values["temperature"], latitude, catchment.step_days)
        elif "pet" not in values and "pet" not in reading.faults:
            values["pet"] = climatology(catchment.weather["pet"], catchment.time, times)
            reading.warnings.append(
                f"{path.name} has no PET, so the record's mean for the time of year is used."
            )
    weather = {name: _checked_values(table, reading, name, rows)[rows] for name in needed}
    # Each row's issue step, lead − 1 and member.
    positions = (issued[rows], (valid - issued - 1)[rows], _member_numbers(table)[rows])
    forecast = _as_weather_forecast(table, catchment, np.flatnonzero(rows), positions, weather)
    return forecast, reading.warnings


def _header_named(table: Table, name: str) -> str | None:
    return next((header for header in table.header if normalised_name(header) == name), None)


def _issue_steps(
    file: SupplementaryFile, catchment: Catchment, valid: Ints, archive: bool
) -> tuple[Ints, Mask]:
    """Each row's issue step, and the rows that are of use."""
    table = file.table
    issued = np.full(len(valid), len(catchment.time) - 1)
    if archive:
        column = find_named_column(table, "issued", "issued")
        issued = _record_steps(table, [column], file.source, catchment)
    rows = (valid > issued) & (issued >= 0) & (issued < len(catchment.time))
    if not archive and (header := _header_named(table, "issued")):  # an archive: use its latest
        stated = _record_steps(table, [header], file.source, catchment)
        rows &= stated == stated[stated <= issued].max(initial=stated.min())
    if not rows.any():
        after = f"after {catchment.stamp(-1)}, where the observed weather ends"
        wanted = "issued within the record" if archive else after
        raise DataError(f"{table.path} has no weather {wanted}.")
    return issued, rows


def _checked_values(table: Table, reading: ParsedColumns, name: str, rows: Mask) -> Floats:
    if name in reading.values:
        values = reading.values[name]
    elif name in reading.faults:
        raise DataError(reading.faults[name])
    elif name in table.header:
        values = table.numbers(name)
    else:
        raise DataError(
            f"{table.path}: the model needs {name}, and no column was recognised as that among "
            f"{', '.join(table.header)}."
        )
    least, most = PHYSICAL_RANGES.get(name, (-np.inf, np.inf))
    if (wrong := rows & ~((values >= least) & (values <= most))).any():
        where = table.where(int(wrong.argmax()))
        raise DataError(f"{where}: {name} is missing, or outside {least} to {most}.")
    return values


def _member_numbers(table: Table) -> Ints:
    """Each row's member, counted from 0 in the order of their names."""
    header = _header_named(table, "member")
    names = table.cells(header) if header else [""] * len(table.lines)
    order = sorted(set(names), key=lambda name: (len(name), name))
    numbers = {name: number for number, name in enumerate(order)}
    return np.array([numbers[name] for name in names])


def _record_steps(
    table: Table, columns: list[str], source: CatchmentSource, catchment: Catchment
) -> Ints:
    stamps = Timestamps.read(table, columns, source)
    step = catchment.step_seconds
    steps, remainders = np.divmod(
        stamps.seconds - catchment.time[0].astype("datetime64[s]").astype(int), step
    )
    if (wrong := remainders != (remainders[0] if step == DAY_SECONDS else 0)).any():
        row = int(wrong.argmax())
        raise DataError(
            f"{table.where(row)}: {stamps.texts[row]} is off the record's step of "
            f"{format_step(step)}."
        )
    return steps


def _as_weather_forecast(
    table: Table,
    catchment: Catchment,
    rows: Ints,
    positions: tuple[Ints, Ints, Ints],
    values: dict[str, Floats],
) -> WeatherForecast:
    steps, issue = np.unique(positions[0], return_inverse=True)
    indices = (issue, *positions[1:])
    step = np.timedelta64(catchment.step_seconds, "s")
    shape = tuple(int(each.max()) + 1 for each in indices)
    if np.prod(shape, dtype=float) > _MOST_VALUES:
        raise DataError(
            f"{table.where(rows[indices[1].argmax()])}: issues × leads × members make {shape}, "
            f"over the limit of {_MOST_VALUES:,} values."
        )
    arrays: dict[str, Floats] = {name: np.full(shape, np.nan) for name in values}
    for name, column in values.items():
        arrays[name][indices] = column
        if (differs := arrays[name][indices] != column).any():
            raise DataError(
                f"{table.where(rows[differs.argmax()])}: this time comes twice, with different "
                f"{name}. Tell the members of an ensemble apart by a column `member`."
            )
    given: Any = ~np.isnan(next(iter(arrays.values())))
    lengths = shape[1] - given.any(axis=2)[:, ::-1].argmax(axis=1)
    if (absent := ~given.all(axis=2) & (np.arange(shape[1]) < lengths[:, None])).any():
        first, lead = np.argwhere(absent)[0]
        timestamp, issued = (
            format_time(catchment.time[steps[first]] + count * step, catchment.step_seconds)
            for count in (lead + 1, 0)
        )
        where = ", in some member" if shape[2] > 1 else ""
        raise DataError(
            f"{table.path}: the forecast that follows {issued} lacks {timestamp}{where}. It needs "
            "every step from there on."
        )
    return WeatherForecast(steps, lengths, arrays, catchment.time[0], catchment.step_seconds)
