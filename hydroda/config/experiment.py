"""The keys of an experiment's YAML file."""

import secrets
from typing import Any, Literal

from pydantic import Field, field_validator

from hydroda.catchments.periods import Periods
from hydroda.catchments.source import CatchmentSource
from hydroda.config.choices import AssimilatorChoice, CalibratorChoice, Entry, ModelChoice
from hydroda.errors import OptionError
from hydroda.options import FileName, OneOrMany, Options
from hydroda.scores.metrics import MetricName

BASELINES = ("open_loop", "persistence")


def _written(default: Any) -> Any:
    """A default as a user would write it. It is validated like any other value."""
    return default


class ForecastOptions(Options):
    """Forecasts are issued in the validation and test periods."""

    horizon: int = Field(default=10, ge=1, le=10_000, description="The last lead, in steps.")
    every: int = Field(
        default=1, ge=1, description="Steps between issues, counted from the test period's first."
    )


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
    model: ModelChoice = Field(default=_written("gr4j"), description="The rainfall-runoff model.")
    calibrator: CalibratorChoice = Field(
        default=_written("sce_ua"), description="Fits the parameters that the model leaves free."
    )
    assimilator: OneOrMany[AssimilatorChoice] = Field(
        default=_written("enkf"), description="One method, or a list to compare."
    )
    ensemble_size: int = Field(default=100, ge=2, le=100_000, description="Members of each method.")
    forecast: ForecastOptions = Field(
        default_factory=ForecastOptions, description="How far ahead and how often."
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

    @field_validator("assimilator")
    @classmethod
    def _distinct_labels(cls, entries: tuple[Entry, ...]) -> tuple[Entry, ...]:
        # Without regard to case, which many file systems ignore.
        taken = {*BASELINES, "simulation"}
        for index, entry in enumerate(entries):
            if entry.label.casefold() in taken:
                message = f"the label '{entry.label}' is taken. Give this entry its own `label`."
                raise OptionError(message, (index,))
            taken.add(entry.label.casefold())
        return entries
