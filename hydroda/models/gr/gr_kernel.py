"""The kernels of GR4J, GR5J and GR6J, in the symbols of Perrin et al. (2003).

Depths are in mm, and fluxes in mm per step. A `Lanes` value holds one number for each of several
members, and behaves like a small NumPy array: see `hydroda.models.vectorised.lanes`.
"""

from math import sqrt
from typing import Any

import numpy as np

from hydroda.arrays import Floats
from hydroda.compiled import LANES, inlined, kernel
from hydroda.models.vectorised.elementary import exp, log
from hydroda.models.vectorised.lanes import (
    Lanes,
    any_of,
    broadcast,
    load,
    prefetch,
    read,
    save,
    where,
    write,
)

_UH1_SHARE, _UH2_SHARE = 0.9, 0.1  # of the effective rainfall (Perrin et al. 2003)
_ROUTING_SHARE, _EXPONENTIAL_SHARE = 0.6, 0.4  # of Q9, in GR6J (Pushpalatha et al. 2011)
_X5_ROW, _X6_ROW = 4, 5  # of the parameters
_WATER, _ORDINATE = 0, LANES  # the first column of each half of a unit hydrograph's work array
_PREFETCH_STEPS = 4  # rows of the discharge lie too far apart for the processor to predict


@inlined
def _tanh_ratio(x: Lanes) -> tuple[Lanes, Lanes]:
    """tanh(x) for x ≥ 0, to rounding error, as a numerator and a denominator to save a division.

    Up to ½ it is Lambert's continued fraction. Beyond, that is evaluated at x/16, and
    tanh(2x) = 2·tanh(x)/(1 + tanh²(x)) is applied four times.
    """
    large = x > 0.5
    any_large = any_of(large)
    if any_large:
        x = where(large, min(x, 20.0) * (1 / 16), x)
    z = x * x
    numerator = x * (1 + z * (5 / 39 + z * (2 / 715 + z * (1 / 135135))))
    denominator = 1 + z * (6 / 13 + z * (10 / 429 + z * (4 / 19305)))
    if any_large:
        for _ in range(4):
            doubled_denominator = numerator * numerator + denominator * denominator
            numerator = where(large, 2 * numerator * denominator, numerator)
            denominator = where(large, doubled_denominator, denominator)
    return numerator, denominator


@inlined
def _routing_store_after_outflow(store: Lanes, filling: Lanes) -> Lanes:
    """R − Qr = R(1 + (R/x3)⁴)^−¼, where `filling` is R/x3."""
    square = filling * filling
    return store / sqrt(sqrt(1 + square * square))


@inlined
def _production_store_after_percolation(store: Lanes, filling: Lanes) -> Lanes:
    """S − Perc = S(1 + (S/(k·x1))⁴)^−¼, where `filling` is S/(k·x1).

    The filling is at most 4/9, so the binomial series is exact to rounding, and faster than roots.
    """
    z = (filling * filling) * (filling * filling)
    tail = 4641 / 65536 + z * (-16575 / 262144 + z * (480675 / 8388608 + z * (-1762475 / 33554432)))
    return store + store * z * (
        -1 / 4 + z * (5 / 32 + z * (-15 / 128 + z * (195 / 2048 + z * (-663 / 8192 + z * tail))))
    )


@inlined
def _s_curve(tau: Lanes, daily: bool, two_sided: bool) -> Lanes:
    """The cumulative unit hydrograph at τ = t/x4: SH1, or SH2 if `two_sided`."""
    rising = min(max(min(tau, 2 - tau) if two_sided else tau, 0.0), 1.0)
    root = sqrt(rising)
    power = rising * (rising * root if daily else sqrt(root))  # 5/2, or 5/4 below a day
    return where(tau > 1, 1 - 0.5 * power, 0.5 * power) if two_sided else power


@inlined
def _load_unit_hydrograph(
    uh_state: Floats, first: int, x4: Lanes, share: float, daily: bool, two_sided: bool
) -> Floats:
    """A unit hydrograph's work array, for the members from `first` on.

    Row k holds the water that leaves k steps from now (columns from `_WATER`), and the ordinate for
    that delay times `share` (columns from `_ORDINATE`). The rows go only as far as any member's
    water does. The last stays empty, so that `_convolve` shifts zeros in.
    """
    length = 1
    while any_of(x4 * (2 if two_sided else 1) > length):
        if length > len(uh_state):
            raise ValueError("x4 is beyond the bound that the state was laid out for")
        length += 1
    # Water may lie beyond the time base, if x4 was larger when it entered.
    for row in range(length - 1, len(uh_state)):
        if any_of(read(uh_state, row, first) != 0):
            length = row + 2
    hydrograph = np.zeros((length + 1, 2 * LANES))
    inverse_x4, previous = 1 / x4, broadcast(0.0)
    for k in range(length):
        curve = share * _s_curve((k + 1) * inverse_x4, daily, two_sided)
        save(hydrograph, k, _ORDINATE, curve - previous)
        previous = curve
    for k in range(1, length):
        save(hydrograph, k, _WATER, read(uh_state, k - 1, first))
    return hydrograph


@inlined
def _convolve(hydrograph: Floats, inflow: Lanes) -> Lanes:
    """Move the water on by a step, spread the inflow over it, and return what leaves."""
    for k in range(len(hydrograph) - 1):
        water = load(hydrograph, k + 1, _WATER) + load(hydrograph, k, _ORDINATE) * inflow
        save(hydrograph, k, _WATER, water)
    return load(hydrograph, 0, _WATER)


