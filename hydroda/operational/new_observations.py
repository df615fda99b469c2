"""A run's record, carried on by the observations that have arrived since."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hydroda.arrays import Floats, Times
from hydroda.core.catchment import Catchment, format_step
from hydroda.core.periods import Split
from hydroda.core.pet import oudin
from hydroda.errors import DataError
from hydroda.operational.observation_store import NewObservations
from hydroda.readers.loaded_catchment import LoadedCatchment
from hydroda.readers.source import CatchmentSource
from hydroda.readers.supplementary_files import SupplementaryFile, pet_latitude
from hydroda.readers.tables.columns import normalised_name
from hydroda.readers.tables.series import FLOW, WEATHER, TableSeries
from hydroda.readers.tables.timeline import reindexed


def read_new_observations(
    path: Path, run_record: Catchment, source: CatchmentSource, warnings: list[str]
) -> NewObservations:
    """Read a file of weather and flow as the run's own was read, adding to `warnings`."""
    file = SupplementaryFile.open(path, source)
    table, step = file.table, run_record.step_seconds
    if "member" in map(normalised_name, table.header):
        raise DataError(
            f"{path} has members, like a weather forecast. That goes under `--weather`."
        )
    series = TableSeries.read(table, file.source, (*FLOW, *WEATHER), (), step, file.usual_units)
    own = series.timeline.time
    values = dict(series.values)
    timeline = series.timeline
    warnings += [*series.reading.warnings, *series.reading.faults.values()]
    for name in {*run_record.weather} & {*table.header} - {
        *values,
        *series.reading.columns.values(),
    }:
        values[name] = timeline.to_steps(table.numbers(name), name)
    if not values:
        raise DataError(
            f"{path}: none of {', '.join(table.header)} is recognised as flow or weather."
        )
    if timeline.step == step and not (own[0] - run_record.time[0]).astype(int) % step:
        return NewObservations(own, values, (timeline.rows >= 0) & ("discharge" in values))
    if set(values) != {"discharge"}:
        raise DataError(f"{path}: its times are off the run's step of {format_step(step)}.")
    time = np.arange(own[0] - (own[0] - run_record.time[0]).astype(int) % step, own[-1] + 1, step)
    flows = series.flows_on(time, step)
    return NewObservations(time, {"discharge": flows}, ~np.isnan(flows))


def merge_observations(parts: Sequence[NewObservations], step: int) -> NewObservations:
    """One set of observations, on a step of `step` seconds. Where parts differ, the later wins."""
    start, end = min(each.time[0] for each in parts), max(each.time[-1] for each in parts)
    time = np.arange(start, end + 1, step)
    values: dict[str, Floats] = {}
    given = np.zeros(len(time), bool)
    for part in parts:
        first = int(time.searchsorted(part.time[0]))
        at = slice(first, first + len(part.time))
        given[at] |= part.given
        for name, own in part.values.items():
            is_given = part.is_given_at(name)
            values.setdefault(name, np.full(len(time), np.nan))[at][is_given] = own[is_given]
    return NewObservations(time, values, given)


def last_time_with_weather(observations: NewObservations, path: Path) -> np.datetime64:
    """The issue time. `path` is named if there is no weather at all."""
    known = [~np.isnan(each) for name, each in observations.values.items() if name != "discharge"]
    if not np.any(known):
        raise DataError(
            f"{path} has no observed weather, which the model needs up to the issue time. Give "
            "`--data` once for each file."
        )
    return observations.time[np.flatnonzero(np.any(known, axis=0))[-1]]


def extend_record(
    run_record: Catchment,
    split: Split,
    observations: NewObservations,
    until: np.datetime64,
    source: CatchmentSource,
    files: Sequence[Path],
) -> LoadedCatchment:
    """The run's record, revised and carried on up to `until` at least, with its gaps filled.

    Values that models were fitted on stay as they were, and a difference there is a warning.
    """
    time: Times = np.arange(
        run_record.time[0], max(until, run_record.time[-1]) + 1, run_record.step_seconds
    )
    fitted = np.append(split.training, np.zeros(len(time) - len(run_record.time), bool))
    latitude = pet_latitude(source, run_record)
    before = {**run_record.weather, "discharge": run_record.discharge}
    series = {name: reindexed(values, run_record.time, time) for name, values in before.items()}

    warnings = []
    for name, values in series.items():
        if name not in observations.values or (name == "pet" and latitude is not None):
            continue
        new = reindexed(observations.values[name], observations.time, time)
        is_given = np.isin(time, observations.time[observations.is_given_at(name)])
        changed = is_given & ~np.isclose(new, values, rtol=1e-12, atol=0, equal_nan=True)
        was_fitted_on = fitted & (name != "discharge" or "calibration" in split.steps)
        if count := (changed & was_fitted_on).sum():
            warnings.append(
                f"{count} values of {name} differ from those that the run was fitted on, which "
                "are kept."
            )
        values[changed & ~was_fitted_on] = new[changed & ~was_fitted_on]

    discharge = np.where(time <= until, series.pop("discharge"), np.nan)
    cells = {
        name: np.transpose([reindexed(each, run_record.time, time) for each in own.T])
        for name, own in run_record.cell_weather.items()
    }
    record = replace(run_record, time=time, weather=series, discharge=discharge, cell_weather=cells)
    origins = {"pet": "observed"} if latitude is None else {}
    where = " and ".join(map(str, files))
    loaded = LoadedCatchment(record, source, lambda _: where, origins, warnings=warnings)
    loaded.fill_gaps_and_pet()
    if latitude is not None:
        air = series["temperature"]
        new_air = air != reindexed(before["temperature"], run_record.time, time)
        series["pet"][new_air] = oudin(time, air, latitude, run_record.step_days)[new_air]
    return loaded
