"""Weather forecasts: an archive of them, or one for today."""

from pathlib import Path
from typing import Any

import numpy as np

from hydroda.arrays import Floats, Ints
from hydroda.catchments.catchment import DAY_SECONDS, Catchment, Outlook, format_step, format_time
from hydroda.catchments.columns import find_named, find_time, plain
from hydroda.catchments.filling import climatology
from hydroda.catchments.formats import open_table
from hydroda.catchments.pet import oudin
from hydroda.catchments.series import WEATHER, read_values
from hydroda.catchments.source import CatchmentSource
from hydroda.catchments.table import Table
from hydroda.catchments.text import read_bytes
from hydroda.catchments.timeline import Stamps
from hydroda.catchments.units import POSSIBLE
from hydroda.errors import DataError

_MOST_VALUES = 500_000_000


def like_the_record(
    table: Table, source: CatchmentSource
) -> tuple[CatchmentSource, dict[str, str]]:
    """For a later file: the run's columns where it has them, and the run's units where it states
    none.
    """
    columns = {}
    for variable, given in source.columns.model_dump(exclude_none=True).items():
        names = [given] if isinstance(given, str) else given
        found = [
            header for name in names for header in table.header if plain(header) == plain(name)
        ]
        columns[variable] = (
            (found[0] if len(names) == 1 else tuple(found)) if len(found) == len(names) else None
        )
    loose = {
        "columns": source.columns.model_copy(update=columns),
        "units": type(source.units)(),
        "sheet": None,
    }
    return source.model_copy(update=loose), source.units.model_dump(exclude_none=True)


def read_outlook(
    path: Path, catchment: Catchment, source: CatchmentSource, needed: list[str], archive: bool
) -> tuple[Outlook, list[str]]:
    """With its warnings. Unless it is an `archive`, it follows the record's last step."""
    table = open_table(path, read_bytes(path), source.model_copy(update={"sheet": None}))
    names = {plain(name): name for name in table.header}
    step = catchment.step_seconds
    oudins = "pet" in needed and source.columns.pet is None and catchment.latitude is not None
    source, usual = like_the_record(table, source)
    valid = _steps(table, find_time(table, source.columns), source, catchment)
    issued = np.full(len(valid), len(catchment.time) - 1)
    if archive:
        issued = _steps(table, [find_named(table, "issued", "issued")], source, catchment)
    rows = (valid > issued) & (issued >= 0) & (issued < len(catchment.time))
    if not archive and "issued" in names:  # an archive serves too, by its latest forecast
        own = _steps(table, [names["issued"]], source, catchment)
        rows &= own == own[own <= issued].max(initial=own.min())
    if not rows.any():
        wanted = (
            "issued within the record"
            if archive
            else f"after {catchment.stamp(-1)}, where the observed weather ends"
        )
        raise DataError(f"{path} has no weather {wanted}.")

    reading = read_values(table, source, WEATHER, (), step, usual)
    values, warnings = reading.values, reading.warnings
    moments = catchment.time[0] + valid * np.timedelta64(step, "s")
    if "pet" in needed and not {"pet"} & {*values, *reading.faults}:
        if oudins and "temperature" in values:
            values["pet"] = oudin(
                moments, values["temperature"], catchment.latitude or 0, catchment.step_days
            )
        else:
            values["pet"] = climatology(catchment.weather["pet"], catchment.time, moments)
            warnings.append(
                f"{path.name} has no PET, so the record's mean for the time of year is used."
            )
    for name in needed:
        if name not in values and name in names.values():
            values[name] = table.numbers(name)
        if name not in values:
            raise DataError(
                reading.faults.get(name)
                or (
                    f"{path}: the model needs {name}, and no column was recognised as that among "
                    f"{', '.join(table.header)}."
                )
            )
        least, most = POSSIBLE.get(name, (-np.inf, np.inf))
        if (wrong := rows & ~((values[name] >= least) & (values[name] <= most))).any():
            raise DataError(
                f"{table.where(int(wrong.argmax()))}: {name} is missing, or outside {least} to "
                f"{most}."
            )
    members = table.cells(names["member"]) if "member" in names else ["0"] * len(valid)
    order = {
        name: index
        for index, name in enumerate(sorted(set(members), key=lambda name: (len(name), name)))
    }
    places = (
        issued[rows],
        (valid - issued - 1)[rows],
        np.array([order[name] for name in members])[rows],
    )
    return _arranged(
        table,
        catchment,
        np.flatnonzero(rows),
        places,
        {name: values[name][rows] for name in needed},
    ), warnings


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
) -> Outlook:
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
        raise DataError(
            f"{table.path}: the forecast that follows {issued} lacks "
            f"{moment}{', in some member' * (shape[2] > 1)}. It needs every step from there on."
        )
    return Outlook(steps, lengths, arrays, catchment.time[0], catchment.step_seconds)
