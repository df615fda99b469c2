"""The pieces of work. Each reads one catchment, writes one file, and returns its warnings.

A stage's `key` holds all that its file depends on, and no more, so that runs share what they can.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import ClassVar

import numpy as np

from hydroda.arrays import Labelled
from hydroda.assimilation.open_loop import OpenLoop, carry
from hydroda.assimilation.protocol import Assimilator, Ensemble, Setup
from hydroda.calibration.protocol import Calibration, Calibrator, Problem
from hydroda.calibration.sensitivity import Sensitivity
from hydroda.config.experiment import ForecastOptions, ObservationOptions, OutputOptions
from hydroda.forecasting.perfect import perfect_forecasts
from hydroda.forecasting.persistence import persistence_forecasts
from hydroda.forecasting.scorer import Scorer, score_simulation
from hydroda.models.protocol import Model, ModelOptions
from hydroda.pipeline.choice import fit_method
from hydroda.pipeline.keys import code_version, digest, identity
from hydroda.pipeline.site import Site
from hydroda.randomness import Streams
from hydroda.store.cache import Cache
from hydroda.store.fitted import read_fitted, write_fitted
from hydroda.store.forecasts import forecast_file
from hydroda.store.simulation import read_simulation, write_simulation


@dataclass(frozen=True)
class Prepare:
    """A model for a catchment. If the model must be fitted first, this is the stage where it is."""

    stage: ClassVar[str] = "prepare"
    needs: ClassVar[tuple["Task", ...]] = ()
    site: Site
    options: ModelOptions
    seed: int

    @cached_property
    def key(self) -> str:
        basis = self.site.record_key, self.site.training_key
        return digest(code_version(), self.stage, basis, identity(self.options), self.seed)

    @property
    def if_needed(self) -> tuple["Task", ...]:
        return (self,) * self.options.learns

    def streams(self, method: str) -> Streams:
        return Streams(self.seed, self.site.id, method, self.site.open()[0].origin)

    def run(self, cache: Cache, path: Path) -> Sequence[str]:
        fit = self.options.fit(*self.site.open(), self.streams(self.options.name))
        write_fitted(path, fit.arrays, "Fitted model")
        return fit.warnings

    def fitted(self, cache: Cache) -> Mapping[str, Labelled]:
        return read_fitted(cache.path(self.key)) if self.options.learns else {}

    def model(self, cache: Cache) -> Model:
        catchment, split = self.site.open()
        return self.options.build(catchment, split.training).restored(self.fitted(cache))

    def problem(self, cache: Cache, members: int = 1) -> Problem:
        catchment, split = self.site.open()
        return Problem(
            self.model(cache), catchment, split.steps.get("calibration", range(0)), members
        )


@dataclass(frozen=True)
class _OnModel:
    prepared: Prepare

    @property
    def site(self) -> Site:
        return self.prepared.site

    @property
    def needs(self) -> tuple["Task", ...]:
        return self.prepared.if_needed


@dataclass(frozen=True)
class Calibrate(_OnModel):
    """Fit a model's parameters, and run its open loop. `sets` is how many it should give."""

    stage: ClassVar[str] = "calibrate"
    calibrator: Calibrator
    sets: int

    @cached_property
    def key(self) -> str:
        return digest(self.stage, self.prepared.key, identity(self.calibrator), self.sets)

    def run(self, cache: Cache, path: Path) -> Sequence[str]:
        problem, (catchment, _) = self.prepared.problem(cache, self.sets), self.site.open()
        if problem.free:
            calibration = self.calibrator.calibrate(
                problem, self.prepared.streams(self.calibrator.name)
            )
        else:
            given = problem.parameters_at(np.empty((1, 0)))
            calibration = Calibration(given[:, 0], given)
        model, best = problem.model, calibration.best[:, None].copy()
        fitted = model.confined_to(best)
        simulated = fitted.advance(
            fitted.initial_state(best), best, catchment.forcing(model.inputs)
        )
        kept = {**calibration.kept, **self.prepared.fitted(cache)}
        write_simulation(path, catchment, model, replace(calibration, kept=kept), simulated[:, 0])
        earlier = [receipt for task in self.needs if (receipt := cache.find(task.key))]
        return [*(warning for each in earlier for warning in each.warnings), *calibration.warnings]


