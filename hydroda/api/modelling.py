"""`calibrate` and `simulate`."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any, overload

import xarray

from hydroda.api.arguments import (
    Period,
    as_in_a_run,
    calibration_only,
    checked_study,
    has_same_weather,
    model_settings,
    running_on,
    settings_of,
    warn,
)
from hydroda.api.datasets import DatasetBuilder
from hydroda.core.catchment import Catchment
from hydroda.errors import ConfigError
from hydroda.forecasting import results
from hydroda.forecasting.calibrated_model import CalibratedModel
from hydroda.forecasting.forecasters.in_memory import calibrate_catchments
from hydroda.progress import progress_for

_OPEN_LOOP_ONLY: dict[str, Any] = {"assimilator": []}


@overload
def calibrate(
    catchment: Catchment, model: Any = ..., calibrator: Any = ..., **options: Any
) -> CalibratedModel: ...
@overload
def calibrate(
    catchment: Sequence[Catchment], model: Any = ..., calibrator: Any = ..., **options: Any
) -> dict[str, CalibratedModel]: ...
def calibrate(  # type: ignore[misc]
    catchment: Catchment | Sequence[Catchment],
    model: Any = "gr4j",
    calibrator: Any = None,
    *,
    period: Period | None = None,
    warm_up: int | None = None,
    ensemble_size: int | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> CalibratedModel | dict[str, CalibratedModel]:
    """Fit a model's free parameters to a catchment's observed flow.

    The model runs from the start of the record, and is scored in `period`.

    Args:
        catchment: From `load_catchment`; or a list of them. An LSTM is trained on all of them.
        model: A name, a dict as under `model` in a config, or an object such as `hydroda.GR4J()`.
        calibrator: Likewise. Default: `sce_ua`, or `adam` for an LSTM.
        period: Its first and last year, month or day, as `("2000", "2009")`. It may be left out if
            `model` fixes every parameter.
        warm_up: Steps at the start of the record that are never scored.
        ensemble_size: The parameter sets wanted from a calibrator that gives many, such as `glue`.
            Default: 100.
        seed: Of the random numbers.
        progress: Whether to show progress. Default: in a terminal or a notebook.

    Returns:
        The calibrated model, whose `parameters` are a pandas Series. For a list of catchments, a
            dict of them by id.

    Raises:
        HydrodaError: If an argument or the record cannot be used. The message says why.

    Example:
        ```python
        model = hydroda.calibrate(river, {"name": "gr4j", "snow": "cemaneige"}, period=(2000, 2009))
        model.parameters["x1"]  # the production store's capacity, in mm
        ```
    """
    several = isinstance(catchment, list | tuple)
    catchments: Any = catchment if several else [catchment]
    with as_in_a_run({"periods": "period"}):
        given = {"model": model, "calibrator": calibrator, "ensemble_size": ensemble_size}
        periods = calibration_only(period, warm_up)
        settings = settings_of(**given, **_OPEN_LOOP_ONLY, seed=seed, periods={"warm_up": warm_up})
        # Copies, so that a model stays what it was if its record is edited afterwards.
        studies = [checked_study(deepcopy(each), settings, periods) for each in catchments]
        if not studies or len({each.id for each in catchments}) < len(catchments):
            raise ConfigError("catchment: give one or more, each with its own `id`.")
        models = calibrate_catchments(settings.recipe, studies, progress_for(progress), studies)
    models = [replace(each, warm_up=warm_up) for each in models]
    for each in models:
        warn(each.study.catchment, each.calibration.warnings)
    return {each.study.catchment.id: each for each in models} if several else models[0]


def simulate(model: Any, catchment: Catchment) -> xarray.Dataset:
    """Run a model through a whole record with the observed weather: the open loop.

    Args:
        model: From `calibrate`; or a dict or an object that fixes every parameter.
        catchment: From `load_catchment`. It need not be the record that was calibrated on.

    Returns:
        The variables of a run's `simulation.nc`: `simulated`, `observed` and the weather by `time`,
            with water in mm per step, and the `parameters`.

    Raises:
        HydrodaError: If the model has free parameters, or the record lacks weather that it needs.

    Example:
        ```python
        flow = hydroda.simulate(model, river).sel(time=slice("2014", "2018"))
        hydroda.scores.nse(flow.simulated, flow.observed)
        ```
    """
    with as_in_a_run({"periods": "model: it is not calibrated. To `hydroda.calibrate`"}):
        settings = settings_of(**model_settings(model), **_OPEN_LOOP_ONLY)
        if isinstance(model, CalibratedModel):
            settings = (
                settings.model_copy(update={"ensemble_size": model.sets})
                if model.sets > 1
                else settings
            )
            study = checked_study(catchment, settings, settings.periods, model)
            if not has_same_weather(model, catchment):
                warn(catchment, model.model.weather_warnings(catchment.forcing(model.model.inputs)))
            model = running_on(model, study)
        else:
            study = checked_study(catchment, settings, settings.periods)
            (model,) = calibrate_catchments(settings.recipe, [study], progress_for(False), [study])
        builder = DatasetBuilder("Record and open loop")
        builder.put(
            results.simulation_arrays(model),
            **results.catchment_attributes(catchment),
            fitted=" ".join(model.calibration.kept),
        )
    return builder.dataset()
