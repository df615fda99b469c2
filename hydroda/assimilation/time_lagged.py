"""Time-lagged initial ensembles (Hernández and Liang 2018)."""

from typing import Annotated

import numpy as np
from pydantic import Field

from hydroda.assimilation.open_loop import propagate
from hydroda.assimilation.protocol import Ensemble, Setup

InitialLag = Annotated[
    int,
    Field(
        ge=0,
        description="At `observations.start`, members take the open loop's states from up to this "
        "many steps earlier, which gives them spread without noise.",
    ),
]


def unused_lag(first_step: int) -> dict[str, str]:
    """Members can be lagged only if some of the record comes before assimilation begins."""
    return {} if first_step else {"initial_lag": "it acts at `observations.start`; give one"}


def lag_members(setup: Setup, ensemble: Ensemble, longest: int) -> None:
    """If assimilation begins at the next step, spread the members evenly over their recent past.

    Args:
        setup: The model and the record.
        ensemble: Each member's state is replaced by its open loop's at an earlier step.
        longest: The largest lag, in steps.
    """
    if not longest or ensemble.step != setup.first_step - 1 or ensemble.step < 0:
        return
    steps = ensemble.step - np.linspace(0, min(longest, ensemble.step), setup.members).round()
    state = setup.model.initial_state(ensemble.parameters)
    replay = Ensemble(-1, state, ensemble.parameters, ensemble.weights, np.empty(setup.members))
    for step in np.unique(steps):
        propagate(setup, replay, int(step))
        ensemble.state[:, steps == step] = state[:, steps == step]
