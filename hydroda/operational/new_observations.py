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
from hydroda.readers.tables.columns import plain
from hydroda.readers.tables.series import FLOW, WEATHER, Series
from hydroda.readers.tables.timeline import placed


def read_arrivals(
    path: Path, base: Catchment, source: CatchmentSource, warnings: list[str]
) -> NewObservations:
    file = SupplementaryFile.open(path, source)
    table, step = file.table, base.step_seconds
    if "member" in map(plain, table.header):
        raise DataError(
            f"{path} has members, like a weather forecast. That goes under `--weather`."
        )
    series = Series.read(table, file.source, (*FLOW, *WEATHER), (), step, file.usual_units)
    own = series.timeline.time
    values = dict(series.values)
    timeline = series.timeline
    warnings += [*series.reading.warnings, *series.reading.faults.values()]
    for name in {*base.weather} & {*table.header} - {*values, *series.reading.columns.values()}:
        values[name] = timeline.spread(table.numbers(name), name)
    if not values:
        raise DataError(
            f"{path}: none of {', '.join(table.header)} is recognised as flow or weather."
        )
    if timeline.step == step and not (own[0] - base.time[0]).astype(int) % step:
        return NewObservations(own, values, (timeline.rows >= 0) & ("discharge" in values))
    if set(values) != {"discharge"}:
        raise DataError(f"{path}: its times are off the run's step of {format_step(step)}.")
    time = np.arange(own[0] - (own[0] - base.time[0]).astype(int) % step, own[-1] + 1, step)
    flows = series.flows_on(time, step)
    return NewObservations(time, {"discharge": flows}, ~np.isnan(flows))


def merged(parts: Sequence[NewObservations], step: int) -> NewObservations:
    """The later wins."""
    start, end = min(each.time[0] for each in parts), max(each.time[-1] for each in parts)
    time = np.arange(start, end + 1, step)
    values: dict[str, Floats] = {}
    given = np.zeros(len(time), bool)
    for part in parts:
        first = int(time.searchsorted(part.time[0]))
        at = slice(first, first + len(part.time))
        given[at] |= part.given
        for name, own in part.values.items():
            said = part.stated(name)
            values.setdefault(name, np.full(len(time), np.nan))[at][said] = own[said]
    return NewObservations(time, values, given)


def last_weather(arrivals: NewObservations, path: Path) -> np.datetime64:
    known = [~np.isnan(each) for name, each in arrivals.values.items() if name != "discharge"]
    if not np.any(known):
        raise DataError(
            f"{path} has no observed weather, which the model needs up to the issue time. Give "
            "`--data` once for each file."
        )
    return arrivals.time[np.flatnonzero(np.any(known, axis=0))[-1]]


def carried_on(
    base: Catchment,
    split: Split,
    arrivals: NewObservations,
    until: np.datetime64,
    source: CatchmentSource,
    files: Sequence[Path],
) -> LoadedCatchment:
    """The record up to `until` at least, with gaps filled. What was fitted on stays."""
    time: Times = np.arange(base.time[0], max(until, base.time[-1]) + 1, base.step_seconds)
    fitted = np.append(split.training, np.zeros(len(time) - len(base.time), bool))
    latitude = pet_latitude(source, base)
    before = {**base.weather, "discharge": base.discharge}
    series = {name: placed(values, base.time, time) for name, values in before.items()}

    warnings = []
    for name, values in series.items():
        if name not in arrivals.values or (name == "pet" and latitude is not None):
            continue
        new = placed(arrivals.values[name], arrivals.time, time)
        said = np.isin(time, arrivals.time[arrivals.stated(name)])
        changed = said & ~np.isclose(new, values, rtol=1e-12, atol=0, equal_nan=True)
        frozen = fitted & (name != "discharge" or "calibration" in split.steps)
        if count := (changed & frozen).sum():
            warnings.append(
                f"{count} values of {name} differ from those that the run was fitted on, which "
                "are kept."
            )
        values[changed & ~frozen] = new[changed & ~frozen]

    discharge = np.where(time <= until, series.pop("discharge"), np.nan)
    cells = {
        name: np.transpose([placed(each, base.time, time) for each in own.T])
        for name, own in base.cell_weather.items()
    }
    record = replace(base, time=time, weather=series, discharge=discharge, cell_weather=cells)
    origins = {"pet": "observed"} if latitude is None else {}
    where = " and ".join(map(str, files))
    loaded = LoadedCatchment(record, source, lambda _: where, origins, warnings=warnings)
    loaded.complete()
    if latitude is not None:
        air = series["temperature"]
        new_air = air != placed(before["temperature"], base.time, time)
        series["pet"][new_air] = oudin(time, air, latitude, base.step_days)[new_air]
    return loaded
