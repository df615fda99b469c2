"""Warnings for new observations and forecast weather that are unlike anything in the record."""

from collections.abc import Iterator

import numpy as np

from hydroda.arrays import Floats, Times
from hydroda.core.catchment import Catchment, format_time
from hydroda.core.forcing import WeatherForecast

_RECENT_DAYS = 30
_SEASON_DAYS, _DEGREES_BEYOND = 30, 10
_WETTER = 1.5


def range_warnings(
    base: Catchment, record: Catchment, weather_forecast: WeatherForecast
) -> Iterator[str]:
    """`record` goes on from `base` up to the issue, and `weather_forecast` follows it."""
    recent = max(len(base.time), len(record.time) - round(_RECENT_DAYS / base.step_days))
    yield from _of_flow(base, record, recent)
    observed = {name: values[recent:, None] for name, values in record.weather.items()}
    yield from _of_weather(base, record.time[recent:], observed, "observed")
    ahead = weather_forecast.after(
        len(record.time) - 1,
        weather_forecast.lengths[0],
        weather_forecast.values,
        np.arange(weather_forecast.scenarios),
    )
    yield from _of_weather(base, ahead.time, ahead.values, "forecast")


def _of_flow(base: Catchment, record: Catchment, recent: int) -> Iterator[str]:
    flow, lowest, highest = record.discharge, np.nanmin(base.discharge), np.nanmax(base.discharge)

    # In logarithms, held off zero. Anything within a factor of two is ordinary.
    change, usual = (
        np.diff(np.log(each + highest / 1000 + 1e-12), prepend=np.nan)
        for each in (flow, base.discharge)
    )
    for odd, how in (
        (flow > highest, "is above any"),
        (flow < lowest / 2, "is under half of the lowest"),
        (change > np.nanmax(usual, initial=np.log(2)), "rises more steeply than any"),
        (change < np.nanmin(usual, initial=-np.log(2)), "falls more steeply than any"),
    ):
        if odd[recent:].any():
            latest = record.stamp(int(np.flatnonzero(odd)[-1]))
            yield f"the flow on {latest} {how} in the run's record. Check it and its unit."
            return


def _of_weather(
    base: Catchment, time: Times, weather: dict[str, Floats], kind: str
) -> Iterator[str]:
    """`weather[name][time, member]`"""
    for name in ("precipitation", "temperature"):
        if name not in weather or not len(time):
            continue
        known, values = base.weather[name], weather[name]
        if name == "precipitation":
            odd = values > _WETTER * np.nanmax(known)
            how = "far above any in the run's record"
        else:
            days = (base.time - time[-1]) / np.timedelta64(1, "D")
            season = known[np.abs((days + 182.6) % 365.25 - 182.6) < _SEASON_DAYS]
            lowest, highest = np.nanmin(season, initial=np.inf), np.nanmax(season, initial=-np.inf)
            odd = (values < lowest - _DEGREES_BEYOND) | (values > highest + _DEGREES_BEYOND)
            odd &= np.isfinite(lowest)
            how = "far outside the run's record for the season"
        if odd.any():
            when = format_time(time[odd.any(axis=1)][-1], base.step_seconds)
            yield f"the {kind} {name} on {when} is {how}. Check it and its unit."
