"""Scores for event studies: of each member on its own, and along each forecast's trajectory."""

from collections.abc import Mapping
from warnings import catch_warnings

import numpy as np

from hydroda.arrays import Floats, Labelled, Mask
from hydroda.forecasting.block import ForecastBlock
from hydroda.scores.metrics import Metric
from hydroda.scores.pairs import Climatology, Pairs


class MemberScores:
    """The scores of each member on its own.

    All forecasts are held until the end, since a score such as the NSE needs the whole series.
    """

    def __init__(
        self, metrics: Mapping[str, Metric], periods: int, leads: int, step_days: float
    ) -> None:
        self._metrics, self._shape, self._step_days = metrics, (periods, leads), step_days
        self._blocks: list[ForecastBlock] = []
        self._scores: dict[str, Floats] = {}

    def add(self, block: ForecastBlock) -> None:
        if self._metrics:
            self._blocks.append(block)

    def median(
        self, name: str, period: int, lead: int, observed: Floats, consecutive: bool
    ) -> float:
        """Over the members, by their mean weights. `observed[issue]` is NaN where not scored.

        Peaks are known only if the period's issues are `consecutive`.
        """
        flows = np.concatenate([block.discharge[:, lead] for block in self._blocks]).astype(float)
        scored = ~np.isnan(observed)
        weights = np.concatenate([block.weights for block in self._blocks])[scored].mean(axis=0)
        values = self._metrics[name].of_series(flows, observed, self._step_days)
        if self._metrics[name].needs_every_issue and not consecutive:
            values = np.full_like(values, np.nan)
        peaks = flows[scored].max(axis=0) if consecutive else np.nan
        for key, found in ((name, values), ("member_peak", peaks)):
            scores = self._scores.setdefault(key, np.full((*self._shape, len(values)), np.nan))
            scores[period, lead] = found
        known = ~np.isnan(values)
        if not weights[known].any():
            return np.nan
        members = Pairs(values[None, known], np.zeros(1), weights[None, known])
        return float(members.quantile(0.5)[0] + members.quantile(0.5 + 1e-8)[0]) / 2

    def arrays(self) -> dict[str, Labelled]:
        by = ("period", "lead", "member")
        return {
            name: Labelled(by, values, each.title, each.unit)
            if (each := self._metrics.get(name))
            else Labelled(by, values, "highest flow that the member forecast", "mm")
            for name, values in self._scores.items()
        }


class TrajectoryScores:
    """At lead k, a forecast's score over its leads 1 to k."""

    def __init__(
        self,
        metrics: Mapping[str, Metric],
        shape: tuple[int, ...],
        step_days: float,
        climatology: Climatology,
    ) -> None:
        self._metrics, self._step_days, self._climatology = metrics, step_days, climatology
        self._scores = {name: np.full(shape, np.nan) for name in metrics}

    def add(self, block: ForecastBlock, first: int, observed: Floats) -> None:
        """`observed[issue, lead]` is NaN where not scored; `first` counts the issues before."""
        for issue, flows in enumerate(observed if self._metrics else ()):
            members, weights = block.discharge[issue], block.weights[issue]
            mean = members @ weights
            for lead in np.flatnonzero(~np.isnan(flows[1:])) + 1:
                leads = slice(1, lead + 1)
                for name, each in self._metrics.items():
                    if each.formula:
                        seen = ~np.isnan(flows[leads])
                        mass = np.broadcast_to(weights, (seen.sum(), len(weights)))
                        pairs = Pairs(
                            members[leads][seen], flows[leads][seen], mass, self._climatology
                        )
                        value = each.formula.finish(each.formula.total(pairs) / len(pairs))
                    else:
                        value = each.of_series(mean[leads], flows[leads], self._step_days)
                    self._scores[name][first + issue, lead] = value

    def mean(self, name: str, lead: int, scored: Mask) -> float:
        with catch_warnings(action="ignore"):  # a short trajectory may have no score at all
            return float(np.nanmean(self._scores[name][scored, lead]))

    def arrays(self) -> dict[str, Labelled]:
        return {
            name: Labelled(("time", "lead"), self._scores[name], each.title, each.unit)
            for name, each in self._metrics.items()
        }
