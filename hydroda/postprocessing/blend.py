"""A mixture of methods, weighted by lead."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np
from pydantic import Field

from hydroda.arrays import Floats, Labelled
from hydroda.errors import DataError
from hydroda.postprocessing.protocol import (
    Correction,
    Forecasts,
    Postprocessor,
    Record,
    TrainingHindcasts,
    equal_weights,
)
from hydroda.scores.pairs import Pairs

_FEWEST_PAIRS, _MOST_ISSUES = 30, 2000


class Blend(Postprocessor):
    """The mixture of its sources with the least CRPS at each lead in the validation period, as
    equally weighted members.
    """

    name: str = "blend"
    out_of_sample: ClassVar[bool] = True
    sources: tuple[str, ...] = Field(
        min_length=2, description="Labels of methods, as `[enkf+error_model, mlp, persistence]`."
    )

    @property
    def combines(self) -> tuple[str, ...]:
        return self.sources

    def fit(self, record: Record, hindcasts: TrainingHindcasts) -> Mapping[str, Labelled]:
        """A mixture's CRPS is Σ wᵢwⱼ·Cᵢⱼ, and Cᵢⱼ follows from the CRPS of i and j mixed evenly."""
        count, leads = len(self.sources), hindcasts.horizon + 1
        even = np.zeros((leads, count, count))
        pairs = np.zeros(leads)
        known = np.append(hindcasts.known(record), np.full(leads, np.nan))
        for forecasts in hindcasts.run(hindcasts.horizon, hindcasts.spacing(_MOST_ISSUES)):
            for lead in range(leads):
                seen = ~np.isnan(observed := known[forecasts.steps + lead])
                pairs[lead] += seen.sum()
                for both in zip(*np.triu_indices(count if seen.any() else 0), strict=True):
                    members = np.hstack([forecasts.discharge[each][seen, lead] for each in both])
                    weights = np.hstack([forecasts.weights[each][seen] for each in both])
                    even[lead][both] += Pairs(members, observed[seen], weights).crps.sum()
        if pairs.min() < _FEWEST_PAIRS:
            raise DataError(
                f"the validation period has {pairs.min():.0f} observed flows at lead "
                f"{pairs.argmin()}; a blend needs {_FEWEST_PAIRS}."
            )
        alone = np.einsum("lii->li", even)
        costs = 2 * (even + np.triu(even, 1).mT) - (alone[:, None] + alone[..., None]) / 2
        return {
            "blend_weight": Labelled(
                ("blend_lead", "source"),
                np.array([_best_weights(each) for each in costs]),
                "weight of the source at each lead from 0",
                "1",
            )
        }

    def correction(self, record: Record, fitted: Mapping[str, Labelled]) -> Correction:
        table = fitted["blend_weight"].values
        levels = (np.arange(record.members) + 0.5) / record.members

        def correct(forecasts: Forecasts) -> tuple[Floats, Floats]:
            pooled = np.concatenate(forecasts.discharge, axis=2)
            owners = np.repeat(
                np.arange(len(self.sources)), [each.shape[1] for each in forecasts.weights]
            )
            within = np.hstack(forecasts.weights)
            flows = np.empty((*pooled.shape[:2], len(levels)))
            # Each new member follows the ranks of one of the sources', so it is a hydrograph.
            guides = _at_levels(within * table[1:].mean(axis=0)[owners], levels)
            for lead, members in enumerate(pooled.swapaxes(0, 1)):
                order = members.argsort(axis=1)
                shares = within * table[min(lead, len(table) - 1), owners]
                reached = _at_levels(np.take_along_axis(shares, order, 1), levels)
                quantiles = np.take_along_axis(members, np.take_along_axis(order, reached, 1), 1)
                ranks = np.take_along_axis(members, guides, 1).argsort(axis=1, kind="stable")
                np.put_along_axis(flows[:, lead], ranks, quantiles, 1)
                flows[np.isnan(members).any(axis=1), lead] = np.nan
            return equal_weights(flows)

        return correct

    def source_weights(self, fitted: Mapping[str, Labelled], leads: Sequence[int]) -> Floats:
        """The mixture's weights. Leads past the last that was fitted take that one's."""
        return fitted["blend_weight"].values.take(leads, axis=0, mode="clip").T

    def gives_quantiles(self, source_gives_quantiles: bool, source_has_spread: bool) -> bool:
        """Always: the members are the quantiles of the mixture."""
        return True


def _at_levels(weights: Floats, levels: Floats) -> np.ndarray:
    """In each row, where the cumulated weight reaches each level."""
    return np.array([row.searchsorted(levels * row[-1]) for row in weights.cumsum(axis=1)])


def _best_weights(costs: Floats) -> Floats:
    from scipy.optimize import minimize

    costs, count = costs / (costs.max() or 1), len(costs)
    found = minimize(
        lambda weights: (weights @ costs @ weights, 2 * costs @ weights),
        np.full(count, 1 / count),
        jac=True,
        bounds=[(0, 1)] * count,
        constraints={"type": "eq", "fun": lambda weights: weights.sum() - 1},
        tol=1e-12,
    ).x.clip(min=0)
    return found / found.sum()
