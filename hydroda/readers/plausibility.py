"""Warnings for what can be read, and is probably wrong."""

from collections.abc import Iterator

import numpy as np

from hydroda.core.catchment import YEAR_DAYS, Catchment
from hydroda.core.filling import spells

_STUCK_DAYS = 30


def doubts(catchment: Catchment) -> Iterator[str]:
    yield from _water_balance(catchment)
    yield from _gauge(catchment)
    yield from _hemisphere(catchment)


def _water_balance(catchment: Catchment) -> Iterator[str]:
    flow, year = catchment.discharge, YEAR_DAYS / catchment.step_days
    unknown = np.full(len(flow), np.nan)
    rain, pet = (catchment.weather.get(name, unknown) for name in ("precipitation", "pet"))
    both = ~np.isnan(flow + rain)
    if both.sum() > year / 2 and rain[both].sum() > 0:
        ratio = flow[both].sum() / rain[both].sum()
        if not 0.02 <= ratio <= 1.3:
            yield (
                f"the flow is {ratio:.3g} times the precipitation. A runoff ratio outside 0.02 to "
                "1.3 points to a wrong unit or `area_km2`."
            )
    for name, values, least, most in (("precipitation", rain, 20, 12_000), ("PET", pet, 50, 2600)):
        known = values[~np.isnan(values)]
        if len(known) >= 0.9 * year and not least <= (total := known.mean() * year) <= most:
            yield (
                f"{name} averages {total:,.0f} mm a year, outside {least} to {most:,}. Check its "
                "column and unit."
            )


def _gauge(catchment: Catchment) -> Iterator[str]:
    flow = catchment.discharge
    same = spells((np.diff(flow) == 0) & (flow[1:] > 0))
    if len(stuck := same[np.diff(same)[:, 0] * catchment.step_days >= _STUCK_DAYS - 1]):
        first, last = stuck[np.diff(stuck).argmax()]
        yield (
            f"the flow is stuck at one value from {catchment.stamp(first)} to "
            f"{catchment.stamp(last)}, the longest of {len(stuck)} such spells. If the gauge was "
            "out, leave those flows empty."
        )
    top = int(np.nanargmax(flow))
    second = np.where(flow < flow[top], flow, 0).max()
    if (flow >= 0).sum() > 100 and flow[top] > 50 * second > 0:
        yield (
            f"the flow on {catchment.stamp(top)} is over 50 times any other. If it is a code, add "
            "it to `catchment.missing_values`."
        )


def _hemisphere(catchment: Catchment) -> Iterator[str]:
    air, latitude = catchment.weather.get("temperature"), catchment.latitude or 0
    if air is None or abs(latitude) < 24:  # the tropics may be warmest at any time
        return
    month = catchment.time.astype("datetime64[M]").astype(int) % 12 + 1
    january, july = (air[(month == each) & ~np.isnan(air)] for each in (1, 7))
    if len(january) and len(july) and (january.mean() - july.mean()) * np.sign(latitude) > 3:
        warm = "January" if latitude > 0 else "July"
        yield f"the latitude is {latitude:g}, but it is warm in {warm}. North is positive."
