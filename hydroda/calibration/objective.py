"""A deterministic metric on raw or transformed flows, as the goal of a calibration."""

from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator

from hydroda.arrays import Floats
from hydroda.calibration.protocol import CalibrationProblem
from hydroda.errors import DataError
from hydroda.scores.metrics import deterministic_name, metric

Transform = Literal["none", "sqrt", "log"]
ObjectiveName = Annotated[str, AfterValidator(lambda name: deterministic_name(name))]


class Objective:
    """An objective function: a metric of simulated against observed flow.

    Args:
        name: A deterministic metric.
        transform: Applied to both flows before they are scored.
        problem: Gives the observed flow.
    """

    def __init__(self, name: str, transform: Transform, problem: CalibrationProblem) -> None:
        observed, self._step_days = problem.observed, problem.step_days
        self.metric = metric(name)
        self.title = name if transform == "none" else f"{name} of {transform} flows"
        self._transform = transform
        # A hundredth of the mean flow keeps the logarithm of zero finite (Pushpalatha et al. 2012).
        self._offset = float(np.nanmean(observed)) / 100
        self._observed = self._transformed(observed)

    def __call__(self, simulated: Floats) -> Floats:
        """Score `simulated[time, set]`, giving `[set]`. `metric.loss` makes that a loss."""
        return self.metric.of_series(self._transformed(simulated), self._observed, self._step_days)

    def check(self) -> None:
        """Raise `DataError` if even a perfect simulation would have no score."""
        if np.isnan(self.metric.of_series(self._observed, self._observed, self._step_days)):
            raise DataError(
                f"{self.title} is not defined on the calibration period's flows: they never "
                "change, are too few, or have gaps around their peaks. Choose another period or "
                "objective."
            )

    def _transformed(self, flow: Floats) -> Floats:
        if self._transform == "none":
            return flow
        with np.errstate(all="ignore"):
            return np.sqrt(flow) if self._transform == "sqrt" else np.log(flow + self._offset)
