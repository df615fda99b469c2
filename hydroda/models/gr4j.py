"""GR4J (Perrin et al. 2003), and on steps shorter than a day its hourly form, GR4H."""

from dataclasses import replace
from math import ceil, sqrt

import numpy as np

from hydroda.arrays import Floats
from hydroda.catchments.catchment import Forcing
from hydroda.compiled import LANES, inlined, kernel, spread
from hydroda.models.cemaneige import SnowOptions
from hydroda.models.protocol import Fluxes, Model, Parameter, StateVariable, run_kernel


class GR4JOptions(SnowOptions):
    """GR4J (Perrin et al. 2003); its hourly form, GR4H, on steps shorter than a day."""

    name: str = "gr4j"

    def runoff_parameters(self, step_days: float) -> tuple[Parameter, ...]:
        size, longest = (1e-3, 1e6), 20 / step_days
        return (
            Parameter("x1", "mm", "production store capacity", 5, 10_000, "log", size),
            Parameter("x2", "mm/step", "groundwater exchange", -50, 50, "asinh"),
            Parameter("x3", "mm", "routing store capacity", 1, 20_000, "log", size),
            Parameter(
                "x4", "step", "unit hydrograph base", 0.5, longest, "log", (0.5, 5 * longest)
            ),
        )

    def runoff_model(self, parameters: tuple[Parameter, ...], step_days: float) -> Model:
        return GR4J(parameters, step_days)


class GR4J(Model):
    inputs = ("precipitation", "pet")

    def __init__(self, parameters: tuple[Parameter, ...], step_days: float) -> None:
        self.parameters = parameters
        self._step_days = step_days
        self._daily = step_days >= 1
        # Percolation goes as the inverse fourth power of this, so every step shorter than a day
        # drains the store at the hourly form's rate.
        self._percolation = 9 / 4 if self._daily else 21 / 4 * (24 * step_days) ** -0.25
        # A hydrograph's first ordinate leaves within the step, and needs no row.
        longest = parameters[3].upper
        self._uh1_rows, uh2_rows = max(1, ceil(longest) - 1), max(1, ceil(2 * longest) - 1)
        self._rows = 2 + self._uh1_rows + uh2_rows
        self.states = (
            StateVariable("production", "mm", "production store", noise=0.025),
            StateVariable("routing", "mm", "routing store", noise=0.05),
            StateVariable("uh1", "mm", "water on its way to the routing store", self._uh1_rows),
            StateVariable("uh2", "mm", "water on its way to the outlet", uh2_rows),
        )

    def confined_to(self, parameters: Floats) -> Model:
        x4 = replace(self.parameters[3], lower=parameters[3].min(), upper=parameters[3].max())
        return GR4J((*self.parameters[:3], x4), self._step_days)

    def initial_state(self, parameters: Floats) -> Floats:
        state = np.zeros((self._rows, parameters.shape[1]))
        state[0], state[1] = 0.3 * parameters[0], 0.5 * parameters[2]
        return state

    def state_bounds(self, parameters: Floats) -> tuple[Floats, Floats]:
        upper = np.full((self._rows, parameters.shape[1]), np.inf)
        upper[0], upper[1] = parameters[0], parameters[2]
        return np.zeros_like(upper), upper

    def advance(
        self, state: Floats, parameters: Floats, forcing: Forcing, fluxes: Fluxes | None = None
    ) -> Floats:
        constants = (self._uh1_rows, self._percolation, self._daily)
        return run_kernel(_advance, self, state, parameters, forcing, fluxes, *constants)


@inlined
def _tanh_ratio(x: float) -> tuple[float, float]:
    """tanh(x) for x ≥ 0 as numerator and denominator, to rounding error and without a branch.

    Lambert's continued fraction at x/16, then the double-angle formula four times.
    """
    y = min(x, 20.0) * (1 / 16)
    z = y * y
    top = y * (1 + z * (5 / 39 + z * (2 / 715 + z * (1 / 135135))))
    bottom = 1 + z * (6 / 13 + z * (10 / 429 + z * (4 / 19305)))
    top, bottom = 2 * top * bottom, top * top + bottom * bottom
    top, bottom = 2 * top * bottom, top * top + bottom * bottom
    top, bottom = 2 * top * bottom, top * top + bottom * bottom
    return 2 * top * bottom, top * top + bottom * bottom


@inlined
def _retained(store: float, filling: float) -> float:
    """What stays in a store that drains by the fourth-power law."""
    square = filling * filling
    return store / sqrt(sqrt(1 + square * square))


@inlined
def _power(tau: float, daily: bool) -> float:
    """τ^(5/2) for daily steps and τ^(5/4) for shorter ones, with τ held between 0 and 1."""
    tau = min(max(tau, 0.0), 1.0)
    root = sqrt(tau)
    return tau * (tau * root if daily else sqrt(root))


