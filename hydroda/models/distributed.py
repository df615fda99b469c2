"""A distributed model after VIC's water balance (Liang et al. 1994), on any table of cells."""

from math import sqrt

import numpy as np

from hydroda.arrays import Floats, Mask
from hydroda.compiled import inlined, kernel, spread
from hydroda.core.catchment import Catchment
from hydroda.core.forcing import Forcing
from hydroda.core.network import Network
from hydroda.models.cemaneige import LAPSE_RATE
from hydroda.models.protocol import (
    Fluxes,
    Model,
    ModelOptions,
    Parameter,
    StateVariable,
    check_batch,
)
from hydroda.models.routing import ROUTING_PARAMETERS, Routing

_SIZE = (1e-3, 1e6)
_LAND_PARAMETERS = (
    Parameter("canopy", "mm", "interception capacity", 0, 5, limits=(0, 1e3)),
    Parameter("melt", "mm/degC/d", "degree-day factor", 0.5, 15, "log", (1e-3, 1e3)),
    Parameter("infiltration", "1", "shape of the infiltration curve", 0.01, 4, "log", (1e-6, 100)),
    Parameter("capacity1", "mm", "capacity of the top layer", 5, 200, "log", _SIZE),
    Parameter("capacity2", "mm", "capacity of the middle layer", 10, 1000, "log", _SIZE),
    Parameter("capacity3", "mm", "capacity of the bottom layer", 10, 2000, "log", _SIZE),
    Parameter("ksat", "mm/d", "drainage at saturation", 1, 2000, "log", (1e-6, 1e6)),
    Parameter("dsmax", "mm/d", "baseflow at saturation", 0.1, 100, "log", (1e-6, 1e6)),
    Parameter("ds", "1", "linear baseflow at saturation, over dsmax", 0.001, 1, "log", (1e-9, 1)),
    Parameter("ws", "1", "wetness where baseflow turns non-linear", 0.05, 0.95, limits=(0, 0.999)),
)
_LAND = len(_LAND_PARAMETERS)
_VALUES_AT_ONCE = 1 << 17


class Distributed(ModelOptions):
    """Interception, snow and three soil layers on each of `catchment.cells`, routed by Muskingum.
    All cells share the parameters. Without cells, the catchment is one.
    """

    name: str = "distributed"

    @property
    def optional_weather(self) -> tuple[str, ...]:
        return ("temperature",)

    def unused_options(self, model: Model, catchment: Catchment) -> dict[str, str]:
        reasons = super().unused_options(model, catchment)
        if "temperature" not in model.inputs:
            reason = "the record has no temperature, so nothing falls as snow"
            reasons |= {"parameters.melt": reason, "bounds.melt": reason}
        return reasons

    def build(self, catchment: Catchment, training: Mask) -> Model:
        snowless = {} if "temperature" in catchment.weather else {"melt": 3.0}
        options = self.model_copy(update={"parameters": snowless | self.parameters})
        return DistributedModel(options.constrain(_LAND_PARAMETERS + ROUTING_PARAMETERS), catchment)


