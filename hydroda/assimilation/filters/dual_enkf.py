"""The dual EnKF (Moradkhani et al. 2005): first the parameters, then the states."""

from collections.abc import Iterator, Sequence
from math import isnan, sqrt
from typing import ClassVar

import numpy as np
from pydantic import Field

from hydroda.arrays import Floats
from hydroda.assimilation.filters.enkf import EnKF, analyse
from hydroda.assimilation.noise import Noise, state_errors
from hydroda.assimilation.protocol import Ensemble, Setup
from hydroda.errors import OptionError, unknown
from hydroda.models.protocol import Model
from hydroda.options import OneOrMany


class DualEnKF(EnKF):
    """Dual EnKF (Moradkhani et al. 2005): updates the parameters, runs the step again with them,
    and updates the states. Lead 0 is the flow of that second run, updated along with the states.
    """

    name: str = "dual_enkf"
    updates_parameters: ClassVar[bool] = True
    parameters: OneOrMany[str] | None = Field(
        default=None, description="The parameters to update. Default: all that are not fixed."
    )
    discount: float = Field(
        default=0.99,
        ge=0.5,
        le=1,
        description="Kernel smoothing's discount factor, for a day. 1 is none, as in Tran et al.",
    )
    least_spread: float = Field(
        default=0.002,
        ge=0,
        le=0.3,
        description="Noise keeps each parameter's spread above this share of its search range. "
        "0, as in Tran et al., needs a calibrator that gives an ensemble.",
    )

    def _chosen(self, model: Model) -> list[int]:
        free = {each.name: row for row, each in enumerate(model.parameters) if not each.fixed}
        for name in self.parameters or ():
            if name not in free:
                raise OptionError(unknown("free parameter", name, free), ("parameters",))
        if not free:
            raise OptionError("every parameter is fixed, so it has none to update. Use `enkf`.")
        return [row for name, row in free.items() if name in (self.parameters or free)]

    def check(self, model: Model) -> None:
        super().check(model)
        self._chosen(model)

    def assimilate(
        self, setup: Setup, ensemble: Ensemble, stops: Sequence[int]
    ) -> Iterator[Ensemble]:
        model = setup.model
        observed = setup.observed.tolist()
        chosen = self._chosen(setup.model)
        noise = Noise(setup, self.forcing_noise, state_errors(model, self.state_noise))
        rows = np.array(model.rows(self.states or model.stores))
        axes = np.arange(len(chosen))
        flow_draws = setup.streams.draws("observation", (setup.members,))
        draws = setup.streams.draws("parameters", (len(chosen), setup.members))
        daily_shrinkage = (3 * self.discount - 1) / (2 * self.discount)
        shrinkage = daily_shrinkage ** (setup.step_days * self.every)
        state = ensemble.state
        parameters = ensemble.parameters
        places = ensemble.memory["positions"]
        unit_cube = (np.zeros_like(places), np.ones_like(places))
        bounds = model.state_bounds(parameters)

        def adopt() -> tuple[Floats, Floats]:
            for row, place in zip(chosen, places, strict=True):
                parameters[row] = model.parameters[row].at(place)
            return model.state_bounds(parameters)

        for stop in stops:
            for step in range(ensemble.step + 1, stop + 1):
                forcing, flow = noise.forcing(step), observed[step]
                noise.perturb(state, step, *bounds)
                if updating := not isnan(flow) and self.is_due(setup, step):
                    observation = (flow, self.error_of(setup, flow), flow_draws.at(step))
                    _smooth(places, shrinkage, self.least_spread, draws.at(step))
                    predicted = model.advance(state.clip(*adopt()), parameters, forcing)[0]
                    analyse(places, predicted, *observation, axes, 1.0, *unit_cube)
                    bounds = adopt()
                    state.clip(*bounds, out=state)
                ensemble.step = step
                ensemble.discharge = model.advance(state, parameters, forcing)[0]
                if updating:
                    analyse(state, ensemble.discharge, *observation, rows, self.inflation, *bounds)
            yield ensemble

    def start(self, setup: Setup) -> Ensemble:
        ensemble, model = super().start(setup), setup.model
        places = [
            model.parameters[row].position(ensemble.parameters[row]) for row in self._chosen(model)
        ]
        ensemble.memory["positions"] = np.array(places)
        return ensemble


def _smooth(places: Floats, shrinkage: float, least_spread: float, normal: Floats) -> None:
    """Shrink towards the mean and add noise, which keeps mean and variance (Liu and West 2001)."""
    if shrinkage == 1 and not least_spread:
        return
    mean = places.mean(axis=1, keepdims=True)
    variance = np.square(places - mean).mean(axis=1, keepdims=True)
    added = np.sqrt(np.maximum(variance, least_spread**2) - shrinkage**2 * variance)
    centred = (normal - normal.mean(axis=1, keepdims=True)) * sqrt(1 + 1 / (normal.shape[1] - 1))
    (mean + shrinkage * (places - mean) + added * centred).clip(0, 1, out=places)
