"""The arithmetic of GR4J, GR5J and GR6J, which `kind`, the number of parameters, tells apart."""

from math import sqrt
from typing import Any

import numpy as np

from hydroda.arrays import Floats
from hydroda.compiled import LANES, inlined, kernel
from hydroda.models.vectorised.elementary import exp, log
from hydroda.models.vectorised.lanes import (
    Lanes,
    any_of,
    get,
    prefetch,
    put,
    read,
    repeated,
    where,
    write,
)


@inlined
def _tanh_ratio(x: Lanes) -> tuple[Lanes, Lanes]:
    """tanh(x) for x ≥ 0 as numerator and denominator, to rounding error.

    Lambert's continued fraction serves up to ½. Beyond, it is taken at x/16, and doubled.
    """
    large = x > 0.5
    rare = any_of(large)
    if rare:
        x = where(large, min(x, 20.0) * (1 / 16), x)
    z = x * x
    top = x * (1 + z * (5 / 39 + z * (2 / 715 + z * (1 / 135135))))
    bottom = 1 + z * (6 / 13 + z * (10 / 429 + z * (4 / 19305)))
    if rare:
        for _ in range(4):
            doubled = 2 * top * bottom, top * top + bottom * bottom
            top, bottom = where(large, doubled[0], top), where(large, doubled[1], bottom)
    return top, bottom


@inlined
def _retained(store: Lanes, filling: Lanes) -> Lanes:
    """What stays in a store that drains by the fourth-power law."""
    square = filling * filling
    return store / sqrt(sqrt(1 + square * square))


@inlined
def _barely_drained(store: Lanes, filling: Lanes) -> Lanes:
    """The same for a filling of at most 4/9, as the series of (1 + z)^−¼."""
    z = (filling * filling) * (filling * filling)
    tail = 4641 / 65536 + z * (-16575 / 262144 + z * (480675 / 8388608 + z * (-1762475 / 33554432)))
    return store + store * z * (
        -1 / 4 + z * (5 / 32 + z * (-15 / 128 + z * (195 / 2048 + z * (-663 / 8192 + z * tail))))
    )


@inlined
def _s_curve(tau: Lanes, daily: bool, two_sided: bool) -> Lanes:
    """The share that has left a unit hydrograph at τ = t / x4."""
    rising = min(max(min(tau, 2 - tau) if two_sided else tau, 0.0), 1.0)
    root = sqrt(rising)
    power = rising * (rising * root if daily else sqrt(root))  # 5/2, or 5/4 below a day
    return where(tau > 1, 1 - 0.5 * power, 0.5 * power) if two_sided else power


@inlined
def _hydrograph(
    held: Floats, first: int, x4: Lanes, share: float, daily: bool, two_sided: bool
) -> Floats:
    """`[delay, water | ordinate]` from the state's rows `held`, as far as any water goes.

    The first row is what leaves within a step. The last stays empty, and shifts in behind.
    """
    length = 1
    while any_of(x4 * (2 if two_sided else 1) > length):
        if length > len(held):
            raise ValueError("x4 is beyond the bound that the state was laid out for")
        length += 1
    for row in range(length - 1, len(held)):
        if any_of(read(held, row, first) != 0):
            length = row + 2
    hydrograph = np.zeros((length + 1, 2 * LANES))
    over_x4, before = 1 / x4, repeated(0.0)
    for k in range(length):
        curve = share * _s_curve((k + 1) * over_x4, daily, two_sided)
        put(hydrograph, k, LANES, curve - before)
        before = curve
    for k in range(1, length):
        put(hydrograph, k, 0, read(held, k - 1, first))
    return hydrograph


@inlined
def _convolve(hydrograph: Floats, inflow: Lanes) -> Lanes:
    """Move the water on by a step, spread the inflow over it, and return what leaves."""
    for k in range(len(hydrograph) - 1):
        put(hydrograph, k, 0, get(hydrograph, k + 1, 0) + get(hydrograph, k, LANES) * inflow)
    return get(hydrograph, 0, 0)


