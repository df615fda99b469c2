"""Dates and times as people write them."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from hydroda.errors import DataError

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_FULL_MONTHS = (
    "january february march april may june july august september october november december"
)
_MONTH_NUMBERS = {
    name: n for names in (_MONTHS, _FULL_MONTHS) for n, name in enumerate(names.split(), 1)
} | {"sept": 9}
_CLOCK = (
    r"(?:[T _,]+(\d\d?)(?:[:h.](\d\d)(?::(\d\d)(?:\.\d+)?)?)?"
    r"\s*([ap]m)?\s*(z|utc|gmt|[+-]\d\d(?::?\d\d)?)?)?"
)
_PARTS = re.compile(
    r"(?:[a-z]{3,9},\s)?(\d+|[a-z]+)[-/. ]+(\d\d?|[a-z]+)[-/., ]+(\d+)\.?" + _CLOCK, re.I | re.ASCII
)
_COMPACT = re.compile(
    r"(\d{4})(\d\d)(\d\d)(?:[T _]?(\d\d)(?::?(\d\d)(?::?(\d\d))?)?)?(?:\.0)?()(z)?", re.I | re.ASCII
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]|$)")


def zone_named(name: str) -> tzinfo:
    if found := re.fullmatch(r"(?:UTC|GMT)?([+-])(\d\d?):?(\d\d)?|Z|UTC|GMT", name, re.I):
        offset = timedelta(hours=int(found[2] or 0), minutes=int(found[3] or 0))
        return timezone(-offset if found[1] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        raise ValueError(
            f"'{name}' is not a time zone. Write it as Europe/Paris, or +01:00."
        ) from None


def parse_moment(text: str, day_first: bool) -> datetime:
    """Raises `ValueError` if it is no date, read in that order."""
    if _ISO.match(text):
        with suppress(ValueError):
            return datetime.fromisoformat(text)
    if not (found := _COMPACT.fullmatch(text := text.lstrip("'")) or _PARTS.fullmatch(text)):
        raise ValueError(text)
    first, second, third, hour, minute, seconds, half, zone = found.groups()
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, third
    elif first.isalpha() or not (day_first or second.isalpha()):
        month, day, year = first, second, third
    else:
        day, month, year = first, second, third
    number = int(year)
    if len(year) == 2:  # the latest such year that is not far ahead
        number += 2000 if 2000 + number <= date.today().year + 1 else 1900
    hours = int(hour or 0)
    if len(year) not in (2, 4) or hours > (12 if half else 24) or int(minute or 0) > 59:
        raise ValueError(text)
    hours = hours % 12 + 12 * (half.lower() == "pm") if half else hours
    start = datetime(
        number,
        _MONTH_NUMBERS.get(month.lower()) or int(month),
        int(day),
        tzinfo=zone_named(zone) if zone else None,
    )
    return start + timedelta(hours=hours, minutes=int(minute or 0), seconds=int(seconds or 0))


def parse_moments(
    cells: Sequence[str], order: str | None, where: Callable[[int], str]
) -> tuple[list[datetime], str | None]:
    """The moments and, if the column itself had to show it, whether the day or the month is first.

    One order must fit every row. If both do, it is the one that alone makes rows a day apart or
    less.
    """
    readings, faults = {}, {}
    has_order = any(re.match(r"'?\d\d?[-/. ]+\d", cell) for cell in cells)
    orders = ["day_first", "month_first"] if has_order and not order else [order or "day_first"]
    for each in orders:
        moments: list[datetime] = []
        try:
            moments.extend(parse_moment(cell, each == "day_first") for cell in cells)
            readings[each] = moments
        except (ValueError, OverflowError):
            faults[each] = len(moments)
    if not readings:
        row = max(faults.values())
        like = ", with day and month in the order of the other rows" if has_order else ""
        if re.fullmatch(r"\d{5}([.,]\d+)?", cells[row]):
            like += ", but may be a spreadsheet's day number"
        raise DataError(
            f"{where(row)}: {cells[row]!r} is not a date{like}. Write it as 2014-01-31 or "
            "2014-01-31 18:00."
        )
    if len(readings) == 2 and readings["day_first"] != readings["month_first"]:
        readings = {each: moments for each, moments in readings.items() if _consecutive(moments)}
        if len(readings) != 1:
            raise DataError(
                f"{where(0)}: in dates such as {cells[0]!r} the day or the month may come first. "
                "Set `catchment.date_order` to day_first or month_first."
            )
    chosen, moments = next(iter(readings.items()))
    return moments, chosen if has_order and not order else None


def _consecutive(moments: list[datetime]) -> bool:
    days = np.unique([each.toordinal() for each in moments])
    return bool(days[-1] - days[0] == len(days) - 1)


def on_one_clock(
    moments: list[datetime], zone: str | None, where: Callable[[int], str]
) -> tuple[list[datetime], str | None]:
    """In the standard time of `zone` or, without one, of the rows' own offsets; and that zone.

    Rows that all have one time of day are days, which daylight saving does not move.
    """
    aware = [each.tzinfo is not None for each in moments]
    if any(aware) and not all(aware):
        raise DataError(
            f"{where(aware.index(not aware[0]))}: give a time zone on every row, or on none."
        )
    if not (zone or aware[0]):
        return moments, None
    if not zone:
        offset = min(each.utcoffset() or timedelta() for each in moments)
        zone = str(timezone(offset))
    local = zone_named(zone)
    for days in (moments, [each.astimezone(local) for each in moments if each.tzinfo]):
        if (
            len({each.date() for each in days}) > 1
            and len({each.time() for each in days}) == 1
            and (days is not moments or not aware[0] or days[0].utcoffset() or local == UTC)
        ):
            return [each.replace(tzinfo=None) for each in days], zone
    if not aware[0]:
        # The hour that is lived twice: its second time is the later in the file's own direction.
        forward = 1 if moments[0] <= moments[-1] else -1
        seen = set()
        placed = []
        for each in moments[::forward]:
            placed.append(each.replace(tzinfo=local, fold=each in seen))
            seen.add(each)
        moments = placed[::forward]
    there = [each.astimezone(UTC).astimezone(local) for each in moments]
    return [each.replace(tzinfo=None) - (each.dst() or timedelta()) for each in there], zone
