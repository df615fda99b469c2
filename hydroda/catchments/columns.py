"""Which column of a table holds which variable, and in which unit."""

import re

from hydroda.catchments.delimited import Table
from hydroda.catchments.source import CatchmentSource, Columns, Units
from hydroda.catchments.units import UNITS, canonical_unit, needs_area
from hydroda.errors import DataError, unknown

# Not `ET` or `E`, which are as often actual evaporation as potential.
_USUAL_NAMES = {
    "time": "time date datetime timestamp dates datesr",
    "precipitation": "precipitation precip prec prcp pr p ptot rain rainfall",
    "temperature": "temperature temp t tmean tavg tas tair",
    "pet": "pet etp e0 et0 eto pe evap potevap potentialevaporation potentialevapotranspiration",
    "discharge": "discharge flow streamflow runoff q qobs qo observed",
}
_DEFAULT_UNITS = {"precipitation": "mm", "pet": "mm", "temperature": "degC"}
_NAME_AND_UNIT = re.compile(r"(.*?)\s*[\[(]([^\])]*)[\])]")


def _split(header: str) -> tuple[str, str | None]:
    match = _NAME_AND_UNIT.fullmatch(header)
    return (match[1], match[2]) if match else (header, None)


def _plain(header: str) -> str:
    return re.sub(r"[\s_.-]", "", _split(header)[0]).lower()


def find_columns(table: Table, given: Columns, required: tuple[str, ...]) -> Columns:
    """The user's columns as the header spells them, and the rest by their usual names."""
    named = {
        variable: _find_named(table, variable, name)
        for variable, name in given.model_dump(exclude_none=True).items()
    }
    found = dict(named)
    for variable, usual in _USUAL_NAMES.items():
        if variable in named:
            continue
        free = (name for name in table.header if name not in named.values())
        matches = [name for name in free if _plain(name) in usual.split()]
        if len(matches) > 1 or (not matches and variable in required):
            problem = "several columns could be" if matches else "no column was recognised as"
            raise DataError(
                f"{table.path}: {problem} {variable}. Name one of "
                f"{', '.join(map(repr, matches or table.header))} under "
                f"`catchment.columns.{variable}`."
            )
        if matches:
            found[variable] = matches[0]
    for name in found.values():
        if len(users := [variable for variable in found if found[variable] == name]) > 1:
            raise DataError(f"{table.path}: '{name}' is given as both {' and '.join(users)}.")
    return Columns(**found)


def _find_named(table: Table, variable: str, name: str) -> str:
    matches = [header for header in table.header if header == name] or [
        header
        for header in table.header
        if name.lower() in (header.lower(), _split(header)[0].lower())
    ]
    if not matches:
        problem = unknown("column", name, table.header)
        raise DataError(f"{table.path}: for `catchment.columns.{variable}`, {problem}")
    if len(matches) > 1:
        raise DataError(f"{table.path}: {len(matches)} columns are named '{name}'. Rename one.")
    return matches[0]


def find_units(table: Table, columns: Columns, source: CatchmentSource, daily: bool) -> Units:
    """Each column's unit, from the config or from its header, which must not disagree."""
    units = {}
    for variable in UNITS:
        if (header := getattr(columns, variable)) is None:
            continue
        given, written = getattr(source.units, variable), _split(header)[1]
        key, in_header = f"`catchment.units.{variable}`", None
        try:
            in_header = None if written is None else canonical_unit(variable, written)
        except ValueError as error:
            if given is None:
                raise DataError(f"{table.path}: in '{header}', {error} Set {key}.") from None
        alike = given == in_header or (daily and {given, in_header} == {"mm", "mm/d"})
        if given and in_header and not alike:
            raise DataError(
                f"{table.path}: the header '{header}' says {in_header}, but {key} says {given}. "
                "Correct one of them."
            )
        unit = given or in_header or _DEFAULT_UNITS.get(variable)
        if unit is None:
            raise DataError(
                f"{table.path}: the unit of the discharge column '{header}' is not given. Set "
                f"{key} to one of {', '.join(UNITS[variable])}."
            )
        if needs_area(unit) and source.area_km2 is None:
            raise DataError(f"{table.path}: discharge in {unit} needs `catchment.area_km2`.")
        units[variable] = unit
    return Units(**units)
