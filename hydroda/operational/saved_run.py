"""One method on one catchment of a finished run, rebuilt from the run folder alone."""

import logging
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from hydroda.arrays import Floats
from hydroda.config.experiment import BASELINES, Experiment
from hydroda.config.methods import list_methods, plain_parts, processors
from hydroda.core.catchment import Catchment
from hydroda.core.periods import Periods
from hydroda.errors import FolderError, unknown
from hydroda.experiment.site import Site
from hydroda.experiment.tasks.forecasters import Forecaster, Persist
from hydroda.experiment.tasks.hindcast import Hindcast
from hydroda.experiment.tasks.outputs import Catalogue
from hydroda.store import netcdf
from hydroda.store.manifest import read_manifest
from hydroda.store.simulation import read_record
from hydroda.validation import explain

log = logging.getLogger("hydroda")


@dataclass(frozen=True)
class _KeptStages:
    run: "SavedRun"
    files: dict[str, str]

    def path(self, key: str) -> Path:
        return self.run.checked(self.files[key])


class SavedRun:
    def __init__(self, folder: Path, method: str | None, catchment: str | None) -> None:
        self.folder = folder
        self.manifest = read_manifest(folder)
        self._checked: dict[str, Path] = {}
        if self.manifest.kind == "sweep":
            raise FolderError(
                f"{folder} is a sweep. Forecast from one of the runs under its cells/."
            )
        try:
            self.experiment = Experiment.model_validate(self.manifest.config)
        except ValidationError as error:
            raise FolderError(f"the run's config no longer holds: {explain(error)[1]}") from None
        self._sites = {
            str(source.id): Site(
                source, basis["data"], Periods.model_validate(basis["periods"]), 0, 0, 0, 0
            )
            for source in self.experiment.catchment
            if (basis := self.manifest.catchments.get(str(source.id)))
        }
        if catchment is None and len(self._sites) > 1:
            raise FolderError(
                f"name one of the run's catchments with --catchment: {', '.join(self._sites)}."
            )
        if catchment is not None and catchment not in self._sites:
            raise FolderError(unknown("catchment", catchment, self._sites))
        self.site = self._sites[catchment or next(iter(self._sites))]
        methods = list_methods(self.experiment)
        self.label = method or self._best(list(methods))
        if self.label not in methods:
            raise FolderError(unknown("method", self.label, methods))
        self.file = f"{self.site.id}/{self.label}.nc"
        self._parts = plain_parts(methods[self.label])
        self._processors = processors(methods[self.label])
        for part in self._parts:
            if not part.model.follows_weather:
                raise FolderError(
                    f"{self.label} uses {part.model.name}, which reads its own weather and cannot "
                    "be driven by a forecast."
                )

    def checked(self, name: str) -> Path:
        if name not in self._checked:
            self._checked[name] = self.manifest.checked(self.folder, name)
        return self._checked[name]

    def _best(self, labels: list[str]) -> str:
        choice = [label for label in labels if label not in BASELINES] or ["open_loop"]
        if len(choice) == 1:
            return choice[0]
        with netcdf.read(self.checked("scores.nc")) as scores:
            at = {name: scores[name][:].tolist() for name in ("catchment", "method", "period")}
            catchment, test = at["catchment"].index(self.site.id), at["period"].index("test")
            skill = scores["skill"][catchment, :, test, 1:]
        means = dict(zip(at["method"], np.nan_to_num(skill, nan=-1e9).mean(axis=1), strict=True))
        best = max(choice, key=means.__getitem__)
        log.info("Using %s, the best in the test period. --method chooses another.", best)
        return best

    def record(self) -> Catchment:
        source = self.site.source
        if source.cells:  # the folder does not hold a network
            return self.site.open()[0]
        files = self.manifest.simulations
        names = {"open_loop", *(part.label for part in self._parts)} & set(files)
        series: dict[str, Floats] = {}
        for name in sorted(names):
            time, own = read_record(self.checked(f"{self.site.id}/{files[name]}.nc"))
            series |= own
        discharge = series.pop("observed")
        return Catchment(
            self.site.id,
            time,
            series,
            discharge,
            source.area_km2,
            source.latitude,
            source.elevation_bands_m,
            source.attributes,
        )

    def forecaster(self, record: Catchment) -> tuple[Forecaster, _KeptStages]:
        """The method on a `record` that goes on from the run's, and where its fitted parts are."""
        site = replace(self.site, continued=record, steps=self._steps)
        files = {}
        found = {}
        sites = list((self._sites | {site.id: site}).values())
        for product in Catalogue(self.experiment, sites).products(site):
            if not isinstance(task := product.task, Hindcast):
                files[task.key] = product.file
            elif not task.archived:
                found[product.label] = task.forecaster
                if not isinstance(task.forecaster, Persist):
                    files.setdefault(task.forecaster.key, product.file)
        return found[self.label], _KeptStages(self, files)

    @cached_property
    def _steps(self) -> int:
        with netcdf.read(self.checked(f"{self.site.id}/simulation.nc")) as dataset:
            return len(dataset["time"])

    def inputs(self, record: Catchment) -> list[str]:
        """The weather that its models and post-processors read."""
        forecaster, stages = self.forecaster(record)
        models = [each.model(stages) for each in forecaster.calibrations]
        names = [name for model in models for name in model.inputs]
        optional = [name for each in self._processors for name in each.optional_weather]
        return list(dict.fromkeys(names + _whole(record, optional)))

    def other_weather(self, record: Catchment) -> list[str]:
        """What a method that has learnt from the record may read, up to the issue time."""
        learns = any(part.method and part.method.learns for part in self._parts)
        return _whole(record, ["precipitation", "temperature"]) if learns else []


def _whole(record: Catchment, names: list[str]) -> list[str]:
    """The variables that the record has at every step."""
    return [name for name in names if not np.isnan(record.weather.get(name, np.nan)).any()]
