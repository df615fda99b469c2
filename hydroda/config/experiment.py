"""The keys of an experiment's YAML file."""

import secrets
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, field_validator

from hydroda.arrays import Floats
from hydroda.calibration import CalibratorChoice
from hydroda.calibration.sensitivity import Sensitivity
from hydroda.config.choices import AssimilatorChoice
from hydroda.core.catchment import Catchment
from hydroda.core.forcing import WeatherForecast
from hydroda.core.gaps import gap_mask
from hydroda.core.periods import Moment, Periods, Split, step_at
from hydroda.errors import DataError
from hydroda.forecasting.block import Schedule
from hydroda.models import ModelChoice
from hydroda.options import (
    CONFIG_FOLDER,
    FileName,
    NoneOrMany,
    OneOrMany,
    Options,
    as_written,
    switch,
)
from hydroda.postprocessing import PostprocessorChoice
from hydroda.randomness import RandomStreams
from hydroda.readers.source import CatchmentSource
from hydroda.scores.metrics import MetricName

BASELINES = ("open_loop", "persistence")
ARCHIVED = "@weather"  # ends the label of a method driven by archived weather forecasts


class ForecastOptions(Options):
    """Forecasts are issued in the validation and test periods."""

    horizon: int = Field(default=10, ge=1, le=10_000, description="The last lead, in steps.")
    every: int = Field(
        default=1, ge=1, description="Steps between issues, counted from the test period's first."
    )
    issue_times: OneOrMany[Moment] | None = Field(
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


class ObservationOptions(Options):
    """What methods may see of the observed flow. Scores see all of it."""

    start: Moment | None = Field(
        default=None,
        description="When assimilation begins. Until then members run with no noise or update.",
    )
    lag: int = Field(
        default=0, ge=0, le=10_000, description="Steps by which every flow arrives late."
    )
    missing_fraction: float = Field(
        default=0.0,
        ge=0,
        le=1,
        description="The share of the steps whose flow is withheld, alike for all methods.",
    )
    mean_gap: float = Field(default=5, ge=1, description="The mean length of those gaps, in steps.")

    def first_step(self, catchment: Catchment) -> int:
        return step_at(catchment, self.start, "observations.start") if self.start else 0

    def visible(self, catchment: Catchment, seed: int) -> Floats:
        flows = catchment.discharge.copy()
        flows[: self.first_step(catchment)] = np.nan
        if self.missing_fraction:
            streams = RandomStreams(seed, catchment.id, "observations", catchment.origin)
            uniform = streams.draws("gaps", (), np.random.Generator.random).over(0, len(flows))
            flows[gap_mask(uniform, self.missing_fraction, self.mean_gap)] = np.nan
        return flows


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


class Experiment(Options):
    """A hydroda experiment."""

    name: FileName = Field(
        default="experiment", description="Names the run folder. Default: the config file's stem."
    )
    seed: int = Field(default=0, ge=0, description="`random` draws one, and records it.")
    catchment: OneOrMany[CatchmentSource] = Field(description="One catchment, or a list.")
    periods: Periods = Field(default_factory=Periods, description="Default: the record is split.")
    model: ModelChoice = Field(default=as_written("gr4j"), description="The rainfall-runoff model.")
    calibrator: CalibratorChoice = Field(
        default=as_written("sce_ua"),
        description="Fits the parameters that the model leaves free. For `lstm` the default is "
        "`adam`.",
    )
    assimilator: NoneOrMany[AssimilatorChoice] = Field(
        default=as_written("auto"), description="One method, or a list to compare."
    )
    postprocessor: NoneOrMany[PostprocessorChoice] = Field(
        default=(),
        description="Each is applied to the open loop and to every method, but `blend` to those "
        "that it names.",
    )
    ensemble_size: int = Field(default=100, ge=2, le=100_000, description="Members of each method.")
    forecast: ForecastOptions = Field(
        default_factory=ForecastOptions, description="How far ahead and how often."
    )
    observations: ObservationOptions = Field(
        default_factory=ObservationOptions, description="What methods may see."
    )
    sensitivity: Annotated[Sensitivity | None, BeforeValidator(switch)] = Field(
        default=None, description="`true`, or its settings, for Sobol' indices of the parameters."
    )
    metrics: OneOrMany[MetricName] = Field(
        default=("crps", "crpss", "nse", "kge", "coverage_90"), description="What to score."
    )

    output: OutputOptions = Field(default_factory=OutputOptions, description="What to keep.")

    @field_validator("seed", mode="before", json_schema_input_type=int | str | None)
    @classmethod
    def _draw(cls, seed: Any) -> Any:
        return secrets.randbits(31) if seed in (None, "random") else seed

    @field_validator("metrics")
    @classmethod
    def _once_each(cls, metrics: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(metrics))
