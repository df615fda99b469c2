"""Strong-constraint 4D-Var for conceptual models, by Gauss–Newton with finite differences."""

from collections.abc import Callable, Sequence

import numpy as np

from hydroda.arrays import Floats
from hydroda.assimilation.protocol import Ensemble, Setup

# Both in standard deviations of the background's error.
_DIFFERENCE_STEP, _TOLERANCE = 1e-2, 1e-3
_LINE_SEARCH = np.array([1, 0.5, 0.25, 0.1, 0.02])  # shares of the Gauss–Newton step to try
_DEFAULT_NOISE = 0.05  # relative error in a day, for a state that declares none
_LARGEST_LOG_FACTOR = 5  # keeps a wild trial step from overflowing


class FourDVar:
    """The analysis of one window, for `window_cycle`.

    It minimises J(v) = ½|v|² + ½|(q(v) − y)/σ|², with q the simulated and y the observed flows.
    The control vector v has one number for each state variable, whose rows at the window's start
    are all multiplied by exp(v × its background error). So no adjoint is needed, and a
    distributed model costs no more runs than a lumped one.

    Args:
        setup: The model and the record.
        states: The names of the state variables to correct.
        error_factor: A variable's background error over its own relative error in a day.
        iterations: The most Gauss–Newton steps.
        flow_error: Gives σ for an observed flow, both in mm a step.
    """

    def __init__(
        self,
        setup: Setup,
        states: Sequence[str],
        error_factor: float,
        iterations: int,
        flow_error: Callable[[float], float],
    ) -> None:
        self._setup, self._iterations, self._flow_error = setup, iterations, flow_error
        model = setup.model
        variables = [variable for variable in model.states if variable.name in states]
        self._bounds = model.state_bounds(setup.parameters[:, :1].copy())
        self._background_errors = np.zeros((len(self._bounds[0]), len(variables)))  # [row, control]
        for control, variable in enumerate(variables):
            error = error_factor * (variable.noise or _DEFAULT_NOISE)
            self._background_errors[model.rows([variable.name]), control] = error
        self._draws = setup.streams.draws("members", (len(variables), setup.members))

    def __call__(self, background: Ensemble, stop: int) -> Ensemble:
        """The ensemble at `stop`. Member 0 is the minimum; the rest have covariance Hessian⁻¹."""
        best, hessian = self._minimise(background, stop)
        scatter = np.linalg.solve(np.linalg.cholesky(hessian).T, self._draws.at(stop))
        scatter[:, 0] = 0
        flows, state = self._run(background, stop, best + scatter)
        return Ensemble(stop, state, background.parameters, background.weights, flows[-1])

    def _run(self, background: Ensemble, stop: int, controls: Floats) -> tuple[Floats, Floats]:
        """The flows and the last state for each of `controls[control, run]`."""
        log_factors = self._background_errors @ controls
        factors = np.exp(log_factors.clip(-_LARGEST_LOG_FACTOR, _LARGEST_LOG_FACTOR))
        state = (background.state[:, :1] * factors).clip(*self._bounds)
        parameters = background.parameters[:, :1].repeat(controls.shape[1], axis=1)
        forcing = self._setup.forcing.span(background.step + 1, stop + 1)
        return self._setup.model.advance(state, parameters, forcing), state

    def _minimise(self, background: Ensemble, stop: int) -> tuple[Floats, Floats]:
        """The controls `[control, 1]` at the minimum of J, and J's Gauss–Newton Hessian."""
        observed = self._setup.observed[background.step + 1 : stop + 1]
        seen, size = ~np.isnan(observed), self._background_errors.shape[1]
        error = np.array([[self._flow_error(flow)] for flow in observed[seen]])
        best, hessian = np.zeros((size, 1)), np.eye(size)
        stencil = _DIFFERENCE_STEP * np.hstack([np.zeros((size, 1)), np.eye(size), -np.eye(size)])

        def misfit(controls: Floats) -> Floats:
            return (self._run(background, stop, controls)[0][seen] - observed[seen, None]) / error

        for _ in range(self._iterations if seen.any() else 0):
            # 1. The Jacobian, by central differences so that a store on a bound can leave it.
            runs = misfit(best + stencil)
            residual, above, below = runs[:, :1], runs[:, 1 : size + 1], runs[:, size + 1 :]
            jacobian = (above - below) / (2 * _DIFFERENCE_STEP)
            # 2. The Gauss–Newton step.
            hessian = np.eye(size) + jacobian.T @ jacobian
            step = -np.linalg.solve(hessian, best + jacobian.T @ residual)
            if np.abs(step).max() < _TOLERANCE:
                break
            # 3. A line search along it.
            trials = best + step * _LINE_SEARCH
            costs = np.square(trials).sum(axis=0) + np.square(misfit(trials)).sum(axis=0)
            if not costs.min() < np.square(best).sum() + np.square(residual).sum():
                break
            best = trials[:, [costs.argmin()]]
        return best, hessian