@kernel
def _advance(
    state: Floats,
    parameters: Floats,
    precipitation: Floats,
    pet: Floats,
    uh1_rows: int,
    percolation: float,
    daily: bool,
    discharge: Floats,
    fluxes: Floats,
) -> None:
    members = state.shape[1]
    width = -(-members // LANES) * LANES
    uh2_row = 2 + uh1_rows

    # Only the ordinates that hold water, or will, are worth moving.
    longest = 0.5
    for m in range(members):
        longest = max(longest, parameters[3, m])
    n1, n2 = ceil(longest), ceil(2 * longest)
    if n1 - 1 > uh1_rows or n2 - 1 > len(state) - uh2_row:
        raise ValueError("x4 is beyond the bound that the state was laid out for")
    for row in range(2, len(state)):
        filled = False
        for m in range(members):
            filled |= state[row, m] != 0
        if filled and row < uh2_row:
            n1 = max(n1, row)
        elif filled:
            n2 = max(n2, row - uh2_row + 2)

    work = np.zeros((15 + 2 * (n1 + n2), width))
    x1, x2, over_x1, over_x3, over_x4 = work[0], work[1], work[2], work[3], work[4]
    production, routing, rain, demand = work[5], work[6], work[7], work[8]
    gained, routed, exchanged, flow = work[9], work[10], work[11], work[12]
    # Each hydrograph ends with a row that stays empty, and shifts in behind the water.
    uh1, uh2 = work[13 : 14 + n1], work[14 + n1 : 15 + n1 + n2]
    ordinates1, ordinates2 = work[15 + n1 + n2 : 15 + 2 * n1 + n2], work[15 + 2 * n1 + n2 :]

    for m in range(members):
        x1[m], x2[m] = parameters[0, m], parameters[1, m]
        over_x3[m], over_x4[m] = parameters[2, m], parameters[3, m]
    for m in range(members, width):
        x1[m] = over_x3[m] = over_x4[m] = 1.0
    for m in range(width):
        over_x1[m], over_x3[m], over_x4[m] = 1 / x1[m], 1 / over_x3[m], 1 / over_x4[m]
    for m in range(members):
        production[m], routing[m] = state[0, m], state[1, m]
    for k in range(1, n1):
        for m in range(members):
            uh1[k, m] = state[1 + k, m]
    for k in range(1, n2):
        for m in range(members):
            uh2[k, m] = state[uh2_row + k - 1, m]

    # Ordinates are steps of the S-curves; `routed` and `flow` hold the curves' last values.
    for k in range(n1):
        for m in range(width):
            curve = 0.9 * _power((k + 1) * over_x4[m], daily)
            ordinates1[k, m], routed[m] = curve - routed[m], curve
    for k in range(n2):
        for m in range(width):
            tau = (k + 1) * over_x4[m]
            half = 0.05 * _power(min(tau, 2 - tau), daily)
            curve = half if tau <= 1 else 0.1 - half
            ordinates2[k, m], flow[m] = curve - flow[m], curve

    over_k = 1 / percolation
    q9, q1 = uh1[0], uh2[0]  # what leaves within the step
    for t in range(len(discharge)):
        spread(precipitation, t, rain)
        spread(pet, t, demand)
        for m in range(width):
            store, net = production[m], rain[m] - demand[m]
            wet = net > 0
            s = store * over_x1[m]
            top, bottom = _tanh_ratio(abs(net) * over_x1[m])
            room = x1[m] * (1 - s * s) if wet else -store * (2 - s)
            gain = room * top / (bottom + (s if wet else 1 - s) * top)
            store = max(store + gain, 0.0)
            kept = _retained(store, store * over_x1[m] * over_k)
            production[m], gained[m] = kept, gain
            routed[m] = (max(net - gain, 0.0) if wet else 0.0) + (store - kept)

        for k in range(n1):
            for m in range(width):
                uh1[k, m] = uh1[k + 1, m] + ordinates1[k, m] * routed[m]
        for k in range(n2):
            for m in range(width):
                uh2[k, m] = uh2[k + 1, m] + ordinates2[k, m] * routed[m]

        for m in range(width):
            r = routing[m] * over_x3[m]
            exchange = x2[m] * r * r * r * sqrt(r)
            filled_to = routing[m] + q9[m]
            to_store, to_direct = max(exchange, -filled_to), max(exchange, -q1[m])
            store = filled_to + to_store
            kept = _retained(store, store * over_x3[m])
            routing[m], exchanged[m] = kept, to_store + to_direct
            flow[m] = (store - kept) + (q1[m] + to_direct)

        for m in range(members):
            discharge[t, m] = flow[m]
        if fluxes.size:
            for m in range(members):
                fluxes[0, t, m] = min(rain[m], demand[m]) - min(gained[m], 0.0)
                fluxes[1, t, m] = exchanged[m]

    for m in range(members):
        state[0, m], state[1, m] = production[m], routing[m]
    for k in range(1, n1):
        for m in range(members):
            state[1 + k, m] = uh1[k, m]
    for k in range(1, n2):
        for m in range(members):
            state[uh2_row + k - 1, m] = uh2[k, m]
