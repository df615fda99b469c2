"""The periods of an experiment, and the steps of a record that they cover."""

import re
from dataclasses import dataclass
from datetime import date, datetime
from itertools import combinations
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from hydroda.arrays import Mask, Times
from hydroda.core.catchment import Catchment
from hydroda.errors import DataError, OptionError
from hydroda.options import Options

PERIODS = ("calibration", "validation", "test")
_SHARES = (0.5, 0.2, 0.3)  # of the observations, when the record is split for the user


def _iso(given: Any) -> str:
    text = re.sub(
        r"^(\d{4})[-/.](\d\d?)[-/.](\d\d?)",
        lambda m: f"{m[1]}-{m[2]:0>2}-{m[3]:0>2}",
        str(given).strip(),
    )
    if re.fullmatch(r"\d{4}(-(0[1-9]|1[0-2]))?", text):
        return text
    for kind in (date, datetime):
        try:
            moment = kind.fromisoformat(text)
        except ValueError:
            continue
        if getattr(moment, "tzinfo", None):
            raise ValueError(f"write '{text}' on the data's own clock, without a time zone.")
        return str(moment)
    raise ValueError(f"'{text}' is not a date. Write it as 2014-01-31 or 2014-01-31 18:00.")


def _pair(given: Any) -> Any:
    if found := re.fullmatch(r"(\d{4})(?:\s*(?:-|–|to)\s*(\d{4}))?", str(given)):
        return found[1], found[2] or found[1]
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise ValueError("give the first and the last day, as [2014-01-01, 2018-12-31].")
    return given


Moment = Annotated[str, BeforeValidator(_iso)]
Span = Annotated[tuple[Moment, Moment], BeforeValidator(_pair)]


def instants_of(span: tuple[str, str]) -> tuple[np.datetime64, np.datetime64]:
    """The first and last second of a span. An end includes its whole day, month or year."""
    start, end = np.datetime64(span[0]), np.datetime64(span[1])
    return start.astype("datetime64[s]"), (end + 1).astype("datetime64[s]") - 1


def within(time: Times, span: tuple[str, str] | None) -> Mask:
    first, last = instants_of(span) if span else (time[0], time[-1])
    return (time >= first) & (time <= last)


class Periods(Options):
    """Disjoint periods, ends included. Without any, the record is split and the split printed."""

    warm_up: int | None = Field(
        default=None,
        ge=0,
        description="Steps at the record's start that are never scored. Default: up to a year.",
    )
    calibration: Span | None = Field(
        default=None, description="Where the model is fitted. Optional if all parameters are given."
    )
    validation: Span | None = Field(default=None, description="Where settings may be chosen.")
    test: Span | None = Field(default=None, description="Where methods are ranked.")

    @property
    def spans(self) -> dict[str, tuple[str, str]]:
        return {name: span for name in PERIODS if (span := getattr(self, name))}

    @model_validator(mode="after")
    def _disjoint(self) -> Self:
        instants = {name: instants_of(span) for name, span in self.spans.items()}
        if instants and self.test is None:
            raise OptionError("give a `test` period too, or no periods at all.")
        for name, (start, end) in instants.items():
            if end < start:
                raise OptionError("the period ends before it starts.", (name,))
        for (one, first), (other, second) in combinations(instants.items(), 2):
            if first[0] <= second[1] and second[0] <= first[1]:
                message = f"it overlaps the {one} period, {' to '.join(self.spans[one])}."
                raise OptionError(f"{message} Periods must be disjoint.", (other,))
        return self


@dataclass(frozen=True)
class Split:
    """The scored steps of each period in one record. `periods` has every default filled in."""

    periods: Periods
    steps: dict[str, range]
    length: int
    fitted_length: int | None = None  # if the record has been carried on since

    def mask(self, period: str) -> Mask:
        inside = np.zeros(self.length, dtype=bool)
        steps = self.steps.get(period, range(0))
        inside[steps.start : steps.stop] = True
        return inside

    @property
    def training(self) -> Mask:
        """The calibration period or, without one, everything outside the test period."""
        if "calibration" in self.steps:
            return self.mask("calibration")
        return ~self.mask("test") & (np.arange(self.length) < (self.fitted_length or self.length))


