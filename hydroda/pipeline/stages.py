"""The pieces of work. Each reads one catchment, writes one file, and returns its warnings."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar

import numpy as np

from hydroda.arrays import Labelled
from hydroda.assimilation.open_loop import OpenLoop
from hydroda.assimilation.protocol import Assimilator, Ensemble, Setup
from hydroda.calibration.protocol import Calibration, Calibrator, Problem
from hydroda.config.experiment import ForecastOptions
from hydroda.forecasting.block import Schedule
from hydroda.forecasting.perfect import perfect_forecasts
from hydroda.forecasting.persistence import persistence_forecasts
from hydroda.forecasting.scorer import Scorer, score_simulation
from hydroda.models.protocol import Model, ModelOptions
from hydroda.pipeline.choice import fit_method
from hydroda.pipeline.site import Site
from hydroda.randomness import Streams
from hydroda.store.forecasts import forecast_file
from hydroda.store.simulation import read_simulation, write_simulation


@dataclass(frozen=True)
class Calibrate:
    """Fit a model, and run its open loop. `label` is the method that has this model of its own."""

    stage: ClassVar[str] = "calibrate"
    site: Site
    label: str | None
    model: ModelOptions
    calibrator: Calibrator
    seed: int

    @property
    def file(self) -> str:
        name = "simulation" if self.label is None else f"simulations/{self.label}"
        return f"{self.site.id}/{name}.nc"

    def run(self, folder: Path) -> Sequence[str]:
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
        write_simulation(folder / self.file, catchment, model, calibration, simulated[:, 0])
        return calibration.warnings


@dataclass(frozen=True)
class Hindcast:
    """Assimilate, forecast and score with one method; with none, forecast by persistence."""

    stage: ClassVar[str] = "forecast"
    calibration: Calibrate
    label: str
    method: Assimilator | None
    members: int
    forecast: ForecastOptions
    metrics: tuple[str, ...]

    @property
    def site(self) -> Site:
        return self.calibration.site

    @property
    def file(self) -> str:
        return f"{self.site.id}/{self.label}.nc"

    def setup(self, method: Assimilator, calibration: Calibration) -> Setup:
        catchment, split = self.site.open()
        if method.best_parameters_only:
            calibration = Calibration(calibration.best, calibration.best[:, None])
        parameters = calibration.for_members(self.members)
        model = self.calibration.model.build(catchment, split.training).confined_to(parameters)
        setup = Setup(
            model=model,
            parameters=parameters,
            forcing=catchment.forcing(model.inputs),
            observed=catchment.discharge,
            step_days=catchment.step_days,
            streams=Streams(self.calibration.seed, catchment.id, method.name, catchment.origin),
            training=split.training,
            weather=catchment.weather,
            anchor=split.steps["test"].start,
        )
        return replace(setup, fitted=fit_method(method, setup, catchment, split))

    def run(self, folder: Path) -> Sequence[str]:
        catchment, split = self.site.open()
        calibration, simulated = read_simulation(folder / self.calibration.file)
        schedule = Schedule.regular(split, self.forecast.horizon, self.forecast.every)
        last: list[Ensemble] = []
        model: Model | None = None
        fitted: Mapping[str, Labelled] = {}
        if self.method is None:
            blocks = persistence_forecasts(catchment.discharge, simulated, schedule)
        else:
            setup = self.setup(self.method, calibration)
            cycle = self.method.assimilate(setup, self.method.start(setup), schedule.steps.tolist())
            blocks = perfect_forecasts(setup, _keeping_last(cycle, last), schedule)
            model, fitted = setup.model, setup.fitted

        scorer = Scorer(self.metrics, catchment, split, schedule, diagnose=True)
        with forecast_file(folder / self.file, catchment, self.label, schedule, model) as file:
            for block in blocks:
                scorer.add(block)
                file.add(block)
            verification = scorer.result()
            if isinstance(self.method, OpenLoop) and "calibration" in split.steps:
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


Task = Calibrate | Hindcast
