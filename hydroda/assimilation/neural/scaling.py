"""Between a network's standardised numbers and the model's own."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np

from hydroda.arrays import Floats, Labelled

# How far past the training range an input may go, in standard deviations.
_MARGIN = 0.5
# A store is never quite empty or full to the logit; this is how near, as a share of its size.
_EDGE = 1e-3


@dataclass(frozen=True)
class Scaling:
    """Inputs are `[input, ...]`, with `offset` added before the logarithm, or NaN for none.

    Targets are `[target, ...]`. Where `bounded` is 1 they are learnt on a scale that maps onto
    their bounds: the logit between two, and the square root above one.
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
        lower, upper = bounds
        mapped = (np.isfinite(lower) & (upper > lower) & bounded).astype(float)
        x = _logged(inputs, offset)
        y = _unbounded(targets, lower, upper, mapped)
        (x_mean, x_deviation), y_moments = _moments(x), _moments(y)
        least, most = (
            (each(x, axis=1, keepdims=True) - x_mean) / x_deviation for each in (np.min, np.max)
        )
        return cls(
            offset,
            x_mean,
            x_deviation,
            least - _MARGIN,
            most + _MARGIN,
            lower,
            upper,
            mapped,
            *y_moments,
        )

    def inputs(self, values: Floats) -> Floats:
        standard = (_logged(values, self.input_offset) - self.input_mean) / self.input_deviation
        return np.minimum(np.maximum(standard, self.input_least), self.input_most)

    def targets(self, values: Floats) -> Floats:
        free = _unbounded(values, self.target_lower, self.target_upper, self.target_bounded)
        return (free - self.target_mean) / self.target_deviation

    def states(self, outputs: Floats) -> Floats:
        values = outputs * self.target_deviation + self.target_mean
        for row in np.flatnonzero(self.target_bounded):
            lower, upper = self.target_lower[row, 0], self.target_upper[row, 0]
            if upper < np.inf:
                share = (0.5 + 0.5 * np.tanh(values[row] / 2)) * (1 + 2 * _EDGE) - _EDGE
                values[row] = lower + (upper - lower) * share
            else:
                values[row] = lower + np.maximum(values[row], 0) ** 2
        return np.minimum(np.maximum(values, self.target_lower), self.target_upper)

    def arrays(self) -> dict[str, Labelled]:
        return {
            name: Labelled(
                (name.split("_")[0],), values[:, 0], f"scaling: {name.replace('_', ' ')}"
            )
            for name, values in vars(self).items()
        }

    @classmethod
    def stored(cls, fitted: Mapping[str, Labelled]) -> "Scaling":
        return cls(*(fitted[each.name].values[:, None] for each in fields(cls)))


def _moments(values: Floats) -> tuple[Floats, Floats]:
    deviation = values.std(axis=1, keepdims=True)
    return values.mean(axis=1, keepdims=True), np.where(deviation > 1e-12, deviation, 1.0)


def _logged(values: Floats, offset: Floats) -> Floats:
    return np.where(np.isnan(offset), values, np.log(values + offset))


def _unbounded(values: Floats, lower: Floats, upper: Floats, mapped: Floats) -> Floats:
    free = values.copy()
    for row in np.flatnonzero(mapped):
        above = np.maximum(values[row] - lower[row], 0)
        if upper[row, 0] < np.inf:
            share = (above / (upper[row] - lower[row]) + _EDGE) / (1 + 2 * _EDGE)
            free[row] = np.log(share / (1 - share))
        else:
            free[row] = np.sqrt(above)
    return free
