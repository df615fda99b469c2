"""The arithmetic of GR4J, GR5J and GR6J, which the number of parameters tells apart."""

from math import ceil, sqrt

import numpy as np

from hydroda.arrays import Floats
from hydroda.compiled import LANES, inlined, kernel, spread
from hydroda.models.elementary import exp, log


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
def _barely_drained(store: float, filling: float) -> float:
    """The same for a filling of at most 4/9, as the series of (1 + z)^−¼."""
    z = (filling * filling) * (filling * filling)
    tail = 4641 / 65536 + z * (-16575 / 262144 + z * (480675 / 8388608 + z * (-1762475 / 33554432)))
    return store + store * z * (
        -1 / 4 + z * (5 / 32 + z * (-15 / 128 + z * (195 / 2048 + z * (-663 / 8192 + z * tail))))
    )


@inlined
def _power(tau: float, daily: bool) -> float:
    """τ^(5/2) for daily steps and τ^(5/4) for shorter ones, with τ held between 0 and 1."""
    tau = min(max(tau, 0.0), 1.0)
    root = sqrt(tau)
    return tau * (tau * root if daily else sqrt(root))


@inlined
def _two_sided(tau: float, daily: bool) -> float:
    half = 0.5 * _power(min(tau, 2 - tau), daily)
    return half if tau <= 1 else 1 - half


@kernel
def advance(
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
    uh2_row, kind = 2 + uh1_rows, len(parameters)
    rows = len(state) - (kind == 6)  # the exponential store comes last

    # Only the ordinates that hold water, or will, are worth moving.
    longest = 0.5
    for m in range(members):
        longest = max(longest, parameters[3, m])
    n1, n2 = ceil((2 if kind == 5 else 1) * longest), ceil(2 * longest)
    if n1 - 1 > uh1_rows or n2 - 1 > rows - uh2_row:
        raise ValueError("x4 is beyond the bound that the state was laid out for")
    for row in range(2, rows):
        filled = False
        for m in range(members):
            filled |= state[row, m] != 0
        if filled and row < uh2_row:
            n1 = max(n1, row)
        elif filled:
            n2 = max(n2, row - uh2_row + 2)

    work = np.zeros((18 + 2 * (n1 + n2), width))
    x5, x6, exponential = work[-3], work[-2], work[-1]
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
    x6[:] = 1
    for m in range(members):
        production[m], routing[m] = state[0, m], state[1, m]
    for m in range(members if kind > 4 else 0):
        x5[m] = parameters[4, m]
    for m in range(members if kind == 6 else 0):
        x6[m], exponential[m] = parameters[5, m], state[rows, m]
    for k in range(1, n1):
        for m in range(members):
            uh1[k, m] = state[1 + k, m]
    for k in range(1, n2):
        for m in range(members):
            uh2[k, m] = state[uh2_row + k - 1, m]

    # Ordinates are steps of the S-curves; `routed` and `flow` hold the curves' last values.
    for k in range(n1):
        for m in range(width):
            tau = (k + 1) * over_x4[m]
            curve = 0.9 * (_two_sided(tau, daily) if kind == 5 else _power(tau, daily))
            ordinates1[k, m], routed[m] = curve - routed[m], curve
    for k in range(n2):
        for m in range(width):
            curve = 0.1 * _two_sided((k + 1) * over_x4[m], daily)
            ordinates2[k, m], flow[m] = curve - flow[m], curve

    over_k, to_routing = 1 / percolation, 0.6 if kind == 6 else 1.0
    q9, q1 = uh1[0], uh2[0]  # what leaves within the step
    for t in range(len(discharge)):
        spread(precipitation, t, rain)
        spread(pet, t, demand)
        # Short loops: the processor overlaps more members when each waits on fewer results.
        for m in range(width):
            gained[m], routed[m] = _tanh_ratio(abs(rain[m] - demand[m]) * over_x1[m])
        for m in range(width):
            store, wet, top = production[m], rain[m] > demand[m], gained[m]
            s = store * over_x1[m]
            room = x1[m] * (1 - s * s) if wet else -store * (2 - s)
            gained[m] = room * top / (routed[m] + (s if wet else 1 - s) * top)
        for m in range(width):
            store, net = max(production[m] + gained[m], 0.0), rain[m] - demand[m]
            production[m] = kept = _barely_drained(store, store * over_x1[m] * over_k)
            routed[m] = (max(net - gained[m], 0.0) if net > 0 else 0.0) + (store - kept)

        for k in range(n1):
            for m in range(width):
                uh1[k, m] = uh1[k + 1, m] + ordinates1[k, m] * routed[m]
        for k in range(n2):
            for m in range(width):
                uh2[k, m] = uh2[k + 1, m] + ordinates2[k, m] * routed[m]

        for m in range(width):
            r = routing[m] * over_x3[m]
            exchange = x2[m] * (r * r * r * sqrt(r) if kind == 4 else r - x5[m])
            filled_to = routing[m] + to_routing * q9[m]
            routed[m] = exchange
            to_store, to_direct = max(exchange, -filled_to), max(exchange, -q1[m])
            routing[m], exchanged[m], flow[m] = (
                filled_to + to_store,
                to_store + to_direct,
                q1[m] + to_direct,
            )
        for m in range(width):
            store = routing[m]
            routing[m] = kept = _retained(store, store * over_x3[m])
            flow[m] += store - kept
        for m in range(width if kind == 6 else 0):
            store = exponential[m] + 0.4 * q9[m] + routed[m]
            leaving = max(store, 0.0) + x6[m] * log(1 + exp(-abs(store / x6[m])))
            exponential[m], flow[m] = store - leaving, flow[m] + leaving
            exchanged[m] += routed[m]

        for m in range(members):
            discharge[t, m] = flow[m]
        if fluxes.size:
            for m in range(members):
                fluxes[0, t, m] = min(rain[m], demand[m]) - min(gained[m], 0.0)
                fluxes[1, t, m] = exchanged[m]

    for m in range(members):
        state[0, m], state[1, m] = production[m], routing[m]
    for m in range(members if kind == 6 else 0):
        state[rows, m] = exponential[m]
    for k in range(1, n1):
        for m in range(members):
            state[1 + k, m] = uh1[k, m]
    for k in range(1, n2):
        for m in range(members):
            state[uh2_row + k - 1, m] = uh2[k, m]