@inlined
def _save_unit_hydrograph(hydrograph: Floats, uh_state: Floats, first: int) -> None:
    for k in range(1, len(hydrograph) - 1):
        write(uh_state, k - 1, first, load(hydrograph, k, _WATER))


@inlined
def _exponential_outflow(store: Lanes, x6: Lanes, scratch: Floats) -> Lanes:
    """x6·log(1 + exp(store/x6)), in a form that cannot overflow."""
    save(scratch, 0, 0, -abs(store / x6))
    for m in range(scratch.shape[1]):
        scratch[0, m] = log(1 + exp(scratch[0, m]))
    return max(store, 0.0) + x6 * load(scratch, 0, 0)


@inlined
def _advance(
    version: int,
    state: Floats,
    parameters: Floats,
    precipitation: Floats,
    pet: Floats,
    uh1_rows: int,
    percolation_ratio: float,
    daily: bool,
    discharge: Floats,
    fluxes: Floats | None,
) -> None:
    """Run GR4J, GR5J or GR6J (`version` 4, 5 or 6), with the arguments of `run_kernel`.

    The state's rows are the production store S, the routing store R, the water in UH1 and in UH2
    and, in GR6J, the exponential store.
    """
    # A version that lacks x5, x6 or the exponential store reads its last row, and ignores it.
    last_parameter_row, exponential_row = version - 1, len(state) - 1
    x5_row, x6_row = min(_X5_ROW, last_parameter_row), min(_X6_ROW, last_parameter_row)
    uh2_end = exponential_row if version == 6 else len(state)
    uh1_state, uh2_state = state[2 : 2 + uh1_rows], state[2 + uh1_rows : uh2_end]
    scratch = np.empty((1, LANES))
    routing_share = _ROUTING_SHARE if version == 6 else 1.0

    for first in range(0, state.shape[1], LANES):
        x1, x2 = read(parameters, 0, first), read(parameters, 1, first)
        x3, x4 = read(parameters, 2, first), read(parameters, 3, first)
        x5, x6 = read(parameters, x5_row, first), read(parameters, x6_row, first)
        inverse_x1, inverse_x3, inverse_k_x1 = 1 / x1, 1 / x3, 1 / (x1 * percolation_ratio)
        production, routing = read(state, 0, first), read(state, 1, first)
        exponential = read(state, exponential_row, first)
        # GR5J sends all its water through the two-sided hydrograph, and splits it afterwards.
        uh1 = _load_unit_hydrograph(uh1_state, first, x4, _UH1_SHARE, daily, version == 5)
        uh2 = _load_unit_hydrograph(uh2_state, first, x4, _UH2_SHARE, daily, True)

        for t in range(len(discharge)):
            prefetch(discharge, t + _PREFETCH_STEPS, first)

            # 1. The production store. With s = S/x1 and w = tanh(|P − E|/x1), it gains
            # Ps = x1(1 − s²)w/(1 + sw) if P > E, and else loses Es = S(2 − s)w/(1 + (1 − s)w).
            rain, demand = read(precipitation, t, first), read(pet, t, first)
            net_rain = rain - demand
            w_numerator, w_denominator = _tanh_ratio(abs(net_rain) * inverse_x1)
            s, wet = production * inverse_x1, net_rain > 0
            factor = where(wet, x1 * (1 - s * s), production * (s - 2))
            gain = factor * w_numerator / (w_denominator + where(wet, s, 1 - s) * w_numerator)
            if fluxes is not None:  # the actual evaporation
                write(fluxes[0], t, first, min(rain, demand) - min(gain, 0.0))

            # 2. Percolation joins the rain that the store did not take: Pr = (Pn − Ps) + Perc.
            store = max(production + gain, 0.0)
            production = _production_store_after_percolation(store, store * inverse_k_x1)
            effective_rain = where(wet, max(net_rain - gain, 0.0), 0.0) + (store - production)

            # 3. Groundwater exchange: F = x2(R/x3)^3.5 in GR4J, and else F = x2(R/x3 − x5).
            # It comes before step 4 so that the processor overlaps its slow root with that step.
            r = routing * inverse_x3
            exchange = x2 * (r * r * r * sqrt(r) if version == 4 else r - x5)

            # 4. The unit hydrographs give Q9, for the routing store, and Q1, the direct flow.
            # F is added to both branches, but cannot take more water than each has.
            q9, q1 = _convolve(uh1, effective_rain), _convolve(uh2, effective_rain)
            filled = routing + routing_share * q9
            routing_exchange, direct_exchange = max(exchange, -filled), max(exchange, -q1)
            if fluxes is not None:  # the actual exchange
                both = routing_exchange + direct_exchange
                write(fluxes[1], t, first, both + exchange if version == 6 else both)

            # 5. The flow is the direct flow plus the outflow of the routing store: Q = Qd + Qr.
            store = filled + routing_exchange
            routing = _routing_store_after_outflow(store, store * inverse_x3)
            flow = (q1 + direct_exchange) + (store - routing)

            # 6. GR6J adds the outflow of its exponential store, whose level may be negative.
            if version == 6:
                store = exponential + _EXPONENTIAL_SHARE * q9 + exchange
                outflow = _exponential_outflow(store, x6, scratch)
                exponential, flow = store - outflow, flow + outflow

            write(discharge, t, first, flow)

        write(state, 0, first, production)
        write(state, 1, first, routing)
        _save_unit_hydrograph(uh1, uh1_state, first)
        _save_unit_hydrograph(uh2, uh2_state, first)
        if version == 6:
            write(state, exponential_row, first, exponential)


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
