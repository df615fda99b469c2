"""A mixture of methods (a linear pool), with the weights that minimise the CRPS at each lead.

The CRPS of a mixture is a quadratic form in its weights, Σ wᵢ·wⱼ·Cᵢⱼ. Cᵢᵢ is the CRPS of source i.
The rest follows from Mᵢⱼ, the CRPS of sources i and j mixed evenly: Cᵢⱼ = 2·Mᵢⱼ − (Cᵢᵢ + Cⱼⱼ)/2.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement
from typing import ClassVar

import numpy as np
from pydantic import Field

from hydroda.arrays import Floats, Ints, Labelled
from hydroda.errors import DataError
from hydroda.postprocessing.protocol import (
    Correction,
    Forecasts,
    Postprocessor,
    Record,
    TrainingHindcasts,
    equal_weights,
    quantile_levels,
)
from hydroda.scores.pairs import Pairs

# Limits on the size of the fit.
_FEWEST_PAIRS = 30
_MOST_ISSUES = 2000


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
        """The labels in `sources`."""
        return self.sources

    def fit(self, record: Record, hindcasts: TrainingHindcasts) -> Mapping[str, Labelled]:
        """Find the weights at each lead. See `Postprocessor.fit`."""
        count, leads = len(self.sources), hindcasts.horizon + 1
        mixed_crps = np.zeros((leads, count, count))  # M, summed over the pairs
        pair_counts = np.zeros(leads)
        known = np.append(hindcasts.known(record), np.full(leads, np.nan))
        for forecasts in hindcasts.run(hindcasts.horizon, hindcasts.spacing(_MOST_ISSUES)):
            for lead in range(leads):
                observed = known[forecasts.steps + lead]
                if not (seen := ~np.isnan(observed)).any():
                    continue
                pair_counts[lead] += seen.sum()
                for i, j in combinations_with_replacement(range(count), 2):
                    members = np.hstack([forecasts.discharge[each][seen, lead] for each in (i, j)])
                    weights = np.hstack([forecasts.weights[each][seen] for each in (i, j)])
                    mixed_crps[lead, i, j] += Pairs(members, observed[seen], weights).crps.sum()
        if pair_counts.min() < _FEWEST_PAIRS:
            raise DataError(
                f"the validation period has {pair_counts.min():.0f} observed flows at lead "
                f"{pair_counts.argmin()}; a blend needs {_FEWEST_PAIRS}."
            )
        mixed_crps = mixed_crps + np.triu(mixed_crps, 1).mT  # M is symmetric
        own_crps = mixed_crps.diagonal(axis1=1, axis2=2)
        quadratic_forms = 2 * mixed_crps - (own_crps[:, None] + own_crps[..., None]) / 2
        return {
            "blend_weight": Labelled(
                ("blend_lead", "source"),
                np.array([_minimise_on_simplex(each) for each in quadratic_forms]),
                "weight of the source at each lead from 0",
                "1",
            )
        }

    def correction(self, record: Record, fitted: Mapping[str, Labelled]) -> Correction:
        """Members are the mixture's quantiles. See `Postprocessor.correction`."""
        by_lead = fitted["blend_weight"].values  # [lead, source]
        levels = quantile_levels(record.members)

        def correct(forecasts: Forecasts) -> tuple[Floats, Floats]:
            pooled = np.concatenate(forecasts.discharge, axis=2)
            sizes = [each.shape[1] for each in forecasts.weights]
            source_of_member = np.repeat(np.arange(len(self.sources)), sizes)
            within_source = np.hstack(forecasts.weights)
            # Ensemble copula coupling (Schefzik et al. 2013): each new member follows the ranks of
            # one pooled member, its template, so that it is a hydrograph.
            mean_weights = within_source * by_lead[1:].mean(axis=0)[source_of_member]
            templates = _quantile_indices(mean_weights, levels)
            flows = np.empty((*pooled.shape[:2], len(levels)))
            for lead, members in enumerate(pooled.swapaxes(0, 1)):
                weights = within_source * by_lead[min(lead, len(by_lead) - 1), source_of_member]
                order = members.argsort(axis=1)
                ranks = _quantile_indices(np.take_along_axis(weights, order, 1), levels)
                quantiles = np.take_along_axis(members, np.take_along_axis(order, ranks, 1), 1)
                template_order = np.take_along_axis(members, templates, 1).argsort(1, kind="stable")
                np.put_along_axis(flows[:, lead], template_order, quantiles, 1)
                flows[np.isnan(members).any(axis=1), lead] = np.nan
            return equal_weights(flows)

        return correct

    def source_weights(self, fitted: Mapping[str, Labelled], leads: Sequence[int]) -> Floats:
        """The mixture's weights. Leads past the last that was fitted take that one's."""
        return fitted["blend_weight"].values.take(leads, axis=0, mode="clip").T

    def gives_quantiles(self, source_gives_quantiles: bool, source_has_spread: bool) -> bool:
        """Always: the members are the quantiles of the mixture."""
        return True


def _quantile_indices(weights: Floats, levels: Floats) -> Ints:
    """In each row, where the cumulated weight reaches each level."""
    return np.array([row.searchsorted(levels * row[-1]) for row in weights.cumsum(axis=1)])


def _minimise_on_simplex(form: Floats) -> Floats:
    """The weights w ≥ 0, summing to one, with the least wᵀ·form·w."""
    from scipy.optimize import minimize

    form, count = form / (form.max() or 1), len(form)
    best = minimize(
        lambda weights: (weights @ form @ weights, 2 * form @ weights),
        np.full(count, 1 / count),
        jac=True,
        bounds=[(0, 1)] * count,
        constraints={"type": "eq", "fun": lambda weights: weights.sum() - 1},
        tol=1e-12,
    ).x.clip(min=0)
    return best / best.sum()
