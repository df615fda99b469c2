"""Hersbach's (2000) split of the CRPS into reliability and potential."""

import numpy as np
from numpy.typing import ArrayLike

from hydroda.arrays import Floats
from hydroda.compiled import kernel
from hydroda.scores.ensemble import AdditiveScore
from hydroda.scores.pairs import Pairs, nan_unless_finite

# With equal weights each gap between members has a bin of its own. Unequal weights are rounded to
# the bins, so to 1 % or finer.
_FEWEST_BINS = 100


@kernel
def _interval_sums(members: Floats, weights: Floats, observed: Floats, bins: int) -> Floats:
    """Hersbach's α and β, and the outliers, summed over pairs whose members are in rising order.

    By the probability of the gap between two members, α is its width below the observation and β
    that above. They are followed by the outliers' distances and counts, low ones first.
    """
    alpha, beta = np.zeros(bins + 1), np.zeros(bins + 1)
    distances, counts = np.zeros(2), np.zeros(2)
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
        outside = members[pair, first] - truth, truth - members[pair, last]
        for side, distance in enumerate(outside):
            if distance > 0:
                distances[side] += distance
                counts[side] += 1
        for m in range(first, last):
            probability += weights[row, m]
            low = np.float64(members[pair, m])
            high = np.float64(members[pair, m + 1])
            cut = min(max(truth, low), high)
            column = int(probability * bins + 0.5)
            alpha[column] += cut - low
            beta[column] += high - cut
    return np.concatenate((alpha, beta, distances, counts))


def _total(pairs: Pairs) -> Floats:
    bins = max(_FEWEST_BINS, pairs.members)
    return np.append(_interval_sums(*pairs.ordered, pairs.observed, bins), pairs.crps.sum())


def _parts(means: Floats) -> Floats:
    """The reliability and the potential, from the means of the terms of `_total`."""
    intervals, outlier_distance, outlier_share, crps = (
        means[:-5],
        means[-5:-3],
        means[-3:-1],
        means[-1],
    )
    alpha, beta = intervals.reshape(2, -1)
    width = alpha + beta
    inside = (alpha * beta / np.where(width > 0, width, 1)).sum()
    potential = nan_unless_finite(crps, inside + (outlier_distance * (1 - outlier_share)).sum())
    return np.array([crps - potential, potential])


CRPS_DECOMPOSITION = AdditiveScore(_total, _parts)
RELIABILITY = AdditiveScore(_total, lambda means: float(_parts(means)[0]))
POTENTIAL = AdditiveScore(_total, lambda means: float(_parts(means)[1]))


def crps_reliability(
    forecast: ArrayLike, observed: ArrayLike, weights: ArrayLike | None = None
) -> float:
    """Reliability part of the CRPS: what is lost to probabilities that do not come true.

    From 0 to ∞, in the unit of the flow; lower is better. Hersbach (2000).

    Args:
        forecast: The members X, as `[time, member]`.
        observed: o, as `[time]`, in the same unit; NaN where missing.
        weights: `[member]` or `[time, member]`. By default they are equal.

    Returns:
        Σ gᵢ·(fᵢ − pᵢ)² over the gaps between ordered members. A gap has the mean width gᵢ
            and the probability pᵢ, and the observation lies below it with the frequency fᵢ.

    Examples:
        >>> from hydroda import scores
        >>> members, observed = [[1, 2, 3], [4, 5, 6]], [2, 7]
        >>> round(scores.crps_reliability(members, observed), 3)
        0.389
    """
    return RELIABILITY(forecast, observed, weights)


def crps_potential(
    forecast: ArrayLike, observed: ArrayLike, weights: ArrayLike | None = None
) -> float:
    """Potential CRPS: what would remain if the forecast were made reliable.

    From 0 to ∞, in the unit of the flow; lower is better. Hersbach (2000).

    Args:
        forecast: The members X, as `[time, member]`.
        observed: o, as `[time]`, in the same unit; NaN where missing.
        weights: `[member]` or `[time, member]`. By default they are equal.

    Returns:
        Σ gᵢ·fᵢ·(1 − fᵢ) over the gaps between ordered members. A gap has the mean width gᵢ
            and the probability pᵢ, and the observation lies below it with the frequency fᵢ.

    Examples:
        >>> from hydroda import scores
        >>> members, observed = [[1, 2, 3], [4, 5, 6]], [2, 7]
        >>> round(scores.crps_potential(members, observed), 3)
        0.5
    """
    return POTENTIAL(forecast, observed, weights)
