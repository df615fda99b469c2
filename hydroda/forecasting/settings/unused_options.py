"""Options that a user has changed, and that cannot act in this experiment."""

from collections.abc import Iterator, Mapping
from typing import Any

from hydroda.calibration.sce_ua import SCEUA
from hydroda.core.gaps import unused_gap_length
from hydroda.forecasting.catchment_study import CatchmentStudy
from hydroda.forecasting.forecasters.assimilation import AssimilationForecaster
from hydroda.forecasting.settings.hindcast_settings import HindcastSettings
from hydroda.models.protocol import Model
from hydroda.options import Options


def unused_options(
    settings: HindcastSettings, study: CatchmentStudy, models: Mapping[str, Model]
) -> list[str]:
    """A warning for each. `models` are built for this catchment, by their recipe's identity."""
    forecasters = settings.forecasters().values()
    parts = [part for each in forecasters for part in each.model_parts]
    first_step = study.first_step
    warnings: list[str] = []
    for part in parts:
        options, calibrator = part.recipe.options, part.recipe.calibrator
        model, place = models[part.recipe.identity], ".".join(map(str, part.key))
        reasons = options.unused_options(model, study.catchment)
        if part.automatic:  # `auto` does without snow where it must, and its summary says so
            reasons.pop("snow", None)
            warnings += _changed(options, reasons, f"{place}.models")
            continue
        entry = settings.assimilator[int(part.key[1])] if part.key else None
        warnings += _changed(
            options, reasons, f"{place}.model" if entry and entry.model else "model"
        )
        if isinstance(part, AssimilationForecaster):
            method = part.assimilator
            warnings += _changed(method, method.unused_options(model, first_step), place)

        key = f"{place}.calibrator" if entry and entry.calibrator else "calibrator"
        warnings += _changed(calibrator, calibrator.unused_options(), key)
        served = (each.recipe for each in parts if each.recipe.calibrator is calibrator)
        has_work = any(calibrator.has_work(models[recipe.identity]) for recipe in served)
        if not has_work and calibrator != SCEUA():
            warnings.append(f"`{key}` is not used: every parameter of the model is fixed.")

    if study.catchment.elevation_bands_m and all(
        each.recipe.options.may_lack_snow for each in parts
    ):
        warnings.append("`catchment.elevation_bands_m` is not used: no model has a snow routine.")
    size = settings.ensemble_size
    uses_size = any(each.members == size or each.recipes[0].sets == size for each in forecasters)
    warnings += _changed(settings, _unused_settings(settings, uses_size))
    return list(dict.fromkeys(warnings))


def _unused_settings(settings: HindcastSettings, uses_ensemble_size: bool) -> dict[str, str]:
    reasons = {}
    if settings.forecast.issue_times:
        reasons["forecast.every"] = "`forecast.issue_times` says when to issue"
    seen = settings.observations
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
