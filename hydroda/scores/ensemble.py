"""Scores of a weighted ensemble."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hydroda.arrays import Floats
from hydroda.scores.pairs import Pairs


@dataclass(frozen=True)
class Averaged:
    """A score as a function of the means of some terms, so that it adds up over blocks of pairs.

    `total` sums the terms over the pairs; `finish` is given their means.
    """

    total: Callable[[Pairs], Floats]
    finish: Callable[[Floats], Any] = float

    def __call__(self, forecast: ArrayLike, observed: ArrayLike, weights: ArrayLike | None) -> Any:
        pairs = Pairs.checked(forecast, observed, weights)
        return self.finish(self.total(pairs) / len(pairs)) if len(pairs) else np.nan


def mean_of(term: Callable[[Pairs], Floats]) -> Averaged:
    return Averaged(lambda pairs: term(pairs).sum(axis=0))


CRPS = mean_of(lambda pairs: pairs.crps)


def crps(forecast: ArrayLike, observed: ArrayLike, weights: ArrayLike | None = None) -> float:
    """Continuous ranked probability score: the mean of E|X − o| − ½E|X − X′|.

    From 0 to ∞, in the unit of the flow; lower is better. For one member it is the MAE.
    Hersbach (2000); Gneiting and Raftery (2007).
    """
    return CRPS(forecast, observed, weights)


def skill(score: ArrayLike, reference: ArrayLike) -> Floats:
    """1 − score/reference, and NaN against a reference that makes no error."""
    return 1 - np.asarray(score) / np.where(np.asarray(reference) > 0, reference, np.nan)


def crpss(
    forecast: ArrayLike, observed: ArrayLike, reference: ArrayLike, weights: ArrayLike | None = None
) -> float:
    """CRPS skill score: 1 − CRPS / the CRPS of a reference; in a run, of the open loop.

    From −∞ to 1; higher is better, and 0 is no better than the reference.
    """
    return float(skill(crps(forecast, observed, weights), crps(reference, observed)))


def _fair(pairs: Pairs) -> Floats:
    """The CRPS is the mean of (|xᵢ − o| + |xⱼ − o| − |xᵢ − xⱼ|)/2 over all i and j, and the fair
    CRPS that over i ≠ j. No term is negative, whatever the weights.
    """
    errors = np.abs(pairs.forecast - pairs.observed[:, None])
    distinct = np.maximum(pairs.crps - pairs.average(errors * pairs.weights), 0)
    plain_share = np.maximum(2 - pairs.effective_size, 0)
    return distinct * pairs.bessel_correction + plain_share * pairs.crps


FAIR_CRPS = mean_of(_fair)


def fair_crps(forecast: ArrayLike, observed: ArrayLike, weights: ArrayLike | None = None) -> float:
    """Fair CRPS: the CRPS that an endless ensemble from the same source would be expected to get.

    From 0 to ∞, in the unit of the flow; lower is better. For one member it is the MAE.
    Members must be random draws: for evenly spaced quantiles it is too low. Ferro (2014).
    """
    return FAIR_CRPS(forecast, observed, weights)


def exceeding(threshold: Callable[[Pairs], float]) -> Averaged:
    def squared_error(pairs: Pairs) -> Floats:
        limit = np.float64(threshold(pairs))
        chance = pairs.average(pairs.forecast > limit) + 0 * pairs.mean
        return (chance - (pairs.observed > limit)) ** 2

    return mean_of(squared_error)


def brier(
    forecast: ArrayLike, observed: ArrayLike, weights: ArrayLike | None = None, *, threshold: float
) -> float:
    """Brier score: the mean squared error of the chance that the flow exceeds a threshold.

    From 0 to 1; lower is better. In a run, `brier_90` takes the 90th percentile of the
    calibration period's flows, and `brier_2.5mm` takes 2.5 mm per step. Brier (1950).
    """
    return exceeding(lambda _: threshold)(forecast, observed, weights)


def _log_density(pairs: Pairs, floor: float | None) -> Floats:
    """Of the observation, under Gaussian kernels with Silverman's bandwidth."""
    floor = max(pairs.climate.mean / 100, 1e-9) if floor is None else floor
    width = np.maximum(np.sqrt(pairs.variance) * (0.75 * pairs.effective_size) ** -0.2, floor)
    exponent = -0.5 * np.square((pairs.forecast - pairs.observed[:, None]) / width[:, None])
    with np.errstate(divide="ignore"):
        exponent += np.log(pairs.weights)
    top = exponent.max(axis=1)  # taken out, so that a far observation does not underflow
    mixture = top + np.log(np.exp(exponent - top[:, None]).sum(axis=1))
    return mixture - np.log(width * np.sqrt(2 * np.pi))


def ignorance(floor: float | None = None) -> Averaged:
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
    """
    return ignorance(bandwidth_floor)(forecast, observed, weights)


def scaled_density(floor: float | None = None) -> Averaged:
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
    """
    return scaled_density(bandwidth_floor)(forecast, observed, weights)
