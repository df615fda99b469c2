"""When forecasts are issued, and the blocks in which they travel."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hydroda.arrays import Floats, Ints
from hydroda.core.catchment import Catchment
from hydroda.core.periods import Split, step_at
from hydroda.errors import DataError

_VALUES_IN_A_BLOCK = 1 << 19


@dataclass(frozen=True)
class ForecastBlock:
    """The forecasts of consecutive issues. Leads past the end of the record are NaN."""

    steps: Ints
    discharge: Floats  # [issue, lead, member]
    weights: Floats  # [issue, member]
    states: Floats  # [issue, variable, member], as catchment totals
    parameters: Floats  # [issue, parameter, member]

    @classmethod
    def bare(cls, steps: Ints, discharge: Floats, weights: Floats) -> "ForecastBlock":
        """With no model behind it."""
        nothing = np.empty((len(steps), 0, discharge.shape[2]))
        return cls(steps, discharge, weights, nothing, nothing)

    @classmethod
    def single(cls, steps: Ints, discharge: Floats) -> "ForecastBlock":
        """One member, from `[issue, lead]`."""
        return cls.bare(steps, discharge[..., None], np.ones((len(steps), 1)))


def pair_members(members: int, scenarios: int, every_pair: bool) -> tuple[Ints, Ints, Floats]:
    """For each member of a forecast: its source, its weather, and its share of the source's weight.

    The fewer of the two are taken in turn. `every_pair` makes every pair, the weather changing
    fastest.
    """
    places = np.arange(members * scenarios if every_pair else max(members, scenarios))
    source = places // scenarios if every_pair else places % members
    return source, places % scenarios, 1 / np.bincount(source)[source]


@dataclass(frozen=True)
class Schedule:
    """The issue steps, in rising order, and the last lead. Sources that must give the same blocks
    share a `largest_ensemble` ensemble.
    """

    steps: Ints
    horizon: int
    every: int = 1
    largest_ensemble: int = 1

    @classmethod
    def regular(cls, split: Split, horizon: int, every: int) -> "Schedule":
        """Issues in the validation and test periods, in phase with the test period's first."""
        issuing = split.mask("test")
        if "validation" in split.steps:
            issuing |= split.mask("validation")
        steps = np.flatnonzero(issuing)
        return cls(steps[(steps - split.steps["test"].start) % every == 0], horizon, every)

    @classmethod
    def at(
        cls, catchment: Catchment, split: Split, horizon: int, times: Sequence[str]
    ) -> "Schedule":
        steps = [step_at(catchment, time, "forecast.issue_times") for time in times]
        for time, step in zip(times, steps, strict=True):
            if not any(step in split.steps.get(name, ()) for name in ("validation", "test")):
                raise DataError(
                    f"`forecast.issue_times`: {time} is in neither the validation nor the "
                    "test period."
                )
            if " " in time and catchment.time[step] != np.datetime64(time):
                raise DataError(
                    f"`forecast.issue_times`: no row is stamped {time}; the next is "
                    f"{catchment.stamp(step)}."
                )
        return cls(np.unique(steps), horizon)

    def blocks(self, members: int) -> Iterator[Ints]:
        size = max(
            1, _VALUES_IN_A_BLOCK // ((self.horizon + 1) * max(members, self.largest_ensemble))
        )
        for start in range(0, len(self.steps), size):
            yield self.steps[start : start + size]


def at_valid_times(series: Floats, steps: Ints, horizon: int) -> Floats:
    """`series` as `[issue, lead]`, with NaN past its end."""
    valid = steps[:, None] + np.arange(horizon + 1)
    return np.where(valid < len(series), series.take(valid, mode="clip"), np.nan)
