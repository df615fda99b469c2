"""The ensemble Kalman filter with perturbed observations (Burgers et al. 1998; Evensen 2003)."""

from collections.abc import Callable

import numpy as np
from pydantic import Field

from hydroda.arrays import Floats, Ints
from hydroda.assimilation.filters.cycle import Filter
from hydroda.assimilation.protocol import Ensemble, Setup
from hydroda.compiled import reduction
from hydroda.models.protocol import Model
from hydroda.options import OneOrMany


class EnKF(Filter):
    """Ensemble Kalman filter (Evensen 2003). Lead 0 is the flow, updated along with the states."""

    name: str = "enkf"
    states: OneOrMany[str] | None = Field(
        default=None, description="The state variables to update. Default: the model's stores."
    )
    inflation: float = Field(
        default=1.0,
        ge=1,
        le=2,
        description="Factor on the spread of the flow, and of the states as far as they follow it.",
    )

    def check(self, model: Model) -> None:
        super().check(model)
        model.check_states(self.states or (), "states")

    def updater(self, setup: Setup) -> Callable[[Ensemble, float, float], None]:
        model = setup.model
        rows = np.array(model.rows(self.states or model.stores))
        lower, upper = model.state_bounds(setup.parameters)
        draws = setup.streams.draws("observation", (setup.members,))

        def update(ensemble: Ensemble, observed: float, error: float) -> None:
            observation = (observed, error, draws.at(ensemble.step))
            analyse(
                ensemble.state, ensemble.discharge, *observation, rows, self.inflation, lower, upper
            )

        return update


@reduction
def analyse(
    state: Floats,
    discharge: Floats,
    observed: float,
    error: float,
    normal: Floats,
    rows: Ints,
    inflation: float,
    lower: Floats,
    upper: Floats,
) -> None:
    """Update the flow, and move each row with it by the row's regression on the flow.

    Inflation so reaches only what the flow can correct; the rest would grow without end.
    """
    members = len(discharge)
    mean_flow, mean_draw = discharge.mean(), normal.mean()
    anomaly, increment = np.empty(members), np.empty(members)
    squares = 0.0
    for m in range(members):
        anomaly[m] = discharge[m] - mean_flow
        squares += anomaly[m] ** 2
    if squares <= members * (1e-12 * mean_flow) ** 2 + 1e-200:
        return  # the members agree to rounding error, and there is nothing to regress on
    variance = inflation**2 * squares / (members - 1)
    gain = variance / (variance + error**2)
    for m in range(members):
        prior = mean_flow + inflation * anomaly[m]
        # Centred, so that the perturbations leave the mean's update exact.
        analysis = prior + gain * (observed + error * (normal[m] - mean_draw) - prior)
        increment[m] = analysis - discharge[m]
        discharge[m] = max(analysis, 0.0)

    for row in rows:
        first, covariance = state[row, 0], 0.0
        for m in range(members):
            covariance += (state[row, m] - first) * anomaly[m]
        slope = covariance / squares
        for m in range(members):
            value = state[row, m] + slope * increment[m]
            state[row, m] = min(max(value, lower[row, m]), upper[row, m])
