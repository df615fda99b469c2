"""CemaNeige (Valéry et al. 2014): a degree-day snowpack on elevation bands, before any model."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator

from hydroda.arrays import Floats, Mask
from hydroda.compiled import LANES, kernel, spread
from hydroda.core.catchment import YEAR_DAYS, Catchment
from hydroda.core.forcing import Forcing
from hydroda.core.units import POSSIBLE
from hydroda.errors import DataError, OptionError
from hydroda.models.protocol import (
    Fluxes,
    Model,
    ModelOptions,
    Parameter,
    StateVariable,
    check_batch,
)

SNOW_PARAMETERS = (
    Parameter("ctg", "1", "thermal inertia of the snowpack", 0, 1, "linear", (0, 1)),
    Parameter("kf", "mm/degC/step", "degree-day melt factor", 0, 200, "asinh", (0, np.inf)),
)
_RAIN_ABOVE, _SNOW_BELOW = 3.0, -1.0  # °C
LAPSE_RATE = -0.0054  # °C/m
_PRECIPITATION_GRADIENT, _GRADIENT_CEILING = 0.00041, 4000.0  # 1/m, m


class Bands:
    """How catchment weather, taken to stand at the median elevation, maps to equal-area bands."""

    def __init__(self, elevations_m: tuple[float, ...]) -> None:
        elevation = np.array(elevations_m or (0.0,), dtype=float)
        median = np.median(elevation)
        wetter = np.exp(_PRECIPITATION_GRADIENT * (elevation.clip(max=_GRADIENT_CEILING) - median))
        self.precipitation_factor: Floats = wetter / wetter.mean()
        self.temperature_offset: Floats = LAPSE_RATE * (elevation - median)

    def snowfall(self, catchment: Catchment) -> Floats:
        """The catchment's mean snowfall at each step."""
        temperature = catchment.weather["temperature"][:, None] + self.temperature_offset
        solid = ((_RAIN_ABOVE - temperature) / (_RAIN_ABOVE - _SNOW_BELOW)).clip(0, 1)
        return catchment.weather["precipitation"] * (solid * self.precipitation_factor).mean(axis=1)


class SnowOptions(ModelOptions):
    """The options of a rainfall-runoff model that CemaNeige can feed."""

    snow: Literal["none", "cemaneige", "auto"] | None = Field(
        default="none",
        description="The snow routine in front of the model. It needs temperature. `auto` has it "
        "if 1 % of the precipitation is snow.",
    )
    mean_annual_snowfall_mm: float | None = Field(
        default=None,
        ge=0,
        description="Sets the snowpack that covers a band. Default: from the calibration period.",
    )

    @field_validator("snow", mode="before")
    @classmethod
    def _switched(cls, given: Any) -> Any:
        switches = {"true": "cemaneige", "yes": "cemaneige", "false": "none", "no": "none"}
        return switches.get(str(given).lower(), given)

    @property
    def weather_needed(self) -> tuple[str, ...]:
        return ("precipitation",)

    @property
    def optional_weather(self) -> tuple[str, ...]:
        return ("temperature",) if self.snow == "auto" else ()

    def unused_options(self, model: Model, catchment: Catchment) -> dict[str, str]:
        reasons = super().unused_options(model, catchment)
        if not isinstance(model, CemaNeige):
            reasons["mean_annual_snowfall_mm"] = "the model has no snow routine"
        if self.snow == "auto" and "temperature" not in catchment.weather:
            reasons["snow"] = "no temperature was found, so the model has no snow routine"
        return reasons

    @abstractmethod
    def runoff_parameters(self, step_days: float) -> tuple[Parameter, ...]: ...

    @abstractmethod
    def runoff_model(self, parameters: tuple[Parameter, ...], step_days: float) -> Model: ...

    def build(self, catchment: Catchment, training: Mask) -> Model:
        own = self.runoff_parameters(catchment.step_days)
        found = self.snow == "auto" and _may_snow(catchment, training)
        if self.snow != "cemaneige" and not found:
            for name in (parameter.name for parameter in SNOW_PARAMETERS):
                if name in self.parameters or name in self.bounds:
                    raise OptionError(f"{name} is a snow parameter: add `snow: cemaneige`.")
            return self.runoff_model(self.constrain(own), catchment.step_days)
        parameters = self.constrain(own + SNOW_PARAMETERS)
        runoff = self.runoff_model(parameters[: len(own)], catchment.step_days)
        bands = Bands(catchment.elevation_bands_m)
        snowfall = self.mean_annual_snowfall_mm
        if snowfall is None:
            snowfall = _annual_snowfall(bands, catchment, training)
        return CemaNeige(runoff, parameters[len(own) :], bands, snowfall)


def _may_snow(catchment: Catchment, training: Mask) -> bool:
    """Whether over 1 % of the precipitation is snow, or could be for all that the record says.

    A missing temperature counts as frost, and one that is too warm to be true puts the unit of all
    in doubt. The model then needs the temperature, and its faults are refused like any other.
    """
    if (air := catchment.weather.get("temperature")) is None:
        return False
    coldest, warmest = POSSIBLE["temperature"]
    air = np.nan_to_num(air, nan=coldest)
    worst_case = replace(catchment, weather={**catchment.weather, "temperature": air})
    return bool((air[training] > warmest).any()) or snow_share(worst_case, training) > 0.01


