"""From the cells' runoff to the outlet: a reservoir on each cell, then Muskingum reaches."""

import numpy as np

from hydroda.arrays import Floats, Ints
from hydroda.compiled import kernel
from hydroda.core.network import Network
from hydroda.models.protocol import Parameter, StateVariable

ROUTING_PARAMETERS = (
    Parameter("overland_time", "h", "time constant of overland flow", 0.5, 200, "log", (1e-3, 1e6)),
    Parameter("celerity", "m/s", "speed of a flood wave", 0.05, 5, "log", (1e-4, 1e3)),
    Parameter("wedge", "1", "Muskingum's weight of the inflow", 0, 0.5, "linear", (0, 0.5)),
)


class Routing:
    """Its state is a row for each cell, then one for each reach, in mm over the whole catchment."""

    def __init__(self, network: Network, step_days: float) -> None:
        cells, reaches = len(network.cells), len(network.downstream)
        self.rows, self._step_hours = cells + reaches, 24 * step_days
        self._network = (network.shares, network.reach_of_cell, network.downstream)
        self._length_m = 1000 * network.length_km[:, None]
        self.states = (
            StateVariable(
                "overland", "mm", "water on the hillslopes", cells, tuple(network.shares), noise=0.2
            ),
            StateVariable("channel", "mm", "water in the channels", reaches, noise=0.2),
        )

    def route(self, state: Floats, parameters: Floats, runoff: Floats, baseflow: Floats) -> Floats:
        """The outlet's flow from the cells' `[time, cell, member]`. `state` moves in place."""
        rate = self._step_hours / parameters[0]
        steps_to_cross = self._length_m / (3600 * self._step_hours * parameters[1])
        discharge = np.empty((len(runoff), state.shape[1]))
        reservoir = np.array([np.exp(-rate), -np.expm1(-rate) / rate])
        _route(
            state,
            runoff,
            baseflow,
            reservoir,
            steps_to_cross,
            parameters[2],
            *self._network,
            discharge,
        )
        return discharge


@kernel
def _route(
    state: Floats,
    runoff: Floats,
    baseflow: Floats,
    reservoir: Floats,
    k: Floats,
    wedge: Floats,
    shares: Floats,
    reach_of_cell: Ints,
    downstream: Ints,
    discharge: Floats,
) -> None:
    """Muskingum's S = k[xI + (1 − x)O], on the step's mean flows and its last storage.

    Unlike the trapezoidal form it keeps flows positive where a reach is crossed in far less than a
    step; where one takes many steps, x is lowered to 1/k for the same end.
    """
    cells, members = len(shares), state.shape[1]
    inflow = np.zeros((len(downstream) + 1, members))
    for t in range(len(discharge)):
        inflow[:] = 0
        for cell in range(cells):
            reach, share = reach_of_cell[cell], shares[cell]
            for m in range(members):
                held = state[cell, m] * reservoir[0, m] + runoff[t, cell, m] * reservoir[1, m]
                inflow[reach, m] += share * (
                    max(state[cell, m] + runoff[t, cell, m] - held, 0.0) + baseflow[t, cell, m]
                )
                state[cell, m] = held
        for reach in range(len(downstream)):
            below = downstream[reach] % len(inflow)
            row = cells + reach
            for m in range(members):
                kx = min(k[reach, m] * wedge[m], 1.0)
                entering = inflow[reach, m]
                leaving = (state[row, m] + entering * (1 - kx)) / (1 + k[reach, m] - kx)
                state[row, m] = max(state[row, m] + entering - leaving, 0.0)
                inflow[below, m] += leaving
        for m in range(members):
            discharge[t, m] = inflow[len(downstream), m]
