"""Scores of a single series."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hydroda.arrays import Floats, Mask

Score = Callable[[ArrayLike, ArrayLike], Any]


def complete_pairs(simulated: ArrayLike, observed: ArrayLike) -> tuple[Floats, Floats, Mask]:
    """`simulated[time, member]` and `observed[time]` where the flow was seen, and where that is."""
    series, truth = np.asarray(simulated, dtype=float), np.asarray(observed, dtype=float)
    if truth.ndim != 1 or series.ndim not in (1, 2) or len(series) != len(truth):
        raise ValueError(
            "expected a forecast [time] or [time, member], and observed [time]; "
            f"found shapes {series.shape} and {truth.shape}"
        )
    batch = series[:, None] if series.ndim == 1 else series
    seen = ~np.isnan(truth)
    return (batch, truth, seen) if seen.all() else (batch[seen], truth[seen], seen)


def paired(formula: Callable[[Floats, Floats], Floats]) -> Score:
    """Give a formula complete pairs only, as `simulated[time, member]` and `observed[time, 1]`."""

    @wraps(formula)
    def score(simulated: ArrayLike, observed: ArrayLike) -> Any:
        batch, truth, _ = complete_pairs(simulated, observed)
        values = np.full(batch.shape[1], np.nan)
        if len(truth):
            with np.errstate(all="ignore"):
                values = formula(batch, truth[:, None])
            values = np.where(np.isfinite(values), values, np.nan)
        return float(values[0]) if np.ndim(simulated) == 1 else values

    return score


def at_known_peak(score: Score) -> Score:
    """NaN where the highest observed flow lies beside a gap, which may hide the crest.

    What is missing before the first observation, or after the last, is no gap.
    """

    @wraps(score)
    def checked(simulated: ArrayLike, observed: ArrayLike) -> Any:
        value = score(simulated, observed)
        flows = np.asarray(observed, dtype=float)
        steps = np.flatnonzero(~np.isnan(flows))
        top = int(flows[steps].argmax()) if len(steps) else 0
        return value * np.nan if (np.diff(steps[max(top - 1, 0) : top + 2]) > 1).any() else value

    return checked


def anomalies(series: Floats) -> Floats:
    """Departures from the mean; exactly zero for a constant series, whatever the rounding."""
    shifted = series - series[0]
    return shifted - shifted.mean(axis=0)


def mean_square(series: Floats) -> Floats:
    return np.einsum("tm,tm->m", series, series) / len(series)


def correlation_and_spread(simulated: Floats, observed: Floats) -> tuple[Floats, Floats]:
    """Pearson's r, and the ratio of the standard deviations."""
    simulated, observed = anomalies(simulated), anomalies(observed)
    sigma_s, sigma_o = np.sqrt(mean_square(simulated)), np.sqrt(mean_square(observed))
    covariance = np.einsum("tm,t->m", simulated, observed[:, 0]) / len(observed)
    return covariance / (sigma_s * sigma_o), sigma_s / sigma_o


@paired
def nse(simulated: Floats, observed: Floats) -> Floats:
    """Nash–Sutcliffe efficiency: 1 − Σ(s − o)² / Σ(o − ō)².

    From −∞ to 1; higher is better. Nash and Sutcliffe (1970).
    """
    return 1 - mean_square(simulated - observed) / mean_square(anomalies(observed))


@paired
def kge(simulated: Floats, observed: Floats) -> Floats:
    """Kling–Gupta efficiency: 1 − √[(r − 1)² + (σs/σo − 1)² + (s̄/ō − 1)²].

    From −∞ to 1; higher is better. Gupta et al. (2009).
    """
    r, alpha = correlation_and_spread(simulated, observed)
    beta = simulated.mean(axis=0) / observed.mean()
    return 1 - np.sqrt((r - 1) ** 2 + (alpha - 1) ** 2 + (beta - 1) ** 2)


@paired
def mae(simulated: Floats, observed: Floats) -> Floats:
    """Mean absolute error: the mean of |s − o|.

    From 0 to ∞, in the unit of the flow; lower is better.
    """
    return np.abs(simulated - observed).mean(axis=0)


@paired
def rmse(simulated: Floats, observed: Floats) -> Floats:
    """Root mean square error: the root of the mean of (s − o)².

    From 0 to ∞, in the unit of the flow; lower is better.
    """
    return np.sqrt(mean_square(simulated - observed))


@paired
def pbias(simulated: Floats, observed: Floats) -> Floats:
    """Percent bias: 100·Σ(s − o) / Σo, positive when there is too much water.

    From −100 to ∞; 0 is best.
    """
    return 100 * (simulated - observed).sum(axis=0) / observed.sum()


