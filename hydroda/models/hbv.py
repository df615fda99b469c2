"""HBV's soil, response and routing, as in HBV-light (Seibert and Vis 2012)."""

from copy import copy
from dataclasses import replace
from math import ceil

import numpy as np

from hydroda.arrays import Floats
from hydroda.compiled import LANES, copy_step, inlined, kernel
from hydroda.core.forcing import Forcing
from hydroda.models.cemaneige import SnowOptions
from hydroda.models.protocol import Fluxes, Model, Parameter, StateVariable, run_kernel
from hydroda.models.vectorised.elementary import exp, log

_PARAMETERS, _STORES = 9, 3  # how many; the stores are the soil, the upper zone and the lower zone
_K0, _MAXBAS = 5, 8  # rows of the parameters; k1 and k2 follow k0
_EMPTY_MM = 1e-30  # less counts as nothing, or it would decay into denormal numbers, which are slow


class HBV(SnowOptions):
    """HBV as in HBV-light (Seibert and Vis 2012), a lumped rainfall-runoff model.

    A soil moisture store recharges an upper and a lower groundwater zone, whose outflow a
    triangular unit hydrograph delays. For snow it uses CemaNeige. Its rates are per day, whatever
    the time step.
    """

    name: str = "hbv"

    def runoff_parameters(self, step_days: float) -> tuple[Parameter, ...]:
        fraction, not_negative = (0, 1), (0, np.inf)
        return (
            Parameter("fc", "mm", "field capacity", 20, 1500, "log", (1e-3, 1e6)),
            Parameter(
                "lp", "1", "wetness from which evaporation is potential", 0.2, 1, limits=(1e-3, 1)
            ),
            Parameter("beta", "1", "shape of the recharge", 0.5, 8, "log", (1e-2, 50)),
            Parameter("perc", "mm/d", "percolation", 0, 20, "asinh", not_negative),
            Parameter("uzl", "mm", "threshold of the quickest flow", 0, 150, "asinh", not_negative),
            Parameter("k0", "1/d", "recession above that threshold", 0.02, 0.99, "log", fraction),
            Parameter("k1", "1/d", "recession of the upper zone", 0.005, 0.8, "log", fraction),
            Parameter("k2", "1/d", "recession of the lower zone", 0.0005, 0.2, "log", fraction),
            Parameter(
                "maxbas", "d", "base of the routing triangle", step_days, 10, "log", (1e-3, 100)
            ),
        )

    def runoff_model(self, parameters: tuple[Parameter, ...], step_days: float) -> Model:
        return HBVModel(parameters, step_days)


class HBVModel(Model):
    """HBV set up for a time step.

    Args:
        parameters: The nine of `HBV.runoff_parameters`. The upper bound of `maxbas` sets how many
            rows of the state the channel takes.
        step_days: The time step, in days.
    """

    inputs = ("precipitation", "pet")

    def __init__(self, parameters: tuple[Parameter, ...], step_days: float) -> None:
        self.parameters, self._step_days = parameters, step_days
        self._rows = _STORES + max(1, ceil(parameters[_MAXBAS].upper / step_days) - 1)
        self.states = (
            StateVariable("soil", "mm", "soil moisture", noise=0.025),
            StateVariable("upper", "mm", "upper zone", noise=0.15),
            StateVariable("lower", "mm", "lower zone", noise=0.08),
            StateVariable("channel", "mm", "water on its way to the outlet", self._rows - _STORES),
        )

    def confined_to(self, parameters: Floats) -> Model:
        base = replace(
            self.parameters[_MAXBAS],
            lower=parameters[_MAXBAS].min(),
            upper=parameters[_MAXBAS].max(),
        )
        confined = copy(self)  # a subclass keeps its methods and attributes
        narrowed = (*self.parameters[:_MAXBAS], base, *self.parameters[_MAXBAS + 1 :])
        HBVModel.__init__(confined, narrowed, self._step_days)
        return confined

    def initial_state(self, parameters: Floats) -> Floats:
        state = np.zeros((self._rows, parameters.shape[1]))
        state[0] = 0.5 * parameters[0]
        return state

    def state_bounds(self, parameters: Floats) -> tuple[Floats, Floats]:
        upper = np.full((self._rows, parameters.shape[1]), np.inf)
        upper[0] = parameters[0]
        return np.zeros_like(upper), upper

    def advance(
        self, state: Floats, parameters: Floats, forcing: Forcing, fluxes: Fluxes | None = None
    ) -> Floats:
        return run_kernel(
            _advance, self, state, parameters, forcing, fluxes, float(self._step_days)
        )


