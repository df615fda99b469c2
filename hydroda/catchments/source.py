"""Where a catchment's data is and how to read it: the `catchment` section of a config."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator

from hydroda.catchments.periods import Span
from hydroda.catchments.units import canonical_unit
from hydroda.options import FileName, Options


def _split_on_spaces(given: Any) -> Any:
    return given.split() if isinstance(given, str) else given


DATA_SETS = ("camels_us", "caravan")
PATHS = ("path", "cells", "reaches", "cell_weather")
Elevation = Annotated[float, Field(ge=-500, le=9000)]


class Columns(Options):
    """The header of each column. Usual names are recognised without this."""

    time: str | None = Field(default=None, description="Dates, or dates and times, in ISO form.")
    precipitation: str | None = Field(default=None, description="Rain and snow.")
    temperature: str | None = Field(default=None, description="Mean air temperature.")
    pet: str | None = Field(default=None, description="Potential evapotranspiration.")
    discharge: str | None = Field(default=None, description="Observed flow; it may have gaps.")


class Units(Options):
    """The unit of each column, unless its header gives it, as in `Q [m3/s]`."""

    precipitation: str | None = Field(default=None, description="Default: mm in each step.")
    temperature: str | None = Field(default=None, description="Default: degC.")
    pet: str | None = Field(default=None, description="Default: mm in each step.")
    discharge: str | None = Field(
        default=None, description="mm, mm/d, mm/h, m3/s, l/s, cfs or ML/d. It is never guessed."
    )

    @field_validator("*")
    @classmethod
    def _known(cls, written: str | None, info: ValidationInfo) -> str | None:
        return None if written is None else canonical_unit(str(info.field_name), written)


class CatchmentSource(Options):
    """One catchment, or with `table` or `ids` the settings that many share."""

    id: FileName | None = Field(default=None, description="Default: the file's stem.")
    path: Path | None = Field(
        default=None, description="The data file, relative to the config. It may hold `{id}`."
    )
    format: Literal["table", "camels_us", "caravan"] = Field(
        default="table", description="For a data set, `path` is its top folder."
    )
    forcing: Annotated[tuple[FileName, ...], BeforeValidator(_split_on_spaces)] = Field(
        default=("daymet",),
        min_length=1,
        description="The products of CAMELS-US to read. The first drives conceptual models.",
    )
    table: Path | None = Field(
        default=None, description="A CSV with a row for each catchment and these keys as columns."
    )
    ids: Annotated[tuple[FileName, ...] | None, BeforeValidator(_split_on_spaces)] = Field(
        default=None,
        min_length=1,
        description="The rows of `table`, the files or a data set's basins to use. Default: all.",
    )
    columns: Columns = Field(default_factory=Columns, description="Column headers.")
    units: Units = Field(default_factory=Units, description="Column units.")
    record: Span | None = Field(
        default=None, description="Use only this part of the file, ends included. Default: all."
    )
    area_km2: float | None = Field(default=None, gt=0, description="Needed for volumetric flow.")
    latitude: float | None = Field(
        default=None, ge=-90, le=90, description="Degrees north; for PET where no column has it."
    )
    elevation_bands_m: Annotated[tuple[Elevation, ...], BeforeValidator(_split_on_spaces)] = Field(
        default=(), description="Median elevation of each equal-area band. Default: one band."
    )
    cells: Path | None = Field(
        default=None, description="The table of a distributed catchment's cells."
    )
    reaches: Path | None = Field(
        default=None, description="The table of the reaches that they drain to."
    )
    cell_weather: Path | None = Field(
        default=None,
        description="Each cell's weather file, with `{cell}` for its name. `path` then holds the "
        "flow.",
    )
    cell_weather_header: Annotated[tuple[str, ...], BeforeValidator(_split_on_spaces)] = Field(
        default=(), description="The columns of those files, if they have no header."
    )
    attributes: dict[str, str] = Field(
        default={}, description="Anything else to keep, such as the other columns of `table`."
    )
