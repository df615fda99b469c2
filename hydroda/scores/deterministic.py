"""Scores of a single series."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hydroda.arrays import Floats

Score = Callable[[ArrayLike, ArrayLike], Any]


def paired(formula: Callable[[Floats, Floats], Floats]) -> Score:
    """Give a formula complete pairs only, as `simulated[time, member]` and `observed[time, 1]`."""

    @wraps(formula)
    def score(simulated: ArrayLike, observed: ArrayLike) -> Any:
        series, truth = np.asarray(simulated, dtype=float), np.asarray(observed, dtype=float)
        if truth.ndim != 1 or series.ndim not in (1, 2) or len(series) != len(truth):
            raise ValueError(
                f"expected simulated[time] or [time, member], and observed[time]; "
                f"found shapes {series.shape} and {truth.shape}"
            )
        batch = series[:, None] if series.ndim == 1 else series
        if (missing := np.isnan(truth)).any():
            batch, truth = batch[~missing], truth[~missing]
        values = np.full(batch.shape[1], np.nan)
        if len(truth):
            with np.errstate(all="ignore"):
                values = formula(batch, truth[:, None])
            values = np.where(np.isfinite(values), values, np.nan)
        return float(values[0]) if series.ndim == 1 else values

    return score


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
