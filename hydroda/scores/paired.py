"""Comparing methods catchment by catchment, so that an easy or a wild river favours none."""

import numpy as np

from hydroda.arrays import Floats, Ints


def nanmedian(values: Floats) -> Floats:
    """The median along the last axis, without NaN. Far quicker than NumPy's on many rows."""
    ordered = np.sort(values, axis=-1)
    count = values.shape[-1] - np.isnan(values).sum(axis=-1, keepdims=True)
    lower = np.take_along_axis(ordered, (count - 1) // 2, axis=-1)
    upper = np.take_along_axis(ordered, count // 2, axis=-1)
    return (lower + upper)[..., 0] / 2


def copeland_order(loss: Floats) -> list[int]:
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
    copeland_scores = np.array([np.nansum(np.sign(nanmedian(loss - own))) for own in loss])
    copeland_scores[np.isnan(loss).all(axis=1)] = -np.inf
    ties = [np.flatnonzero(copeland_scores == each) for each in np.unique(copeland_scores)[::-1]]
    if len(ties) == 1:
        return np.argsort(nanmedian(loss), kind="stable").tolist()
    return [int(tie[place]) for tie in ties for place in copeland_order(loss[tie])]


def wins(loss: Floats) -> Ints:
    """Count the catchments in which each method is the best, alone or tied.

    Args:
        loss: `[method, catchment]`, lower being better; NaN where there is none.

    Returns:
        `[method]`.
    """
    return (loss == np.fmin.reduce(loss, axis=0)).sum(axis=1)
