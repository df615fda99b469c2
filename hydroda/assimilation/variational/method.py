"""Strong-constraint 4D-Var, by Gauss–Newton on a batch of nudged runs."""

from collections.abc import Iterator, Sequence
from typing import ClassVar

import numpy as np
from pydantic import Field

from hydroda.arrays import Floats
from hydroda.assimilation.filters.cycle import ObservationError
from hydroda.assimilation.protocol import Assimilator, Ensemble, Setup
from hydroda.assimilation.windows import window_cycle
from hydroda.errors import OptionError
from hydroda.models.lstm import LSTM, LSTMModel
from hydroda.models.protocol import Model, ModelOptions
from hydroda.options import OneOrMany

_NUDGE, _CONVERGED = 1e-2, 1e-3  # in background errors
_STEP_SHARES = np.array([1, 0.5, 0.25, 0.1, 0.02])


class Variational(ObservationError, Assimilator):
    """4D-Var: the states at a window's start that best fit both the background and the window's
    flows. Lead 0 is their flow at the window's last step. A conceptual model's members are drawn
    around its stores; an LSTM's cells are corrected by backpropagation, a member for each network.
    """

    name: str = "variational"
    best_parameters_only: ClassVar[bool] = True
    window: int | None = Field(
        default=None,
        ge=1,
        description="The steps assimilated together. Default: 1; for an LSTM, 5.",
    )
    states: OneOrMany[str] | None = Field(
        default=None, description="The state variables to correct. Default: the model's stores."
    )
    background_error: float = Field(
        default=3.0,
        gt=0,
        le=100,
        description="Factor on the error that a conceptual model's stores gain over a window.",
    )
    iterations: int | None = Field(
        default=None, ge=1, le=10_000, description="The most updates. Default: 5; for an LSTM, 30."
    )
    learning_rate: float = Field(default=0.1, gt=0, description="LSTM: Adam's first rate.")
    decay: float = Field(
        default=0.9,
        gt=0,
        le=1,
        description="LSTM: factor on the rate when the loss fails to fall. The paper means 0.9 or "
        "0.1.",
    )
    least_rate: float = Field(default=1e-6, ge=0, description="LSTM: stop below this rate.")
    regularisation: float = Field(
        default=0.01,
        ge=0,
        lt=1,
        description="LSTM: α, the weight of the change of the cells. 0 as published.",
    )
    history: int = Field(
        default=1,
        ge=1,
        le=100,
        description="LSTM: the windows assimilated in turn before each issue.",
    )

    def is_deterministic(self, model: ModelOptions) -> bool:
        return isinstance(model, LSTM)

    def check(self, model: Model) -> None:
        model.check_states(self.states or (), "states")
        if isinstance(model, LSTMModel) and self.states not in (None, ("cell",)):
            raise OptionError("of an LSTM it corrects `cell` alone.", ("states",))

    def unused_options(self, model: Model, first_step: int) -> dict[str, str]:
        if isinstance(model, LSTMModel):
            return dict.fromkeys(
                ("observation_noise", "observation_floor", "background_error"),
                "with an LSTM, `regularisation` weighs the flows against the background",
            )
        return dict.fromkeys(
            ("learning_rate", "decay", "least_rate", "regularisation", "history"),
            "it is for an LSTM; `background_error` and `iterations` steer a conceptual model",
        )

    def assimilate(
        self, setup: Setup, ensemble: Ensemble, stops: Sequence[int]
    ) -> Iterator[Ensemble]:
        if isinstance(setup.model, LSTMModel):
            from hydroda.assimilation.variational import backpropagation

            return backpropagation.assimilate(self, setup.model, setup, stops)
        return window_cycle(setup, ensemble, stops, self.window or 1, Analysis(self, setup))


class Analysis:
    """A control for each state variable scales all its rows, so no adjoint is needed, and a
    distributed model costs no more runs than a lumped one. Member 0 is the minimum itself.
    """

    def __init__(self, options: Variational, setup: Setup) -> None:
        self._options, self._setup, model = options, setup, setup.model
        chosen = [each for each in model.states if each.name in (options.states or model.stores)]
        lower, upper = model.state_bounds(setup.parameters[:, :1].copy())
        self._bounds = (lower, upper)
        self._errors = np.zeros((len(lower), len(chosen)))
        growth = options.background_error * np.sqrt((options.window or 1) * setup.step_days)
        for control, variable in enumerate(chosen):
            self._errors[model.rows([variable.name]), control] = growth * (variable.noise or 0.05)
        self._draws = setup.streams.draws("members", (len(chosen), setup.members))

    def run(self, source: Ensemble, stop: int, controls: Floats) -> tuple[Floats, Floats]:
        """The flows and the last state for each of `controls[control, run]`."""
        factors = np.exp((self._errors @ controls).clip(-5, 5))
        state = (source.state[:, :1] * factors).clip(*self._bounds)
        parameters = source.parameters[:, :1].repeat(controls.shape[1], axis=1)
        forcing = self._setup.forcing.span(source.step + 1, stop + 1)
        return self._setup.model.advance(state, parameters, forcing), state

    def minimise(self, source: Ensemble, stop: int) -> tuple[Floats, Floats]:
        """The controls at the least of ½|v|² + ½|(q − y)/σ|², and that cost's curvature."""
        observed, size = self._setup.observed[source.step + 1 : stop + 1], self._errors.shape[1]
        seen = ~np.isnan(observed)
        best = np.zeros((size, 1))
        curvature = np.eye(size)
        error = np.array([[self._options.error_of(self._setup, flow)] for flow in observed[seen]])

        def misfit(controls: Floats) -> Floats:
            return (self.run(source, stop, controls)[0][seen] - observed[seen, None]) / error

        for _ in range((self._options.iterations or 5) if seen.any() else 0):
            # Both ways, so that a store on one of its bounds can still leave it.
            around = misfit(
                best + _NUDGE * np.hstack([np.zeros((size, 1)), np.eye(size), -np.eye(size)])
            )
            jacobian = (around[:, 1 : size + 1] - around[:, size + 1 :]) / (2 * _NUDGE)
            curvature = np.eye(size) + jacobian.T @ jacobian
            step = -np.linalg.solve(curvature, best + jacobian.T @ around[:, :1])
            if np.abs(step).max() < _CONVERGED:
                break
            trials = best + step * _STEP_SHARES
            costs = np.square(trials).sum(axis=0) + np.square(misfit(trials)).sum(axis=0)
            if not costs.min() < np.square(best).sum() + np.square(around[:, 0]).sum():
                break
            best = trials[:, [costs.argmin()]]
        return best, curvature

    def __call__(self, source: Ensemble, stop: int) -> Ensemble:
        best, curvature = self.minimise(source, stop)
        scatter = np.linalg.solve(np.linalg.cholesky(curvature).T, self._draws.at(stop))
        scatter[:, 0] = 0
        flows, state = self.run(source, stop, best + scatter)
        return Ensemble(stop, state, source.parameters, source.weights, flows[-1])
