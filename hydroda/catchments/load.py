"""From a `CatchmentSource` to a `Catchment`."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hydroda.arrays import Floats, Ints, Mask
from hydroda.catchments.catchment import DAY_SECONDS, Catchment
from hydroda.catchments.columns import find_columns, find_units
from hydroda.catchments.delimited import parse_table, read_bytes
from hydroda.catchments.pet import oudin
from hydroda.catchments.source import CatchmentSource
from hydroda.catchments.timeline import read_timeline
from hydroda.catchments.units import convert
from hydroda.errors import DataError

# In mm per step and °C. Beyond these a value is a code or a wrong unit, and never weather.
_POSSIBLE = {"precipitation": (0, 2000), "pet": (0, 100), "temperature": (-90, 60)}


@dataclass(frozen=True)
class Loaded:
    """A catchment, and how it was read: `source` has its columns and units filled in."""

    catchment: Catchment
    source: CatchmentSource
    sha256: str
    lines: Ints
    warnings: tuple[str, ...]

    def require(self, variables: Iterable[str]) -> None:
        """Refuse unless the record has these weather variables, whole and possible."""
        for variable in variables:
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
        column = f"{variable} (column '{getattr(self.source.columns, variable)}')"
        if (missing := np.isnan(values)).any():
            first = int(missing.argmax())
            last = first + int(np.append(missing[first:], False).argmin()) - 1
            span = " to ".join(dict.fromkeys(map(self.catchment.stamp, (first, last))))
            raise DataError(
                f"{self._where(missing)}: a gap in the forcing, with no {column} for {span} "
                f"({missing.sum()} missing in all). Fill it; only the flow may be left empty."
            )
        least, most = _POSSIBLE[variable]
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
    content = read_bytes(source.path)
    table = parse_table(source.path, content)
    columns = find_columns(table, source.columns)
    time, rows = read_timeline(table, str(columns.time), source.record)
    step = int((time[1] - time[0]) / np.timedelta64(1, "s"))
    units = find_units(table, columns, source, daily=step == DAY_SECONDS)
    series = {
        variable: convert(
            table.numbers(getattr(columns, variable))[rows], unit, step, source.area_km2
        )
        for variable, unit in units.model_dump(exclude_none=True).items()
    }
    lines = np.array(table.lines)[rows]

    warnings = []
    discharge = series.pop("discharge")
    if (negative := discharge < 0).any():
        discharge[negative] = np.nan
        warnings.append(
            f"{negative.sum()} negative flows are taken as missing, the first on line "
            f"{lines[negative.argmax()]} of {source.path.name}."
        )
    if np.isnan(discharge).all():
        raise DataError(f"{source.path}: column '{columns.discharge}' has no observed flow.")
    if "pet" not in series and "temperature" in series and source.latitude is not None:
        series["pet"] = oudin(time, series["temperature"], source.latitude, step / DAY_SECONDS)

    catchment = Catchment(
        id=source.id,
        time=time,
        weather=series,
        discharge=discharge,
        area_km2=source.area_km2,
        latitude=source.latitude,
        elevation_bands_m=source.elevation_bands_m,
        attributes=source.attributes,
    )
    read_as = source.model_copy(update={"columns": columns, "units": units})
    return Loaded(catchment, read_as, hashlib.sha256(content).hexdigest(), lines, tuple(warnings))
