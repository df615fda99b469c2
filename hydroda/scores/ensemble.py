"""Scores of a weighted ensemble."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hydroda.arrays import Floats
from hydroda.scores.pairs import Pairs, nan_unless_finite


@dataclass(frozen=True)
class AdditiveScore:
    """A score that is a function of means over pairs, so that a run can add it up block by block.

    Calling it scores a user's forecast, observations and weights.

    Attributes:
        total: Sums one or more terms over some pairs.
        finish: Makes the score of those terms' means.
    """

    total: Callable[[Pairs], Floats]
    finish: Callable[[Floats], Any] = float

    def __call__(self, forecast: ArrayLike, observed: ArrayLike, weights: ArrayLike | None) -> Any:
        pairs = Pairs.checked(forecast, observed, weights)
        return self.finish(self.total(pairs) / len(pairs)) if len(pairs) else np.nan


def mean_of(term: Callable[[Pairs], Floats]) -> AdditiveScore:
    """The score that is the mean of `term`, which gives a value for each pair."""
    return AdditiveScore(lambda pairs: term(pairs).sum(axis=0))


CRPS = mean_of(lambda pairs: pairs.crps)


def crps(forecast: ArrayLike, observed: ArrayLike, weights: ArrayLike | None = None) -> float:
    """Continuous ranked probability score: the mean of E|X − o| − ½E|X − X′|.

    From 0 to ∞, in the unit of the flow; lower is better. For one member it is the MAE.
    Hersbach (2000); Gneiting and Raftery (2007).

    Args:
        forecast: The members X, as `[time, member]`.
        observed: o, as `[time]`, in the same unit; NaN where missing.
        weights: `[member]` or `[time, member]`. By default they are equal.

    Returns:
        The score over the observed times; NaN if there is none.

    Examples:
        >>> from hydroda import scores
        >>> members, observed = [[1, 2, 3], [4, 5, 6]], [2, 7]
        >>> round(scores.crps(members, observed), 3)
        0.889
    """
    return CRPS(forecast, observed, weights)


def skill(score: ArrayLike, reference: ArrayLike) -> Floats:
    """A skill score, for a score whose best value is zero.

    Args:
        score: Of the forecast.
        reference: The same score of the reference forecast.

    Returns:
        1 − score/reference, and NaN against a reference that makes no error.
    """
    return 1 - np.asarray(score) / np.where(np.asarray(reference) > 0, reference, np.nan)


def crpss(
    forecast: ArrayLike, observed: ArrayLike, reference: ArrayLike, weights: ArrayLike | None = None
) -> float:
    """CRPS skill score: 1 − CRPS / the CRPS of a reference; in a run, of the open loop.

    From −∞ to 1; higher is better, and 0 is no better than the reference.

    Args:
        forecast: The members X, as `[time, member]`.
        observed: o, as `[time]`, in the same unit; NaN where missing.
        reference: The forecast to beat, `[time]` or `[time, member]`, with equal weights.
        weights: Of `forecast`, as `[member]` or `[time, member]`. By default they are equal.

    Returns:
        The skill over the observed times; NaN if the reference makes no error.

    References:
        Wilks (1995).

    Examples:
        >>> from hydroda import scores
        >>> members, observed = [[1, 2, 3], [4, 5, 6]], [2, 7]
        >>> round(scores.crpss(members, observed, reference=[4, 5]), 3)
        0.556
    """
    return float(skill(crps(forecast, observed, weights), crps(reference, observed)))


def _fair_crps(pairs: Pairs) -> Floats:
    """The CRPS is the mean of (|xᵢ − o| + |xⱼ − o| − |xᵢ − xⱼ|)/2 over all i and j, and the fair
    CRPS that over i ≠ j. No term is negative, whatever the weights.
    """
    errors = np.abs(pairs.forecast - pairs.observed[:, None])
    distinct = np.maximum(pairs.crps - pairs.average(errors * pairs.weights), 0)
    # As the effective size falls from 2 to 1, the score turns into the plain CRPS.
    plain_share = np.maximum(2 - pairs.effective_size, 0)
    return distinct * pairs.bessel_correction + plain_share * pairs.crps


FAIR_CRPS = mean_of(_fair_crps)


def fair_crps(forecast: ArrayLike, observed: ArrayLike, weights: ArrayLike | None = None) -> float:
    """Fair CRPS: the CRPS that an endless ensemble from the same source would be expected to get.

    From 0 to ∞, in the unit of the flow; lower is better. For one member it is the MAE.
    Members must be random draws: for evenly spaced quantiles it is too low. Ferro (2014).

    Args:
        forecast: The members X, as `[time, member]`.
        observed: o, as `[time]`, in the same unit; NaN where missing.
        weights: `[member]` or `[time, member]`. By default they are equal.

    Returns:
        The score over the observed times; NaN if there is none.

    Examples:
        >>> from hydroda import scores
        >>> members, observed = [[1, 2, 3], [4, 5, 6]], [2, 7]
        >>> round(scores.fair_crps(members, observed), 3)
        0.667
    """
    return FAIR_CRPS(forecast, observed, weights)


def brier_formula(threshold: Callable[[Pairs], float]) -> AdditiveScore:
    """`brier`, at a threshold that may depend on the pairs' climatology."""

    def squared_error(pairs: Pairs) -> Floats:
        limit = np.float64(threshold(pairs))
        chance = nan_unless_finite(pairs.mean, pairs.average(pairs.forecast > limit))
        return (chance - (pairs.observed > limit)) ** 2

    return mean_of(squared_error)