@inlined
def _keep(hydrograph: Floats, held: Floats, first: int) -> None:
    for k in range(1, len(hydrograph) - 1):
        write(held, k - 1, first, get(hydrograph, k, 0))


@inlined
def _exponential_outflow(store: Lanes, x6: Lanes, scratch: Floats) -> Lanes:
    put(scratch, 0, 0, -abs(store / x6))
    for m in range(scratch.shape[1]):
        scratch[0, m] = log(1 + exp(scratch[0, m]))
    return max(store, 0.0) + x6 * get(scratch, 0, 0)


@inlined
def _advance(
    kind: int,
    state: Floats,
    parameters: Floats,
    precipitation: Floats,
    pet: Floats,
    uh1_rows: int,
    percolation: float,
    daily: bool,
    discharge: Floats,
    fluxes: Floats | None,
) -> None:
    last = len(state) - 1  # GR6J's exponential store
    held1, held2 = state[2 : 2 + uh1_rows], state[2 + uh1_rows : last + (kind != 6)]
    scratch = np.empty((1, LANES))
    to_routing = 0.6 if kind == 6 else 1.0

    for first in range(0, state.shape[1], LANES):
        x1, x2 = read(parameters, 0, first), read(parameters, 1, first)
        x3, x4 = read(parameters, 2, first), read(parameters, 3, first)
        x5 = read(parameters, min(4, kind - 1), first)
        x6 = read(parameters, kind - 1, first)
        over_x1, over_x3, over_drainage = 1 / x1, 1 / x3, 1 / (x1 * percolation)
        production, routing = read(state, 0, first), read(state, 1, first)
        exponential = read(state, last, first)
        uh1 = _hydrograph(held1, first, x4, 0.9, daily, kind == 5)
        uh2 = _hydrograph(held2, first, x4, 0.1, daily, True)

        for t in range(len(discharge)):
            prefetch(discharge, t + 4, first)  # rows lie too far apart for the processor to guess
            rain, demand = read(precipitation, t, first), read(pet, t, first)
            net = rain - demand
            top, bottom = _tanh_ratio(abs(net) * over_x1)
            s, wet = production * over_x1, net > 0
            room = where(wet, x1 * (1 - s * s), production * (s - 2))
            gained = room * top / (bottom + where(wet, s, 1 - s) * top)
            if fluxes is not None:
                write(fluxes[0], t, first, min(rain, demand) - min(gained, 0.0))
            store = max(production + gained, 0.0)
            production = _barely_drained(store, store * over_drainage)
            routed = where(wet, max(net - gained, 0.0), 0.0) + (store - production)

            # The exchange comes first, so that its slow root is taken while the water moves.
            r = routing * over_x3
            exchange = x2 * (r * r * r * sqrt(r) if kind == 4 else r - x5)
            q9, q1 = _convolve(uh1, routed), _convolve(uh2, routed)
            filled = routing + to_routing * q9
            to_store, to_direct = max(exchange, -filled), max(exchange, -q1)
            if fluxes is not None:
                both = to_store + to_direct
                write(fluxes[1], t, first, both + exchange if kind == 6 else both)
            store = filled + to_store
            routing = _retained(store, store * over_x3)
            flow = (q1 + to_direct) + (store - routing)
            if kind == 6:
                store = exponential + 0.4 * q9 + exchange
                leaving = _exponential_outflow(store, x6, scratch)
                exponential, flow = store - leaving, flow + leaving

            write(discharge, t, first, flow)

        write(state, 0, first, production)
        write(state, 1, first, routing)
        _keep(uh1, held1, first)
        _keep(uh2, held2, first)
        if kind == 6:
            write(state, last, first, exponential)


# A kernel for each, so that none carries the others' branches.
@kernel
def _gr4j(*arguments: Any) -> None:
    _advance(4, *arguments)


@kernel
def _gr5j(*arguments: Any) -> None:
    _advance(5, *arguments)


@kernel
def _gr6j(*arguments: Any) -> None:
    _advance(6, *arguments)


KERNELS = {4: _gr4j, 5: _gr5j, 6: _gr6j}
