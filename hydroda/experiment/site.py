"""A checked catchment, small enough to send to a worker, which reads the record again."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

from hydroda.core.catchment import Catchment
from hydroda.core.forcing import WeatherForecast
from hydroda.core.periods import Periods, Split, split_record
from hydroda.errors import DataError
from hydroda.readers.load import load
from hydroda.readers.source import PATHS, CatchmentSource
from hydroda.readers.weather_forecasts import read_weather_forecast
from hydroda.store.files import sha256


def periods_for_filling(source: CatchmentSource, periods: Periods) -> Periods | None:
    """None if the record is the same whatever the periods, so that runs can share it."""
    return periods if source.fill.reads_the_record else None


@dataclass(frozen=True)
class Site:
    source: CatchmentSource
    sha256: str
    periods: Periods
    step_seconds: int
    steps: int
    issuing_steps: int
    state_rows: int
    inputs: tuple[str, ...] = ()  # the weather that its models read
    archive: tuple[Path, str] | None = None  # of weather forecasts, with its digest
    continued: Catchment | None = None  # the record, carried on past the run's

    @property
    def id(self) -> str:
        return str(self.source.id)

    @cached_property
    def basis(self) -> dict[str, Any]:
        """Everything about the catchment that its results depend on."""
        return {
            "data": self.sha256,
            "settings": self.source.model_dump(mode="json", exclude={"table", "ids", *PATHS}),
            "periods": self.periods.model_dump(mode="json"),
        } | ({"weather forecasts": self.archive[1]} if self.archive else {})

    @property
    def record_key(self) -> Any:
        periods = periods_for_filling(self.source, self.periods)
        return self.basis["data"], self.basis["settings"], periods and periods.test

    @property
    def training_key(self) -> Any:
        """As much of the periods as fitting depends on."""
        return self.periods.warm_up, self.periods.calibration or ("outside", self.periods.test)

    def open(self) -> tuple[Catchment, Split]:
        if self.continued:
            return self.continued, split_record(self.continued, self.periods, self.steps)
        catchment = _read(*self._reading)
        return catchment, split_record(catchment, self.periods)

    def weather_forecast(self) -> WeatherForecast | None:
        if self.archive is None:
            return None
        return _read_archive(self._reading, *self.archive, self.inputs)

    @property
    def _reading(self) -> tuple[str, str, Periods | None]:
        periods = periods_for_filling(self.source, self.periods)
        return self.source.model_dump_json(), self.sha256, periods


@lru_cache(maxsize=1)
def _read_archive(
    reading: tuple[str, str, Periods | None], path: Path, digest: str, inputs: tuple[str, ...]
) -> WeatherForecast:
    if sha256(path) != digest:
        raise DataError(f"{path} changed while the run was under way.")
    catchment = _read(*reading)
    source = CatchmentSource.model_validate_json(reading[0])
    return read_weather_forecast(path, catchment, source, list(inputs), archive=True)[0]


@lru_cache(maxsize=2)
def _read(source_json: str, digest: str, periods: Periods | None) -> Catchment:
    loaded = load(CatchmentSource.model_validate_json(source_json), periods)
    if loaded.sha256 != digest:
        raise DataError(f"{loaded.source.path} changed while the run was under way.")
    return loaded.catchment
