"""When forecasts are issued, and what is kept of them."""

from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator

from hydroda.core.catchment import Catchment
from hydroda.core.forcing import WeatherForecast
from hydroda.core.periods import DateText, Split
from hydroda.errors import DataError
from hydroda.forecasting.block import Schedule
from hydroda.options import CONFIG_FOLDER, OneOrMany, Options


class ForecastOptions(Options):
    """Forecasts are issued in the validation and test periods."""

    horizon: int = Field(default=10, ge=1, le=10_000, description="The last lead, in steps.")
    every: int = Field(
        default=1, ge=1, description="Steps between issues, counted from the test period's first."
    )
    issue_times: OneOrMany[DateText] | None = Field(
        default=None, description="Issue at these times only, for a study of single events."
    )

    weather: Path | None = Field(
        default=None,
        description="Archived weather forecasts; it may hold `{id}`. Each method also forecasts "
        "with them, and all are scored on their issues.",
    )

    @field_validator("weather")
    @classmethod
    def _located(cls, path: Path | None) -> Path | None:
        return path and (CONFIG_FOLDER.get() / path.expanduser()).resolve()

    def schedule(
        self, catchment: Catchment, split: Split, weather_forecast: WeatherForecast | None
    ) -> Schedule:
        """The issue times asked for; with archived weather forecasts, only the archive's."""
        schedule = Schedule.regular(split, self.horizon, self.every)
        if self.issue_times:
            schedule = Schedule.at(catchment, split, self.horizon, self.issue_times)
        if weather_forecast is None:
            return schedule
        if (longest := weather_forecast.lengths.max()) < self.horizon:
            raise DataError(
                f"{self.weather} reaches {longest} steps ahead. Lower `forecast.horizon` from "
                f"{self.horizon}."
            )
        steps = np.intersect1d(
            schedule.steps, weather_forecast.steps[weather_forecast.lengths >= self.horizon]
        )
        if not np.isin(steps, split.steps["test"]).any():
            raise DataError(f"{self.weather} has no forecast issued in the test period.")
        return replace(schedule, steps=steps)


class OutputOptions(Options):
    """What a method's file keeps beside its scores."""

    forecasts: Literal["members", "quantiles", "none"] = Field(
        default="members", description="`quantiles` or `none` save disk. Scores are not affected."
    )
    states: Literal["summary", "members"] = Field(
        default="summary",
        description="`members` adds each member's states to their mean and spread.",
    )

    @field_validator("forecasts", mode="before")
    @classmethod
    def _nothing_is_none(cls, given: Any) -> Any:
        return "none" if given is None else given

    @property
    def keeps_issues(self) -> bool:
        """Whether anything is kept by issue time."""
        return self.forecasts != "none" or self.states == "members"