@paired
def kge2012(simulated: Floats, observed: Floats) -> Floats:
    """Modified Kling–Gupta efficiency: the KGE with the ratio of the coefficients of variation.

    From −∞ to 1; higher is better. Kling et al. (2012).
    """
    r, alpha = correlation_and_spread(simulated, observed)
    beta = simulated.mean(axis=0) / observed.mean()
    return 1 - np.sqrt((r - 1) ** 2 + (alpha / beta - 1) ** 2 + (beta - 1) ** 2)


@paired
def nse_l1(simulated: Floats, observed: Floats) -> Floats:
    """Efficiency on absolute errors: 1 − Σ|s − o| / Σ|o − ō|.

    From −∞ to 1; higher is better. Krause et al. (2005).
    """
    return 1 - np.abs(simulated - observed).sum(axis=0) / np.abs(anomalies(observed)).sum()


@paired
def mare(simulated: Floats, observed: Floats) -> Floats:
    """Mean absolute relative error: the mean of 100·|s − o|/o, over the flows above zero.

    From 0 to ∞, in percent; lower is better. Hernández and Liang (2018).
    """
    flowing = observed[:, 0] > 0
    return 100 * np.abs(simulated[flowing] / observed[flowing] - 1).sum(axis=0) / flowing.sum()


@paired
def nrmse(simulated: Floats, observed: Floats) -> Floats:
    """Normalised RMSE: 100·RMSE / (max o − min o).

    From 0 to ∞, in percent; lower is better. Curceac et al. (2020).
    """
    return 100 * np.sqrt(mean_square(simulated - observed)) / np.ptp(observed)


@paired
def agreement(simulated: Floats, observed: Floats) -> Floats:
    """Index of agreement: 1 − Σ(s − o)² / Σ(|s − ō| + |o − ō|)².

    From 0 to 1; higher is better. Willmott (1981).
    """
    potential = np.abs(simulated - observed.mean()) + np.abs(anomalies(observed))
    return 1 - mean_square(simulated - observed) / mean_square(potential)


@paired
def pearson(simulated: Floats, observed: Floats) -> Floats:
    """Pearson correlation: cov(s, o) / (σs·σo).

    From −1 to 1; higher is better.
    """
    return correlation_and_spread(simulated, observed)[0]


@paired
def alpha_nse(simulated: Floats, observed: Floats) -> Floats:
    """Variability term of the NSE: σs/σo.

    From 0 to ∞; 1 is best. Gupta et al. (2009).
    """
    return correlation_and_spread(simulated, observed)[1]


@paired
def beta_nse(simulated: Floats, observed: Floats) -> Floats:
    """Bias term of the NSE: (s̄ − ō)/σo.

    From −∞ to ∞; 0 is best. Gupta et al. (2009).
    """
    return (simulated - observed).mean(axis=0) / np.sqrt(mean_square(anomalies(observed)))


@paired
def relative_entropy(simulated: Floats, observed: Floats) -> Floats:
    """Relative entropy: ln(σo²/σs²) + σs²/σo² − 1 + (s̄ − ō)²/σo².

    From 0 to ∞; lower is better. As in Tran et al. (2020), which is twice the Kullback–Leibler
    divergence between normal distributions.
    """
    variance = mean_square(anomalies(observed))
    ratio = mean_square(anomalies(simulated)) / variance
    return ratio - 1 - np.log(ratio) + (simulated - observed).mean(axis=0) ** 2 / variance


@at_known_peak
@paired
def peak_error(simulated: Floats, observed: Floats) -> Floats:
    """Peak error: 100·|max s − max o| / max o.

    From 0 to ∞, in percent; lower is better. Undefined if max o lies beside a gap.
    Tran et al. (2020).
    """
    return 100 * np.abs(simulated.max(axis=0) / observed.max() - 1)


@paired
def volume_error(simulated: Floats, observed: Floats) -> Floats:
    """Volume error: 100·|Σs − Σo| / Σo.

    From 0 to ∞, in percent; lower is better. Tran et al. (2020).
    """
    return 100 * np.abs((simulated - observed).sum(axis=0) / observed.sum())


@at_known_peak
@paired
def error_at_peak(simulated: Floats, observed: Floats) -> Floats:
    """Error at the peak: |s − o| at the time of the highest observed flow.

    From 0 to ∞, in the unit of the flow; lower is better. Undefined if that time lies beside a
    gap. Tran et al. (2020).
    """
    return np.abs(simulated - observed)[observed.argmax()] + 0 * simulated.sum(axis=0)