@dataclass(frozen=True)
class Analyse(_OnModel):
    """The sensitivity of a model's scores to its parameters."""

    stage: ClassVar[str] = "sensitivity"
    options: Sensitivity

    @cached_property
    def key(self) -> str:
        return digest(self.stage, self.prepared.key, self.options.model_dump())

    def run(self, cache: Cache, path: Path) -> Sequence[str]:
        indices = self.options.analyse(
            self.prepared.problem(cache), self.prepared.streams("sensitivity")
        )
        write_fitted(path, indices, "Sobol' indices")
        return ()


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
    def needs(self) -> tuple["Task", ...]:
        return *self.calibration.needs, self.calibration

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

    def run(self, cache: Cache, path: Path) -> Sequence[str]:
        write_fitted(
            path,
            fit_method(self.method, self._untrained(cache), *self.site.open()),
            "Fitted method",
        )
        return ()

    def setup(self, cache: Cache) -> Setup:
        fitted = read_fitted(cache.path(self.key)) if self.method.learns else {}
        return replace(self._untrained(cache), fitted=fitted)

    def _untrained(self, cache: Cache) -> Setup:
        catchment, split = self.site.open()
        calibration, _ = read_simulation(cache.path(self.calibration.key))
        if self.method.best_parameters_only:
            calibration = Calibration(calibration.best, calibration.best[:, None])
        parameters = calibration.for_members(self.members)
        model = self.calibration.prepared.model(cache)
        model = model if self.method.updates_parameters else model.confined_to(parameters)
        return Setup(
            model=model,
            parameters=parameters,
            forcing=catchment.forcing(model.inputs),
            observed=self.observations.visible(catchment),
            step_days=catchment.step_days,
            streams=self.calibration.prepared.streams(self.method.name),
            training=split.training,
            weather=catchment.weather,
            first_step=self.observations.first_step(catchment),
            anchor=split.steps["test"].start,
        )


@dataclass(frozen=True)
class Hindcast:
    """Assimilate, forecast and score with one method; with none, forecast by persistence."""

    stage: ClassVar[str] = "forecast"
    calibration: Calibrate
    trained: Train | None
    observations: ObservationOptions
    forecast: ForecastOptions
    metrics: tuple[str, ...]
    output: OutputOptions

    @property
    def site(self) -> Site:
        return self.calibration.site

    @property
    def members(self) -> int:
        return self.trained.members if self.trained else 1

    @property
    def needs(self) -> tuple["Task", ...]:
        learnt = (self.trained,) if self.trained and self.trained.method.learns else ()
        return *self.calibration.needs, self.calibration, *learnt

    @cached_property
    def key(self) -> str:
        method = self.trained and identity(self.trained.method)
        options = self.forecast.model_dump(mode="json"), self.metrics, self.output.model_dump()
        periods = self.site.basis["periods"], self.observations.model_dump()
        return digest(self.stage, self.calibration.key, periods, method, self.members, options)

    def run(self, cache: Cache, path: Path) -> Sequence[str]:
        catchment, split = self.site.open()
        _, simulated = read_simulation(cache.path(self.calibration.key))
        schedule = self.forecast.schedule(catchment, split)
        method = self.trained.method if self.trained else None
        last: list[Ensemble] = []
        model: Model | None = None
        fitted: Mapping[str, Labelled] = {}
        if self.trained is None or method is None:
            blocks = persistence_forecasts(
                self.observations.visible(catchment), simulated, schedule
            )
        else:
            setup = self.trained.setup(cache)
            cycle = carry(method, setup, method.start(setup), schedule.steps.tolist())
            blocks = perfect_forecasts(setup, _keeping_last(cycle, last), schedule)
            model, fitted = setup.model, setup.fitted

        scorer = Scorer(self.metrics, catchment, split, schedule, diagnose=True)
        kept = self.output.forecasts, self.output.states, bool(method and method.updates_parameters)
        with forecast_file(path, catchment, schedule, model, *kept) as file:
            for block in blocks:
                scorer.add(block)
                file.add(block)
            verification = scorer.result()
            if isinstance(method, OpenLoop) and "calibration" in split.steps:
                fit = score_simulation(self.metrics, simulated, catchment, split, "calibration")
                verification.pairs[0, 0] = fit.pairs[0, 0]
                for name, values in verification.scores.items():
                    values[0, 0] = fit.scores[name][0, 0]
            file.put_verification(verification, list(split.steps))
            file.put_fitted(fitted)
            if last:
                file.put_ensemble(last[0])
        return ()


def _keeping_last(ensembles: Iterator[Ensemble], last: list[Ensemble]) -> Iterator[Ensemble]:
    for ensemble in ensembles:
        last[:] = [ensemble]
        yield ensemble


Task = Prepare | Calibrate | Analyse | Train | Hindcast
