"""Scores by period and lead, on the same pairs for every method."""

from collections.abc import Sequence

import numpy as np

from hydroda.arrays import Floats, Ints, Mask
from hydroda.catchments.periods import Split
from hydroda.forecasting.block import Block, Schedule, at_valid_times
from hydroda.scores.ensemble import Averaged
from hydroda.scores.metrics import metric
from hydroda.scores.pairs import Pairs


class Scorer:
    """Takes blocks in order, and keeps only sums, and the mean of each forecast.

    A pair counts in a period when its issue and valid times lie inside it and the flow was seen.
    """

    def __init__(
        self, metrics: Sequence[str], observed: Floats, split: Split, schedule: Schedule
    ) -> None:
        formulas = {name: metric(name).formula for name in ("crps", *metrics)}
        self._formulas = {name: formula for name, formula in formulas.items() if formula}
        self._periods, self._leads = list(split.steps.values()), schedule.horizon + 1
        self._steps = schedule.steps
        self.observed = at_valid_times(observed, schedule.steps, schedule.horizon)
        self._mean = np.full_like(self.observed, np.nan)
        self._sums: dict[tuple[str, int, int], Floats] = {}
        self._done = 0

    def _scored(self, period: range, lead: int, issues: slice = slice(None)) -> Mask:
        steps = self._steps[issues]
        inside = (steps >= period.start) & (steps + lead < period.stop)
        return inside & ~np.isnan(self.observed[issues, lead])

    def add(self, block: Block) -> None:
        issues = slice(self._done, self._done + len(block.steps))
        self._done = issues.stop
        for index, period in enumerate(self._periods):
            if block.steps[0] >= period.stop or block.steps[-1] < period.start:
                continue
            for lead in range(self._leads):
                if not (scored := self._scored(period, lead, issues)).any():
                    continue
                observed = self.observed[issues, lead][scored]
                pairs = Pairs(block.discharge[scored, lead], observed, block.weights[scored])
                self._mean[issues, lead][scored] = pairs.mean
                for name, formula in self._formulas.items():
                    if isinstance(formula, Averaged):
                        key = (name, index, lead)
                        self._sums[key] = formula.terms(pairs).sum(axis=0) + self._sums.get(key, 0)

    def result(self) -> tuple[dict[str, Floats], Ints]:
        """Each metric, always with the CRPS, and the number of pairs: all `[period, lead]`."""
        counts = np.zeros((len(self._periods), self._leads), dtype=np.int32)
        scores: dict[str, Floats] = {name: np.full(counts.shape, np.nan) for name in self._formulas}
        for index, lead in np.ndindex(counts.shape):
            scored = self._scored(self._periods[index], lead)
            counts[index, lead] = count = scored.sum()
            for name, formula in self._formulas.items() if count else ():
                if isinstance(formula, Averaged):
                    value = formula.finish(self._sums[name, index, lead] / count)
                else:
                    # Whole series, gaps included, for the scores that look at timing.
                    observed = np.where(scored, self.observed[:, lead], np.nan)
                    value = formula(self._mean[:, lead], observed)
                scores[name][index, lead] = value
        return scores, counts


def score_simulation(
    metrics: Sequence[str], simulated: Floats, observed: Floats, split: Split, period: str
) -> tuple[dict[str, Floats], Ints]:
    """A simulation over every step of one period, as `[period, 1]`: lead 0."""
    steps = np.array(split.steps[period])
    scorer = Scorer(metrics, observed, split, Schedule(steps, horizon=0))
    weights, states = np.ones((len(steps), 1)), np.empty((len(steps), 0, 1))
    scorer.add(Block(steps, simulated[steps, None, None], weights, states))
    return scorer.result()
