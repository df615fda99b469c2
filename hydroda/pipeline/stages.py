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
from hydroda.assimilation.open_loop import OpenLoop
from hydroda.assimilation.protocol import Assimilator, Ensemble, Setup
from hydroda.calibration.protocol import Calibration, Calibrator, Problem
from hydroda.config.experiment import ForecastOptions, OutputOptions
from hydroda.forecasting.block import Schedule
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
class Calibrate:
    """Fit a model, and run its open loop."""

    stage: ClassVar[str] = "calibrate"
    needs: ClassVar[tuple["Task", ...]] = ()
    site: Site
    model: ModelOptions
    calibrator: Calibrator
    seed: int

    @cached_property
    def key(self) -> str:
        options = identity(self.model), identity(self.calibrator), self.seed
        return digest(
            code_version(), self.stage, self.site.record_key, self.site.training_key, options
        )

    def run(self, cache: Cache, path: Path) -> Sequence[str]:
        catchment, split = self.site.open()
        model = self.model.build(catchment, split.training)
        if all(parameter.fixed for parameter in model.parameters):
            given = np.array([parameter.lower for parameter in model.parameters], dtype=float)
            calibration = Calibration(given, given[:, None])
        else:
            problem = Problem(model, catchment, split.steps["calibration"])
            streams = Streams(self.seed, catchment.id, self.calibrator.name)
            calibration = self.calibrator.calibrate(problem, streams)
        best = calibration.best[:, None].copy()
        fitted = model.confined_to(best)
        simulated = fitted.advance(
            fitted.initial_state(best), best, catchment.forcing(model.inputs)
        )
        write_simulation(path, catchment, model, calibration, simulated[:, 0])
        return calibration.warnings


@dataclass(frozen=True)
class Train:
    """A method with its calibrated model. If the method learns, this is the stage where it does."""

    stage: ClassVar[str] = "train"
    calibration: Calibrate
    method: Assimilator
    members: int

    @property
    def site(self) -> Site:
        return self.calibration.site

    @property
    def needs(self) -> tuple["Task", ...]:
        return (self.calibration,)

    @cached_property
    def key(self) -> str:
        # A choice among candidates runs the whole method, over the validation period.
        basis = identity(self.method, self.method.unused_in_fit)
        if self.method.criterion:
            basis = identity(self.method), self.site.basis["periods"]
        return digest(self.stage, self.calibration.key, basis, self.members)

    def run(self, cache: Cache, path: Path) -> Sequence[str]:
        write_fitted(path, fit_method(self.method, self._untrained(cache), *self.site.open()))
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
        model = self.calibration.model.build(catchment, split.training).confined_to(parameters)
        return Setup(
            model=model,
            parameters=parameters,
            forcing=catchment.forcing(model.inputs),
            observed=catchment.discharge,
            step_days=catchment.step_days,
            streams=Streams(
                self.calibration.seed, catchment.id, self.method.name, catchment.origin
            ),
            training=split.training,
            weather=catchment.weather,
            anchor=split.steps["test"].start,
        )


@dataclass(frozen=True)
class Hindcast:
    """Assimilate, forecast and score with one method; with none, forecast by persistence."""

    stage: ClassVar[str] = "forecast"
    calibration: Calibrate
    trained: Train | None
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
        if self.trained and self.trained.method.learns:
            return self.calibration, self.trained
        return (self.calibration,)

    @cached_property
    def key(self) -> str:
        method = self.trained and identity(self.trained.method)
        options = self.forecast.model_dump(mode="json"), self.metrics, self.output.model_dump()
        periods = self.site.basis["periods"]
        return digest(self.stage, self.calibration.key, periods, method, self.members, options)

    def run(self, cache: Cache, path: Path) -> Sequence[str]:
        catchment, split = self.site.open()
        _, simulated = read_simulation(cache.path(self.calibration.key))
        schedule = Schedule.regular(split, self.forecast.horizon, self.forecast.every)
        method = self.trained.method if self.trained else None
        last: list[Ensemble] = []
        model: Model | None = None
        fitted: Mapping[str, Labelled] = {}
        if self.trained is None or method is None:
            blocks = persistence_forecasts(catchment.discharge, simulated, schedule)
        else:
            setup = self.trained.setup(cache)
            cycle = method.assimilate(setup, method.start(setup), schedule.steps.tolist())
            blocks = perfect_forecasts(setup, _keeping_last(cycle, last), schedule)
            model, fitted = setup.model, setup.fitted

        scorer = Scorer(self.metrics, catchment, split, schedule, diagnose=True)
        kept = self.output.forecasts, self.output.states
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


Task = Calibrate | Train | Hindcast
