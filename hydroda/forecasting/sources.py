"""Whatever issues forecasts: a method with its model, persistence, or a post-processor on these."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hydroda.arrays import Floats, Labelled
from hydroda.assimilation.open_loop import OpenLoop, propagate, run_assimilator
from hydroda.assimilation.protocol import Assimilator, Ensemble, Setup
from hydroda.core.forcing import WeatherForecast
from hydroda.core.gaps import latest_observed
from hydroda.forecasting.block import ForecastBlock, Schedule, at_valid_times, pairing
from hydroda.forecasting.issuing import issue_forecasts
from hydroda.postprocessing.protocol import Forecasts, Postprocessor, Record


@dataclass
class Assimilating:
    """It goes on from `ensemble`, which afterwards is the one behind the latest forecast.

    Flows arrive `lag` steps late: the members cross those steps as they would in a forecast.
    """

    method: Assimilator
    setup: Setup
    lag: int = 0
    ensemble: Ensemble | None = field(default=None, repr=False)

    @property
    def cycles(self) -> list["Assimilating"]:
        return [self]

    @property
    def widest(self) -> int:
        return self.setup.members

    def blocks(
        self,
        schedule: Schedule,
        weather_forecast: WeatherForecast | None = None,
        crossed: bool = False,
    ) -> Iterator[ForecastBlock]:
        return issue_forecasts(
            self.setup, self.ensembles(schedule.steps.tolist()), schedule, weather_forecast, crossed
        )

    def ensembles(self, stops: Sequence[int]) -> Iterator[Ensemble]:
        self.ensemble = self.ensemble or self.method.start(self.setup)
        lag = self.lag if self.method.assimilates else 0
        done = self.ensemble.step
        to_come = [stop - lag for stop in stops if stop - lag > done]
        cycle = run_assimilator(self.method, self.setup, self.ensemble, to_come)
        for stop in stops:
            self.ensemble = ensemble = next(cycle) if stop - lag > done else self.ensemble
            if lag:
                ensemble = replace(
                    ensemble, state=ensemble.state.copy(), discharge=ensemble.discharge.copy()
                )
                propagate(self.setup, ensemble, stop)
            yield ensemble


@dataclass
class Persisting:
    """The latest observation or, until there has been one, the simulated flow."""

    observed: Floats
    simulated: Floats
    lag: int = 0
    cycles, widest = (), 1

    def blocks(
        self,
        schedule: Schedule,
        weather_forecast: WeatherForecast | None = None,
        crossed: bool = False,
    ) -> Iterator[ForecastBlock]:
        latest = latest_observed(self.observed, self.lag)
        known = np.where(latest < 0, self.simulated, self.observed[latest])
        count = weather_forecast.scenarios if weather_forecast and crossed else 1
        for steps in schedule.blocks(1):
            flows = np.tile(known[steps, None, None], (1, schedule.horizon + 1, count))
            yield ForecastBlock.bare(steps, flows, np.full((len(steps), count), 1 / count))


@dataclass
class Processing:
    """`open_loops` are those of the sources' models, in the order of `record.simulated`."""

    processor: Postprocessor
    fitted: Mapping[str, Labelled]
    record: Record
    sources: Sequence["Source"]
    open_loops: Sequence[Setup]

    @property
    def cycles(self) -> list[Assimilating]:
        return [cycle for source in self.sources for cycle in source.cycles]

    @property
    def widest(self) -> int:
        return max(self.record.members, *(source.widest for source in self.sources))

    def given(
        self, schedule: Schedule, weather_forecast: WeatherForecast | None = None
    ) -> Iterator[list[Forecasts]]:
        """For each block of issues, the sources' forecasts under each scenario of the weather."""
        count = weather_forecast.scenarios if weather_forecast else 1
        record = self.record
        schedule = replace(schedule, widest=max(schedule.widest, self.widest * count))
        loops = [Assimilating(OpenLoop(), setup) for setup in self.open_loops if weather_forecast]
        runs = [
            each.blocks(schedule, weather_forecast, crossed=True)
            for each in (*self.sources, *loops)
        ]
        for blocks in zip(*runs, strict=True):
            steps = blocks[0].steps
            own = blocks[: len(self.sources)]
            rain = at_valid_times(record.rain, steps, schedule.horizon)
            rain = rain[..., None].repeat(count, axis=2)
            if weather_forecast:
                simulated = np.array([block.discharge for block in blocks[len(own) :]], float)
                rain[:, 1:] = weather_forecast.rain(steps, schedule.horizon)
            else:
                simulated = np.array(
                    [at_valid_times(each, steps, schedule.horizon) for each in record.simulated]
                )[..., None]
            yield [
                Forecasts(
                    steps,
                    [block.discharge[..., index::count] for block in own],
                    [block.weights[:, index::count] * count for block in own],
                    simulated[..., index],
                    rain[..., index],
                )
                for index in range(count)
            ]

    def blocks(
        self,
        schedule: Schedule,
        weather_forecast: WeatherForecast | None = None,
        crossed: bool = False,
    ) -> Iterator[ForecastBlock]:
        correct = self.processor.correction(self.record, self.fitted)
        for scenarios in self.given(schedule, weather_forecast):
            flows, weights = (
                np.stack(each, axis=-1) for each in zip(*map(correct, scenarios), strict=True)
            )
            source, scenario, shares = pairing(flows.shape[2], len(scenarios), crossed)
            weights = weights[:, source, scenario] * shares
            if len(scenarios) > 1:
                weights /= weights.sum(axis=1, keepdims=True)
            members = flows[:, :, source, scenario].astype(np.float32)
            yield ForecastBlock.bare(scenarios[0].steps, members, weights)


Source = Assimilating | Persisting | Processing
