"""Weighted ensembles beside their observations, with the work that scores share done once."""

from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike

from hydroda.arrays import Floats
from hydroda.compiled import reduction
from hydroda.scores.deterministic import complete_pairs

# Cumulated weights that should equal a probability may miss it by rounding.
ROUNDING = 1e-9


class Climate:
    """The usual flows of a river, which give some scores a threshold or a scale."""

    def __init__(self, flows: Floats) -> None:
        self._flows = flows
        self.quantile = cache(lambda level: float(np.nanquantile(flows, level)))

    @cached_property
    def mean(self) -> float:
        return float(np.nanmean(self._flows))


class Pairs:
    """`forecast[pair, member]`, `observed[pair]` and weights that sum to one for each pair.

    Equal weights are held as a single row. Without a `climate`, these observations make it.
    """

    def __init__(
        self,
        forecast: Floats,
        observed: Floats,
        weights: Floats | None = None,
        climate: Climate | None = None,
    ) -> None:
        self.forecast = forecast
        self.observed = np.ascontiguousarray(observed)
        self.climate = climate or Climate(observed)
        self.members = forecast.shape[1]
        self.equal = weights is None or bool((weights == weights[:, :1]).all())
        if weights is None or self.equal:
            self.weights: Floats = np.full((1, self.members), 1 / self.members)
        else:
            self.weights = weights / weights.sum(axis=1, keepdims=True)

    def __len__(self) -> int:
        return len(self.observed)

    @classmethod
    def checked(
        cls, forecast: ArrayLike, observed: ArrayLike, weights: ArrayLike | None
    ) -> "Pairs":
        """From a user's arrays, without the pairs that have no observation."""
        members, truth, seen = complete_pairs(forecast, observed)
        shape = (len(seen), members.shape[1])
        if not shape[1]:
            raise ValueError("the forecast has no members")
        if weights is None:
            return cls(members, truth)
        mass = np.asarray(weights, dtype=float)
        if mass.shape not in (shape, shape[1:]):
            raise ValueError(f"weights of shape {mass.shape} do not fit a forecast of {shape}")
        mass = np.broadcast_to(mass, shape)[seen]
        if not (np.isfinite(mass).all() and (mass >= 0).all() and mass.any(axis=1).all()):
            raise ValueError("weights must be finite, not negative, and not all zero")
        return cls(members, truth, mass)

    def average(self, values: np.ndarray) -> Floats:
        """The weighted mean over members of `values[pair, member]`."""
        if self.equal:
            return values.mean(axis=1, dtype=float)
        return np.einsum("pm,pm->p", values, self.weights)

    @cached_property
    def mean(self) -> Floats:
        return self.average(self.forecast)

    @cached_property
    def effective_size(self) -> Floats:
        """How many equally weighted members would hold as much."""
        return 1 / np.square(self.weights).sum(axis=1)

    @cached_property
    def bessel_correction(self) -> Floats:
        """n/(n − 1) for the effective size n. Below two members it falls back to 1, since it
        would otherwise make up for any weight, however small.
        """
        return self.effective_size / np.maximum(self.effective_size - 1, 1)

    @cached_property
    def variance(self) -> Floats:
        """Unbiased from two effective members up; zero where one member holds all the weight."""
        return self.average(np.square(self.forecast - self.mean[:, None])) * self.bessel_correction

    def quantile(self, level: float) -> Floats:
        """The lowest member at which the cumulated weight reaches `level`."""
        members, weights = self.ordered
        index = (weights.cumsum(axis=1) < level - ROUNDING).sum(axis=1)
        return members[np.arange(len(members)), index] + 0 * self.mean

    @cached_property
    def ordered(self) -> tuple[Floats, Floats]:
        """The members in rising order, and their weights."""
        if self.equal:
            return np.sort(self.forecast, axis=1), self.weights
        order = np.argsort(self.forecast, axis=1)
        members = np.take_along_axis(self.forecast, order, axis=1)
        return members, np.take_along_axis(self.weights, order, axis=1)

    @cached_property
    def crps(self) -> Floats:
        """E|X − o| − ½E|X − X′| for each pair."""
        members, weights = self.ordered
        leverage = weights * (2 * weights.cumsum(axis=1) - weights - 1)
        error, dispersion = _error_and_dispersion(members, self.observed, weights, leverage)
        return np.maximum(error - dispersion, 0)

    @cached_property
    def position(self) -> tuple[Floats, Floats]:
        """The probability below the observation, and the probability up to and including it."""
        observed = self.observed[:, None]
        broken = 0 * self.mean  # carries a NaN member through the comparisons
        below, up_to = self.forecast < observed, self.forecast <= observed
        return self.average(below) + broken, self.average(up_to) + broken


@reduction
def _error_and_dispersion(
    members: Floats, observed: Floats, weights: Floats, leverage: Floats
) -> tuple[Floats, Floats]:
    errors, dispersions = np.empty(len(members)), np.empty(len(members))
    for pair in range(len(members)):
        row = min(pair, len(weights) - 1)
        error, dispersion, truth = 0.0, 0.0, observed[pair]
        for m in range(members.shape[1]):
            # Leverages sum to zero, so measuring from the observation only saves digits.
            distance = members[pair, m] - truth
            error += weights[row, m] * abs(distance)
            dispersion += leverage[row, m] * distance
        errors[pair], dispersions[pair] = error, dispersion
    return errors, dispersions
