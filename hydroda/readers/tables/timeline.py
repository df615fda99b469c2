"""A table's times, and the regular axis that they lie on."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from hydroda.arrays import Floats, Ints, Times
from hydroda.core.catchment import DAY_SECONDS, format_step
from hydroda.errors import DataError
from hydroda.readers.source import CatchmentSource
from hydroda.readers.tables.dates import on_one_clock, parse_moments
from hydroda.readers.tables.table import Table

_SHORTEST_STEP_SECONDS, _MOST_STEPS = 15 * 60, 10_000_000
_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:00)?)?")
_SAVING = " If the clocks changed then, set `catchment.time_zone`, as Europe/Paris."


@dataclass(frozen=True)
class Stamps:
    """Each row's `seconds` since 1970, and what had to be found out to read them."""

    table: Table
    texts: Sequence[str]
    seconds: Ints
    order: str | None
    zone: str | None

    @classmethod
    def read(cls, table: Table, columns: Sequence[str], source: CatchmentSource) -> "Stamps":
        """`columns` are one; a date and a time of day; or year, month, day, and hour and minute."""
        texts = _joined([table.cells(column) for column in columns])
        if not source.time_zone and all(map(_PLAIN_ISO.fullmatch, texts)):
            with suppress(ValueError):  # all at once; the way below names a fault
                seconds = np.array(texts, "datetime64[s]").astype(np.int64)
                return cls(table, texts, seconds, None, None)
        moments, order = parse_moments(texts, source.date_order, table.where)
        moments, zone = on_one_clock(moments, source.time_zone, table.where)
        # To the nearest minute: a spreadsheet's 00:59:59.999 is one o'clock.
        epoch, minute = datetime(1970, 1, 1), timedelta(minutes=1)
        minutes = np.array([(each - epoch + minute / 2) // minute for each in moments])
        return cls(table, texts, 60 * minutes, order, zone)

    def step(self, expected: int | None = None) -> int:
        """The usual interval. `expected` is taken if the rows fit it, though most may be absent."""
        intervals = np.diff(np.unique(self.seconds)).astype(np.int64)
        if (
            expected
            and not (intervals % expected).any()
            and (
                len(intervals) < 3
                or intervals.min() == expected
                or (expected == DAY_SECONDS and intervals.min() < 28 * DAY_SECONDS)
            )
        ):
            return expected
        if not intervals.size:
            raise DataError(f"{self.table.path}: a record needs two rows or more.")
        lengths, counts = np.unique(intervals, return_counts=True)
        step = int(lengths[counts.argmax()])
        if (step < _SHORTEST_STEP_SECONDS and not expected) or DAY_SECONDS % step:
            raise DataError(
                f"{self.table.path}: the rows are {format_step(step)} apart. The step must lie "
                "between 15 minutes and a day, and divide a day."
            )
        return step


def _joined(columns: list[list[str]]) -> list[str]:
    if len(columns) == 1:
        return columns[0]
    rows = zip(*columns, strict=True)
    if len(columns) == 2:
        return [f"{day.removesuffix(' 00:00:00')} {clock}" for day, clock in rows]
    form = "{}-{:0>2}-{:0>2} {:0>2}:{:0>2}"
    return [form.format(*(cell.removesuffix(".0") for cell in row), 0, 0) for row in rows]


class Timeline:
    """`time` runs from the first row to the last; `rows` holds each step's row, or −1.

    A daily step is stamped with its date, whatever time of day the rows carry.
    """

    def __init__(self, stamps: Stamps, step: int) -> None:
        self.stamps, self.step, seconds = stamps, step, stamps.seconds
        phases, counts = np.unique(seconds % step, return_counts=True)
        if (off := seconds % step != phases[counts.argmax()]).any():
            row = int(off.argmax())
            hint = _SAVING if np.ptp(phases) in (3600, step - 3600) else ""
            raise DataError(
                f"{stamps.table.where(row)}: {stamps.texts[row]} is off the record's step of "
                f"{format_step(step)}.{hint}"
            )
        first = seconds.min()
        self._steps = (seconds - first) // int(step)
        if (count := self._steps.max() + 1) > _MOST_STEPS:
            row = int(np.abs(seconds - np.median(seconds)).argmax())
            raise DataError(
                f"{stamps.table.where(row)}: {stamps.texts[row]} makes a record of {count:,} "
                f"steps, and the limit is {_MOST_STEPS:,}."
            )
        if step == DAY_SECONDS:
            first -= first % DAY_SECONDS
        self.time: Times = (first + step * np.arange(count)).astype("datetime64[s]")
        self.rows = np.full(count, -1)
        steps, firsts = np.unique(self._steps, return_index=True)
        self.rows[steps] = firsts

    def spread(self, values: Floats, column: str) -> Floats:
        """From rows to steps, with NaN for those that have no row. Repeated rows must agree."""
        firsts, table = self.rows[self._steps], self.stamps.table
        both_missing = np.isnan(values) & np.isnan(values[firsts])
        if (differs := (values != values[firsts]) & ~both_missing).any():
            row = int(differs.argmax())
            hint = _SAVING if self.step < DAY_SECONDS else ""
            raise DataError(
                f"{table.where(row)}: the time {self.stamps.texts[row]} is also on {table.place} "
                f"{table.lines[firsts[row]]}, with another value of '{column}'. Keep one of the "
                f"rows.{hint}"
            )
        return np.where(self.rows < 0, np.nan, values[self.rows])


def placed(values: Floats, own: Times, time: Times) -> Floats:
    """`values` on another regular axis, with NaN where they do not reach."""
    steps = own.searchsorted(time).clip(max=len(own) - 1)
    return np.where(own[steps] == time, values[steps], np.nan)
