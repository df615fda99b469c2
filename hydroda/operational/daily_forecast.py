"""Carrying a finished run on to today, and issuing a forecast.

The method always goes on from a state that rests on the record as it now stands, so the result is
that of an unbroken run, however the observations arrived.
"""

import hashlib
import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hydroda.assimilation.protocol import Ensemble
from hydroda.core.catchment import Catchment, format_step
from hydroda.core.gaps import latest_observed
from hydroda.core.periods import split_record
from hydroda.errors import ConfigError, DataError, FolderError
from hydroda.experiment.tasks.forecasters import View
from hydroda.forecasting.block import Schedule
from hydroda.forecasting.sources import Source
from hydroda.operational.new_observations import carried_on, last_weather, merged, read_arrivals
from hydroda.operational.observation_store import OPERATION, NewObservations, ObservationStore
from hydroda.operational.range_checks import range_warnings
from hydroda.operational.saved_run import SavedRun
from hydroda.readers.weather_forecasts import read_weather_forecast
from hydroda.store.ensembles import read_ensembles
from hydroda.store.fingerprints import differences, digest, software
from hydroda.store.issued import IssuedForecast

log = logging.getLogger("hydroda")
_OPEN_TO_REVISION_DAYS = 30  # the saved state lags by this; an older revision only costs time


def issue(
    run: SavedRun, store: ObservationStore, data: Sequence[Path], weather: Path
) -> IssuedForecast:
    base = run.record()
    source = run.site.source
    warnings = list[str]()
    inputs = run.inputs(base)
    step_seconds = base.step_seconds
    today = merged([read_arrivals(path, base, source, warnings) for path in data], step_seconds)
    until = last_weather(today, data[0])
    if until < base.time[0]:
        raise DataError(f"{data[0]} ends before the run's record begins.")
    arrivals = merged([*_earlier(store, base, run.site.sha256), today], step_seconds)
    loaded = carried_on(base, split_record(base, run.site.periods), arrivals, until, source, data)
    loaded.require(inputs + run.other_weather(base))
    store.keep_arrivals(arrivals, run.site.sha256)

    record = loaded.catchment
    step = int(loaded.catchment.time.searchsorted(until))
    weather_so_far = {name: each[: step + 1] for name, each in record.weather.items()}
    so_far = replace(
        record,
        time=record.time[: step + 1],
        weather=weather_so_far,
        discharge=record.discharge[: step + 1],
    )
    weather_forecast, doubts = read_weather_forecast(weather, so_far, source, inputs, archive=False)
    horizon = int(weather_forecast.lengths[0])
    warnings += [*loaded.warnings, *doubts, *range_warnings(base, so_far, weather_forecast)]
    for warning in (*warnings, *_cautions(run, record, step, horizon)):
        log.warning("%s", warning)

    forecaster, stages = run.forecaster(record)
    method = forecaster.source(stages, View(run.experiment.observations))
    for model in (each.model(stages) for each in forecaster.calibrations):
        coming = weather_forecast.after(
            step, horizon, model.inputs, np.arange(weather_forecast.scenarios)
        )
        for warning in model.weather_warnings(coming):
            log.warning("in the weather forecast, %s", warning)
    _resume(method, run, store, base, record, step)
    (block,) = method.blocks(Schedule(np.array([step]), horizon), weather_forecast)
    return IssuedForecast(
        record,
        run.label,
        step,
        block.discharge[0],
        block.weights[0],
        source.units.discharge or "mm",
        weather_forecast.scenarios,
    )


def _earlier(store: ObservationStore, base: Catchment, record: str) -> list[NewObservations]:
    """If the run has since been made anew from other data, that data wins over its own span."""
    if (found := store.arrivals()) is None:
        return []
    kept, later = found[0], (found[0].time > base.time[-1]) | (found[1] == record)
    values = {name: each[later] for name, each in kept.values.items()}
    return [NewObservations(kept.time[later], values, kept.given[later])] if later.any() else []


def _cautions(run: SavedRun, record: Catchment, step: int, horizon: int) -> list[str]:
    cautions, seen, scored = [], run.experiment.observations, run.experiment.forecast.horizon
    if (latest := int(latest_observed(record.discharge)[step])) < step:
        cautions.append(
            f"the latest observed flow is that of {record.stamp(latest)}, "
            f"{format_step(record.step_seconds, step - latest)} before the issue."
        )
    if horizon > scored:
        cautions.append(
            f"the run was fitted and scored up to lead {scored}, and this forecast goes to "
            f"{horizon}."
        )
    if seen.lag or seen.missing_fraction:
        cautions.append("the run's `observations` delay or withhold flows, and do so here too.")
    return cautions


def _resume(
    method: Source,
    run: SavedRun,
    store: ObservationStore,
    base: Catchment,
    record: Catchment,
    step: int,
) -> None:
    """Give the method the latest saved state that still holds, and save a later one."""

    if not (cycles := method.cycles):
        return
    lag = run.experiment.observations.lag
    saved = [store.state(run.label)]
    if not (other := differences(software(run.experiment), run.manifest.versions)):
        own = read_ensembles(run.checked(run.file))
        saved.append((own, _basis(run, base, own)))
    reached = -1
    for ensembles, rests_on in saved:
        usable = len(ensembles) == len(cycles) and reached < _last(ensembles) <= step - lag
        if usable and rests_on == _basis(run, record, ensembles):
            reached = _last(ensembles)
            for cycle, ensemble in zip(cycles, ensembles, strict=True):
                cycle.ensemble = ensemble
    if other and reached < 0:
        log.info(
            "The run was made with other software: %s. What it fitted is kept, and its states are "
            "computed again from the start of the record.",
            other,
        )

    settled = step - lag - round(_OPEN_TO_REVISION_DAYS / record.step_days)
    if settled - lag > reached:
        for cycle in cycles:
            next(cycle.ensembles([settled]))
        kept = [cycle.ensemble for cycle in cycles if cycle.ensemble]
        store.keep_state(run.label, kept, _basis(run, record, kept))


def _last(ensembles: Sequence[Ensemble]) -> int:
    return max(each.step for each in ensembles)


def _basis(run: SavedRun, record: Catchment, ensembles: Sequence[Ensemble]) -> str:
    """A digest of all that these ensembles rest on."""
    series = [record.discharge, *(record.weather[name] for name in sorted(record.weather))]
    numbers = np.nan_to_num([each[: _last(ensembles) + 1] for each in series], nan=-999)
    method = digest(run.manifest.outputs[run.file], software(run.experiment))
    return hashlib.sha256(method.encode() + numbers.tobytes()).hexdigest()


def check_output(output: Path | None, run: SavedRun, inputs: Sequence[Path]) -> None:
    if output is None:
        return
    if output.suffix.lower() not in (".nc", ".csv"):
        raise ConfigError(f"-o {output}: the name must end in .nc or .csv.")
    own = [*run.manifest.planned, f"{OPERATION}/{run.site.id}/observations.nc"]
    taken = [*inputs, *(run.folder / name for name in own), *map(Path, run.manifest.inputs)]
    if output.resolve() in {each.resolve() for each in taken}:
        raise FolderError(f"{output} is an input or a result of the run. Choose another name.")
