"""Scores of a single series.

Each passes its formula to `_evaluate`, which checks the arrays and leaves out the times without an
observation. A formula is given `s[time, member]` and `o[time, 1]`, and returns `[member]`.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from hydroda.arrays import Floats
from hydroda.scores.pairs import complete_pairs, nan_unless_finite


def nse(simulated: ArrayLike, observed: ArrayLike) -> float | Floats:
    """Nash–Sutcliffe efficiency: 1 − Σ(s − o)² / Σ(o − ō)².

    From −∞ to 1; higher is better. Nash and Sutcliffe (1970).

    Args:
        simulated: s, as `[time]`, or as `[time, member]` to score each member.
        observed: o, as `[time]`, in the same unit; NaN where missing.

    Returns:
        A number, or one for each member; NaN where it is not defined.

    Examples:
        >>> from hydroda import scores
        >>> round(scores.nse([2, 2, 4, 6], [1, 2, 4, 5]), 3)
        0.8
    """

    def formula(s: Floats, o: Floats) -> Floats:
        return 1 - _mean_square(s - o) / _mean_square(_anomalies(o))

    return _evaluate(formula, simulated, observed)


def kge(simulated: ArrayLike, observed: ArrayLike) -> float | Floats:
    """Kling–Gupta efficiency: 1 − √[(r − 1)² + (σs/σo − 1)² + (s̄/ō − 1)²].

    From −∞ to 1; higher is better. Gupta et al. (2009).

    Args:
        simulated: s, as `[time]`, or as `[time, member]` to score each member.
        observed: o, as `[time]`, in the same unit; NaN where missing.

    Returns:
        A number, or one for each member; NaN where it is not defined.

    Examples:
        >>> from hydroda import scores
        >>> round(scores.kge([2, 2, 4, 6], [1, 2, 4, 5]), 3)
        0.82
    """

    def formula(s: Floats, o: Floats) -> Floats:
        r, alpha = _correlation_and_spread(s, o)
        beta = s.mean(axis=0) / o.mean()
        return 1 - np.sqrt((r - 1) ** 2 + (alpha - 1) ** 2 + (beta - 1) ** 2)

    return _evaluate(formula, simulated, observed)


def mae(simulated: ArrayLike, observed: ArrayLike) -> float | Floats:
    """Mean absolute error: the mean of |s − o|.

    From 0 to ∞, in the unit of the flow; lower is better.

    Args:
        simulated: s, as `[time]`, or as `[time, member]` to score each member.
        observed: o, as `[time]`, in the same unit; NaN where missing.

    Returns:
        A number, or one for each member; NaN where it is not defined.

    References:
        Willmott and Matsuura (2005).

    Examples:
        >>> from hydroda import scores
        >>> round(scores.mae([2, 2, 4, 6], [1, 2, 4, 5]), 3)
        0.5
    """
    return _evaluate(lambda s, o: np.abs(s - o).mean(axis=0), simulated, observed)


def rmse(simulated: ArrayLike, observed: ArrayLike) -> float | Floats:
    """Root mean square error: the root of the mean of (s − o)².

    From 0 to ∞, in the unit of the flow; lower is better.

    Args:
        simulated: s, as `[time]`, or as `[time, member]` to score each member.
        observed: o, as `[time]`, in the same unit; NaN where missing.

    Returns:
        A number, or one for each member; NaN where it is not defined.

    References:
        Willmott and Matsuura (2005).

    Examples:
        >>> from hydroda import scores
        >>> round(scores.rmse([2, 2, 4, 6], [1, 2, 4, 5]), 3)
        0.707
    """
    return _evaluate(lambda s, o: np.sqrt(_mean_square(s - o)), simulated, observed)


def pbias(simulated: ArrayLike, observed: ArrayLike) -> float | Floats:
    """Percent bias: 100·Σ(s − o) / Σo, positive when there is too much water.

    From −100 to ∞; 0 is best.

    Args:
        simulated: s, as `[time]`, or as `[time, member]` to score each member.
        observed: o, as `[time]`, in the same unit; NaN where missing.

    Returns:
        A number, or one for each member; NaN where it is not defined.

    References:
        Yapo et al. (1996). Some authors give it the opposite sign.

    Examples:
        >>> from hydroda import scores
        >>> round(scores.pbias([2, 2, 4, 6], [1, 2, 4, 5]), 3)
        16.667
    """
    return _evaluate(lambda s, o: 100 * (s - o).sum(axis=0) / o.sum(), simulated, observed)


def kge2012(simulated: ArrayLike, observed: ArrayLike) -> float | Floats:
    """Modified Kling–Gupta efficiency: the KGE with the ratio of the coefficients of variation.

    From −∞ to 1; higher is better. Kling et al. (2012).

    Args:
        simulated: s, as `[time]`, or as `[time, member]` to score each member.
        observed: o, as `[time]`, in the same unit; NaN where missing.

    Returns:
        A number, or one for each member; NaN where it is not defined.

    Examples:
        >>> from hydroda import scores
        >>> round(scores.kge2012([2, 2, 4, 6], [1, 2, 4, 5]), 3)
        0.8
    """

    def formula(s: Floats, o: Floats) -> Floats:
        r, alpha = _correlation_and_spread(s, o)
        beta = s.mean(axis=0) / o.mean()
        return 1 - np.sqrt((r - 1) ** 2 + (alpha / beta - 1) ** 2 + (beta - 1) ** 2)

    return _evaluate(formula, simulated, observed)


def nse_l1(simulated: ArrayLike, observed: ArrayLike) -> float | Floats:
    """Efficiency on absolute errors: 1 − Σ|s − o| / Σ|o − ō|.

    From −∞ to 1; higher is better. Krause et al. (2005).

    Args:
        simulated: s, as `[time]`, or as `[time, member]` to score each member.
        observed: o, as `[time]`, in the same unit; NaN where missing.

    Returns:
        A number, or one for each member; NaN where it is not defined.

    Examples:
        >>> from hydroda import scores
        >>> round(scores.nse_l1([2, 2, 4, 6], [1, 2, 4, 5]), 3)
        0.667
    """

    def formula(s: Floats, o: Floats) -> Floats:
        return 1 - np.abs(s - o).sum(axis=0) / np.abs(_anomalies(o)).sum()

    return _evaluate(formula, simulated, observed)


def mare(simulated: ArrayLike, observed: ArrayLike) -> float | Floats:
    """Mean absolute relative error: the mean of 100·|s − o|/o, over the flows above zero.

    From 0 to ∞, in percent; lower is better. Hernández and Liang (2018).

    Args:
        simulated: s, as `[time]`, or as `[time, member]` to score each member.
        observed: o, as `[time]`, in the same unit; NaN where missing.

    Returns:
        A number, or one for each member; NaN where it is not defined.

    Examples:
        >>> from hydroda import scores
        >>> round(scores.mare([2, 2, 4, 6], [1, 2, 4, 5]), 3)
        30.0
    """

    def formula(s: Floats, o: Floats) -> Floats:
        flowing = o[:, 0] > 0
        return 100 * np.abs(s[flowing] / o[flowing] - 1).sum(axis=0) / flowing.sum()

    return _evaluate(formula, simulated, observed)


def nrmse(simulated: ArrayLike, observed: ArrayLike) -> float | Floats:
    """Normalised RMSE: 100·RMSE / (max o − min o).

    From 0 to ∞, in percent; lower is better. Curceac et al. (2020).

    Args:
        simulated: s, as `[time]`, or as `[time, member]` to score each member.
        observed: o, as `[time]`, in the same unit; NaN where missing.

    Returns:
        A number, or one for each member; NaN where it is not defined.

    Examples:
        >>> from hydroda import scores
        >>> round(scores.nrmse([2, 2, 4, 6], [1, 2, 4, 5]), 3)
        17.678
    """

    def formula(s: Floats, o: Floats) -> Floats:
        return 100 * np.sqrt(_mean_square(s - o)) / np.ptp(o)

    return _evaluate(formula, simulated, observed)


def agreement(simulated: ArrayLike, observed: ArrayLike) -> float | Floats:
    """Index of agreement: 1 − Σ(s − o)² / Σ(|s − ō| + |o − ō|)².

    From 0 to 1; higher is better. Willmott (1981).

    Args:
        simulated: s, as `[time]`, or as `[time, member]` to score each member.
        observed: o, as `[time]`, in the same unit; NaN where missing.

    Returns:
        A number, or one for each member; NaN where it is not defined.

    Examples:
        >>> from hydroda import scores
        >>> round(scores.agreement([2, 2, 4, 6], [1, 2, 4, 5]), 3)
        0.952
    """

    def formula(s: Floats, o: Floats) -> Floats:
        potential = np.abs(s - o.mean()) + np.abs(_anomalies(o))
        return 1 - _mean_square(s - o) / _mean_square(potential)

    return _evaluate(formula, simulated, observed)


def pearson(simulated: ArrayLike, observed: ArrayLike) -> float | Floats:
    """Pearson correlation: cov(s, o) / (σs·σo).

    From −1 to 1; higher is better.

    Args:
        simulated: s, as `[time]`, or as `[time, member]` to score each member.
        observed: o, as `[time]`, in the same unit; NaN where missing.

    Returns:
        A number, or one for each member; NaN where it is not defined.

    References:
        Pearson (1895).

    Examples:
        >>> from hydroda import scores
        >>> round(scores.pearson([2, 2, 4, 6], [1, 2, 4, 5]), 3)
        0.953
    """
    return _evaluate(lambda s, o: _correlation_and_spread(s, o)[0], simulated, observed)


def alpha_nse(simulated: ArrayLike, observed: ArrayLike) -> float | Floats:
    """Variability term of the NSE: σs/σo.

    From 0 to ∞; 1 is best. Gupta et al. (2009).

    Args:
        simulated: s, as `[time]`, or as `[time, member]` to score each member.
        observed: o, as `[time]`, in the same unit; NaN where missing.

    Returns:
        A number, or one for each member; NaN where it is not defined.

    Examples:
        >>> from hydroda import scores
        >>> round(scores.alpha_nse([2, 2, 4, 6], [1, 2, 4, 5]), 3)
        1.049
    """
    return _evaluate(lambda s, o: _correlation_and_spread(s, o)[1], simulated, observed)


def beta_nse(simulated: ArrayLike, observed: ArrayLike) -> float | Floats:
    """Bias term of the NSE: (s̄ − ō)/σo.

    From −∞ to ∞; 0 is best. Gupta et al. (2009).

    Args:
        simulated: s, as `[time]`, or as `[time, member]` to score each member.
        observed: o, as `[time]`, in the same unit; NaN where missing.

    Returns:
        A number, or one for each member; NaN where it is not defined.

    Examples:
        >>> from hydroda import scores
        >>> round(scores.beta_nse([2, 2, 4, 6], [1, 2, 4, 5]), 3)
        0.316
    """

    def formula(s: Floats, o: Floats) -> Floats:
        return (s - o).mean(axis=0) / np.sqrt(_mean_square(_anomalies(o)))

    return _evaluate(formula, simulated, observed)


def relative_entropy(simulated: ArrayLike, observed: ArrayLike) -> float | Floats:
    """Relative entropy: ln(σo²/σs²) + σs²/σo² − 1 + (s̄ − ō)²/σo².

    From 0 to ∞; lower is better. As in Tran et al. (2020), which is twice the Kullback–Leibler
    divergence between normal distributions.

    Args:
        simulated: s, as `[time]`, or as `[time, member]` to score each member.
        observed: o, as `[time]`, in the same unit; NaN where missing.

    Returns:
        A number, or one for each member; NaN where it is not defined.

    Examples:
        >>> from hydroda import scores
        >>> round(scores.relative_entropy([2, 2, 4, 6], [1, 2, 4, 5]), 3)
        0.105
    """

    def formula(s: Floats, o: Floats) -> Floats:
        variance = _mean_square(_anomalies(o))
        ratio = _mean_square(_anomalies(s)) / variance
        return ratio - 1 - np.log(ratio) + (s - o).mean(axis=0) ** 2 / variance

    return _evaluate(formula, simulated, observed)


def peak_error(simulated: ArrayLike, observed: ArrayLike) -> float | Floats:
    """Peak error: 100·|max s − max o| / max o.

    From 0 to ∞, in percent; lower is better. Undefined if max o lies beside a gap.
    Tran et al. (2020).

    Args:
        simulated: s, as `[time]`, or as `[time, member]` to score each member.
        observed: o, as `[time]`, in the same unit; NaN where missing.

    Returns:
        A number, or one for each member; NaN where it is not defined.

    Examples:
        >>> from hydroda import scores
        >>> round(scores.peak_error([2, 2, 4, 6], [1, 2, 4, 5]), 3)
        20.0
    """

    def formula(s: Floats, o: Floats) -> Floats:
        return 100 * np.abs(s.max(axis=0) / o.max() - 1)

    return _evaluate_at_peak(formula, simulated, observed)


def volume_error(simulated: ArrayLike, observed: ArrayLike) -> float | Floats:
    """Volume error: 100·|Σs − Σo| / Σo.

    From 0 to ∞, in percent; lower is better. Tran et al. (2020).

    Args:
        simulated: s, as `[time]`, or as `[time, member]` to score each member.
        observed: o, as `[time]`, in the same unit; NaN where missing.

    Returns:
        A number, or one for each member; NaN where it is not defined.

    Examples:
        >>> from hydroda import scores
        >>> round(scores.volume_error([2, 2, 4, 6], [1, 2, 4, 5]), 3)
        16.667
    """
    return _evaluate(lambda s, o: 100 * np.abs((s - o).sum(axis=0) / o.sum()), simulated, observed)


def error_at_peak(simulated: ArrayLike, observed: ArrayLike) -> float | Floats:
    """Error at the peak: |s − o| at the time of the highest observed flow.

    From 0 to ∞, in the unit of the flow; lower is better. Undefined if that time lies beside a
    gap. Tran et al. (2020).

    Args:
        simulated: s, as `[time]`, or as `[time, member]` to score each member.
        observed: o, as `[time]`, in the same unit; NaN where missing.

    Returns:
        A number, or one for each member; NaN where it is not defined.

    Examples:
        >>> from hydroda import scores
        >>> round(scores.error_at_peak([2, 2, 4, 6], [1, 2, 4, 5]), 3)
        1.0
    """

    def formula(s: Floats, o: Floats) -> Floats:
        return nan_unless_finite(s.sum(axis=0), np.abs(s - o)[o.argmax()])

    return _evaluate_at_peak(formula, simulated, observed)


def _evaluate(
    formula: Callable[[Floats, Floats], Floats], simulated: ArrayLike, observed: ArrayLike
) -> float | Floats:
    s, o, _ = complete_pairs(simulated, observed)
    values = np.full(s.shape[1], np.nan)
    if len(o):
        with np.errstate(all="ignore"):
            values = formula(s, o[:, None])
        values = np.where(np.isfinite(values), values, np.nan)
    return float(values[0]) if np.ndim(simulated) == 1 else values


def _evaluate_at_peak(
    formula: Callable[[Floats, Floats], Floats], simulated: ArrayLike, observed: ArrayLike
) -> float | Floats:
    """NaN where the highest observed flow lies beside a gap, which may hide the crest.

    What is missing before the first observation, or after the last, is no gap.
    """
    value = _evaluate(formula, simulated, observed)
    flows = np.asarray(observed, dtype=float)
    steps = np.flatnonzero(~np.isnan(flows))
    peak = int(flows[steps].argmax()) if len(steps) else 0
    beside_gap = (np.diff(steps[max(peak - 1, 0) : peak + 2]) > 1).any()
    return value * np.nan if beside_gap else value


def _anomalies(series: Floats) -> Floats:
    """Departures from the mean; exactly zero for a constant series, whatever the rounding."""
    shifted = series - series[0]
    return shifted - shifted.mean(axis=0)


def _mean_square(series: Floats) -> Floats:
    return np.einsum("tm,tm->m", series, series) / len(series)


def _correlation_and_spread(s: Floats, o: Floats) -> tuple[Floats, Floats]:
    """Pearson's r, and the ratio of the standard deviations."""
    s, o = _anomalies(s), _anomalies(o)
    sigma_s, sigma_o = np.sqrt(_mean_square(s)), np.sqrt(_mean_square(o))
    covariance = np.einsum("tm,t->m", s, o[:, 0]) / len(o)
    return covariance / (sigma_s * sigma_o), sigma_s / sigma_o
