"""Everything that can be checked before long work: the data, the periods, the methods."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from hydroda.calibration.protocol import Problem
from hydroda.catchments.load import Loaded, load
from hydroda.catchments.periods import Split, split_record
from hydroda.config.experiment import Experiment
from hydroda.config.load import Config
from hydroda.errors import DataError, Key, OptionError
from hydroda.models.cemaneige import snow_warning
from hydroda.models.protocol import Model
from hydroda.pipeline.progress import SILENT, Progress
from hydroda.pipeline.site import Site
from hydroda.store.manifest import Failure

log = logging.getLogger("hydroda")


@dataclass
class Plan:
    """`experiment` is resolved: it holds the columns, units and periods that were found."""

    experiment: Experiment
    sites: list[Site] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def log_problems(self) -> None:
        for warning in self.warnings:
            log.warning("%s", warning)
        for failure in self.failures:
            log.error("%s", failure)


def make_plan(
    config: Config,
    progress: Progress = SILENT,
    inspect: Callable[[Loaded, Split], None] | None = None,
) -> Plan:
    """Raises if the config is wrong, or if no catchment is usable. Keeps no record in memory."""
    experiment = config.experiment
    plan = Plan(experiment)
    with progress.stage("Reading", len(experiment.catchment)) as advance:
        for source in experiment.catchment:
            try:
                loaded = load(source)
                split = split_record(loaded.catchment, experiment.periods)
                warnings = [*loaded.warnings, *_check_methods(config, loaded, split)]
            except DataError as error:
                plan.failures.append(
                    Failure(catchment=str(source.id), stage="load", message=str(error))
                )
            else:
                record = loaded.catchment
                plan.sites.append(
                    Site(
                        loaded.source,
                        loaded.sha256,
                        split.periods,
                        record.step_seconds,
                        split.length,
                    )
                )
                plan.warnings += [f"{source.id}: {warning}" for warning in warnings]
                if inspect:
                    inspect(loaded, split)
            advance()
    if not plan.sites:
        first, *others = plan.failures
        rest = f"\nNone of the other {len(others)} catchments is usable either." if others else ""
        raise DataError(f"{first.catchment}: {first.message}{rest}")
    if len({site.step_seconds for site in plan.sites}) > 1:
        plan.warnings.append("the catchments have different steps, so their leads are not alike.")
    plan.experiment = _resolved(experiment, plan.sites)
    return plan


def _resolved(experiment: Experiment, sites: list[Site]) -> Experiment:
    read = {site.id: site.source for site in sites}
    sources = tuple(read.get(str(source.id), source) for source in experiment.catchment)
    shared = len(sites) == len(sources) and all(s.periods == sites[0].periods for s in sites)
    periods = sites[0].periods if shared else experiment.periods
    return experiment.model_copy(update={"catchment": sources, "periods": periods})


def _check_methods(config: Config, loaded: Loaded, split: Split) -> list[str]:
    experiment, catchment = config.experiment, loaded.catchment

    @contextmanager
    def at(*key: str | int) -> Iterator[None]:
        try:
            yield
        except OptionError as error:
            raise config.document.error((*key, *error.key), str(error)) from None

    def checked(model: Model, calibrator_key: Key, check: Callable[[Problem], None]) -> Model:
        loaded.require(model.inputs)
        if free := [parameter.name for parameter in model.parameters if not parameter.fixed]:
            if "calibration" not in split.steps:
                message = (
                    f"give a `calibration` period, or fix {', '.join(free)} in `model.parameters`."
                )
                raise config.document.error(("periods",), message)
            with at(*calibrator_key):
                check(Problem(model, catchment, split.steps["calibration"]))
        return model

    with at("model"):
        main = experiment.model.build(catchment, split.training)
    checked(main, ("calibrator",), experiment.calibrator.check)
    for index, entry in enumerate(experiment.assimilator):
        with at("assimilator", index, "model"):
            model = entry.model.build(catchment, split.training) if entry.model else main
        if entry.model or entry.calibrator:
            calibrator = entry.calibrator or experiment.calibrator
            checked(model, ("assimilator", index, "calibrator"), calibrator.check)
        with at("assimilator", index):
            entry.method.check(model)
            if entry.method.criterion and "validation" not in split.steps:
                raise OptionError("its settings are chosen on the validation period; give one.")
        loaded.require(entry.method.weather_needed)

    warnings = [] if "temperature" in main.inputs else snow_warning(catchment)
    first = min(steps.start for steps in split.steps.values())
    if experiment.periods.warm_up is None and first * catchment.step_days < 30:
        warnings.append(
            f"only {first} steps come before the first period, so it is scored while the model's "
            "stores are still filling. Start it later, or set `periods.warm_up`."
        )
    return warnings
