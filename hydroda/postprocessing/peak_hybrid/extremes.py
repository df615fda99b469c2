"""Peaks over a threshold: the generalised Pareto distribution and the conditional extreme model."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_smoothing_spline
from scipy.optimize import minimize_scalar
from scipy.special import boxcox1p, inv_boxcox1p

from hydroda.arrays import Floats, Ints, Mask

# Above this shape a GPD has no variance, and below its negative the likelihood is not regular.
_LARGEST_SHAPE = 0.5
_SPLINE_PENALTY = 1e-3  # on roughness, with the thresholds scaled to run from 0 to 1
_LARGEST_LAPLACE = 30  # exceeded with a probability of 5e-14


def decluster(above: Mask, run: int) -> Ints:
    """Group exceedances into events, by runs declustering.

    Args:
        above: Whether each step is above the threshold.
        run: How many steps below it end an event.

    Returns:
        Each step's event, from 0, and −1 where not `above`.
    """
    events = np.full(len(above), -1)
    (steps,) = above.nonzero()
    events[steps] = (np.diff(steps, prepend=-run - 1) > run).cumsum() - 1
    return events


def maxima(values: Floats, events: Ints) -> Floats:
    """The largest known value of each event.

    Args:
        values: `[step]`.
        events: From `decluster`.

    Returns:
        `[event]`; NaN for an event without a known value.
    """
    peaks = np.full(events.max() + 1, np.nan)
    np.fmax.at(peaks, events[events >= 0], values[events >= 0])
    return peaks


def _minimise(cost: Callable[[float], float], grid: Floats) -> float:
    """The least on a grid, refined between its neighbours."""
    best = int(np.argmin([cost(each) for each in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    return float(minimize_scalar(cost, bounds=bounds, method="bounded", options={"xatol": 1e-7}).x)


def fit_gpd(excesses: Floats) -> tuple[float, float]:
    """Fit a generalised Pareto distribution (GPD) by maximum likelihood (Grimshaw 1993).

    Args:
        excesses: How far each peak lies above the threshold.

    Returns:
        The scale and the shape, which stays above −1: below that the likelihood has no maximum.
    """
    largest = excesses.max()

    # The search is over ln(1 + largest·shape/scale), for which any value is feasible.
    def parameters(log_ratio: float) -> tuple[float, float]:
        ratio = (np.expm1(log_ratio) or 1e-12) / largest
        shape = float(np.log1p(ratio * excesses).mean())
        return shape / ratio, shape

    def cost(log_ratio: float) -> float:
        scale, shape = parameters(log_ratio)
        penalty = 1e3 * max(-1 - shape, 0)
        return np.log(scale) + shape + penalty  # the negative profile log-likelihood, less 1

    return parameters(_minimise(cost, np.linspace(-8, 12, 14)))


def fit_bounded_gpd(excesses: Floats) -> tuple[float, float]:
    """As `fit_gpd`, with the shape within ±0.5."""
    scale, shape = fit_gpd(excesses)
    if abs(shape) <= _LARGEST_SHAPE:
        return scale, shape
    shape = float(np.copysign(_LARGEST_SHAPE, shape))
    lowest = max(-shape * excesses.max(), 0)  # the support must hold every excess

    def cost(log_margin: float) -> float:
        scale = lowest + np.exp(log_margin)
        return float(np.log(scale) + (1 + 1 / shape) * np.log1p(shape * excesses / scale).mean())

    log_margins = np.log(excesses.max()) + np.linspace(-14, 1, 6)
    return lowest + np.exp(_minimise(cost, log_margins)), shape


def plateau(thresholds: Floats, estimates: Floats, length: int) -> tuple[int, Floats]:
    """Find where a smoothing spline of a parameter against the threshold changes least.

    Args:
        thresholds: In rising order.
        estimates: The parameter at each.
        length: How many intervals between thresholds a plateau spans.

    Returns:
        The index at which the plateau starts, and the spline at each threshold.
    """
    scaled = (thresholds - thresholds[0]) / np.ptp(thresholds)
    smooth = make_smoothing_spline(scaled, estimates, lam=_SPLINE_PENALTY)(scaled)
    total_variation = np.append(0, np.abs(np.diff(smooth)).cumsum())
    widths = thresholds[length:] - thresholds[:-length]
    rates = (total_variation[length:] - total_variation[:-length]) / widths
    return int(rates.argmin()), smooth


class Margin:
    """A marginal distribution: empirical up to a threshold, and generalised Pareto above it.

    The empirical part, the exceedance rate and the GPD all describe the steps of `sample`.

    Args:
        sample: Flows, `[step]`, without NaN.
        threshold: In their unit.
    """

    def __init__(self, sample: Floats, threshold: float) -> None:
        self.threshold = threshold
        self._exceedance_rate = float((sample > threshold).mean())
        self.scale, self.shape = fit_bounded_gpd(sample[sample > threshold] - threshold)
        self._sorted = np.sort(sample)

    def to_laplace(self, values: Floats) -> Floats:
        """The standard Laplace variates with the same probabilities as these flows."""
        ranks = self._sorted.searchsorted(values, side="right").clip(min=1)
        below = ranks / (len(self._sorted) + 1)
        excess = np.maximum(values - self.threshold, 0) / self.scale
        if self.shape < 0:  # stay inside the upper end point
            excess = np.minimum(excess, -(1 - 1e-9) / self.shape)
        in_tail = self._exceedance_rate / (1 + inv_boxcox1p(excess, self.shape))
        exceedance = np.where(values > self.threshold, in_tail, 1 - below)
        upper_half = -np.log(2 * np.maximum(exceedance, 1e-300))
        return np.where(exceedance < 0.5, upper_half, np.log(2 * (1 - exceedance)))

    def from_laplace(self, values: Floats) -> Floats:
        """The inverse of `to_laplace`."""
        tail = 0.5 * np.exp(-np.minimum(np.abs(values), _LARGEST_LAPLACE))
        exceedance = np.where(values > 0, tail, 1 - tail)
        size, rate = len(self._sorted), self._exceedance_rate
        body = np.interp((1 - exceedance) * (size + 1) - 1, np.arange(size), self._sorted)
        above = self.threshold + self.scale * boxcox1p(rate / exceedance - 1, self.shape)
        return np.where(exceedance < rate, above, np.minimum(body, self.threshold))


@dataclass(frozen=True)
class Dependence:
    """Y = α·x + x^β·Z for large x, on Laplace margins (Heffernan and Tawn 2004).

    Attributes:
        alpha: From −1 to 1.
        beta: Below 1.
        residuals: The fitted pairs' Z, which stand for its distribution.
    """

    alpha: float
    beta: float
    residuals: Floats

    @classmethod
    def fit(cls, x: Floats, y: Floats) -> "Dependence":
        """By the Gaussian working likelihood, in which α has a closed form for each β."""

        def given_beta(beta: float) -> "Dependence":
            u, v = x ** (1 - beta), y / x**beta
            alpha = float(np.clip((u - u.mean()) @ v / max(len(u) * u.var(), 1e-300), -1, 1))
            return cls(alpha, beta, v - alpha * u)

        def cost(beta: float) -> float:
            return np.log(given_beta(beta).residuals.std() + 1e-12) + beta * np.log(x).mean()

        return given_beta(_minimise(cost, np.linspace(-2, 0.999, 7)))

    def quantiles(self, x: Floats, levels: Floats) -> Floats:
        """The quantiles of Y at these probabilities, given each x: `[level, x]`."""
        return self.alpha * x + x**self.beta * np.quantile(self.residuals, levels)[:, None]
