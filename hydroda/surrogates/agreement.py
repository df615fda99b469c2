"""How well a free-running surrogate follows its original model."""

from typing import NamedTuple

import numpy as np

from hydroda.arrays import Floats, Mask
from hydroda.core.forcing import Forcing
from hydroda.core.periods import Split
from hydroda.models.protocol import Model
from hydroda.scores.deterministic import nse

LEAST_AGREEMENT = 0.8  # a median NSE below this is a warning
PARTS = ("over the whole record", "where it was fitted", "where it was not fitted")
_MARGIN = 0.01  # an input counts as clipped when it passes the design by this share of its range


class DesignRange(NamedTuple):
    """The range of each input in the experimental design, to which the surrogate clips it.

    The inputs are the state's rows, then the weather, then the parameters.
    """

    least: Floats
    most: Floats

    def excludes(self, values: Floats, first: int) -> Mask:
        """Where `values[input, ...]`, which start at the input `first`, would be clipped."""
        least, most = (each[first : first + len(values)] for each in self)
        margin = _MARGIN * (most - least) + 1e-9 * np.abs(most)
        return ((least - margin > values.T) | (most + margin < values.T)).T


def agreement(
    model: Model, surrogate: Model, sets: Floats, forcing: Forcing, split: Split
) -> Floats:
    """The NSE of the surrogate's flow against the model's, over whole runs after the warm-up.

    Errors add up in a run, which the leave-one-out error of a single step does not show.

    Args:
        model: The original.
        surrogate: Its surrogate.
        sets: `[parameter, set]`.
        forcing: The weather of the whole record.
        split: The record's periods.

    Returns:
        `[part, set]`, for each of `PARTS`.
    """
    true, approximate = (
        each.advance(each.initial_state(sets), sets, forcing).T for each in (model, surrogate)
    )
    scored = np.arange(split.length) >= (split.periods.warm_up or 0)
    parts = scored, scored & split.training, scored & ~split.training
    return np.array(
        [
            [
                nse(surrogate_flow[steps], model_flow[steps])
                for surrogate_flow, model_flow in zip(approximate, true, strict=True)
            ]
            for steps in parts
        ]
    )


def shortfall(scores: Floats) -> str:
    """The parts of `agreement` that fall short, in words; empty if none does."""
    medians = (np.median(row[~np.isnan(row)]) if np.isfinite(row).any() else 1 for row in scores)
    return "; ".join(
        f"{median:.2f} {part}"
        for part, median in zip(PARTS, medians, strict=True)
        if median < LEAST_AGREEMENT
    )


def clipped_steps(surrogate: Model, design: DesignRange, sets: Floats, forcing: Forcing) -> Floats:
    """For each row of the state and each weather input, the steps at which a run clips it.

    It is the mean over the parameter `sets`.
    """
    state = surrogate.initial_state(sets)
    counts = np.zeros(len(state))
    for step in range(len(forcing)):
        counts += design.excludes(state, 0).mean(axis=1)
        surrogate.advance(state, sets, forcing.span(step, step + 1))
    weather = np.array([forcing[name][:, 0] for name in surrogate.inputs])
    return np.append(counts, design.excludes(weather, len(state)).sum(axis=1))
