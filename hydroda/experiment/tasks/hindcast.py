"""The stage that assimilates, forecasts and scores with one method."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import ClassVar

from hydroda.arrays import Floats
from hydroda.assimilation.open_loop import OpenLoop
from hydroda.config.experiment import ForecastOptions, ObservationOptions, OutputOptions
from hydroda.core.catchment import Catchment
from hydroda.core.periods import Split
from hydroda.experiment.site import Site
from hydroda.experiment.tasks.forecasters import Forecaster, View
from hydroda.experiment.tasks.models import Task
from hydroda.forecasting.block import Schedule
from hydroda.forecasting.scorer import Scorer, score_simulation
from hydroda.forecasting.sources import Assimilating, Persisting, Processing
from hydroda.store.cache import Cache
from hydroda.store.fingerprints import digest
from hydroda.store.forecasts import forecast_file
from hydroda.store.scores import INFORMED


@dataclass(frozen=True)
class Hindcast:
    """`archived` forecasts are driven by the site's weather forecasts; others are perfect."""

    stage: ClassVar[str] = "forecast"
    forecaster: Forecaster
    observations: ObservationOptions
    forecast: ForecastOptions
    metrics: tuple[str, ...]
    output: OutputOptions
    archived: bool = False

    @property
    def site(self) -> Site:
        return self.forecaster.calibrations[0].site

    @property
    def members(self) -> int:
        return self.forecaster.members

    @property
    def needs(self) -> tuple[Task, ...]:
        return self.forecaster.ready_after

    @cached_property
    def key(self) -> str:
        options = (
            self.forecast.model_dump(mode="json", exclude={"weather"}),
            self.metrics,
            self.output.model_dump(),
        )
        return digest(
            self.stage,
            self.forecaster.basis,
            self.site.basis,
            self.observations.model_dump(),
            options,
            self.archived,
        )

    def run(self, cache: Cache, path: Path) -> Sequence[str]:
        catchment, split = self.site.open()
        weather_forecast = self.site.weather_forecast()
        schedule = self.forecast.schedule(catchment, split, weather_forecast)
        source = self.forecaster.source(cache, View(self.observations, quiet=True))
        method, model = None, None
        if isinstance(source, Assimilating):
            method, model = source.method, source.setup.model
        scorer = Scorer(self.metrics, catchment, split, schedule, diagnose=True)
        kept = self.output.forecasts, self.output.states, bool(method and method.updates_parameters)
        with forecast_file(path, catchment, schedule, model, *kept) as file:
            for block in source.blocks(schedule, weather_forecast if self.archived else None):
                scorer.add(block)
                file.add(block)
            verification = scorer.result()
            if isinstance(method, OpenLoop) and "calibration" in split.steps and not self.archived:
                simulated = self.forecaster.calibrations[0].simulated(cache)
                fit = score_simulation(self.metrics, simulated, catchment, split, "calibration")
                verification.pairs[0, 0] = fit.pairs[0, 0]
                for name, values in verification.scores.items():
                    values[0, 0] = fit.scores[name][0, 0]
            if isinstance(source, Persisting):
                informed = replace(source, observed=catchment.discharge, lag=0)
                verification.scores[INFORMED] = _crps(informed, catchment, split, schedule)
            file.put_verification(verification, list(split.steps))
            file.put_fitted(self.forecaster.fitted(cache))
            if not self.archived:
                file.put_ensembles([cycle.ensemble for cycle in source.cycles if cycle.ensemble])
        if isinstance(source, Processing) and not self.archived:
            return source.processor.fit_warnings(source.fitted)
        return ()


def _crps(source: Persisting, catchment: Catchment, split: Split, schedule: Schedule) -> Floats:
    scorer = Scorer((), catchment, split, schedule)
    for block in source.blocks(schedule):
        scorer.add(block)
    return scorer.result().scores["crps"]
