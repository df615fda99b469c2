"""Whether an ensemble's spread can be believed."""

import numpy as np
from numpy.typing import ArrayLike

from hydroda.arrays import Floats, Mask
from hydroda.compiled import kernel
from hydroda.scores.ensemble import AdditiveScore, mean_of
from hydroda.scores.pairs import ROUNDING, Pairs, nan_unless_finite

LEVELS = np.arange(1, 20) / 20  # of the central intervals in a reliability diagram
JUDGED_LEVEL = 0.9  # the interval on which reports give a verdict
# Members with less than this part of an equal share of the weight catch an event only in part.
_NEGLIGIBLE_WEIGHT = 0.01


def _tail_probability(level: ArrayLike) -> Floats:
    levels = np.asarray(level, dtype=float)
    if not ((levels > 0) & (levels < 1)).all():
        raise ValueError(f"a level is a probability between 0 and 1; found {level!r}")
    return (1 - levels) / 2


def is_covered(pairs: Pairs, level: ArrayLike) -> Mask:
    """Whether each observation is inside the central interval, ends included.

    Args:
        pairs: Forecasts and observations.
        level: The interval's probability, or several.

    Returns:
        `[pair]`, or `[level, pair]`.
    """
    tail, (below, up_to) = _tail_probability(level), pairs.pit
    inside = np.less_equal.outer(tail - ROUNDING, up_to)
    return inside & np.greater.outer(1 - tail - ROUNDING, below)


def coverage_formula(level: ArrayLike) -> AdditiveScore:
    """`coverage` at one level, or `reliability_diagram` at several."""
    return AdditiveScore(
        lambda pairs: nan_unless_finite(pairs.mean.sum(), is_covered(pairs, level).sum(axis=-1)),
        np.asarray if _tail_probability(level).ndim else float,
    )


def coverage(
    forecast: ArrayLike,
    observed: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    level: float = 0.9,
) -> float:
    """Coverage: the share of the observations inside the central interval, ends included.

    From 0 to 1; the level itself is best, though a few reliable members cover less, and ties
    more. The ends are quantiles of the weighted members, by the inverse of their distribution
    function, without interpolation.

    Args:
        forecast: The members X, as `[time, member]`.
        observed: o, as `[time]`, in the same unit; NaN where missing.
        weights: `[member]` or `[time, member]`. By default they are equal.
        level: The probability of the central interval, between 0 and 1.

    Returns:
        The score over the observed times; NaN if there is none.

    References:
        Gneiting et al. (2007).

    Examples:
        >>> from hydroda import scores
        >>> members, observed = [[1, 2, 3], [4, 5, 6]], [2, 7]
        >>> round(scores.coverage(members, observed, level=0.9), 3)
        0.5
    """
    return coverage_formula(level)(forecast, observed, weights)


def reliability_diagram(
    forecast: ArrayLike,
    observed: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    levels: ArrayLike = LEVELS,
) -> Floats:
    """The coverage of the central intervals at `levels`, by default 5 %, 10 %, ... 95 %.

    The levels themselves are best; less means too confident. Wilks (1995).

    Args:
        forecast: The members X, as `[time, member]`.
        observed: o, as `[time]`, in the same unit; NaN where missing.
        weights: `[member]` or `[time, member]`. By default they are equal.
        levels: The probabilities of the central intervals, each between 0 and 1.

    Returns:
        The share of the observations inside each interval, `[level]`.

    Examples:
        >>> from hydroda import scores
        >>> members, observed = [[1, 2, 3], [4, 5, 6]], [2, 7]
        >>> scores.reliability_diagram(members, observed, levels=[0.5, 0.9]).tolist()
        [0.5, 0.5]
    """
    return coverage_formula(np.atleast_1d(levels))(forecast, observed, weights)


