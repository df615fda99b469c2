"""Whether a config's models and methods can work on one catchment."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from hydroda.calibration.protocol import CalibrationProblem, Calibrator
from hydroda.config.experiment import Experiment
from hydroda.config.load import Config
from hydroda.config.methods import Derived, Plain, list_methods, plain_parts
from hydroda.core.catchment import Catchment
from hydroda.core.periods import Split
from hydroda.core.weather_checks import available_weather
from hydroda.errors import OptionError
from hydroda.experiment.unused_options import unused_options
from hydroda.models.cemaneige import snow_warning
from hydroda.models.protocol import Model, ModelOptions
from hydroda.readers.loaded_catchment import LoadedCatchment


class Checked(NamedTuple):
    warnings: list[str]
    unused: list[str]  # warnings of options that cannot act
    state_rows: int  # of the largest model
    inputs: tuple[str, ...]  # the weather that the models and post-processors read


def check_methods(config: Config, loaded: LoadedCatchment, split: Split) -> Checked:
    experiment = config.experiment
    experiment.observations.first_step(loaded.catchment)
    posed = _pose(config, loaded, split, experiment.model, experiment.calibrator)
    if experiment.sensitivity:
        _require_calibration(config, split, ": sensitivities are taken there")
        with _at(config, "sensitivity"):
            if not posed.free:
                raise OptionError("every parameter is fixed, so there is nothing to vary.")
            experiment.sensitivity.check(posed)

    models = {repr((experiment.model, experiment.calibrator)): posed.model}
    inputs: list[str] = []
    for node in list_methods(experiment).values():
        if isinstance(node, Derived):
            with _at(config, *node.key):
                _check_periods(node, split)
            inputs += available_weather(loaded.catchment, node.processor.optional_weather)
            loaded.require(inputs)
        for part in plain_parts(node):
            if (pair := repr((part.model, part.calibrator))) not in models:
                posed = _pose(config, loaded, split, part.model, part.calibrator, *part.key)
                models[pair] = posed.model
            with _at(config, *part.key):
                _check_pair(part, models[pair], loaded, split)

    inputs += [name for model in models.values() for name in model.inputs]
    return Checked(
        _warnings(experiment, loaded.catchment, split),
        unused_options(
            experiment, loaded.catchment, lambda part: models[repr((part.model, part.calibrator))]
        ),
        max(sum(variable.size for variable in model.states) for model in models.values()),
        tuple(dict.fromkeys(inputs)),
    )


@contextmanager
def _at(config: Config, *key: str | int) -> Iterator[None]:
    """Give an error in some options the line that they are on."""
    try:
        yield
    except OptionError as error:
        raise config.document.error((*key, *error.key), str(error)) from None


def _require_calibration(config: Config, split: Split, reason: str) -> None:
    if "calibration" not in split.steps:
        raise config.document.error(("periods",), f"give a `calibration` period{reason}.")


def _pose(
    config: Config,
    loaded: LoadedCatchment,
    split: Split,
    options: ModelOptions,
    calibrator: Calibrator,
    *key: str | int,
) -> CalibrationProblem:
    with _at(config, *key, "model"):
        loaded.require(options.weather_needed)
        available_weather(
            loaded.catchment, options.optional_weather
        )  # gaps count once it is among the model's inputs
        model = options.build(loaded.catchment, split.training)
    loaded.require(model.inputs)
    if config.experiment.forecast.weather and not options.follows_weather:
        message = f"{options.name} reads its own weather, and cannot be driven by a forecast."
        raise config.document.error(("forecast", "weather"), message)

    posed = CalibrationProblem(model, loaded.catchment, split.steps.get("calibration", range(0)))
    if options.needs_calibration_period:
        _require_calibration(config, split, f": {options.name} is fitted there")
    if posed.free and calibrator.needs_observations:
        free = ", ".join(parameter.name for parameter in posed.free)
        _require_calibration(config, split, f", or fix {free} in `model.parameters`")
    if calibrator.pooled_fits:
        _require_calibration(config, split, f": {options.name} is trained there")
    with _at(config, *key, "calibrator"):
        if (options.trainer or calibrator.pooled_fits) and options.trainer != calibrator.name:
            hint = "Leave `calibrator` out, and each model gets its own."
            raise OptionError(f"{calibrator.name} cannot fit {options.name}. {hint}")
        if posed.free or calibrator.pooled_fits:
            calibrator.check(posed)
    return posed


def _check_periods(node: Derived, split: Split) -> None:
    needed = ["validation" if node.processor.out_of_sample else "calibration"]
    if any(isinstance(each, Derived) for each in node.sources):
        needed.append("calibration")
    for name in needed:
        if name not in split.steps:
            other = ", or name another `assimilator`" if node.key[0] == "assimilator" else ""
            raise OptionError(f"{node.label} is fitted on the {name} period. Give one{other}.")


def _warnings(experiment: Experiment, catchment: Catchment, split: Split) -> list[str]:
    warnings = snow_warning(catchment) if experiment.model.may_lack_snow else []
    first = min(steps.start for steps in split.steps.values())
    if experiment.periods.warm_up is None and first * catchment.step_days < 30:
        warnings.append(
            f"only {first} steps come before the first period, so it is scored while the model's "
            "stores are still filling. Start it later, or set `periods.warm_up`."
        )
    return warnings


def _check_pair(part: Plain, model: Model, loaded: LoadedCatchment, split: Split) -> None:
    if method := part.method:
        if not part.model.has_state and method.name != "open_loop":
            raise OptionError(
                f"`model: {part.model.name}` has no state for {method.name} to work on. Use a "
                "`postprocessor`."
            )
        method.check(model)
        if method.criterion and "validation" not in split.steps:
            raise OptionError("its settings are chosen on the validation period; give one.")
        loaded.require(
            [*method.weather_needed, *available_weather(loaded.catchment, method.optional_weather)]
        )
