"""Invented forecasts of an invented river, as a post-processor is given them."""

from dataclasses import dataclass, field

import numpy as np
from threadpoolctl import threadpool_limits

from hydroda.postprocessing.protocol import Forecasts, Record, TrainingHindcasts
from hydroda.randomness import RandomStreams


@dataclass(frozen=True)
class River:
    """Each of `sources[step, member]` forecasts a step alike at every lead, unless it is
    `[step, lead, member]`. A source has an open loop, which by default is its first member.
    """

    observed: np.ndarray
    sources: list
    rain: np.ndarray
    open_loops: list | None = None
    weights: dict = field(default_factory=dict)
    members: int = 100
    lag: int = 0
    step_days: float = 1

    @property
    def record(self):
        count = len(self.observed)
        first = [each.reshape(count, -1)[:, 0] for each in self.sources]
        step = np.timedelta64(round(24 * self.step_days), "h")
        return Record(
            time=np.datetime64("1990", "s") + np.arange(count) * step,
            observed=self.observed,
            rain=self.rain,
            simulated=np.array(self.open_loops or first),
            models=tuple(range(len(first))),
            lag=self.lag,
            step_days=self.step_days,
            members=self.members,
            streams=RandomStreams(0, "river", "method"),
        )

    def forecasts(self, steps, horizon):
        steps, leads = np.array(steps), np.arange(horizon + 1)
        valid = (steps[:, None] + leads).clip(max=len(self.observed) - 1)
        discharge = [each[valid, leads] if each.ndim == 3 else each[valid] for each in self.sources]
        weights = [
            np.tile(self.weights.get(source, np.full(size, 1 / size)), (len(steps), 1))
            for source, size in enumerate(each.shape[-1] for each in discharge)
        ]
        return Forecasts(
            steps, discharge, weights, self.record.simulated[:, valid], self.rain[valid]
        )

    def fit(self, method, steps, horizon=1):
        """On the first `steps` steps."""

        def run(horizon, every):
            for block in np.array_split(np.arange(steps)[::every], 2):
                yield self.forecasts(block, horizon)

        hindcasts = TrainingHindcasts(np.arange(len(self.rain)) < steps, horizon, run)
        with threadpool_limits(1):  # as in a run; threads only slow such small regressions
            return method.fit(self.record, hindcasts)

    def corrected(self, method, fitted, steps, horizon=1):
        """`[issue, lead, member]`"""
        flows, weights = method.correction(self.record, fitted)(self.forecasts(steps, horizon))
        np.testing.assert_array_equal(
            weights, np.full((len(steps), self.members), 1 / self.members)
        )
        return flows