@kernel
def _depth_histogram(
    members: Floats, weights: Floats, observed: Floats, shares: Floats, bins: int
) -> Floats:
    """How deep each of the ordered `members` would lie, had it changed places with the observation.

    The depth is the weight on its lighter side. Returns the histogram of depths from 0 to 1, in
    which each pair counts for its `shares`.
    """
    counts, size = np.zeros(bins + 1), members.shape[1]
    for pair in range(len(members)):
        row, truth = min(pair, len(weights) - 1), observed[pair]
        first, below = 0, 0.0
        while first < size:
            value, last, up_to = members[pair, first], first + 1, below + weights[row, first]
            while last < size and members[pair, last] == value:
                up_to += weights[row, last]
                last += 1
            for m in range(first, last):
                # Flows do tie at zero. Other equal members are copies of one, and move together.
                moved = weights[row, m] if value == 0 else up_to - below
                lower = up_to - moved * (truth > value) + ROUNDING
                upper = 1 - below - moved * (truth < value) - ROUNDING
                counts[int(min(lower, upper) * bins)] += weights[row, m] * shares[row]
            first, below = last, up_to
    return counts


def _covered_if_reliable(pairs: Pairs) -> Floats:
    # A reliable ensemble's observation is one more member, so each could be in its place.
    observation_share = 1 / (pairs.effective_size + 1)
    # The interval at a level holds what is at least (1 − level)/2 deep: the bins' edges are those.
    bins = 2 * (len(LEVELS) + 1)
    depths = _depth_histogram(*pairs.ordered, pairs.observed, 1 - observation_share, bins)
    at_least_as_deep = depths[::-1].cumsum()[::-1]
    observations_covered = (is_covered(pairs, LEVELS) * observation_share).sum(axis=-1)
    return at_least_as_deep[len(LEVELS) : 0 : -1] + observations_covered


# The coverage at `LEVELS` of reliable, randomly drawn ensembles with these weights and ties.
RELIABLE_COVERAGE = AdditiveScore(_covered_if_reliable, np.asarray)


def untied_coverage(level: ArrayLike, members: ArrayLike, quantiles: bool = False) -> Floats:
    """The coverage of a reliable ensemble with equal weights and no ties.

    Args:
        level: The probability of the central interval.
        members: The ensemble's size, n.
        quantiles: Whether members are the quantiles at (i + ½)/n, and not random draws.

    Returns:
        The expected share of the observations inside the interval.
    """
    tail, size = _tail_probability(level), np.asarray(members)
    gaps = np.ceil(size * (1 - tail - ROUNDING)) - np.ceil(size * (tail - ROUNDING))
    return gaps / (size if quantiles else size + 1)


def rank_histogram_formula(bins: int | None) -> AdditiveScore:
    """`rank_histogram` with this many bins, or with one for each rank."""

    def total(pairs: Pairs) -> Floats:
        # Among n members an observation has one of n + 1 ranks, or shares several through ties.
        below, up_to = pairs.pit
        size = pairs.effective_size
        low, high = below * size / (size + 1), (up_to * size + 1) / (size + 1)
        edges = np.linspace(0, 1, (bins or pairs.members + 1) + 1)[:, None]
        return np.diff(((edges - low) / (high - low)).clip(0, 1).sum(axis=1))

    return AdditiveScore(total, np.asarray)


def rank_histogram(
    forecast: ArrayLike,
    observed: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    bins: int | None = None,
) -> Floats:
    """The share of the observations at each rank among the members, or in `bins` equal bins.

    Flat is best; a U means too confident. Ties share their ranks evenly, and with weights a
    rank is the weight below the observation. Hamill (2001).

    Args:
        forecast: The members X, as `[time, member]`.
        observed: o, as `[time]`, in the same unit; NaN where missing.
        weights: `[member]` or `[time, member]`. By default they are equal.
        bins: By default one for each rank, which is one more than there are members.

    Returns:
        `[bin]`, from the lowest rank up, summing to one.

    Examples:
        >>> from hydroda import scores
        >>> members, observed = [[1, 2, 3], [4, 5, 6]], [2, 7]
        >>> scores.rank_histogram(members, observed).round(3).tolist()
        [0.0, 0.25, 0.25, 0.5]
    """
    return rank_histogram_formula(bins)(forecast, observed, weights)


