"""Comparing methods catchment by catchment, so that an easy or a wild river favours none."""

import numpy as np

from hydroda.arrays import Floats, Ints


def known_median(values: Floats) -> Floats:
    """The median along the last axis, without NaN. Far quicker than NumPy's on many rows."""
    ordered = np.sort(values, axis=-1)
    count = values.shape[-1] - np.isnan(values).sum(axis=-1, keepdims=True)
    lower, upper = (np.take_along_axis(ordered, at, -1) for at in ((count - 1) // 2, count // 2))
    return (lower + upper)[..., 0] / 2


def paired_order(loss: Floats) -> list[int]:
    """Methods from the best to the worst, by Copeland's rule.

    One method beats another if the median of their differences favours it, as it does when it is
    better in most catchments. Methods are ordered by how many they beat, less how many beat them,
    so one that beats all others comes first. Equals are ordered by the same rule among
    themselves and, if they beat each other in a circle, by their median loss.

    Args:
        loss: `[method, catchment]`, lower being better; NaN where there is none.

    Returns:
        The methods' indices. Those without any loss come last.
    """
    margins = np.array([np.nansum(np.sign(known_median(loss - own))) for own in loss])
    margins[np.isnan(loss).all(axis=1)] = -np.inf
    groups = [np.flatnonzero(margins == each) for each in np.unique(margins)[::-1]]
    if len(groups) == 1:
        return np.argsort(known_median(loss), kind="stable").tolist()
    return [int(group[place]) for group in groups for place in paired_order(loss[group])]


def wins(loss: Floats) -> Ints:
    """In how many catchments each method has the least `loss[method, catchment]`, or shares it."""
    return (loss == np.fmin.reduce(loss, axis=0)).sum(axis=1)
