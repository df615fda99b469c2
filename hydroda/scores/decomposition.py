"""Hersbach's (2000) split of the CRPS into reliability and potential."""

import numpy as np
from numpy.typing import ArrayLike

from hydroda.arrays import Floats
from hydroda.compiled import kernel
from hydroda.scores.ensemble import Averaged
from hydroda.scores.pairs import Pairs


@kernel
def _gaps(members: Floats, weights: Floats, observed: Floats, bins: int) -> Floats:
    """`[below or above the observation, bin]`: the widths between members, by their probability.

    Two more columns hold the observations under and over the ensemble: distance, then count.
    """
    sums = np.zeros((2, bins + 3))
    for pair in range(len(members)):
        row, truth = min(pair, len(weights) - 1), observed[pair]
        first, last = 0, members.shape[1] - 1
        # Outer members whose weight rounds to nothing do not bound the ensemble.
        probability, above = 0.0, 0.0
        while (probability + weights[row, first]) * bins < 0.5:
            probability += weights[row, first]
            first += 1
        while (above + weights[row, last]) * bins < 0.5:
            above += weights[row, last]
            last -= 1
        for column, distance in (
            (-2, members[pair, first] - truth),
            (-1, truth - members[pair, last]),
        ):
            if distance > 0:
                sums[0, column] += distance
                sums[1, column] += 1
        for m in range(first, last):
            probability += weights[row, m]
            low = np.float64(members[pair, m])
            high = np.float64(members[pair, m + 1])
            cut = min(max(truth, low), high)
            column = int(probability * bins + 0.5)
            sums[0, column] += cut - low
            sums[1, column] += high - cut
    return sums


def _total(pairs: Pairs) -> Floats:
    # With equal weights each gap has a bin of its own. Unequal ones are rounded, to 1 % or finer.
    bins = max(100, pairs.members)
    return np.append(_gaps(*pairs.ordered, pairs.observed, bins), pairs.crps.sum())


def _parts(means: Floats) -> Floats:
    below, above = means[:-1].reshape(2, -1)
    width = below[:-2] + above[:-2]
    inside = (below[:-2] * above[:-2] / np.where(width > 0, width, 1)).sum()
    potential = inside + (below[-2:] * (1 - above[-2:])).sum() + 0 * means[-1]
    return np.array([means[-1] - potential, potential])


PARTS = Averaged(_total, _parts)
RELIABILITY = Averaged(_total, lambda means: float(_parts(means)[0]))
POTENTIAL = Averaged(_total, lambda means: float(_parts(means)[1]))


def crps_reliability(
    forecast: ArrayLike, observed: ArrayLike, weights: ArrayLike | None = None
) -> float:
    """Reliability part of the CRPS: what is lost to probabilities that do not come true.

    From 0 to ∞, in the unit of the flow; lower is better. Hersbach (2000).
    """
    return RELIABILITY(forecast, observed, weights)


def crps_potential(
    forecast: ArrayLike, observed: ArrayLike, weights: ArrayLike | None = None
) -> float:
    """Potential CRPS: what would remain if the forecast were made reliable.

    From 0 to ∞, in the unit of the flow; lower is better. Hersbach (2000).
    """
    return POTENTIAL(forecast, observed, weights)
