"""The weather that drives a model: observed, or forecast."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from hydroda.arrays import Floats, Ints, Times


class Forcing:
    """Weather over consecutive steps.

    Every array has time first and members last; a last axis of length one serves all members.
    """

    __slots__ = ("time", "values")

    def __init__(self, time: Times, values: dict[str, Floats]) -> None:
        self.time = time
        self.values = values

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, name: str) -> Floats:
        return self.values[name]

    def span(self, start: int, stop: int) -> "Forcing":
        values = {name: series[start:stop] for name, series in self.values.items()}
        return Forcing(self.time[start:stop], values)

    def of_members(self, members: slice) -> "Forcing":
        own = {
            name: each[:, members].copy() for name, each in self.values.items() if each.shape[1] > 1
        }
        return self.replace(**own)

    def replace(self, **values: Floats) -> "Forcing":
        return Forcing(self.time, self.values | values)


@dataclass(frozen=True)
class WeatherForecast:
    """Weather forecasts issued at the rising `steps`: `values[name][issue, lead − 1, scenario]`.

    An issue reaches `lengths` steps ahead, and is NaN beyond.
    """

    steps: Ints
    lengths: Ints
    values: Mapping[str, Floats]
    first_time: np.datetime64  # of the record
    step_seconds: int

    @property
    def scenarios(self) -> int:
        return next(iter(self.values.values())).shape[2]

    def after(self, step: int, horizon: int, names: Iterable[str], scenarios: Ints) -> Forcing:
        issue = self.steps.searchsorted(step)
        length = min(horizon, self.lengths[issue])
        valid = step + 1 + np.arange(length)
        time = self.first_time + valid * np.timedelta64(self.step_seconds, "s")
        values = {name: self.values[name][issue, :length].take(scenarios, axis=1) for name in names}
        return Forcing(time, values)

    def rain(self, steps: Ints, horizon: int) -> Floats | float:
        rain = self.values.get("precipitation")
        return 0.0 if rain is None else rain[self.steps.searchsorted(steps), :horizon]
