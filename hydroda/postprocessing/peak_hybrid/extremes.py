"""Peaks over a threshold: the generalised Pareto distribution and the conditional extreme model."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_smoothing_spline
from scipy.optimize import minimize_scalar
from scipy.special import boxcox1p, inv_boxcox1p

from hydroda.arrays import Floats, Ints, Mask

# Above this shape a GPD has no variance, and below its negative the likelihood is not regular.
LARGEST_SHAPE = 0.5


def decluster(above: Mask, run: int) -> Ints:
    """Each step's event, from 0, and −1 where not `above`. `run` steps below end an event."""
    events = np.full(len(above), -1)
    (steps,) = above.nonzero()
    events[steps] = (np.diff(steps, prepend=-run - 1) > run).cumsum() - 1
    return events


def maxima(values: Floats, events: Ints) -> Floats:
    """The largest known value of each event, or NaN if it has none."""
    peaks = np.full(events.max() + 1, np.nan)
    np.fmax.at(peaks, events[events >= 0], values[events >= 0])
    return peaks


def _least(cost: Callable[[float], float], grid: Floats) -> float:
    """The least on a grid, refined between its neighbours."""
    best = int(np.argmin([cost(each) for each in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    return float(minimize_scalar(cost, bounds=bounds, method="bounded", options={"xatol": 1e-7}).x)


def fit_gpd(excesses: Floats) -> tuple[float, float]:
    """Scale and shape by maximum likelihood, which is a search over their ratio (Grimshaw 1993).

    The shape is kept above −1, below which the likelihood has no maximum.
    """
    top = excesses.max()

    def parameters(place: float) -> tuple[float, float]:
        ratio = (np.expm1(place) or 1e-12) / top
        shape = float(np.log1p(ratio * excesses).mean())
        return shape / ratio, shape

    def cost(place: float) -> float:
        scale, shape = parameters(place)
        return np.log(scale) + shape + 1e3 * max(-1 - shape, 0)

    return parameters(_least(cost, np.linspace(-8, 12, 14)))


def fit_bounded_gpd(excesses: Floats) -> tuple[float, float]:
    """Scale and shape by maximum likelihood, with the shape within ±`LARGEST_SHAPE`."""
    scale, shape = fit_gpd(excesses)
    if abs(shape) <= LARGEST_SHAPE:
        return scale, shape
    shape = float(np.copysign(LARGEST_SHAPE, shape))
    lowest = max(-shape * excesses.max(), 0)  # the support must hold every excess

    def cost(place: float) -> float:
        scale = lowest + np.exp(place)
        return float(np.log(scale) + (1 + 1 / shape) * np.log1p(shape * excesses / scale).mean())

    return lowest + np.exp(_least(cost, np.log(excesses.max()) + np.linspace(-14, 1, 6))), shape


def plateau(thresholds: Floats, estimates: Floats, length: int) -> tuple[int, Floats]:
    """Where a smoothing spline changes least over `length` steps, and the spline's values."""
    places = (thresholds - thresholds[0]) / np.ptp(thresholds)
    smooth = make_smoothing_spline(places, estimates, lam=1e-3)(places)
    travelled = np.append(0, np.abs(np.diff(smooth)).cumsum())
    widths = thresholds[length:] - thresholds[:-length]
    rates = (travelled[length:] - travelled[:-length]) / widths
    return int(rates.argmin()), smooth


class Margin:
    """To and from the Laplace scale: empirical up to `threshold`, and generalised Pareto above.

    The empirical part, the exceedance rate and the GPD all describe the steps of `sample`.
    """

    def __init__(self, sample: Floats, threshold: float) -> None:
        self.threshold = threshold
        self._rate = float((sample > threshold).mean())
        self.scale, self.shape = fit_bounded_gpd(sample[sample > threshold] - threshold)
        self._sorted = np.sort(sample)

    def to_laplace(self, values: Floats) -> Floats:
        ranks = self._sorted.searchsorted(values, side="right").clip(min=1)
        below = ranks / (len(self._sorted) + 1)
        excess = np.maximum(values - self.threshold, 0) / self.scale
        if self.shape < 0:
            excess = np.minimum(excess, -(1 - 1e-9) / self.shape)
        beyond = np.where(
            values > self.threshold, self._rate / (1 + inv_boxcox1p(excess, self.shape)), 1 - below
        )
        return np.where(
            beyond < 0.5, -np.log(2 * np.maximum(beyond, 1e-300)), np.log(2 * (1 - beyond))
        )

    def from_laplace(self, values: Floats) -> Floats:
        tail = 0.5 * np.exp(-np.minimum(np.abs(values), 30))
        beyond = np.where(values > 0, tail, 1 - tail)
        body = np.interp(
            (1 - beyond) * (len(self._sorted) + 1) - 1, np.arange(len(self._sorted)), self._sorted
        )
        above = self.threshold + self.scale * boxcox1p(self._rate / beyond - 1, self.shape)
        return np.where(beyond < self._rate, above, np.minimum(body, self.threshold))


@dataclass(frozen=True)
class Dependence:
    """Y = α·x + x^β·Z for large x, on Laplace margins (Heffernan and Tawn 2004)."""

    alpha: float
    beta: float
    residuals: Floats

    @classmethod
    def fit(cls, x: Floats, y: Floats) -> "Dependence":
        """By the Gaussian working likelihood, in which α has a closed form for each β."""

        def at(beta: float) -> "Dependence":
            u, v = x ** (1 - beta), y / x**beta
            alpha = float(np.clip((u - u.mean()) @ v / max(len(u) * u.var(), 1e-300), -1, 1))
            return cls(alpha, beta, v - alpha * u)

        def cost(beta: float) -> float:
            return np.log(at(beta).residuals.std() + 1e-12) + beta * np.log(x).mean()

        return at(_least(cost, np.linspace(-2, 0.999, 7)))

    def quantiles(self, x: Floats, levels: Floats) -> Floats:
        """`[level, x]`"""
        return self.alpha * x + x**self.beta * np.quantile(self.residuals, levels)[:, None]