def split_record(
    catchment: Catchment, periods: Periods, fitted_length: int | None = None, share_out: bool = True
) -> Split:
    """The steps of each period in a record.

    Args:
        catchment: The record.
        periods: The periods, as dates.
        fitted_length: The record's length when models were fitted, if it has grown since.
        share_out: Whether the record is split 50 : 20 : 30 if no period is given.
    """
    year = round(365 / catchment.step_days)
    if share_out and not periods.spans:
        periods = _share_out(catchment, periods.warm_up, year)
    covered = {name: _steps(catchment, name, span) for name, span in periods.spans.items()}
    warm_up = periods.warm_up
    if warm_up is None:
        warm_up = min([year, *(steps.start for steps in covered.values())])

    scored = {name: range(max(warm_up, steps.start), steps.stop) for name, steps in covered.items()}
    for name, steps in scored.items():
        period = f"the {name} period, {' to '.join(periods.spans[name])},"
        if not steps:
            raise DataError(f"{period} lies within the {warm_up} steps of `periods.warm_up`.")
        if not fitted_length and np.isnan(catchment.discharge[steps.start : steps.stop]).all():
            seen = np.flatnonzero(~np.isnan(catchment.discharge))
            raise DataError(
                f"{period} has no flow observations. They start on {catchment.stamp(seen[0])} "
                f"and end on {catchment.stamp(seen[-1])}; choose a period that has some."
            )
    return Split(
        periods.model_copy(update={"warm_up": warm_up}), scored, len(catchment.time), fitted_length
    )


def covers(catchment: Catchment, span: tuple[str, str]) -> bool:
    """Whether a record holds a span. A date, or a year, fits one that starts or ends within it."""
    first, last = (np.datetime64(each[:10]) for each in span)
    time = catchment.time
    return bool(first >= time[0].astype(first.dtype) and last <= time[-1].astype(last.dtype))


def _steps(catchment: Catchment, name: str, span: tuple[str, str]) -> range:
    time = catchment.time
    start, end = instants_of(span)
    steps = range(int(time.searchsorted(start)), int(time.searchsorted(end, side="right")))
    if not covers(catchment, span) or not steps:
        raise DataError(
            f"the {name} period, {' to '.join(span)}, reaches outside the record, which runs "
            f"from {catchment.stamp(0)} to {catchment.stamp(-1)}. Change `periods.{name}`."
        )
    return steps


def step_at(catchment: Catchment, moment: str, option: str) -> int:
    """The first step at or after a moment, which must lie in the record."""
    time = np.datetime64(moment, "s")
    step = int(catchment.time.searchsorted(time))
    if step == len(catchment.time) or catchment.time[0] - time >= np.timedelta64(1, "D"):
        raise DataError(
            f"`{option}`: {moment} lies outside the record, which runs from {catchment.stamp(0)} "
            f"to {catchment.stamp(-1)}."
        )
    return step


def _share_out(catchment: Catchment, warm_up: int | None, year: int) -> Periods:
    """Split the observed days after the warm-up, so that gaps starve no period."""
    skipped = min(year, len(catchment.time) // 5) if warm_up is None else warm_up
    observed = ~np.isnan(catchment.discharge[skipped:])
    days = np.unique(catchment.time[skipped:][observed].astype("datetime64[D]"))
    if len(days) < 10:
        raise DataError(
            f"only {len(days)} days after the warm-up have an observed flow, too few to split. "
            "Give `periods`."
        )
    firsts = days[(np.cumsum((0, *_SHARES[:-1])) * len(days)).round().astype(int)]
    lasts = [*(firsts[1:] - 1), days[-1]]
    spans = {name: (str(a), str(b)) for name, a, b in zip(PERIODS, firsts, lasts, strict=True)}
    return Periods.model_validate({"warm_up": warm_up, **spans})
