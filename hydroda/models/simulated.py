"""A simulation made elsewhere, in the place of a model."""

from typing import ClassVar

import numpy as np

from hydroda.arrays import Floats, Mask
from hydroda.core.catchment import Catchment
from hydroda.core.forcing import Forcing
from hydroda.models.protocol import Fluxes, Model, ModelOptions, StateVariable


class Simulated(ModelOptions):
    """A simulation made elsewhere, read from the record's column `simulated`.

    It has no state to assimilate into, but is post-processed and scored like any model.
    """

    name: str = "simulated"
    has_state: ClassVar[bool] = False

    def build(self, catchment: Catchment, training: Mask) -> Model:
        self.constrain(())
        return SimulatedModel()


class SimulatedModel(Model):
    """Returns its input, `simulated`, as every member's flow."""

    inputs, parameters = ("simulated",), ()
    states = (StateVariable("latest", "mm/step", "simulated flow", bookkeeping=True),)
    conceptual = False

    def initial_state(self, parameters: Floats) -> Floats:
        return np.zeros((1, parameters.shape[1]))

    def state_bounds(self, parameters: Floats) -> tuple[Floats, Floats]:
        return self.initial_state(parameters), self.initial_state(parameters) + np.inf

    def advance(
        self, state: Floats, parameters: Floats, forcing: Forcing, fluxes: Fluxes | None = None
    ) -> Floats:
        discharge = forcing["simulated"] * np.ones(state.shape[1])
        if len(discharge):
            state[0] = discharge[-1]
        return discharge
