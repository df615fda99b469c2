"""The stages that make a method ready to forecast, and give it as a `Source`."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import ClassVar

import numpy as np

from hydroda.arrays import Floats, Labelled
from hydroda.assimilation.open_loop import OpenLoop
from hydroda.assimilation.protocol import Assimilator, Setup
from hydroda.calibration.protocol import Calibration
from hydroda.config.experiment import ObservationOptions
from hydroda.experiment.site import Site
from hydroda.experiment.tasks.models import Calibrate, Task
from hydroda.forecasting.block import Schedule
from hydroda.forecasting.selection import fit_method
from hydroda.forecasting.sources import Assimilating, Persisting, Processing
from hydroda.postprocessing.protocol import Forecasts, Postprocessor, Record, TrainingHindcasts
from hydroda.store.cache import Cache, Stages
from hydroda.store.fingerprints import digest, identity
from hydroda.store.fitted import read_fitted, write_fitted
from hydroda.store.simulation import read_calibration

log = logging.getLogger("hydroda")


@dataclass(frozen=True)
class View:
    """What a method sees of the flows. While anything is fitted, the test period's are hidden,
    even where it comes first. Unless `quiet`, a post-processor logs its warnings as it is used; a
    stage is quiet, and returns them instead.
    """

    observations: ObservationOptions
    hides_test: bool = False
    quiet: bool = False

    def flows(self, calibration: Calibrate) -> Floats:
        catchment, split = calibration.site.open()
        flows = self.observations.visible(catchment, calibration.prepared.seed)
        return np.where(split.mask("test"), np.nan, flows) if self.hides_test else flows


@dataclass(frozen=True)
class Persist:
    calibration: Calibrate
    members: ClassVar[int] = 1

    @property
    def ready_after(self) -> tuple[Task, ...]:
        return (self.calibration,)

    @property
    def calibrations(self) -> tuple[Calibrate, ...]:
        return (self.calibration,)

    @property
    def basis(self) -> str:
        return digest("persistence", self.calibration.key)

    def fitted(self, cache: Stages) -> Mapping[str, Labelled]:
        return {}

    def source(self, cache: Stages, view: View) -> Persisting:
        return Persisting(
            view.flows(self.calibration), self.calibration.simulated(cache), view.observations.lag
        )


@dataclass(frozen=True)
class Train:
    """A method with its calibrated model. If the method learns, this is the stage where it does."""

    stage: ClassVar[str] = "train"
    calibration: Calibrate
    method: Assimilator
    members: int
    observations: ObservationOptions

    @property
    def site(self) -> Site:
        return self.calibration.site

    @property
    def needs(self) -> tuple[Task, ...]:
        return (self.calibration,)

    @property
    def ready_after(self) -> tuple[Task, ...]:
        return (self.calibration, self) if self.method.learns else self.needs

    @property
    def calibrations(self) -> tuple[Calibrate, ...]:
        return (self.calibration,)

    @cached_property
    def key(self) -> str:
        # A choice among candidates runs the whole method, over the validation period.
        basis = identity(self.method, self.method.unused_in_fit)
        if self.method.criterion:
            basis = (
                identity(self.method),
                self.site.basis["periods"],
                self.observations.model_dump(),
            )
        return digest(self.stage, self.calibration.key, basis, self.members)

    @cached_property
    def basis(self) -> str:
        """All that its forecasts depend on, beside the periods and the flows that it sees."""
        return digest(self.key, identity(self.method))

    def run(self, cache: Cache, path: Path) -> Sequence[str]:
        setup = self._untrained(cache, View(self.observations))
        write_fitted(path, fit_method(self.method, setup, *self.site.open()), "Fitted method")
        return ()

    def fitted(self, cache: Stages) -> Mapping[str, Labelled]:
        return read_fitted(cache.path(self.key)) if self.method.learns else {}

    def source(self, cache: Stages, view: View) -> Assimilating:
        setup = replace(self._untrained(cache, view), fitted=self.fitted(cache))
        return Assimilating(self.method, setup, view.observations.lag)

    def _untrained(self, cache: Stages, view: View) -> Setup:
        catchment, split = self.site.open()
        calibration = read_calibration(cache.path(self.calibration.key))
        if self.method.best_parameters_only and not self.calibration.calibrator.pooled_fits:
            calibration = Calibration(calibration.best, calibration.best[:, None])
        parameters = calibration.for_members(self.members)
        model = self.calibration.model(cache)
        model = model if self.method.updates_parameters else model.confined_to(parameters)
        return Setup(
            model=model,
            parameters=parameters,
            forcing=catchment.forcing(model.inputs),
            observed=view.flows(self.calibration),
            step_days=catchment.step_days,
            streams=self.calibration.prepared.streams(self.method.name),
            training=split.training,
            weather=catchment.weather,
            first_step=view.observations.first_step(catchment),
            anchor=split.steps["test"].start,
        )


@dataclass(frozen=True)
class Correct:
    """A post-processor on its sources, which it is fitted to over `periods`."""

    stage: ClassVar[str] = "postprocess"
    processor: Postprocessor
    sources: tuple["Forecaster", ...]
    labels: tuple[str, ...]
    members: int
    horizon: int
    observations: ObservationOptions
    periods: tuple[str, ...]

    @property
    def site(self) -> Site:
        return self.calibrations[0].site

    @cached_property
    def calibrations(self) -> tuple[Calibrate, ...]:
        return tuple(
            {each.key: each for source in self.sources for each in source.calibrations}.values()
        )

    @cached_property
    def _rehearsed(self) -> tuple["Forecaster", ...]:
        if self.processor.out_of_sample:
            return tuple(map(_without_validation, self.sources))
        return self.sources

    @property
    def _view(self) -> View:
        """A model of errors is fitted on all flows, and allows for their age when it is used."""
        own = self.observations.model_copy(update={"start": None})
        seen = own if self.processor.out_of_sample else ObservationOptions()
        return View(seen, hides_test=True, quiet=True)

    @property
    def needs(self) -> tuple[Task, ...]:
        return tuple(task for source in self._rehearsed for task in source.ready_after)

    @property
    def ready_after(self) -> tuple[Task, ...]:
        return *(task for source in self.sources for task in source.ready_after), self

    @cached_property
    def key(self) -> str:
        sources = [source.basis for source in self._rehearsed], self.labels
        periods = self.site.basis["periods"], self.periods, self._view.observations.model_dump()
        return digest(
            self.stage, identity(self.processor), sources, periods, self.members, self.horizon
        )

    @cached_property
    def basis(self) -> str:
        return digest(self.key, [source.basis for source in self.sources])

    def run(self, cache: Cache, path: Path) -> Sequence[str]:
        split = self.site.open()[1]
        steps = np.any([split.mask(name) for name in self.periods if name in split.steps], axis=0)
        processing = self._processing(cache, self._view, self._rehearsed, {})

        def rehearse(horizon: int, every: int) -> Iterator[Forecasts]:
            for cycle in processing.cycles:
                cycle.ensemble = None
            schedule = Schedule(np.flatnonzero(steps)[::every], horizon)
            return (only for (only,) in processing.given(schedule))

        fitted = self.processor.fit(
            processing.record, TrainingHindcasts(steps, self.horizon, rehearse)
        )
        labels = Labelled(("source",), np.array(self.labels), "source")
        write_fitted(path, {**fitted, "source": labels}, "Fitted post-processor")
        return ()

    def fitted(self, cache: Stages) -> Mapping[str, Labelled]:
        return read_fitted(cache.path(self.key))

    def source(self, cache: Stages, view: View) -> Processing:
        fitted = self.fitted(cache)
        for warning in () if view.quiet else self.processor.fit_warnings(fitted):
            log.warning("%s", warning)
        return self._processing(cache, view, self.sources, fitted)

    def _processing(
        self,
        cache: Stages,
        view: View,
        sources: Sequence["Forecaster"],
        fitted: Mapping[str, Labelled],
    ) -> Processing:
        catchment = self.site.open()[0]
        first = self.calibrations[0]
        rain = catchment.weather.get("precipitation", np.zeros(len(catchment.time)))
        keys = [each.key for each in self.calibrations]
        record = Record(
            time=catchment.time,
            observed=view.flows(first),
            rain=np.nan_to_num(rain).clip(min=0),
            simulated=np.array([each.simulated(cache) for each in self.calibrations]),
            models=tuple(keys.index(source.calibrations[0].key) for source in sources),
            lag=view.observations.lag,
            step_days=catchment.step_days,
            members=self.members,
            streams=first.prepared.streams(self.processor.name),
        )
        loops = [
            Train(each, OpenLoop(), 1, self.observations).source(cache, view).setup
            for each in self.calibrations
        ]
        return Processing(
            self.processor, fitted, record, [each.source(cache, view) for each in sources], loops
        )


Forecaster = Persist | Train | Correct


def _without_validation(forecaster: Forecaster) -> Forecaster:
    if not isinstance(forecaster, Correct) or forecaster.processor.out_of_sample:
        return forecaster
    return replace(
        forecaster,
        sources=tuple(map(_without_validation, forecaster.sources)),
        periods=("calibration",),
    )
