"""The transforms between the model's units and a network's standardised inputs and targets."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np

from hydroda.arrays import Floats, Labelled

# How far past the training range an input may go, in standard deviations.
_EXTRAPOLATION_MARGIN = 0.5
# A store is never quite empty or full to the logit; this is how near, as a share of its size.
_LOGIT_MARGIN = 1e-3


@dataclass(frozen=True)
class Scaling:
    """How inputs and targets are transformed and standardised. Each array is `[variable, 1]`.

    Attributes:
        input_offset: Added before the logarithm is taken; NaN for no logarithm.
        input_mean: In training, after the logarithm.
        input_deviation: The standard deviation, likewise.
        input_least: Standardised inputs are clipped to this from below.
        input_most: And to this from above.
        target_lower: The states' lower bounds.
        target_upper: Their upper bounds.
        target_bounded: 1 for a state that is learnt on a scale that maps onto its bounds: the logit
            between two, or the square root above one. Otherwise 0.
        target_mean: In training, on that scale.
        target_deviation: The standard deviation, likewise.
    """

    input_offset: Floats
    input_mean: Floats
    input_deviation: Floats
    input_least: Floats
    input_most: Floats
    target_lower: Floats
    target_upper: Floats
    target_bounded: Floats
    target_mean: Floats
    target_deviation: Floats

    @classmethod
    def learn(
        cls,
        inputs: Floats,
        offset: Floats,
        targets: Floats,
        bounds: tuple[Floats, Floats],
        bounded: bool,
    ) -> "Scaling":
        """Fit the scaling to the training samples.

        Args:
            inputs: `[input, sample]`.
            offset: The `input_offset`.
            targets: `[target, sample]`.
            bounds: The targets' lower and upper bounds, each `[target, 1]`.
            bounded: Whether to learn targets on a scale that cannot leave their bounds.

        Returns:
            The scaling.
        """
        lower, upper = bounds
        transformed = (np.isfinite(lower) & (upper > lower) & bounded).astype(float)
        x = _log_transform(inputs, offset)
        y = _to_unbounded(targets, lower, upper, transformed)
        (x_mean, x_deviation), (y_mean, y_deviation) = _moments(x), _moments(y)
        standardised = (x - x_mean) / x_deviation
        return cls(
            input_offset=offset,
            input_mean=x_mean,
            input_deviation=x_deviation,
            input_least=standardised.min(axis=1, keepdims=True) - _EXTRAPOLATION_MARGIN,
            input_most=standardised.max(axis=1, keepdims=True) + _EXTRAPOLATION_MARGIN,
            target_lower=lower,
            target_upper=upper,
            target_bounded=transformed,
            target_mean=y_mean,
            target_deviation=y_deviation,
        )

    def inputs(self, values: Floats) -> Floats:
        """Standardise `values[input, sample]`, and clip them near the training range."""
        standard = (
            _log_transform(values, self.input_offset) - self.input_mean
        ) / self.input_deviation
        return np.minimum(np.maximum(standard, self.input_least), self.input_most)

    def targets(self, values: Floats) -> Floats:
        """Standardise the states `values[target, sample]`."""
        unbounded = _to_unbounded(values, self.target_lower, self.target_upper, self.target_bounded)
        return (unbounded - self.target_mean) / self.target_deviation

    def states(self, outputs: Floats) -> Floats:
        """The inverse of `targets`: states within their bounds, from a network's outputs."""
        values = outputs * self.target_deviation + self.target_mean
        for row in np.flatnonzero(self.target_bounded):
            lower, upper = self.target_lower[row, 0], self.target_upper[row, 0]
            if upper < np.inf:
                logistic = 0.5 + 0.5 * np.tanh(values[row] / 2)
                share = logistic * (1 + 2 * _LOGIT_MARGIN) - _LOGIT_MARGIN
                values[row] = lower + (upper - lower) * share
            else:
                values[row] = lower + np.maximum(values[row], 0) ** 2
        return np.minimum(np.maximum(values, self.target_lower), self.target_upper)

    def arrays(self) -> dict[str, Labelled]:
        """The scaling as it is saved among what was fitted."""
        return {
            name: Labelled(
                (name.split("_")[0],), values[:, 0], f"scaling: {name.replace('_', ' ')}"
            )
            for name, values in vars(self).items()
        }

    @classmethod
    def stored(cls, fitted: Mapping[str, Labelled]) -> "Scaling":
        """The inverse of `arrays`."""
        return cls(*(fitted[each.name].values[:, None] for each in fields(cls)))


def _moments(values: Floats) -> tuple[Floats, Floats]:
    deviation = values.std(axis=1, keepdims=True)
    return values.mean(axis=1, keepdims=True), np.where(deviation > 1e-12, deviation, 1.0)


def _log_transform(values: Floats, offset: Floats) -> Floats:
    return np.where(np.isnan(offset), values, np.log(values + offset))


def _to_unbounded(values: Floats, lower: Floats, upper: Floats, transformed: Floats) -> Floats:
    unbounded = values.copy()
    for row in np.flatnonzero(transformed):
        above = np.maximum(values[row] - lower[row], 0)
        if upper[row, 0] < np.inf:
            share = (above / (upper[row] - lower[row]) + _LOGIT_MARGIN) / (1 + 2 * _LOGIT_MARGIN)
            unbounded[row] = np.log(share / (1 - share))
        else:
            unbounded[row] = np.sqrt(above)
    return unbounded
