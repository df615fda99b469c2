"""What the error model regresses on, in a Box-Cox space."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hydroda.arrays import Floats, Ints
from hydroda.compiled import kernel
from hydroda.core.catchment import DAY_SECONDS, YEAR_DAYS
from hydroda.core.gaps import latest_observed
from hydroda.postprocessing.protocol import Forecasts, Record

NEVER = 10**9  # the age of an observation that there has not been


@dataclass(frozen=True)
class BoxCox:
    """Of flows over their `mean`, plus a hundredth so that zero is an ordinary value."""

    power: float
    mean: float

    def __call__(self, flow: Floats) -> Floats:
        return ((flow / self.mean + 0.01) ** self.power - 1) / self.power

    def back(self, value: Floats) -> Floats:
        return (
            np.maximum(np.maximum(self.power * value + 1, 0) ** (1 / self.power) - 0.01, 0)
            * self.mean
        )

    def slope(self, value: Floats) -> Floats:
        """How much flow a unit of this space is worth there, up to a constant."""
        return np.maximum(self.power * value + 1, 0.05) ** (1 / self.power - 1)


class Predictors(NamedTuple):
    """By `[issue, lead]`, with a last axis for the several of a kind.

    `base` is the sources' mean. `reach` is the steps from the latest observation to the valid time.
    `location` starts with each source and each open loop less `base`, and ends with the
    `History.remembered` ones that need an observation. `stir` is how much the models rise; `sizes`
    are not negative.
    """

    base: Floats
    reach: Ints
    location: Floats
    stir: Floats
    scale: Floats
    sizes: Floats
    highest: Floats

    def at(self, *index: Any) -> "Predictors":
        return Predictors(*(each[index] for each in self))


@kernel
def _fading_mean(values: Floats, length: float) -> Floats:
    means, mean = np.empty_like(values), 0.0
    for index, value in enumerate(values):
        mean += (value - mean) / length
        means[index] = mean
    return means


class History:
    """The open loops' errors as known at each observation, so that a gap only makes them older."""

    def __init__(self, record: Record, space: BoxCox, mean_rain: float) -> None:
        self._record, self._space, self._mean_rain = record, space, mean_rain
        self._latest = latest_observed(record.observed, record.lag)
        self._simulated = space(record.simulated)
        self._rain_so_far = record.rain.cumsum()
        (seen,) = (~np.isnan(record.observed)).nonzero()
        flow = space(record.observed[seen])
        longer = record.step_days**-0.5
        errors = flow - self._simulated[:, seen]
        error = errors.mean(axis=0)
        change, climb = np.diff(error, prepend=error[:1]), np.diff(flow, prepend=flow[:1])
        shift = [*errors, change, np.append(0, change)[:-1], climb, np.maximum(climb, 0)]
        shift += [_fading_mean(error, length * longer) for length in (7, 40)]
        sizes = [
            *np.abs([error, change, climb]),
            *(_fading_mean(np.abs(change), n * longer) for n in (5, 30)),
        ]
        self.remembered, self.remembered_sizes = len(shift), len(sizes)
        # The last row, of zeros, is what the step −1 finds.
        self._shift, self._sizes = (
            np.zeros((len(record.time) + 1, len(each))) for each in (shift, sizes)
        )
        self._shift[seen], self._sizes[seen] = np.transpose(shift), np.transpose(sizes)

    def predictors(self, forecasts: Forecasts) -> Predictors:
        record = self._record
        steps = forecasts.steps
        leads = np.arange(forecasts.rain.shape[1])
        latest = self._latest[steps]
        before = np.maximum(steps - 1, 0)
        since = np.where(latest < 0, steps, latest)
        reach = np.where(latest < 0, NEVER, steps - latest)[:, None] + leads
        means = forecasts.means
        sources = self._space(means)
        models = self._space(forecasts.open_loops)
        base = sources.mean(axis=0)
        rises = models - self._simulated[:, since, None]
        rise = rises.mean(axis=0)
        slope = np.diff(
            models.mean(axis=0), prepend=self._simulated[:, before].mean(axis=0)[:, None]
        )

        rain = np.hstack([record.rain[before, None], forecasts.rain])
        fallen = (
            (self._rain_so_far[steps] - self._rain_so_far[since])[:, None]
            + forecasts.rain.cumsum(axis=1)
            - forecasts.rain[:, :1]
        )
        spell = np.maximum(fallen, 0) / np.maximum((steps - since)[:, None] + leads, 1)
        wet = [
            np.sqrt(each / self._mean_rain)
            for each in (spell, rain[:, 1:], record.rain[since, None], rain[:, :-1])
        ]
        issued = record.time[steps].astype("datetime64[s]").astype(float) / DAY_SECONDS
        days = issued[:, None] + leads * record.step_days
        season = [wave(2 * np.pi * days / YEAR_DAYS) for wave in (np.sin, np.cos)]
        up, down, steep, falling = (np.maximum(each, 0) for each in (rise, -rise, slope, -slope))

        def stacked(*parts: Floats) -> Floats:
            return np.stack([np.broadcast_to(each, base.shape) for each in parts], axis=-1)

        shift, sizes = (each[latest].T[..., None] for each in (self._shift, self._sizes))
        departures = (*(sources - base), *(models - base))
        highest = np.maximum(means.max(axis=0), forecasts.open_loops.max(axis=0))
        return Predictors(
            base=base,
            reach=reach,
            location=stacked(*departures, base, up, steep, falling, *wet, *season, *shift),
            stir=up + steep,
            scale=stacked(base, *wet[:3], *season),
            sizes=stacked(up, down, steep, falling, rises.std(axis=0), *sizes),
            highest=np.fmax(highest, np.where(latest < 0, np.nan, record.observed[since])[:, None]),
        )
