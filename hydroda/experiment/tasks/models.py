"""The pieces of work. Each reads one catchment, writes one file, and returns its warnings.

A stage's `key` holds all that its file depends on, and no more, so that runs share what they can.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import ClassVar, Protocol

import numpy as np

from hydroda.arrays import Floats, Labelled
from hydroda.calibration import pooling
from hydroda.calibration.protocol import Calibration, CalibrationProblem, Calibrator
from hydroda.calibration.sensitivity import Sensitivity
from hydroda.core.catchment import Catchment
from hydroda.errors import FolderError
from hydroda.experiment.site import Site
from hydroda.models.protocol import Model, ModelOptions
from hydroda.randomness import RandomStreams
from hydroda.store.cache import Cache, Stages
from hydroda.store.fingerprints import code_version, digest, identity
from hydroda.store.fitted import CheckpointFile, read_fitted, stacked, write_fitted
from hydroda.store.simulation import read_calibration, read_simulated, write_simulation


class Task(Protocol):
    stage: ClassVar[str]

    @property
    def site(self) -> Site: ...

    @property
    def key(self) -> str: ...

    @property
    def needs(self) -> tuple["Task", ...]: ...

    def run(self, cache: Cache, path: Path) -> Sequence[str]: ...


@dataclass(frozen=True)
class Pool:
    """One training of a model across catchments. `index` tells it from those with other seeds.

    `tests` are the test periods of all the run's catchments, which it may not learn from.
    """

    stage: ClassVar[str] = "pool"
    needs: ClassVar[tuple["Task", ...]] = ()
    sites: tuple[Site, ...]
    tests: pooling.TestPeriods
    options: ModelOptions
    calibrator: Calibrator
    seed: int
    index: int

    @property
    def site(self) -> Site:
        return self.sites[0]

    @cached_property
    def key(self) -> str:
        basis = [(site.record_key, site.training_key) for site in self.sites]
        methods = identity(self.options), identity(self.calibrator, frozenset({"networks"}))
        return digest(code_version(), self.stage, basis, self.tests, methods, self.seed, self.index)

    def run(self, cache: Cache, path: Path) -> Sequence[str]:
        problems = pooling.pooled_problems(self.options, map(Site.open, self.sites), self.tests)
        checkpoint = CheckpointFile(path.with_suffix(".checkpoint"))
        streams = RandomStreams(self.seed, "", self.calibrator.name)
        trained = self.calibrator.train(problems, streams.of(str(self.index)), checkpoint)
        write_fitted(path, {**trained, **pooling.kept(self.tests)}, "Trained network")
        checkpoint.path.unlink(missing_ok=True)
        return ()


@dataclass(frozen=True)
class Prepare:
    """A model for a catchment. If the model must be fitted first, this is the stage where it is."""

    stage: ClassVar[str] = "prepare"
    needs: ClassVar[tuple["Task", ...]] = ()
    site: Site
    options: ModelOptions
    seed: int
    pools: tuple[Pool, ...] = ()

    @cached_property
    def key(self) -> str:
        basis = self.site.record_key, self.site.training_key, [each.key for each in self.pools]
        return digest(code_version(), self.stage, basis, identity(self.options), self.seed)

    @property
    def if_needed(self) -> tuple["Task", ...]:
        return self.pools or ((self,) if self.options.learns else ())

    def streams(self, method: str) -> RandomStreams:
        return RandomStreams(self.seed, self.site.id, method, self.site.open()[0].origin)

    def run(self, cache: Cache, path: Path) -> Sequence[str]:
        fit = self.options.fit(*self.site.open(), self.streams(self.options.name))
        write_fitted(path, fit.arrays, "Fitted model")
        return fit.warnings

    def fitted(self, cache: Cache) -> Mapping[str, Labelled]:
        if self.pools:
            return stacked([read_fitted(cache.path(each.key)) for each in self.pools], "network")
        return read_fitted(cache.path(self.key)) if self.options.learns else {}

    def model(self, cache: Cache) -> Model:
        catchment, split = self.site.open()
        fitted = self.fitted(cache)
        training = pooling.training_steps(catchment, split, fitted)
        return self.options.build(catchment, training).restored(fitted)

    def problem(self, cache: Cache, members: int = 1) -> CalibrationProblem:
        catchment, split = self.site.open()
        return CalibrationProblem(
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
        problem = self.prepared.problem(cache, self.sets)
        catchment, split = self.site.open()
        if problem.free or self.calibrator.pooled_fits:
            calibration = self.calibrator.calibrate(
                problem, self.prepared.streams(self.calibrator.name)
            )
        else:
            given = problem.parameters_at(np.empty((1, 0)))
            calibration = Calibration(given[:, 0], given)
        model = problem.model
        simulated = _open_loop(problem.model, calibration, catchment)
        kept = {**calibration.kept, **self.prepared.fitted(cache)}
        write_simulation(path, catchment, model, replace(calibration, kept=kept), simulated)
        earlier = [receipt for task in self.needs if (receipt := cache.find(task.key))]
        return [
            *(warning for each in earlier for warning in each.warnings),
            *pooling.pooling_warnings(catchment, split, kept),
            *calibration.warnings,
            *model.calibration_warnings(calibration.sets, catchment.forcing(model.inputs), split),
        ]

    def model(self, cache: Stages) -> Model:
        catchment, split = self.site.open()
        options = self.prepared.options
        fitted = read_fitted(cache.path(self.key)) if self.needs else {}
        model = options.build(catchment, pooling.training_steps(catchment, split, fitted))
        if len(model.parameters) != len(read_calibration(cache.path(self.key)).best):
            raise FolderError(
                f"{options.name} was calibrated without the snow routine that {catchment.id} "
                "needs, because its temperature has gaps. Fill them, and run the config again."
            )
        return model.restored(fitted) if self.needs else model

    def simulated(self, cache: Stages) -> Floats:
        """The open loop, run again if the record has been carried on since."""
        if self.site.continued is None:
            return read_simulated(cache.path(self.key))
        return _open_loop(
            self.model(cache), read_calibration(cache.path(self.key)), self.site.continued
        )


def _open_loop(model: Model, calibration: Calibration, catchment: Catchment) -> Floats:
    model = model.confined_to(best := calibration.best[:, None].copy())
    return model.advance(model.initial_state(best), best, catchment.forcing(model.inputs))[:, 0]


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
