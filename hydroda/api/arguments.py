"""From a function's arguments to the settings that a config would give, with the same checks."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError
from threadpoolctl import threadpool_limits

from hydroda.core.catchment import Catchment, format_step
from hydroda.core.periods import Periods, Span, split_record
from hydroda.errors import ConfigError, DataError, Key, OptionError, WeatherError
from hydroda.forecasting.calibrated_model import CalibratedModel
from hydroda.forecasting.catchment_study import CatchmentStudy
from hydroda.forecasting.settings.checks import check_settings
from hydroda.forecasting.settings.hindcast_settings import HindcastSettings
from hydroda.validation import explain

log = logging.getLogger("hydroda")

DEFAULT_ID = "catchment"  # of data in memory that was given no `id`
_REVISION_SHARE = 0.1  # by which a revised record of a gauge may differ from the earlier one

# A period is a year, or its first and last year, month, day or time.
Period = int | str | tuple[Any, Any] | list[Any]


@contextmanager
def as_in_a_run(argument_of: Mapping[str, str]) -> Iterator[None]:
    """Compute as a run does, and name the argument that a wrong setting came from.

    Args:
        argument_of: For each key of a config that the function takes under another name, that name.
    """

    def refusal(key: Key, message: str) -> ConfigError:
        dotted = ".".join(str(part) for part in key if part != 0 and part != "name")
        return ConfigError(f"{argument_of.get(dotted, dotted)}: {message}")

    try:
        with threadpool_limits(1):  # on more threads, sums round otherwise
            yield
    except ValidationError as error:
        if error.title != HindcastSettings.__name__:
            raise
        raise refusal(*explain(error)) from None
    except OptionError as error:
        raise refusal(error.key, str(error)) from None


def settings_of(**given: Any) -> HindcastSettings:
    """Validate these keys of a config. Those that are None take their defaults."""
    stated = {key: value for key, value in given.items() if value is not None}
    return HindcastSettings.model_validate(stated).with_implied_defaults()


def calibration_only(period: Period | None, warm_up: int | None) -> Periods:
    """Periods with no test period, which a config may not have but a calibration needs none of."""
    try:
        checked = Periods(
            warm_up=warm_up, test=period and TypeAdapter(Span).validate_python(period)
        )
    except ValidationError as error:
        key, message = explain(error)
        raise ConfigError(f"{'warm_up' if 'warm_up' in key else 'period'}: {message}") from None
    return checked.model_copy(update={"calibration": checked.test, "test": None})


def check_is_catchment(given: object) -> None:
    if not isinstance(given, Catchment):
        raise ConfigError(
            f"catchment: expected one from `load_catchment`; found a {type(given).__name__}."
        )


def checked_study(
    catchment: Catchment,
    settings: HindcastSettings,
    periods: Periods,
    calibrated: CalibratedModel | None = None,
) -> CatchmentStudy:
    """The catchment with its periods, once all that a run checks beforehand has passed."""
    check_is_catchment(catchment)
    if calibrated:
        _check_transfer(calibrated, catchment)
    split = split_record(catchment, periods, default_split=False)
    study = CatchmentStudy(catchment, split, settings.seed, settings.observations)
    try:
        checked = check_settings(
            settings, study, {calibrated.identity: calibrated.model} if calibrated else None
        )
    except WeatherError as error:
        raise DataError(f"{catchment.id}: {error}") from None
    warn(catchment, [*checked.warnings, *checked.unused])
    return study


def model_settings(model: Any) -> dict[str, Any]:
    """The keys `model` and `calibrator` for a model, whether or not it is calibrated."""
    if isinstance(model, CalibratedModel):
        return {"model": model.options, "calibrator": model.calibrator}
    return {"model": model}


def running_on(model: CalibratedModel, study: CatchmentStudy) -> CalibratedModel:
    """The model as it was calibrated, to run on another record or with other periods."""
    same = has_same_weather(model, study.catchment)
    return replace(model, study=study, known_open_loop=model.open_loop if same else None)


def warn(catchment: Catchment, warnings: Iterable[str]) -> None:
    for warning in warnings:
        log.warning("%s: %s", catchment.id, warning)


def _check_transfer(model: CalibratedModel, catchment: Catchment) -> None:
    own, name = model.study.catchment, model.options.name
    if own.step_seconds != catchment.step_seconds:
        raise DataError(
            f"{name} was calibrated on steps of {format_step(own.step_seconds)}, and "
            f"{catchment.id} has steps of {format_step(catchment.step_seconds)}. Calibrate it on "
            "that record."
        )
    holds_weather = own.cell_weather or not model.options.follows_weather
    if holds_weather and not has_same_weather(model, catchment):
        raise DataError(
            f"{name} holds the weather of the record that it was calibrated on, and cannot run "
            "on another. Calibrate it on that record, or fix its `parameters`."
        )
    if not is_same_river(own, catchment):
        source = own.id if own.id != catchment.id else "what seems to be another river"
        message = (
            f"{name} was calibrated on {source}, and keeps that catchment's parameters, elevation "
            "bands and climate."
        )
        warn(catchment, [message])


def has_same_weather(model: CalibratedModel, catchment: Catchment) -> bool:
    """Whether a record gives the model the very inputs that it was calibrated with."""
    own = model.study.catchment
    return np.array_equal(own.time, catchment.time) and all(
        np.array_equal(ours[name], theirs.get(name, ()), equal_nan=True)
        for ours, theirs in [
            (own.weather, catchment.weather),
            (own.cell_weather, catchment.cell_weather),
        ]
        for name in ours.keys() & set(model.model.inputs)
    )


def is_same_river(one: Catchment, other: Catchment) -> bool:
    """Whether two records share an id, and most of the flows that both have."""
    _, in_one, in_other = np.intersect1d(one.time, other.time, return_indices=True)
    flows = np.array([one.discharge[in_one], other.discharge[in_other]])
    flows = flows[:, ~np.isnan(flows).any(axis=0)]
    if not flows.size:
        return one.id == other.id != DEFAULT_ID
    agree = np.isclose(flows[0], flows[1], rtol=_REVISION_SHARE)
    return one.id == other.id and bool(agree.mean() > 0.5)
