"""A post-processor on the forecasts of other forecasters."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from hydroda.arrays import Labelled
from hydroda.assimilation.open_loop import OpenLoop
from hydroda.core.forcing import WeatherForecast
from hydroda.core.periods import Periods
from hydroda.forecasting.block import ForecastBlock, Schedule, at_valid_times, pair_members
from hydroda.forecasting.catchment_study import CatchmentStudy, ObservationOptions
from hydroda.forecasting.forecasters.assimilation import AssimilationForecaster
from hydroda.forecasting.forecasters.protocol import Ensembles, FitProvider, Forecaster
from hydroda.postprocessing.protocol import Forecasts, Postprocessor, Record, TrainingHindcasts


@dataclass(frozen=True, eq=False, kw_only=True)
class PostprocessedForecaster(Forecaster):
    """Corrects or combines the forecasts of its `sources`.

    Attributes:
        postprocessor: The method.
        horizon: The last lead that it is fitted for.
        learns_from_validation: False where another is to be fitted to its validation forecasts.
    """

    training_stage: ClassVar[str] = "postprocess"

    postprocessor: Postprocessor
    horizon: int
    learns_from_validation: bool = True

    def issue(
        self,
        study: CatchmentStudy,
        schedule: Schedule,
        ensembles: Ensembles,
        weather: WeatherForecast | None = None,
        every_pair: bool = False,
    ) -> Iterator[ForecastBlock]:
        """Each member of the weather is corrected apart, so that the weather's spread is kept."""
        record = self._record(study)
        correct = self.postprocessor.correction(record, self.fitted_arrays)
        for scenarios in self._source_forecasts(study, record, schedule, ensembles, weather):
            corrected = zip(*map(correct, scenarios), strict=True)
            flows, weights = (np.stack(each, axis=-1) for each in corrected)
            member, scenario, shares = pair_members(flows.shape[2], len(scenarios), every_pair)
            weights = weights[:, member, scenario] * shares
            if len(scenarios) > 1:
                weights /= weights.sum(axis=1, keepdims=True)
            members = flows[:, :, member, scenario].astype(np.float32)
            yield ForecastBlock.without_states(scenarios[0].steps, members, weights)

    def _record(self, study: CatchmentStudy) -> Record:
        catchment, models = study.catchment, self.calibrated_models
        rain = catchment.weather.get("precipitation", np.zeros(len(catchment.time)))
        rows = [model.identity for model in models]
        return Record(
            time=catchment.time,
            observed=study.visible_flows.copy(),
            rain=np.nan_to_num(rain).clip(min=0),
            simulated=np.array([model.open_loop for model in models]),
            models=tuple(rows.index(source.recipes[0].identity) for source in self.sources),
            lag=study.observations.lag,
            step_days=catchment.step_days,
            members=self.members,
            streams=study.random_streams(self.postprocessor.name),
        )

    def _source_forecasts(
        self,
        study: CatchmentStudy,
        record: Record,
        schedule: Schedule,
        ensembles: Ensembles,
        weather: WeatherForecast | None = None,
    ) -> Iterator[list[Forecasts]]:
        """For each block of issues, the sources' forecasts under each member of the weather."""
        scenarios, horizon = (weather.scenarios if weather else 1), schedule.horizon
        largest = max(part.members for part in self.parts) * scenarios
        schedule = replace(schedule, largest_ensemble=max(schedule.largest_ensemble, largest))
        runs = [each.issue(study, schedule, ensembles, weather, True) for each in self.sources]
        for model in self.calibrated_models if weather else ():
            open_loop = AssimilationForecaster(label="", recipe=model, assimilator=OpenLoop())
            runs.append(open_loop.issue(study, schedule, {}, weather, True))

        for blocks in zip(*runs, strict=True):
            steps, count = blocks[0].steps, len(self.sources)
            of_sources, of_open_loops = blocks[:count], blocks[count:]
            rain = at_valid_times(record.rain, steps, horizon)[..., None].repeat(scenarios, axis=2)
            if weather:
                open_loops = np.array([block.discharge for block in of_open_loops], float)
                rain[:, 1:] = weather.precipitation(steps, horizon)
            else:
                perfect = [at_valid_times(each, steps, horizon) for each in record.simulated]
                open_loops = np.array(perfect)[..., None]
            yield [
                Forecasts(
                    steps,
                    [block.discharge[..., index::scenarios] for block in of_sources],
                    [block.weights[:, index::scenarios] * scenarios for block in of_sources],
                    open_loops[..., index],
                    rain[..., index],
                )
                for index in range(scenarios)
            ]

    @property
    def options(self) -> Postprocessor:
        return self.postprocessor

    @property
    def in_sample_periods(self) -> list[str]:
        return ["calibration", "validation"]

    @property
    def warnings(self) -> Sequence[str]:
        return self.postprocessor.fit_warnings(self.fitted_arrays)

    @property
    def learns(self) -> bool:
        return True

    def fit(self, study: CatchmentStudy, provider: FitProvider) -> Mapping[str, Labelled]:
        observations = self._training_observations(study.observations)
        study = replace(study, observations=observations, hides_test=True)
        steps = np.any([study.split.mask(name) for name in self._training_periods], axis=0)
        trainee = replace(
            self, sources=tuple(each.with_fits(provider) for each in self.training_sources)
        )
        record = trainee._record(study)

        def hindcast(horizon: int, every: int) -> Iterator[Forecasts]:
            schedule = Schedule(np.flatnonzero(steps)[::every], horizon)
            return (only for (only,) in trainee._source_forecasts(study, record, schedule, {}))

        fitted_arrays = self.postprocessor.fit(
            record, TrainingHindcasts(steps, self.horizon, hindcast)
        )
        labels = np.array([each.label for each in self.sources])
        return {**fitted_arrays, "source": Labelled(("source",), labels, "source")}

    @cached_property
    def training_sources(self) -> tuple[Forecaster, ...]:
        if self.postprocessor.out_of_sample:
            return tuple(map(_blind_to_validation, self.sources))
        return self.sources

    def training_settings(self, periods: Periods, observations: ObservationOptions) -> Any:
        return (
            periods.model_dump(mode="json"),
            self._training_periods,
            self._training_observations(observations).model_dump(),
            [each.label for each in self.sources],
            self.horizon,
        )

    @property
    def _training_periods(self) -> tuple[str, ...]:
        if self.postprocessor.out_of_sample:
            return ("validation",)
        return ("calibration", "validation") if self.learns_from_validation else ("calibration",)

    def _training_observations(self, options: ObservationOptions) -> ObservationOptions:
        """A model of errors is fitted on all flows, and allows for their age when it is used."""
        if self.postprocessor.out_of_sample:
            return options.model_copy(update={"start": None})
        return ObservationOptions()


def _blind_to_validation(forecaster: Forecaster) -> Forecaster:
    """The same forecaster, with its post-processors fitted on the calibration period alone."""
    if (
        not isinstance(forecaster, PostprocessedForecaster)
        or forecaster.postprocessor.out_of_sample
    ):
        return forecaster
    sources = tuple(map(_blind_to_validation, forecaster.sources))
    return replace(forecaster, sources=sources, learns_from_validation=False)
