"""The ensemble Kalman filter with perturbed observations (Burgers et al. 1998; Evensen 2003)."""

from collections.abc import Callable

import numpy as np
from pydantic import Field

from hydroda.arrays import Floats, Ints
from hydroda.assimilation.cycle import Filter
from hydroda.assimilation.protocol import Ensemble, Setup
from hydroda.compiled import reduction
from hydroda.errors import OptionError, unknown
from hydroda.models.protocol import Model
from hydroda.options import OneOrMany


class EnKF(Filter):
    """Ensemble Kalman filter (Evensen 2003). Lead 0 is the flow, updated along with the states."""

    name: str = "enkf"
    states: OneOrMany[str] | None = Field(
        default=None, description="The state variables to update. Default: all."
    )
    inflation: float = Field(
        default=1.0,
        ge=1,
        le=2,
        description="Factor on the spread of the flow and the updated states, before an update.",
    )

    def check(self, model: Model) -> None:
        super().check(model)
        valid = [variable.name for variable in model.states]
        for index, name in enumerate(self.states or ()):
            if name not in valid:
                raise OptionError(unknown("state", name, valid), ("states", index))

    def updater(self, setup: Setup) -> Callable[[Ensemble, float, float], None]:
        model = setup.model
        rows = np.array(model.rows(self.states or [variable.name for variable in model.states]))
        lower, upper = model.state_bounds(setup.parameters)
        draws = setup.streams.draws("observation", (setup.members,))

        def update(ensemble: Ensemble, observed: float, error: float) -> None:
            observation = (observed, error, draws.at(ensemble.step))
            _analyse(
                ensemble.state, ensemble.discharge, *observation, rows, self.inflation, lower, upper
            )

        return update


@reduction
def _analyse(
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
    """Regress each row on the predicted flow, and move it by each member's innovation."""
    members = len(discharge)
    mean_flow, mean_draw = discharge.mean(), normal.mean()
    anomaly, innovation = np.empty(members), np.empty(members)
    variance = 0.0
    for m in range(members):
        anomaly[m] = inflation * (discharge[m] - mean_flow)
        # Centred, so that the perturbations leave the mean's update exact.
        innovation[m] = observed + error * (normal[m] - mean_draw) - mean_flow - anomaly[m]
        variance += anomaly[m] ** 2
    total = variance + (members - 1) * error**2

    for row in rows:
        mean = 0.0
        for m in range(members):
            mean += state[row, m]
        mean /= members
        covariance = 0.0
        for m in range(members):
            covariance += (state[row, m] - mean) * anomaly[m]
        gain = inflation * covariance / total
        for m in range(members):
            value = mean + inflation * (state[row, m] - mean) + gain * innovation[m]
            state[row, m] = min(max(value, lower[row, m]), upper[row, m])
    for m in range(members):
        discharge[m] = max(mean_flow + anomaly[m] + variance / total * innovation[m], 0.0)
