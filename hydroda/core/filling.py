"""Filling gaps in the weather."""

import numpy as np

from hydroda.arrays import Floats, Ints, Mask, Times
from hydroda.core.catchment import DAY_SECONDS

_HALF_WINDOW_DAYS = 7
_SLOT_SECONDS = 900  # the shortest step that a record may have


def spells(inside: Mask) -> Ints:
    """Find the unbroken runs of True in a `[time]` mask.

    Returns:
        `[spell, 2]`: the first step of each, and the step after its last.
    """
    return np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2)


def climatology(values: Floats, time: Times, wanted: Times) -> Floats:
    """The mean within a week of the same day of the year, at the same time of day.

    Args:
        values: `[time]`; NaN where missing.
        time: Their times.
        wanted: The times to give the mean for.

    Returns:
        One value for each of `wanted`; NaN where the record has none in that season.
    """

    def day_and_slot(times: Times) -> tuple[Ints, Ints]:
        into_year = (times - times.astype("datetime64[Y]")).astype("timedelta64[s]")
        days, seconds = np.divmod(into_year.astype(int), DAY_SECONDS)
        return days, seconds // _SLOT_SECONDS

    known = ~np.isnan(values)
    sums = np.zeros((2, 366, DAY_SECONDS // _SLOT_SECONDS))  # of the values, and of their count
    np.add.at(sums[0], day_and_slot(time[known]), values[known])
    np.add.at(sums[1], day_and_slot(time[known]), 1)
    shifts = range(-_HALF_WINDOW_DAYS, _HALF_WINDOW_DAYS + 1)
    total, count = np.sum([np.roll(sums, shift, axis=1) for shift in shifts], axis=0)
    return np.where(count > 0, total / count.clip(min=1), np.nan)[day_and_slot(wanted)]


def fill(
    values: Floats, time: Times, how: str, longest: int | None, test: Mask | None = None
) -> Mask:
    """Fill the gaps of a series in place.

    Args:
        values: `[time]`; NaN where missing.
        time: Their times.
        how: `zero`, `interpolate` (linearly) or `climatology`.
        longest: Gaps of more steps than this are left. None fills all.
        test: The steps of the test period. Gaps outside it are filled from values outside it,
            since models are fitted there.

    Returns:
        True where a value was filled.
    """
    missing = np.isnan(values)
    for start, stop in spells(missing) if longest else ():
        missing[start:stop] = stop - start <= longest
    test = np.zeros_like(missing) if test is None else test
    sources = (values.copy(), np.where(test, np.nan, values))
    for gaps, source in zip((missing & test, missing & ~test), sources, strict=True):
        known = ~np.isnan(source)
        if not (gaps.any() and known.any()):
            continue
        if how == "interpolate":
            values[gaps] = np.interp(np.flatnonzero(gaps), np.flatnonzero(known), source[known])
        else:
            values[gaps] = 0 if how == "zero" else climatology(source, time, time[gaps])
    return missing & ~np.isnan(values)
