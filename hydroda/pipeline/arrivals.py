"""A run's record, carried on by the observations that have arrived since."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hydroda.arrays import Floats, Mask, Times
from hydroda.catchments.catchment import Catchment, format_step
from hydroda.catchments.formats import open_table
from hydroda.catchments.load import Loaded
from hydroda.catchments.outlook import like_the_record
from hydroda.catchments.periods import Split
from hydroda.catchments.pet import oudin
from hydroda.catchments.series import FLOW, WEATHER, Series
from hydroda.catchments.source import CatchmentSource
from hydroda.catchments.text import read_bytes
from hydroda.catchments.timeline import placed
from hydroda.errors import DataError
from hydroda.store.ledger import Arrivals


def read_arrivals(
    path: Path, base: Catchment, source: CatchmentSource, warnings: list[str]
) -> Arrivals:
    table = open_table(path, read_bytes(path), source.model_copy(update={"sheet": None}))
    step = base.step_seconds
    loose, usual = like_the_record(table, source)
    series = Series.read(table, loose, (*FLOW, *WEATHER), (), step, usual)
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
        return Arrivals(own, values, (timeline.rows >= 0) & ("discharge" in values))
    if set(values) != {"discharge"}:
        raise DataError(f"{path}: its times are off the run's step of {format_step(step)}.")
    time = np.arange(own[0] - (own[0] - base.time[0]).astype(int) % step, own[-1] + 1, step)
    flows = series.flows_on(time, step)
    return Arrivals(time, {"discharge": flows}, ~np.isnan(flows))


def merged(parts: Sequence[Arrivals], step: int) -> Arrivals:
    """The later wins. An empty flow withdraws an earlier one; empty weather changes nothing."""
    time = np.arange(
        min(each.time[0] for each in parts), max(each.time[-1] for each in parts) + 1, step
    )
    values: dict[str, Floats] = {}
    given = np.zeros(len(time), bool)
    for part in parts:
        at = slice(first := int(time.searchsorted(part.time[0])), first + len(part.time))
        given[at] |= part.given
        for name, own in part.values.items():
            said = part.given if name == "discharge" else ~np.isnan(own)
            values.setdefault(name, np.full(len(time), np.nan))[at][said] = own[said]
    return Arrivals(time, values, given)


def last_weather(arrivals: Arrivals, path: Path) -> np.datetime64:
    known = [~np.isnan(each) for name, each in arrivals.values.items() if name != "discharge"]
    if not np.any(known):
        raise DataError(
            f"{path} has no observed weather, which the model needs up to the issue time. Give "
            "`--data` once for each file."
        )
    return arrivals.time[np.flatnonzero(np.any(known, axis=0))[-1]]


def carried_on(
    base: Catchment, split: Split, arrivals: Arrivals, until: np.datetime64, source: CatchmentSource
) -> Loaded:
    """The record up to `until` at least, with gaps filled. What was fitted on stays."""
    time: Times = np.arange(base.time[0], max(until, base.time[-1]) + 1, base.step_seconds)
    new = {name: placed(each, arrivals.time, time) for name, each in arrivals.values.items()}
    oudins = (
        source.columns.pet is None and base.latitude is not None and "temperature" in base.weather
    )
    fitted: Mask = np.append(split.training, np.zeros(len(time) - len(base.time), bool))
    series, warnings = {}, []
    for name, old in {**base.weather, "discharge": base.discharge}.items():
        series[name] = placed(old, base.time, time)
        own = new.get(name, np.full(len(time), np.nan))
        said = (
            placed(arrivals.given * 1.0, arrivals.time, time) == 1
            if name == "discharge"
            else ~np.isnan(own)
        )
        changed = said & ~np.isclose(own, series[name], rtol=1e-12, atol=0, equal_nan=True)
        frozen = fitted & (name != "discharge" or "calibration" in split.steps)
        if (changed & frozen).any():
            warnings.append(
                f"{(changed & frozen).sum()} values of {name} differ from those that the run was "
                "fitted on, which are kept."
            )
        series[name][changed & ~frozen] = own[changed & ~frozen]
        if name == "temperature":
            warmed = changed & ~frozen | np.isnan(series[name])
    discharge = series.pop("discharge")
    computed = series["pet"] if oudins else None
    cells = {
        name: np.transpose([placed(each, base.time, time) for each in own.T])
        for name, own in base.cell_weather.items()
    }
    record = replace(
        base,
        time=time,
        weather=series,
        discharge=np.where(time <= until, discharge, np.nan),
        cell_weather=cells,
    )
    loaded = Loaded(
        record,
        source,
        lambda _: "the observations",
        {} if oudins else {"pet": "observed"},
        warnings=warnings,
    )
    loaded.complete()
    if computed is not None and base.latitude is not None:
        computed[warmed] = oudin(time, series["temperature"], base.latitude, base.step_days)[warmed]
    return loaded