class DistributedModel(Model):
    """It is driven by the catchment's mean weather, and spreads that over the cells as the record
    did at that time. So noise on the weather, made for lumped models, reaches every cell.
    """

    def __init__(self, parameters: tuple[Parameter, ...], catchment: Catchment) -> None:
        network = catchment.network or Network.lumped(catchment.area_km2 or 100)
        self.parameters = parameters
        self._step_days = catchment.step_days
        self._time = catchment.time
        self.inputs = ("precipitation", "pet")
        if "temperature" in catchment.weather:
            self.inputs += ("temperature",)
        self._routing = Routing(network, catchment.step_days)
        self._shares = network.shares
        self._cells = cells = len(network.cells)
        depth = network.properties.get("soil_depth_m", np.ones(cells))
        self._depth = depth / (depth @ self._shares)
        elevation = network.properties.get("elevation_m", np.zeros(cells))
        self._usual = np.array(
            [np.ones(cells), np.ones(cells), LAPSE_RATE * (elevation - elevation @ self._shares)]
        )
        self._patterns = _patterns(catchment, self._usual)
        land = (
            ("interception", "water on the canopy", 0),
            ("snowpack", "snow water equivalent", 0.02),
        )
        soil = (
            ("soil1", "top soil layer", 0.05),
            ("soil2", "middle soil layer", 0.03),
            ("soil3", "bottom soil layer", 0.04),
        )
        self.states = (
            *(
                StateVariable(name, "mm", text, cells, tuple(self._shares), noise)
                for name, text, noise in land + soil
            ),
            *self._routing.states,
        )

    def state_bounds(self, parameters: Floats) -> tuple[Floats, Floats]:
        upper = np.full((5 * self._cells + self._routing.rows, parameters.shape[1]), np.inf)
        land = upper[: 5 * self._cells].reshape(5, self._cells, -1)
        land[0], land[2:] = parameters[0], parameters[3:6, None] * self._depth[:, None]
        return np.zeros_like(upper), upper

    def initial_state(self, parameters: Floats) -> Floats:
        state, upper = self.state_bounds(parameters)
        soil = slice(2 * self._cells, 5 * self._cells)
        state[soil] = 0.5 * upper[soil]
        return state

    def advance(
        self, state: Floats, parameters: Floats, forcing: Forcing, fluxes: Fluxes | None = None
    ) -> Floats:
        check_batch(self, state, parameters, forcing)
        split, members = 5 * self._cells, state.shape[1]
        if len(state) != split + self._routing.rows:
            raise ValueError(f"a state of {len(state)} rows does not fit {self._cells} cells")
        discharge, evaporation, inflow = np.zeros((3, len(forcing), members))
        length = max(1, min(len(forcing), _VALUES_AT_ONCE // (self._cells * members)))
        flows = np.empty((2, length, self._cells, members))
        for start in range(0, len(forcing), length):
            part = forcing.span(start, start + length)
            at = slice(start, start + length)
            air = part.values.get("temperature", np.full((len(part), 1), 20.0))
            weather = (part["precipitation"], part["pet"], air, self._pattern(part))
            runoff, baseflow = flows[:, : len(part)]
            cells = (self._depth, self._shares, self._step_days)
            _land(
                state[:split],
                parameters,
                *weather,
                *cells,
                runoff,
                baseflow,
                evaporation[at],
                inflow[at],
            )
            discharge[at] = self._routing.route(state[split:], parameters[_LAND:], runoff, baseflow)
        if fluxes is not None:
            fluxes |= {
                "evaporation": evaporation,
                "exchange": 0 * discharge,
                "vertical_inflow": inflow,
            }
        return discharge

    def _pattern(self, forcing: Forcing) -> Floats:
        """`[time or 1, variable, cell]`. Outside the record, the cells differ only by elevation."""
        if self._patterns is None:
            return self._usual[None]
        steps = self._time.searchsorted(forcing.time).clip(max=len(self._time) - 1)
        return np.where(
            (self._time[steps] == forcing.time)[:, None, None], self._patterns[steps], self._usual
        )


def _patterns(catchment: Catchment, usual: Floats) -> Floats | None:
    """Each cell's precipitation and PET over the catchment's, and its temperature less that."""
    if not catchment.cell_weather:
        return None
    patterns = np.tile(usual, (len(catchment.time), 1, 1))
    for row, name in enumerate(("precipitation", "pet", "temperature")):
        if name in catchment.cell_weather:
            cells, mean = catchment.cell_weather[name], catchment.weather[name][:, None]
            patterns[:, row] = (
                cells - mean
                if row == 2
                else np.divide(cells, mean, np.ones_like(cells), where=~(mean <= 0))
            )
    return np.where(np.isnan(patterns), usual, patterns)  # the cells' own weather may end early


@inlined
def _drained(moisture: float, capacity: float, ksat: float) -> float:
    """Brooks and Corey's drainage, ksat·wetness⁵, integrated exactly over the step."""
    square = (moisture / capacity) ** 2
    return moisture - moisture / sqrt(sqrt(1 + 4 * ksat / capacity * square * square))


@kernel
def _land(
    state: Floats,
    parameters: Floats,
    precipitation: Floats,
    pet: Floats,
    temperature: Floats,
    pattern: Floats,
    depth: Floats,
    shares: Floats,
    days: float,
    runoff: Floats,
    baseflow: Floats,
    evaporation: Floats,
    inflow: Floats,
) -> None:
    cells, members = len(depth), state.shape[1]
    work = np.empty((7, members))
    rain, demand, air = work[0], work[1], work[2]
    water, thirst, lost, overflow = work[3], work[4], work[5], work[6]
    for t in range(len(runoff)):
        spread(precipitation, t, rain)
        spread(pet, t, demand)
        spread(temperature, t, air)
        now = min(t, len(pattern) - 1)
        for cell in range(cells):
            wetter = pattern[now, 0, cell]
            drier = pattern[now, 1, cell]
            warmer = pattern[now, 2, cell]
            pack = cells + cell
            top = 2 * cells + cell
            middle = 3 * cells + cell
            bottom = 4 * cells + cell
            deep, share = depth[cell], shares[cell]

            for m in range(members):
                falling, degrees = rain[m] * wetter, air[m] + warmer
                snow = falling * min(max((3 - degrees) * 0.25, 0.0), 1.0)
                melt = min(state[pack, m] + snow, parameters[1, m] * days * max(degrees, 0.0))
                state[pack, m] = max(state[pack, m] + snow - melt, 0.0)
                caught = state[cell, m] + max(falling - snow, 0.0)
                held = min(caught, parameters[0, m])
                lost[m] = dried = min(held, demand[m] * drier)
                state[cell, m], water[m] = held - dried, caught - held + melt
                thirst[m] = max(demand[m] * drier - dried, 0.0)

            # The variable infiltration curve, over the two upper layers. Dry steps skip its powers.
            for m in range(members):
                shed = 0.0
                if water[m] > 0:
                    capacity = (parameters[3, m] + parameters[4, m]) * deep
                    shape = 1 + parameters[2, m]
                    room = max(capacity - state[top, m] - state[middle, m], 0.0)
                    dry = max((room / capacity) ** (1 / shape) - water[m] / (shape * capacity), 0.0)
                    shed = min(max(water[m] - room + capacity * dry**shape, 0.0), water[m])
                runoff[t, cell, m] = shed

            for m in range(members):
                size1, size2 = parameters[3, m] * deep, parameters[4, m] * deep
                first = state[top, m] + (water[m] - runoff[t, cell, m])
                second = state[middle, m] + max(first - size1, 0.0)
                first = min(first, size1)
                spilled = max(second - size2, 0.0)
                second = min(second, size2)
                from_first = min(thirst[m] * first / size1, first)
                from_second = min((thirst[m] - from_first) * second / size2, second)
                first, second = max(first - from_first, 0.0), max(second - from_second, 0.0)
                down = min(_drained(first, size1, parameters[6, m] * days), size2 - second)
                state[top, m] = max(first - down, 0.0)
                state[middle, m] = min(second + down, size2)
                lost[m] += from_first + from_second
                overflow[m] = spilled
            for m in range(members):
                size2, size3 = parameters[4, m] * deep, parameters[5, m] * deep
                down = min(
                    _drained(state[middle, m], size2, parameters[6, m] * days),
                    max(size3 - state[bottom, m], 0.0),
                )
                third = state[bottom, m] + down
                wetness, ds, ws = third / size3, parameters[8, m], parameters[9, m]
                rate = (
                    parameters[7, m]
                    * days
                    * (ds * wetness + (1 - ds) * (max(wetness - ws, 0.0) / (1 - ws)) ** 2)
                )
                leaving = third * rate / (third + rate + 1e-300)  # implicit, so it never overdraws
                state[middle, m] = max(state[middle, m] - down, 0.0)
                state[bottom, m] = min(max(third - leaving, 0.0), size3)
                baseflow[t, cell, m] = leaving
            for m in range(members):
                runoff[t, cell, m] += overflow[m]
                evaporation[t, m] += share * lost[m]
                inflow[t, m] += share * water[m]
