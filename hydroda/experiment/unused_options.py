"""Options that a user has changed, and that cannot act in this experiment."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from hydroda.calibration.sce_ua import SCEUA
from hydroda.config.experiment import Experiment
from hydroda.config.methods import Derived, Plain, list_methods, plain_parts
from hydroda.core.catchment import Catchment
from hydroda.core.gaps import unused_gap_length
from hydroda.models.protocol import Model
from hydroda.options import Options


def unused_options(
    experiment: Experiment, catchment: Catchment, model_of: Callable[[Plain], Model]
) -> list[str]:
    """A warning for each. `model_of` gives a method's model, as built for this catchment."""
    nodes = list_methods(experiment).values()
    parts = [part for node in nodes for part in plain_parts(node)]
    first_step = experiment.observations.first_step(catchment)
    warnings: list[str] = []
    for part in parts:
        model, entry = model_of(part), ".".join(map(str, part.key))
        reasons = part.model.unused_options(model, catchment)
        if part.inner:  # `auto` does without snow where it must, and its summary says so
            reasons.pop("snow", None)
            warnings += _changed(part.model, reasons, f"{entry}.models")
            continue
        own = experiment.assimilator[int(part.key[1])] if part.key else None
        warnings += _changed(
            part.model, reasons, f"{entry}.model" if own and own.model else "model"
        )
        if part.method:
            warnings += _changed(part.method, part.method.unused_options(model, first_step), entry)

        key = f"{entry}.calibrator" if own and own.calibrator else "calibrator"
        calibrator = part.calibrator
        warnings += _changed(calibrator, calibrator.unused_options(), key)
        served = (model_of(each) for each in parts if each.calibrator is calibrator)
        free = any(not parameter.fixed for each in served for parameter in each.parameters)
        if not (free or calibrator.pooled_fits or calibrator == SCEUA()):
            warnings.append(f"`{key}` is not used: every parameter of the model is fixed.")

    if catchment.elevation_bands_m and all(part.model.may_lack_snow for part in parts):
        warnings.append("`catchment.elevation_bands_m` is not used: no model has a snow routine.")
    sized = any(isinstance(node, Derived) for node in nodes) or any(
        part.members == experiment.ensemble_size or part.calibrator.gives_ensemble for part in parts
    )
    warnings += _changed(experiment, _unused_settings(experiment, sized))
    return list(dict.fromkeys(warnings))


def _unused_settings(experiment: Experiment, uses_ensemble_size: bool) -> dict[str, str]:
    reasons = {}
    if experiment.forecast.issue_times:
        reasons["forecast.every"] = "`forecast.issue_times` says when to issue"
    seen = experiment.observations
    if reason := unused_gap_length(seen.missing_fraction, seen.mean_gap):
        reasons["observations.mean_gap"] = reason
    if not uses_ensemble_size:
        reasons["ensemble_size"] = "no method of this run draws members"
    return reasons


def _changed(options: Options, reasons: Mapping[str, str], key: str = "") -> Iterator[str]:
    """Defaults pass in silence, since a run's resolved config spells them all out."""
    for option, reason in reasons.items():
        if _differs_from_default(options, option):
            yield f"`{key}{'.' if key else ''}{option}` is not used: {reason}."


def _differs_from_default(options: Options, option: str) -> bool:
    name, _, inner = option.partition(".")
    value: Any = getattr(options, name)
    if not inner:
        return value != type(options).model_fields[name].get_default(call_default_factory=True)
    if isinstance(value, Options):
        return _differs_from_default(value, inner)
    return inner in map(str, value)