def _missed(pairs: Pairs) -> Floats:
    below, up_to = pairs.pit
    lighter_side = np.minimum(up_to, 1 - below)
    lighter_side[lighter_side < ROUNDING] = 0
    return np.maximum(1 - lighter_side * pairs.effective_size / _NEGLIGIBLE_WEIGHT, 0)


MISSED_EVENTS = mean_of(_missed)


def missed_events(
    forecast: ArrayLike, observed: ArrayLike, weights: ArrayLike | None = None
) -> float:
    """Ratio of missed events: the share of the observations outside all members that have weight.

    From 0 to 1; lower is better, though n reliable members miss 2/(n + 1). Boucher et al. (2020).

    Args:
        forecast: The members X, as `[time, member]`.
        observed: o, as `[time]`, in the same unit; NaN where missing.
        weights: `[member]` or `[time, member]`. By default they are equal.

    Returns:
        The score over the observed times; NaN if there is none.

    Examples:
        >>> from hydroda import scores
        >>> members, observed = [[1, 2, 3], [4, 5, 6]], [2, 7]
        >>> round(scores.missed_events(members, observed), 3)
        0.5
    """
    return MISSED_EVENTS(forecast, observed, weights)


def _has_spread(pairs: Pairs) -> Floats:
    members, _ = pairs.ordered
    return np.sign(members[:, -1] - members[:, 0]).astype(float)


WITH_SPREAD = mean_of(_has_spread)  # the share of the forecasts whose members differ


def _spread_and_error(pairs: Pairs) -> Floats:
    spread = pairs.variance * (1 + 1 / pairs.effective_size)
    return np.array([spread.sum(), np.square(pairs.mean - pairs.observed).sum()])


SPREAD_ERROR = AdditiveScore(
    _spread_and_error, lambda means: float(np.sqrt(means[0] / means[1])) if means[1] else np.nan
)


def spread_error(
    forecast: ArrayLike, observed: ArrayLike, weights: ArrayLike | None = None
) -> float:
    """Spread over error: the root of (n + 1)/n times the mean variance, over the mean's RMSE.

    From 0 to ∞; 1 is best, and less means too confident. Fortin et al. (2014).

    Args:
        forecast: The members X, as `[time, member]`.
        observed: o, as `[time]`, in the same unit; NaN where missing.
        weights: `[member]` or `[time, member]`. By default they are equal.

    Returns:
        The score over the observed times; NaN if there is none.

    Examples:
        >>> from hydroda import scores
        >>> members, observed = [[1, 2, 3], [4, 5, 6]], [2, 7]
        >>> round(scores.spread_error(members, observed), 3)
        0.816
    """
    return SPREAD_ERROR(forecast, observed, weights)


def uncertainty_range_formula(level: float) -> AdditiveScore:
    """`uncertainty_range` of the central interval with this probability."""
    tail = float(_tail_probability(level))
    return mean_of(lambda pairs: pairs.quantile(1 - tail) - pairs.quantile(tail))


def uncertainty_range(
    forecast: ArrayLike,
    observed: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    level: float = 0.9,
) -> float:
    """Uncertainty range: the mean distance from the 5th to the 95th percentile.

    From 0 to ∞, in the unit of the flow; lower is better only while coverage holds.
    Tran et al. (2020).

    Args:
        forecast: The members X, as `[time, member]`.
        observed: o, as `[time]`, in the same unit; NaN where missing.
        weights: `[member]` or `[time, member]`. By default they are equal.
        level: The probability of the central interval, between 0 and 1.

    Returns:
        The score over the observed times; NaN if there is none.

    Examples:
        >>> from hydroda import scores
        >>> members, observed = [[1, 2, 3], [4, 5, 6]], [2, 7]
        >>> round(scores.uncertainty_range(members, observed), 3)
        2.0
    """
    return uncertainty_range_formula(level)(forecast, observed, weights)
