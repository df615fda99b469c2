"""Gaps in the weather, filled as the config says."""

import numpy as np

from hydroda.arrays import Floats, Ints, Mask, Times
from hydroda.core.catchment import DAY_SECONDS

_DAYS_AROUND = 7


def spells(inside: Mask) -> Ints:
    """The first step of each unbroken spell, and the one after its last."""
    return np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2)


def climatology(values: Floats, time: Times, wanted: Times) -> Floats:
    """The mean within a week of the same day of the year, at the same time of day."""

    def places(moments: Times) -> tuple[Ints, Ints]:
        into_year = (moments - moments.astype("datetime64[Y]")).astype("timedelta64[s]")
        days, seconds = np.divmod(into_year.astype(int), DAY_SECONDS)
        return days, seconds // 900

    sums, known = np.zeros((2, 366, 96)), ~np.isnan(values)
    np.add.at(sums[0], places(time[known]), values[known])
    np.add.at(sums[1], places(time[known]), 1)
    shifts = range(-_DAYS_AROUND, _DAYS_AROUND + 1)
    total, count = np.sum([np.roll(sums, shift, axis=1) for shift in shifts], axis=0)
    return np.where(count > 0, total / count.clip(min=1), np.nan)[places(wanted)]


def fill(
    values: Floats, time: Times, how: str, longest: int | None, test: Mask | None = None
) -> Mask:
    """Fill the gaps of at most `longest` steps in place, and return where.

    Those outside the `test` steps are filled from outside them, since models are fitted there.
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
