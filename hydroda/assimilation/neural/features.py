"""The networks' inputs, which are lagged flow and weather, and their target states."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import AfterValidator

from hydroda.arrays import Floats, Ints, Mask
from hydroda.assimilation.protocol import Setup
from hydroda.models.protocol import Fluxes

SERIES = ("discharge", "temperature", "vertical_inflow")
DISCHARGE = SERIES.index("discharge")
LONGEST_LAG = 15  # in steps


def _input_name(name: str) -> str:
    match = re.fullmatch(r"([a-z_]+?)(?:_(\d+))?", name.lower())
    if not match or match[1] not in SERIES or int(match[2] or 0) > LONGEST_LAG:
        raise ValueError(
            f"'{name}' is not an input. Give one of {', '.join(SERIES)} and a lag from 0 to "
            f"{LONGEST_LAG} steps, as in discharge_2."
        )
    return f"{match[1]}_{int(match[2] or 0)}"


InputName = Annotated[str, AfterValidator(_input_name)]


def series_and_lags(names: Sequence[str]) -> tuple[Ints, Ints]:
    """Each input's row in `SERIES`, and its lag."""
    parts = [name.rsplit("_", 1) for name in names]
    rows = np.array([SERIES.index(series) for series, _ in parts])
    return rows, np.array([int(lag) for _, lag in parts])


@dataclass(frozen=True)
class OpenLoopRecord:
    """The open loop over the whole record, from which the networks learn.

    Attributes:
        series: `[series, step]`, in the order of `SERIES`; NaN where unknown.
        states: Each state variable's value for the whole catchment, `[variable, step]`.
    """

    series: Floats
    states: Floats

    @classmethod
    def run(cls, setup: Setup) -> "OpenLoopRecord":
        """Run the model with the first member's parameters."""
        model = setup.model
        parameters = setup.parameters[:, :1].copy()
        steps = len(setup.forcing)
        fluxes: Fluxes = {}
        flow = model.advance(model.initial_state(parameters), parameters, setup.forcing, fluxes)
        unknown = np.full(steps, np.nan)
        inflow = setup.weather.get("precipitation", unknown)
        if "vertical_inflow" in fluxes:
            inflow = fluxes["vertical_inflow"][:, 0]
        series = np.array([flow[:, 0], setup.weather.get("temperature", unknown), inflow])

        state = model.initial_state(parameters)
        states = np.empty((len(model.states), steps))
        for step in range(steps):
            model.advance(state, parameters, setup.forcing.span(step, step + 1))
            states[:, step] = model.totals(state)[:, 0]
        return cls(series, states)

    def lagged(self, names: Sequence[str], steps: Ints) -> Floats:
        """The named inputs, `[input, step]`. Before the record, its first step stands in."""
        rows, lags = series_and_lags(names)
        return self.series[rows[:, None], np.maximum(steps - lags[:, None], 0)]

    def candidates(self, training: Mask) -> list[str]:
        """Every lag of each series that the record has, and that varies in training."""
        ranges = np.ptp(self.series[:, training], axis=1)
        known = [name for name, size in zip(SERIES, ranges, strict=True) if size > 0]
        return [f"{name}_{lag}" for name in known for lag in range(LONGEST_LAG + 1)]
