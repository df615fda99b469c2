"""HBV's soil, response and routing, as in HBV-light (Seibert and Vis 2012)."""

from dataclasses import replace
from math import ceil

import numpy as np

from hydroda.arrays import Floats
from hydroda.compiled import LANES, inlined, kernel, spread
from hydroda.core.forcing import Forcing
from hydroda.models.cemaneige import SnowOptions
from hydroda.models.protocol import Fluxes, Model, Parameter, StateVariable, run_kernel
from hydroda.models.vectorised.elementary import exp, log


class HBV(SnowOptions):
    """HBV as in HBV-light (Seibert and Vis 2012), with CemaNeige for its snow. Rates are for a day,
    whatever the step.
    """

    name: str = "hbv"

    def runoff_parameters(self, step_days: float) -> tuple[Parameter, ...]:
        share, some = (0, 1), (0, np.inf)
        return (
            Parameter("fc", "mm", "field capacity", 20, 1500, "log", (1e-3, 1e6)),
            Parameter(
                "lp",
                "1",
                "wetness from which evaporation is potential",
                0.2,
                1,
                "linear",
                (1e-3, 1),
            ),
            Parameter("beta", "1", "shape of the recharge", 0.5, 8, "log", (1e-2, 50)),
            Parameter("perc", "mm/d", "percolation", 0, 20, "asinh", some),
            Parameter("uzl", "mm", "threshold of the quickest flow", 0, 150, "asinh", some),
            Parameter("k0", "1/d", "recession above that threshold", 0.02, 0.99, "log", share),
            Parameter("k1", "1/d", "recession of the upper zone", 0.005, 0.8, "log", share),
            Parameter("k2", "1/d", "recession of the lower zone", 0.0005, 0.2, "log", share),
            Parameter(
                "maxbas", "d", "base of the routing triangle", step_days, 10, "log", (1e-3, 100)
            ),
        )

    def runoff_model(self, parameters: tuple[Parameter, ...], step_days: float) -> Model:
        return HBVModel(parameters, step_days)


class HBVModel(Model):
    inputs = ("precipitation", "pet")

    def __init__(self, parameters: tuple[Parameter, ...], step_days: float) -> None:
        self.parameters, self._step_days = parameters, step_days
        self._rows = 3 + max(1, ceil(parameters[8].upper / step_days) - 1)
        self.states = (
            StateVariable("soil", "mm", "soil moisture", noise=0.025),
            StateVariable("upper", "mm", "upper zone", noise=0.15),
            StateVariable("lower", "mm", "lower zone", noise=0.08),
            StateVariable("channel", "mm", "water on its way to the outlet", self._rows - 3),
        )

    def confined_to(self, parameters: Floats) -> Model:
        base = replace(self.parameters[8], lower=parameters[8].min(), upper=parameters[8].max())
        return HBVModel((*self.parameters[:8], base), self._step_days)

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
def _triangle(tau: float) -> float:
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
    members, count = state.shape[1], len(state) - 2
    width = -(-members // LANES) * LANES
    work = np.zeros((17 + 2 * count, width))
    work[:9] = 1
    for m in range(members):
        if parameters[8, m] / days > count:
            raise ValueError("maxbas is beyond the bound that the state was laid out for")
        for row in range(9):
            work[row, m] = parameters[row, m]
        for row in range(len(state)):
            work[13 + row + (row > 2), m] = state[row, m]
    fc, lp, beta, perc, uzl = work[0], work[1], work[2], work[3], work[4]
    k0, k1, k2, base = work[5], work[6], work[7], work[8]
    rain, demand, lost, made = work[9], work[10], work[11], work[12]
    soil, upper, lower = work[13], work[14], work[15]
    # The channel starts with what leaves within the step, and ends with a row that stays empty.
    channel, ordinates = work[16 : 17 + count], work[17 + count :]
    for m in range(width):
        perc[m], lp[m], base[m] = perc[m] * days, 1 / (lp[m] * fc[m]), days / base[m]
    for row in range(5, 8 if days != 1 else 5):
        for m in range(width):
            work[row, m] = 1 - exp(days * log(1 - work[row, m]))
    for k in range(count):
        for m in range(width):
            ordinates[k, m] = _triangle((k + 1) * base[m]) - _triangle(k * base[m])

    for t in range(len(discharge)):
        spread(precipitation, t, rain)
        spread(pet, t, demand)
        for m in range(width):
            shed = min(exp(beta[m] * log(soil[m] / fc[m])), 1.0)
            held = min(soil[m] + rain[m] * (1 - shed), fc[m])
            made[m] = max(soil[m] + rain[m] - held, 0.0)
            lost[m] = min(demand[m] * min(held * lp[m], 1.0), held)
            soil[m] = held - lost[m]
        for m in range(width):
            down = min(perc[m], upper[m] + made[m])
            top, bottom = upper[m] + made[m] - down, lower[m] + down
            kept = (top - k0[m] * max(top - uzl[m], 0.0)) * (1 - k1[m])
            # A remnant would decay into denormal numbers, which are slow.
            upper[m] = kept if kept > 1e-30 else 0.0
            lower[m] = bottom * (1 - k2[m]) if bottom > 1e-30 else 0.0
            made[m] = max(top - upper[m], 0.0) + max(bottom - lower[m], 0.0)
        for k in range(count):
            for m in range(width):
                channel[k, m] = channel[k + 1, m] + ordinates[k, m] * made[m]
        for m in range(members):
            discharge[t, m] = channel[0, m]
        if fluxes is not None:
            for m in range(members):
                fluxes[0, t, m], fluxes[1, t, m] = lost[m], 0.0

    for row in range(len(state)):
        for m in range(members):
            state[row, m] = work[13 + row + (row > 2), m]
