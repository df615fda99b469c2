"""A catchment's record, on a regular step and in mm per step."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from math import isfinite

import numpy as np

from hydroda.arrays import Floats, Ints, Times
from hydroda.catchments.network import Network

DAY_SECONDS = 86_400
YEAR_DAYS = 365.25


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
class Outlook:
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


@dataclass(frozen=True)
class Catchment:
    """`weather` holds precipitation and PET in mm per step and temperature in °C, where known.

    `discharge` is in mm per step, and NaN where it was not observed. Where there is
    `cell_weather[time, cell]`, `weather` is its mean over the area.
    """

    id: str
    time: Times
    weather: Mapping[str, Floats]
    discharge: Floats
    area_km2: float | None = None
    latitude: float | None = None
    elevation_bands_m: tuple[float, ...] = ()
    attributes: Mapping[str, str] = field(default_factory=dict)
    network: Network | None = None
    cell_weather: Mapping[str, Floats] = field(default_factory=dict)

    @property
    def step_seconds(self) -> int:
        return int((self.time[1] - self.time[0]) / np.timedelta64(1, "s"))

    @property
    def step_days(self) -> float:
        return self.step_seconds / DAY_SECONDS

    @property
    def origin(self) -> int:
        """The first step, counted from 1970."""
        return int(self.time[0].astype("datetime64[s]").astype(np.int64)) // self.step_seconds

    @property
    def numeric_attributes(self) -> dict[str, float]:
        return numbers_among(self.attributes)

    def forcing(self, names: Iterable[str]) -> Forcing:
        return Forcing(self.time, {name: self.weather[name][..., None].copy() for name in names})

    def stamp(self, step: int) -> str:
        return format_time(self.time[step], self.step_seconds)


def numbers_among(attributes: Mapping[str, str]) -> dict[str, float]:
    numbers = {}
    for name, text in attributes.items():
        with suppress(ValueError):
            numbers[name] = float(text)
    return {name: value for name, value in numbers.items() if isfinite(value)}


def format_time(time: np.datetime64, step_seconds: int) -> str:
    """A date for daily data; a date and a time for shorter steps."""
    unit = "D" if step_seconds >= DAY_SECONDS else "m"
    return str(time.astype(f"datetime64[{unit}]")).replace("T", " ")


def format_step(seconds: int, count: int = 1) -> str:
    """`count` steps in words: '1 day', '6 hours', '45 minutes'."""
    units = ((DAY_SECONDS, "day"), (3600, "hour"), (60, "minute"), (1, "second"))
    size, word = next((size, word) for size, word in units if seconds % size == 0)
    number = count * seconds // size
    return f"{number} {word}{'' if number == 1 else 's'}"