def _annual_snowfall(bands: Bands, catchment: Catchment, training: Mask) -> float:
    if "temperature" not in catchment.weather:
        raise DataError(
            "`snow: cemaneige` needs temperature, and none was found. Name its column under "
            "`catchment.columns.temperature`, or set `snow: none`."
        )
    if not training.any():
        raise DataError(
            "the mean snowfall is estimated outside the test period, which covers the whole "
            "record. Give `model.mean_annual_snowfall_mm`."
        )
    return float(bands.snowfall(catchment)[training].mean()) * YEAR_DAYS / catchment.step_days


def snow_share(catchment: Catchment, steps: Mask | slice = slice(None)) -> float:
    if not {"temperature", "precipitation"} <= set(catchment.weather):
        return 0.0
    snowfall = np.nansum(Bands(catchment.elevation_bands_m).snowfall(catchment)[steps])
    return float(snowfall) / max(float(np.nansum(catchment.weather["precipitation"][steps])), 1e-9)


def snow_warning(catchment: Catchment) -> list[str]:
    """For a model without snow: a warning if much of the precipitation is snow."""
    if (share := snow_share(catchment)) < 0.15:
        return []
    return [
        f"{share:.0%} of the precipitation falls as snow, and the model has no snow routine. "
        "Add `snow: cemaneige` to `model`."
    ]


class CemaNeige(Model):
    """A runoff model fed with rain and melt. Its parameters and state come first, then ours."""

    def __init__(
        self, runoff: Model, parameters: tuple[Parameter, ...], bands: Bands, snowfall_mm: float
    ) -> None:
        self._runoff, self._bands, self._snowfall_mm = runoff, bands, snowfall_mm
        self._count = count = len(bands.temperature_offset)
        self._first = len(runoff.parameters)
        self.inputs = (*runoff.inputs, "temperature")
        self.parameters = runoff.parameters + parameters
        self.states = (
            *runoff.states,
            StateVariable("snowpack", "mm", "snow water equivalent", count, 1 / count, noise=0.02),
            StateVariable("snow_temperature", "degC", "snowpack's thermal state", count, 1 / count),
        )

    def confined_to(self, parameters: Floats) -> Model:
        runoff = self._runoff.confined_to(parameters[: self._first])
        return CemaNeige(runoff, self.parameters[self._first :], self._bands, self._snowfall_mm)

    def initial_state(self, parameters: Floats) -> Floats:
        snow = np.zeros((2 * self._count, parameters.shape[1]))
        return np.vstack([self._runoff.initial_state(parameters[: self._first]), snow])

    def state_bounds(self, parameters: Floats) -> tuple[Floats, Floats]:
        lower, upper = self._runoff.state_bounds(parameters[: self._first])
        zero = np.zeros((self._count, parameters.shape[1]))
        return np.vstack([lower, zero, zero - np.inf]), np.vstack([upper, zero + np.inf, zero])

    def advance(
        self, state: Floats, parameters: Floats, forcing: Forcing, fluxes: Fluxes | None = None
    ) -> Floats:
        check_batch(self, state, parameters, forcing)
        first, split = self._first, -2 * self._count
        inflow = np.empty((len(forcing), state.shape[1]))
        _advance(
            state[split:],
            parameters[first:],
            forcing["precipitation"],
            forcing["temperature"],
            self._bands.precipitation_factor,
            self._bands.temperature_offset,
            0.9 * self._snowfall_mm,
            inflow,
        )
        melted = forcing.replace(precipitation=inflow)
        return self._runoff.advance(state[:split], parameters[:first], melted, fluxes)


@kernel
def _advance(
    state: Floats,
    parameters: Floats,
    precipitation: Floats,
    temperature: Floats,
    precipitation_factor: Floats,
    temperature_offset: Floats,
    full_cover: float,
    inflow: Floats,
) -> None:
    bands, members = len(state) // 2, state.shape[1]
    width = -(-members // LANES) * LANES
    work = np.zeros((5 + 2 * bands, width))
    ctg, kf, water, air, released = work[0], work[1], work[2], work[3], work[4]
    pack, thermal = work[5 : 5 + bands], work[5 + bands :]
    for m in range(members):
        ctg[m], kf[m] = parameters[0, m], parameters[1, m]
    for band in range(bands):
        for m in range(members):
            pack[band, m], thermal[band, m] = state[band, m], state[bands + band, m]

    # Where it never snowed in training, any snow at all covers the band.
    over_full_cover = 1 / max(full_cover, 1e-12)
    share = 1 / bands
    for t in range(len(inflow)):
        spread(precipitation, t, water)
        spread(temperature, t, air)
        for m in range(width):
            released[m] = 0.0
        for band in range(bands):
            factor, offset = precipitation_factor[band], temperature_offset[band]
            for m in range(width):
                falling, degrees = water[m] * factor, air[m] + offset
                solid = (_RAIN_ABOVE - degrees) * (1 / (_RAIN_ABOVE - _SNOW_BELOW))
                snow = min(max(solid, 0.0), 1.0) * falling
                depth = pack[band, m] + snow
                heat = min(ctg[m] * thermal[band, m] + (1 - ctg[m]) * degrees, 0.0)
                potential = min(depth, kf[m] * max(degrees, 0.0))
                melt = potential * min(0.1 + 0.9 * depth * over_full_cover, 1.0)
                melt = melt if heat == 0 else 0.0
                # A remnant decays by a tenth a step; left alone it turns denormal, which is slow.
                melt = depth if depth < 1e-30 else melt
                pack[band, m] = max(depth - melt, 0.0)
                thermal[band, m] = heat
                released[m] += max(falling - snow + melt, 0.0)
        for m in range(members):
            inflow[t, m] = released[m] * share

    for band in range(bands):
        for m in range(members):
            state[band, m], state[bands + band, m] = pack[band, m], thermal[band, m]