def brier(
    forecast: ArrayLike, observed: ArrayLike, weights: ArrayLike | None = None, *, threshold: float
) -> float:
    """Brier score: the mean squared error of the chance that the flow exceeds a threshold.

    From 0 to 1; lower is better. In a run, `brier_90` takes the 90th percentile of the
    calibration period's flows, and `brier_2.5mm` takes 2.5 mm per step. Brier (1950).

    Args:
        forecast: The members X, as `[time, member]`.
        observed: o, as `[time]`, in the same unit; NaN where missing.
        weights: `[member]` or `[time, member]`. By default they are equal.
        threshold: In the unit of the flow.

    Returns:
        The score over the observed times; NaN if there is none.

    Examples:
        >>> from hydroda import scores
        >>> members, observed = [[1, 2, 3], [4, 5, 6]], [2, 7]
        >>> round(scores.brier(members, observed, threshold=4.5), 3)
        0.056
    """
    return brier_formula(lambda _: threshold)(forecast, observed, weights)


def _log_density(pairs: Pairs, floor: float | None) -> Floats:
    """Of the observation, under Gaussian kernels with Silverman's bandwidth."""
    floor = max(pairs.climatology.mean / 100, 1e-9) if floor is None else floor
    silverman = np.sqrt(pairs.variance) * (0.75 * pairs.effective_size) ** -0.2  # σ·(3n/4)^(−1/5)
    bandwidth = np.maximum(silverman, floor)
    exponent = -0.5 * np.square((pairs.forecast - pairs.observed[:, None]) / bandwidth[:, None])
    with np.errstate(divide="ignore"):
        exponent += np.log(pairs.weights)
    largest = exponent.max(axis=1)  # taken out, so that a far observation does not underflow
    log_sum = largest + np.log(np.exp(exponent - largest[:, None]).sum(axis=1))
    return log_sum - np.log(bandwidth * np.sqrt(2 * np.pi))


def log_score_formula(floor: float | None = None) -> AdditiveScore:
    """`log_score`, with this least bandwidth."""
    return mean_of(lambda pairs: -_log_density(pairs, floor))


def log_score(
    forecast: ArrayLike,
    observed: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    bandwidth_floor: float | None = None,
) -> float:
    """Logarithmic score: the mean of −ln f(o), with f a Gaussian kernel density of the members.

    From −∞ to ∞; lower is better. The bandwidth is Silverman's, and at least 1 % of the mean
    observed flow (in a run, of the calibration period). Good (1952).

    Args:
        forecast: The members X, as `[time, member]`.
        observed: o, as `[time]`, in the same unit; NaN where missing.
        weights: `[member]` or `[time, member]`. By default they are equal.
        bandwidth_floor: The least bandwidth, in the unit of the flow. By default, 1 % of the mean
            observed flow.

    Returns:
        The score over the observed times; NaN if there is none.

    Examples:
        >>> from hydroda import scores
        >>> members, observed = [[1, 2, 3], [4, 5, 6]], [2, 7]
        >>> round(scores.log_score(members, observed), 3)
        1.793
    """
    return log_score_formula(bandwidth_floor)(forecast, observed, weights)


def density_formula(floor: float | None = None) -> AdditiveScore:
    """`density`, with this least bandwidth."""
    return mean_of(lambda pairs: np.exp(_log_density(pairs, floor)) * np.sqrt(pairs.variance))


def density(
    forecast: ArrayLike,
    observed: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    bandwidth_floor: float | None = None,
) -> float:
    """Normalised density: the mean of f(o)·σ, with the log score's f and the ensemble's σ.

    From 0 up; higher is better. Hernández and Liang (2018).

    Args:
        forecast: The members X, as `[time, member]`.
        observed: o, as `[time]`, in the same unit; NaN where missing.
        weights: `[member]` or `[time, member]`. By default they are equal.
        bandwidth_floor: The least bandwidth, in the unit of the flow. By default, 1 % of the mean
            observed flow.

    Returns:
        The score over the observed times; NaN if there is none.

    Examples:
        >>> from hydroda import scores
        >>> members, observed = [[1, 2, 3], [4, 5, 6]], [2, 7]
        >>> round(scores.density(members, observed), 3)
        0.201
    """
    return density_formula(bandwidth_floor)(forecast, observed, weights)
