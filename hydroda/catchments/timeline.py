"""A table's time column to a regular time axis."""

from datetime import datetime, timedelta

import numpy as np

from hydroda.arrays import Ints, Times
from hydroda.catchments.catchment import DAY_SECONDS, format_step, format_time
from hydroda.catchments.delimited import Table
from hydroda.catchments.periods import instants_of
from hydroda.errors import DataError

_SHORTEST_STEP_SECONDS = 15 * 60


def read_timeline(table: Table, column: str, span: tuple[str, str] | None) -> tuple[Times, Ints]:
    """The times in order, and the row that holds each."""
    seconds = parse_seconds(table, column)
    rows = np.argsort(seconds, kind="stable")
    if span:
        first_second, last_second = (each.astype(np.int64) for each in instants_of(span))
        rows = rows[(seconds[rows] >= first_second) & (seconds[rows] <= last_second)]
    if len(rows) < 2:
        within = " within `catchment.record`" * bool(span)
        raise DataError(f"{table.path}: a record needs two rows or more{within}.")
    time, intervals = seconds[rows].astype("datetime64[s]"), np.diff(seconds[rows])

    if (repeats := np.flatnonzero(intervals == 0)).size:
        first, second = rows[repeats[0] : repeats[0] + 2]
        raise DataError(
            f"{table.where(second)}: the time {table.cells(column)[second]} is also on line "
            f"{table.lines[first]}. Keep one of the rows."
        )
    lengths, counts = np.unique(intervals, return_counts=True)
    step = int(lengths[counts.argmax()])
    if step < _SHORTEST_STEP_SECONDS or DAY_SECONDS % step:
        raise DataError(
            f"{table.path}: the rows are {format_step(step)} apart. The step must lie between "
            "15 minutes and a day, and divide a day."
        )
    if (uneven := np.flatnonzero(intervals % step)).size:
        row = rows[uneven[0] + 1]
        raise DataError(
            f"{table.where(row)}: {table.cells(column)[row]} is off the record's step of "
            f"{format_step(step)}."
        )
    if (gaps := np.flatnonzero(intervals > step)).size:
        one_step = np.timedelta64(step, "s")
        first = format_time(time[gaps[0]] + one_step, step)
        last = format_time(time[gaps[0] + 1] - one_step, step)
        others = f" It is the first of {gaps.size} gaps." if gaps.size > 1 else ""
        raise DataError(
            f"{table.where(rows[gaps[0] + 1])}: a gap in the forcing, with no row for "
            f"{first if first == last else f'{first} to {last}'}.{others} Every step needs its "
            "weather; only the flow may be left empty."
        )
    return time, rows


def parse_seconds(table: Table, column: str) -> Ints:
    """Seconds since 1970 on the clock of the first row, whatever offsets later rows carry."""
    seconds, second = [], timedelta(seconds=1)
    epoch = None
    for row, cell in enumerate(table.cells(column)):
        try:
            moment = datetime.fromisoformat(cell)
        except ValueError:
            raise DataError(
                f"{table.where(row)}: {cell!r} in column '{column}' is not an ISO date. Write "
                "times as 2014-01-31 or 2014-01-31 18:00."
            ) from None
        epoch = epoch or datetime(1970, 1, 1, tzinfo=moment.tzinfo)
        if (moment.tzinfo is None) != (epoch.tzinfo is None):
            raise DataError(f"{table.where(row)}: give a time zone on every row, or on none.")
        seconds.append((moment - epoch) // second)
    return np.array(seconds, dtype=np.int64)


def place_on(time: Times, table: Table, column: str) -> tuple[Ints, Ints]:
    """For a table with a span of its own: its rows that fall within `time`, and their steps."""
    own = parse_seconds(table, column).astype("datetime64[s]")
    (rows,) = ((own >= time[0]) & (own <= time[-1])).nonzero()
    steps = time.searchsorted(own[rows])
    _, firsts = np.unique(steps, return_index=True)
    for wrong, problem in (
        (rows[time[steps] != own[rows]], "is not one of the weather's times"),
        (np.delete(rows, firsts), "is listed twice"),
    ):
        if wrong.size:
            raise DataError(f"{table.where(wrong[0])}: {table.cells(column)[wrong[0]]} {problem}.")
    return rows, steps