@inlined
def _cumulative_triangle(tau: float) -> float:
    """The share of a triangle of base 1 that lies before τ."""
    tau = min(tau, 1.0)
    return 2 * tau * tau if tau < 0.5 else 1 - 2 * (1 - tau) ** 2


@kernel
def _advance(
    state: Floats,
    parameters: Floats,
    precipitation: Floats,
    pet: Floats,
    days: float,
    discharge: Floats,
    fluxes: Floats | None,
) -> None:
    """Run HBV, with the arguments of `run_kernel`, in the symbols of Seibert and Vis (2012).

    Everything is copied into work arrays that are padded to a multiple of `LANES` members, so that
    the compiler vectorises each loop over members whole.
    """
    members, delays = state.shape[1], len(state) - _STORES + 1
    width = -(-members // LANES) * LANES
    # One allocation holds the parameters, four fluxes, the stores, the channel and its weights.
    first_store = _PARAMETERS + 4
    first_delay = first_store + _STORES
    first_weight = first_delay + delays + 1
    work = np.zeros((first_weight + delays, width))
    work[:_PARAMETERS] = 1  # harmless values for the padding
    for m in range(members):
        if parameters[_MAXBAS, m] / days > delays:
            raise ValueError("maxbas is beyond the bound that the state was laid out for")
        for row in range(_PARAMETERS):
            work[row, m] = parameters[row, m]
        for row in range(len(state)):
            work[first_store + row + (row >= _STORES), m] = state[row, m]
    fc, lp, beta, perc, uzl = work[0], work[1], work[2], work[3], work[4]
    k0, k1, k2, maxbas = work[5], work[6], work[7], work[8]
    rain, demand, evaporation, runoff = work[9], work[10], work[11], work[12]
    soil, upper, lower = work[13], work[14], work[15]
    # Row k of the channel leaves k steps from now. Row 0 is not in the state; the last stays empty.
    channel, weights = work[first_delay:first_weight], work[first_weight:]

    # Convert the parameters in place, from rates for a day to rates for a step.
    inverse_lp_fc, step_over_maxbas = lp, maxbas
    for m in range(width):
        perc[m] = perc[m] * days
        inverse_lp_fc[m], step_over_maxbas[m] = 1 / (lp[m] * fc[m]), days / maxbas[m]
    if days != 1:
        for row in range(_K0, _MAXBAS):
            for m in range(width):
                work[row, m] = 1 - exp(days * log(1 - work[row, m]))  # 1 − (1 − k)^days
    for k in range(delays):
        for m in range(width):
            until_end = _cumulative_triangle((k + 1) * step_over_maxbas[m])
            weights[k, m] = until_end - _cumulative_triangle(k * step_over_maxbas[m])

    for t in range(len(discharge)):
        copy_step(precipitation, t, rain)
        copy_step(pet, t, demand)
        # 1. Soil. The share (SM/FC)^BETA of the rain is recharge, and E = PET·min(SM/(LP·FC), 1).
        for m in range(width):
            recharge_share = min(exp(beta[m] * log(soil[m] / fc[m])), 1.0)
            moisture = min(soil[m] + rain[m] * (1 - recharge_share), fc[m])
            runoff[m] = max(soil[m] + rain[m] - moisture, 0.0)
            evaporation[m] = min(demand[m] * min(moisture * inverse_lp_fc[m], 1.0), moisture)
            soil[m] = moisture - evaporation[m]
        # 2. Response. Recharge enters the upper zone, and up to PERC goes on to the lower. They
        # give Q0 = K0·max(SUZ − UZL, 0), then Q1 = K1·SUZ of what is left, and Q2 = K2·SLZ.
        for m in range(width):
            percolation = min(perc[m], upper[m] + runoff[m])
            suz, slz = upper[m] + runoff[m] - percolation, lower[m] + percolation
            remaining = (suz - k0[m] * max(suz - uzl[m], 0.0)) * (1 - k1[m])
            upper[m] = remaining if remaining > _EMPTY_MM else 0.0
            lower[m] = slz * (1 - k2[m]) if slz > _EMPTY_MM else 0.0
            runoff[m] = max(suz - upper[m], 0.0) + max(slz - lower[m], 0.0)
        # 3. Routing. A triangle of base MAXBAS spreads the runoff over the coming steps.
        for k in range(delays):
            for m in range(width):
                channel[k, m] = channel[k + 1, m] + weights[k, m] * runoff[m]
        for m in range(members):
            discharge[t, m] = channel[0, m]
        if fluxes is not None:
            for m in range(members):
                fluxes[0, t, m], fluxes[1, t, m] = evaporation[m], 0.0

    for row in range(len(state)):
        for m in range(members):
            state[row, m] = work[first_store + row + (row >= _STORES), m]
