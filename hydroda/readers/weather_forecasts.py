"""Weather forecasts: an archive of them, or one for today."""

from pathlib import Path
from typing import Any

import numpy as np

from hydroda.arrays import Floats, Ints, Mask
from hydroda.core.catchment import DAY_SECONDS, Catchment, format_step, format_time
from hydroda.core.filling import climatology
from hydroda.core.forcing import WeatherForecast
from hydroda.core.pet import oudin
from hydroda.core.units import POSSIBLE
from hydroda.errors import DataError
from hydroda.readers.source import CatchmentSource
from hydroda.readers.supplementary_files import SupplementaryFile, pet_latitude
from hydroda.readers.tables.columns import find_named, find_time, plain
from hydroda.readers.tables.series import WEATHER, Reading, read_values
from hydroda.readers.tables.table import Table
from hydroda.readers.tables.timeline import Stamps

_MOST_VALUES = 500_000_000


def read_weather_forecast(
    path: Path, catchment: Catchment, source: CatchmentSource, needed: list[str], archive: bool
) -> tuple[WeatherForecast, list[str]]:
    """With its warnings. Unless it is an `archive`, it follows the record's last step."""
    file = SupplementaryFile.open(path, source)
    table, step = file.table, catchment.step_seconds
    valid = _steps(table, find_time(table, file.source.columns), source, catchment)
    issued, rows = _issues(file, catchment, valid, archive)

    reading = read_values(table, file.source, WEATHER, (), step, file.usual_units)
    values = reading.values
    if "pet" in needed:
        moments = catchment.time[0] + valid * np.timedelta64(step, "s")
        latitude = pet_latitude(source, catchment)
        if latitude is not None and "temperature" in values:
            values["pet"] = oudin(moments, values["temperature"], latitude, catchment.step_days)
        elif "pet" not in values and "pet" not in reading.faults:
            values["pet"] = climatology(catchment.weather["pet"], catchment.time, moments)
            reading.warnings.append(
                f"{path.name} has no PET, so the record's mean for the time of year is used."
            )
    weather = {name: _checked(table, reading, name, rows)[rows] for name in needed}
    places = (issued[rows], (valid - issued - 1)[rows], _members(table)[rows])
    return _arranged(table, catchment, np.flatnonzero(rows), places, weather), reading.warnings


def _header(table: Table, name: str) -> str | None:
    return next((header for header in table.header if plain(header) == name), None)


def _issues(
    file: SupplementaryFile, catchment: Catchment, valid: Ints, archive: bool
) -> tuple[Ints, Mask]:
    """Each row's issue step, and the rows that are of use."""
    table = file.table
    issued = np.full(len(valid), len(catchment.time) - 1)
    if archive:
        issued = _steps(table, [find_named(table, "issued", "issued")], file.source, catchment)
    rows = (valid > issued) & (issued >= 0) & (issued < len(catchment.time))
    if not archive and (header := _header(table, "issued")):  # an archive serves by its latest
        own = _steps(table, [header], file.source, catchment)
        rows &= own == own[own <= issued].max(initial=own.min())
    if not rows.any():
        after = f"after {catchment.stamp(-1)}, where the observed weather ends"
        wanted = "issued within the record" if archive else after
        raise DataError(f"{table.path} has no weather {wanted}.")
    return issued, rows


def _checked(table: Table, reading: Reading, name: str, rows: Mask) -> Floats:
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
    least, most = POSSIBLE.get(name, (-np.inf, np.inf))
    if (wrong := rows & ~((values >= least) & (values <= most))).any():
        where = table.where(int(wrong.argmax()))
        raise DataError(f"{where}: {name} is missing, or outside {least} to {most}.")
    return values


def _members(table: Table) -> Ints:
    """Each row's member, counted from 0 in the order of their names."""
    header = _header(table, "member")
    names = table.cells(header) if header else [""] * len(table.lines)
    order = sorted(set(names), key=lambda name: (len(name), name))
    numbers = {name: number for number, name in enumerate(order)}
    return np.array([numbers[name] for name in names])


def _steps(table: Table, columns: list[str], source: CatchmentSource, catchment: Catchment) -> Ints:
    stamps = Stamps.read(table, columns, source)
    step = catchment.step_seconds
    steps, off = np.divmod(
        stamps.seconds - catchment.time[0].astype("datetime64[s]").astype(int), step
    )
    if (wrong := off != (off[0] if step == DAY_SECONDS else 0)).any():
        row = int(wrong.argmax())
        raise DataError(
            f"{table.where(row)}: {stamps.texts[row]} is off the record's step of "
            f"{format_step(step)}."
        )
    return steps


def _arranged(
    table: Table,
    catchment: Catchment,
    rows: Ints,
    places: tuple[Ints, Ints, Ints],
    values: dict[str, Floats],
) -> WeatherForecast:
    steps, issue = np.unique(places[0], return_inverse=True)
    at = (issue, *places[1:])
    step = np.timedelta64(catchment.step_seconds, "s")
    shape = tuple(int(each.max()) + 1 for each in at)
    if np.prod(shape, dtype=float) > _MOST_VALUES:
        raise DataError(
            f"{table.where(rows[at[1].argmax()])}: issues × leads × members make {shape}, over the "
            f"limit of {_MOST_VALUES:,} values."
        )
    arrays: dict[str, Floats] = {name: np.full(shape, np.nan) for name in values}
    for name, own in values.items():
        arrays[name][at] = own
        if (differs := arrays[name][at] != own).any():
            raise DataError(
                f"{table.where(rows[differs.argmax()])}: this time comes twice, with different "
                f"{name}. Tell the members of an ensemble apart by a column `member`."
            )
    given: Any = ~np.isnan(next(iter(arrays.values())))
    lengths = shape[1] - given.any(axis=2)[:, ::-1].argmax(axis=1)
    if (absent := ~given.all(axis=2) & (np.arange(shape[1]) < lengths[:, None])).any():
        first, lead = np.argwhere(absent)[0]
        moment, issued = (
            format_time(catchment.time[steps[first]] + count * step, catchment.step_seconds)
            for count in (lead + 1, 0)
        )
        where = ", in some member" if shape[2] > 1 else ""
        raise DataError(
            f"{table.path}: the forecast that follows {issued} lacks {moment}{where}. It needs "
            "every step from there on."
        )
    return WeatherForecast(steps, lengths, arrays, catchment.time[0], catchment.step_seconds)
