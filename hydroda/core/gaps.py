"""Gaps in the flow: making them at random, and looking across them."""

import numpy as np

from hydroda.arrays import Floats, Ints, Mask


def gap_mask(uniform: Floats, fraction: float, mean_gap: float) -> Mask:
    """True where withheld, from one uniform number a step along the last axis.

    A chain of two states (Nearing et al. 2022, appendix A). Where gaps that short cannot make up
    `fraction`, they are lengthened.
    """
    if fraction in (0, 1):
        return np.full(uniform.shape, bool(fraction))
    odds = fraction / (1 - fraction)
    ending = min(1 / mean_gap, 1 / odds)
    starts, goes_on = uniform < ending * odds, uniform < 1 - ending
    starts[..., 0] = goes_on[..., 0] = uniform[..., 0] < fraction
    # A step sets the state where both cases agree; otherwise it keeps the state, or flips it.
    steps = np.arange(uniform.shape[-1])
    latest = np.maximum.accumulate(np.where(starts == goes_on, steps, 0), axis=-1)
    flips = (starts & ~goes_on).cumsum(axis=-1)
    flips_since = flips - np.take_along_axis(flips, latest, -1)
    return np.take_along_axis(starts, latest, -1) ^ (flips_since % 2 == 1)


def unused_gap_length(fraction: float, mean_gap: float) -> str:
    """Why `gap_mask` cannot give gaps of this mean length; empty if it can."""
    if fraction in (0, 1):
        return "every flow is withheld" if fraction else "no flow is withheld"
    shortest = fraction / (1 - fraction)
    if mean_gap < shortest:
        return f"to withhold {fraction:.0%} of the flows, gaps last {shortest:.3g} steps on average"
    return ""


def latest_observed(flows: Floats, lag: int = 0) -> Ints:
    """For each step, the last one whose flow has arrived by then; -1 until there is one."""
    latest = np.maximum.accumulate(np.where(np.isnan(flows), -1, np.arange(len(flows))))
    return np.append(np.full(lag, -1), latest)[: len(flows)]
