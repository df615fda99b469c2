"""Scores of a weighted ensemble."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hydroda.arrays import Floats
from hydroda.scores.pairs import ROUNDING, Pairs


@dataclass(frozen=True)
class Averaged:
    """A score as a function of the means of some terms, so that it adds up over blocks of pairs.

    `terms` gives `[pair]` or `[pair, ...]`; `finish` is given their means over the pairs.
    """

    terms: Callable[[Pairs], Floats]
    finish: Callable[[Floats], float] = float

    def __call__(
        self, forecast: ArrayLike, observed: ArrayLike, weights: ArrayLike | None
    ) -> float:
        pairs = Pairs.checked(forecast, observed, weights)
        return self.finish(self.terms(pairs).mean(axis=0)) if len(pairs.observed) else np.nan


CRPS = Averaged(lambda pairs: pairs.crps)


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


def covering(level: float) -> Averaged:
    if not 0 < level < 1:
        raise ValueError(f"the level is a probability between 0 and 1; found {level}")
    tail = (1 - level) / 2

    def covered(pairs: Pairs) -> Floats:
        below, up_to = pairs.position
        return ((up_to >= tail - ROUNDING) & (below < 1 - tail - ROUNDING)) + 0 * below

    return Averaged(covered)


def coverage(
    forecast: ArrayLike, observed: ArrayLike, weights: ArrayLike | None = None, level: float = 0.9
) -> float:
    """Share of the observations inside the central interval, ends included.

    From 0 to 1; the level itself is best. The ends are quantiles of the weighted members, by the
    inverse of their distribution function, without interpolation.
    """
    return covering(level)(forecast, observed, weights)
