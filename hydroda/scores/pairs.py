"""Weighted ensembles beside their observations, with the work that scores share done once."""

from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike

from hydroda.arrays import Floats, Mask
from hydroda.compiled import kernel_reordering_sums

# Cumulated weights that should equal a probability may miss it by rounding.
ROUNDING = 1e-9


def complete_pairs(simulated: ArrayLike, observed: ArrayLike) -> tuple[Floats, Floats, Mask]:
    """Check a user's arrays, and leave out the times without an observation.

    Args:
        simulated: `[time]` or `[time, member]`.
        observed: `[time]`; NaN where missing.

    Returns:
        `simulated[pair, member]`, `observed[pair]`, and which times were kept.

    Raises:
        ValueError: If the shapes do not fit.
    """
    series, truth = np.asarray(simulated, dtype=float), np.asarray(observed, dtype=float)
    if truth.ndim != 1 or series.ndim not in (1, 2) or len(series) != len(truth):
        raise ValueError(
            "expected a forecast [time] or [time, member], and observed [time]; "
            f"found shapes {series.shape} and {truth.shape}"
        )
    members = series[:, None] if series.ndim == 1 else series
    seen = ~np.isnan(truth)
    return (members, truth, seen) if seen.all() else (members[seen], truth[seen], seen)


def nan_unless_finite(total: ArrayLike, values: ArrayLike) -> Floats:
    """Keep a forecast with a NaN from being scored, where comparing or sorting would hide it.

    Args:
        total: A sum or mean over the forecast, which is NaN if any of its terms is.
        values: What was made of that forecast.

    Returns:
        `values` in double precision, with NaN where `total` is not finite.
    """
    return np.where(np.isfinite(total), values, np.float64(np.nan))


class Climatology:
    """The climatology of a river's flow, which gives some scores a threshold or a scale.

    Args:
        flows: `[step]`; NaN where missing.

    Attributes:
        quantile: The flow at a probability.
    """

    def __init__(self, flows: Floats) -> None:
        self._flows = flows
        self.quantile = cache(lambda level: float(np.nanquantile(flows, level)))

    @cached_property
    def mean(self) -> float:
        """The mean flow."""
        return float(np.nanmean(self._flows))


class Pairs:
    """Forecast–observation pairs, with the statistics that scores share, each computed once.

    Args:
        forecast: `[pair, member]`.
        observed: `[pair]`, without NaN.
        weights: `[pair, member]`. By default they are equal.
        climatology: By default, that of these observations.

    Attributes:
        weights: Summing to one for each pair. Equal ones are held as a single row.
        members: The ensemble's size.
    """

    def __init__(
        self,
        forecast: Floats,
        observed: Floats,
        weights: Floats | None = None,
        climatology: Climatology | None = None,
    ) -> None:
        self.forecast = forecast
        self.observed = np.ascontiguousarray(observed)
        self.climatology = climatology or Climatology(observed)
        self.members = forecast.shape[1]
        self._equal_weights = weights is None or bool((weights == weights[:, :1]).all())
        if weights is None or self._equal_weights:
            self.weights: Floats = np.full((1, self.members), 1 / self.members)
        else:
            self.weights = weights / weights.sum(axis=1, keepdims=True)

    def __len__(self) -> int:
        return len(self.observed)

    @classmethod
    def checked(
        cls, forecast: ArrayLike, observed: ArrayLike, weights: ArrayLike | None
    ) -> "Pairs":
        """From a user's arrays, without the times that have no observation.

        Args:
            forecast: `[time, member]`, or `[time]` for one member.
            observed: `[time]`; NaN where missing.
            weights: `[member]`, `[time, member]` or None.

        Returns:
            The pairs.

        Raises:
            ValueError: If the shapes do not fit, or a weight is negative or not finite.
        """
        members, truth, seen = complete_pairs(forecast, observed)
        shape = (len(seen), members.shape[1])
        if not shape[1]:
            raise ValueError("the forecast has no members")
        if weights is None:
            return cls(members, truth)
        given = np.asarray(weights, dtype=float)
        if given.shape not in (shape, shape[1:]):
            raise ValueError(f"weights of shape {given.shape} do not fit a forecast of {shape}")
        given = np.broadcast_to(given, shape)[seen]
        if not (np.isfinite(given).all() and (given >= 0).all() and given.any(axis=1).all()):
            raise ValueError("weights must be finite, not negative, and not all zero")
        return cls(members, truth, given)

    def average(self, values: np.ndarray) -> Floats:
        """The weighted mean over members of `values[pair, member]`."""
        if self._equal_weights:
            return values.mean(axis=1, dtype=float)
        return np.einsum("pm,pm->p", values, self.weights)

    @cached_property
    def mean(self) -> Floats:
        """The weighted ensemble mean, `[pair]`."""
        return self.average(self.forecast)

    @cached_property
    def effective_size(self) -> Floats:
        """The effective sample size, 1/Σw²: `[pair]`, or a single value for equal weights."""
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
        return nan_unless_finite(self.mean, members[np.arange(len(members)), index])

    @cached_property
    def ordered(self) -> tuple[Floats, Floats]:
        """The members in rising order, and their weights."""
        if self._equal_weights:
            return np.sort(self.forecast, axis=1), self.weights
        order = np.argsort(self.forecast, axis=1)
        members = np.take_along_axis(self.forecast, order, axis=1)
        return members, np.take_along_axis(self.weights, order, axis=1)

    @cached_property
    def crps(self) -> Floats:
        """E|X − o| − ½E|X − X′| for each pair."""
        members, weights = self.ordered
        # For members in rising order, ½E|X − X′| = Σ cᵢ·xᵢ, as for Gini's mean difference.
        coefficients = weights * (2 * weights.cumsum(axis=1) - weights - 1)
        error, dispersion = _error_and_dispersion(members, self.observed, weights, coefficients)
        return np.maximum(error - dispersion, 0)

    @cached_property
    def pit(self) -> tuple[Floats, Floats]:
        """The distribution function just below the observation and at it, each `[pair]`.

        They differ where members tie with it. This is the probability integral transform (PIT).
        """
        observed = self.observed[:, None]
        below = self.average(self.forecast < observed)
        up_to = self.average(self.forecast <= observed)
        return nan_unless_finite(self.mean, below), nan_unless_finite(self.mean, up_to)


@kernel_reordering_sums
def _error_and_dispersion(
    members: Floats, observed: Floats, weights: Floats, coefficients: Floats
) -> tuple[Floats, Floats]:
    errors, dispersions = np.empty(len(members)), np.empty(len(members))
    for pair in range(len(members)):
        row = min(pair, len(weights) - 1)  # equal weights are a single row
        error, dispersion, truth = 0.0, 0.0, observed[pair]
        for m in range(members.shape[1]):
            # Coefficients sum to zero, so measuring from the observation only saves digits.
            distance = members[pair, m] - truth
            error += weights[row, m] * abs(distance)
            dispersion += coefficients[row, m] * distance
        errors[pair], dispersions[pair] = error, dispersion
    return errors, dispersions
