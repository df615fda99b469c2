"""Gaps in the observed flow: withholding flows at random, and finding the latest one known."""

import numpy as np

from hydroda.arrays import Floats, Ints, Mask


def gap_mask(uniform: Floats, fraction: float, mean_gap: float) -> Mask:
    """Choose flows to withhold, by a two-state Markov chain (Nearing et al. 2022, appendix A).

    Args:
        uniform: Uniform random numbers in [0, 1), `[..., time]`.
        fraction: The expected share of steps that are withheld.
        mean_gap: The mean length of a gap, in steps. If gaps that short cannot make up `fraction`,
            they are lengthened.

    Returns:
        True where the flow is withheld, with the shape of `uniform`.
    """
    if fraction in (0, 1):
        return np.full(uniform.shape, bool(fraction))
    odds = fraction / (1 - fraction)
    end_probability = min(1 / mean_gap, 1 / odds)
    # Whether each step is withheld if the one before was observed, and if it was withheld.
    starts, continues = uniform < end_probability * odds, uniform < 1 - end_probability
    starts[..., 0] = continues[..., 0] = uniform[..., 0] < fraction
    # A step sets the state where both cases agree; otherwise it keeps the state, or flips it.
    steps = np.arange(uniform.shape[-1])
    last_set = np.maximum.accumulate(np.where(starts == continues, steps, 0), axis=-1)
    flips = (starts & ~continues).cumsum(axis=-1)
    flips_since = flips - np.take_along_axis(flips, last_set, -1)
    return np.take_along_axis(starts, last_set, -1) ^ (flips_since % 2 == 1)


def unused_gap_length(fraction: float, mean_gap: float) -> str:
    """Why `gap_mask` cannot give gaps of this mean length; empty if it can."""
    if fraction in (0, 1):
        return "every flow is withheld" if fraction else "no flow is withheld"
    shortest = fraction / (1 - fraction)
    if mean_gap < shortest:
        return f"to withhold {fraction:.0%} of the flows, gaps last {shortest:.3g} steps on average"
    return ""


def latest_observed(flows: Floats, lag: int = 0) -> Ints:
    """For each step, the latest step whose observed flow is available by then.

    Args:
        flows: `[time]`; NaN where missing.
        lag: The steps that an observation takes to arrive.

    Returns:
        `[time]`; -1 until the first observation has arrived.
    """
    latest = np.maximum.accumulate(np.where(np.isnan(flows), -1, np.arange(len(flows))))
    return np.append(np.full(lag, -1), latest)[: len(flows)]
